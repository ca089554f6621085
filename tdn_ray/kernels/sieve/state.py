"""The state of a sieve, and the scratch space that its kernels share."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.bits import new_byte_weights
from tdn_ray.kernels.compiler.by_reference import by_reference, reference_to
from tdn_ray.kernels.compiler.jit import inline, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.heap import ENTRY
from tdn_ray.model.arrays import Array, Record, fields, new_record, zeros_on_small_pages
from tdn_ray.model.constants import SETS_PER_SHARD

# Bit j of a node's `cover` says that set j reaches it. The bits above the sets' have other uses.
PIVOT = SETS_PER_SHARD  # a set of one well-connected node, there only to bound spreads
BELOW = 1 << PIVOT  # the pivot reaches this node
ABOVE = BELOW << 1  # this node reaches the pivot
HAS_CREDIT = ABOVE << 1  # this hub's slack holds for its ancestors too: see `hubs`

# With a limit of H hops, each node has a mark in each of the layers 0 to H, and there is no pivot.
# A mark in layer i speaks of reaching with i hops to spare, so layer 0 means the same either way.
MARK = fields(
    cover=np.int64,
    # A bound on the weight of the others that it reaches. For a node ABOVE, less those BELOW.
    others=np.int64,
    # Its gains must grow by this much before any set can admit it. For a node ABOVE, the pivot's
    # spread is to be taken off first.
    slack=np.int64,
)
SEED_SET = fields(
    threshold=np.int64,  # the least whole gain that it admits
    index=np.int64,  # the paper's i, in (1 + epsilon)^i / 2k
    value=np.int64,  # the weight that it reaches in the view
    size=np.int64,
)
HEAD = fields(
    born_by=np.int64,  # the view: the edges with born <= born_by ...
    until=np.int64,  # ... and expiry >= until
    k=np.int64,
    shard=np.int64,
    active=np.int64,  # a bit for each set in use
    open=np.int64,  # of those, the ones with fewer than k seeds
    unit=np.int64,  # of those, the ones that admit a gain of 1
    used=np.int64,  # every bit that marks may still carry
    delta=np.int64,  # a candidate's spread that gives the same thresholds as the largest does
    watch=np.int64,  # the least spread that would change the thresholds
    lowest=np.int64,  # thresholds lowest <= index < beyond are in use, over all shards
    beyond=np.int64,
    pivot=np.int64,
    lead=np.int64,  # a bound on how many more than the pivot any candidate ABOVE reaches
    effort=np.int64,  # nodes visited for the sake of bounds since the pivot was chosen
    touched=np.int64,  # how many nodes are listed as touched; FOREVER if they are not listed
    is_final=np.bool_,  # no edges follow this feed, so its marks need not end up complete
)


@by_reference
class Sieve(NamedTuple):
    """One threshold shard of a SieveADN instance.

    Between feeds, no candidate in the view has a gain that an open set would admit.
    """

    head: Record
    sets: Array
    seeds: Array  # [set, order of admission]
    marks: Array  # one for each node slot, layer after layer; zero outside the view
    touched: Array  # while the view is small, its nodes, with repeats


@by_reference
class Pool(NamedTuple):
    """Sieves, one to a row."""

    heads: Array
    sets: Array
    seeds: Array
    marks: Array
    touched: Array


VISIT = fields(
    stamp=np.int64,  # of the last traversal that came by. Only compared for equality.
    offered=np.int64,  # the sets to which it is about to be offered
    saved=np.int64,  # the last undo scope whose log has its mark
)
COMPONENT = fields(
    reach=np.int64,  # its component's weight, and later a bound on all that it reaches
    entered=np.int32,  # its place on Tarjan's stack; NONE before that
    low=np.int32,  # the lowest place that it is known to reach
    parent=np.int32,
    next_link=np.int32,  # the next to follow
    leader=np.int32,  # its component's eldest candidate, or else its eldest node
    size=np.int32,  # of its component
    edges_in=np.int32,
    edges_out=np.int32,
    is_above=np.bool_,  # as a leader: its component reaches the pivot
    is_below=np.bool_,
    is_outdone=np.bool_,  # another candidate always gains more, or as much and is the elder
    outdoes=np.bool_,  # as a leader: so is all that its component reaches
)
UNDO = fields(cover=np.int64, others=np.int64, slack=np.int64, place=np.int64)
# The last large set of nodes that was counted: those that still carry `stamp`. A hub's many
# ancestors then need only count what they add to it.
COUNTED = fields(stamp=np.int64, start=np.int64, weight=np.int64, barrier=np.int64)
# The last large traversal that measured gains, for the same purpose. It is replaced once the
# traversals that it did not spare have visited `allowance` nodes.
MEASURED = fields(stamp=np.int64, bits=np.int64, allowance=np.int64)
TALLY = fields(
    stamp=np.int64,
    undo_scope=np.int64,  # 0 when changes are for good
    undo_size=np.int64,
    oracle_calls=np.int64,
    traversals=np.int64,
    view_nodes=np.int64,  # under a hop limit: of the view that was last listed
    view_links=np.int64,
    work=np.int64,  # edges and marks looked at, by which tests see how cost grows
)


@by_reference
class Scratch(NamedTuple):
    visits: Array  # in layers, as marks are
    queue: Array  # the nodes of the traversal in hand
    found: Array  # nodes collected over several traversals
    ranking: Array  # a heap of nodes
    components: Array
    sums: Array  # two rows, for bounds under a hop limit
    weights_by_byte: Array  # for many gains at once, under a hop limit
    gains: Array  # by set
    undo: Array
    counted: Record
    measured: Record
    measured_gains: Array  # by set
    tally: Record


@by_reference
class EdgeScratch(NamedTuple):
    batch: Array  # the edges about to be fed
    ranking: Array  # a heap of edges


def new_pool(rows: int, layers: int, nodes: int, k: int) -> Pool:
    heads = np.zeros(rows, HEAD)
    heads["k"] = k
    return Pool(
        heads,
        np.zeros((rows, PIVOT + 1), SEED_SET),
        np.zeros((rows, SETS_PER_SHARD, min(k, nodes)), np.int32),
        zeros_on_small_pages((rows, layers * nodes), MARK),
        zeros_on_small_pages((rows, nodes // 2), np.dtype(np.int32)),
    )


def new_scratch(layers: int, nodes: int, undo_depth: int) -> Scratch:
    return Scratch(
        visits=np.zeros(layers * nodes, VISIT),
        queue=np.empty(nodes, np.int32),
        found=np.empty(nodes, np.int32),
        ranking=np.empty(nodes, ENTRY),
        components=np.zeros(nodes, COMPONENT),
        sums=np.empty((2, nodes), np.int64),
        weights_by_byte=new_byte_weights(),
        gains=np.zeros(64, np.int64),
        undo=zeros_on_small_pages((layers * nodes * undo_depth + 1,), UNDO),
        counted=new_record(COUNTED),
        measured=new_record(MEASURED),
        measured_gains=np.zeros(64, np.int64),
        tally=new_record(TALLY),
    )


def new_edge_scratch(edges: int) -> EdgeScratch:
    return EdgeScratch(np.empty(edges + 1, np.int32), np.empty(edges, ENTRY))


@macro
def sieve_at(pool: Pool, row: int) -> Sieve:
    return overlay(pool, row, row)


@macro
def overlay(pool: Pool, row: int, marks_row: int) -> Sieve:
    """The sets of one row on the marks of another: a cheap copy, until the next `undo`."""
    marks, touched = pool.marks[marks_row], pool.touched[marks_row]
    return reference_to(Sieve(pool.heads[row], pool.sets[row], pool.seeds[row], marks, touched))


@inline
def in_layer(graph: Graph, node: int, layer: int) -> int:
    """The place of a node's mark, and of its visit."""
    return layer * len(graph.nodes) + node


@inline
def own_bound(graph: Graph, sieve: Sieve, node: int) -> int:
    """A bound on a node's spread, less the pivot's if it reaches the pivot."""
    mark = sieve.marks[node]
    is_with_pivot = mark.cover & (ABOVE | BELOW) == ABOVE | BELOW
    return 0 if is_with_pivot else mark.others + graph.nodes[node].weight


@inline
def through_pivot(sieve: Sieve, node: int) -> int:
    return sieve.sets[PIVOT].value if sieve.marks[node].cover & ABOVE else 0


@inline
def spread_bound(graph: Graph, sieve: Sieve, node: int) -> int:
    return own_bound(graph, sieve, node) + through_pivot(sieve, node)


@inline
def slack_of(sieve: Sieve, node: int) -> int:
    return sieve.marks[node].slack - through_pivot(sieve, node)


@inline
def credit_of(sieve: Sieve, node: int) -> int:
    return slack_of(sieve, node) if sieve.marks[node].cover & HAS_CREDIT else 0


@inline
def can_pay(sieve: Sieve, node: int, rise: int) -> bool:
    """Whether its credit covers this rise, and leaves enough for the smaller ones that follow.

    Under `anchored` those are undone and repeated, and so would be a walk that one of them caused.
    """
    return credit_of(sieve, node) // 3 >= rise


@inline
def note_lead(graph: Graph, sieve: Sieve, node: int) -> None:
    if sieve.marks[node].cover & ABOVE and graph.nodes[node].is_candidate:
        sieve.head.lead = max(sieve.head.lead, own_bound(graph, sieve, node))


@inline
def open_set(sieve: Sieve, bit: int, threshold: int, index: int) -> None:
    """Start an empty set on a bit that no mark carries."""
    seed_set, head = sieve.sets[bit], sieve.head
    seed_set.threshold, seed_set.index, seed_set.value, seed_set.size = threshold, index, 0, 0
    head.active |= 1 << bit
    head.open |= 1 << bit
    head.unit = head.unit & ~(1 << bit) | (threshold <= 1) << bit


@inline
def begin_undoable(scratch: Scratch) -> int:
    """Make the changes to marks from here on undoable. Returns the point to `undo` to."""
    scratch.tally.stamp += 1
    scratch.tally.undo_scope = scratch.tally.stamp
    return scratch.tally.undo_size


@inline
def edit(marks: Array, scratch: Scratch, place: int) -> Record:
    """A mark, for writing. In layer 0 its place is its node."""
    mark, tally = marks[place], scratch.tally
    if tally.undo_scope and scratch.visits[place].saved != tally.undo_scope:
        scratch.visits[place].saved = tally.undo_scope
        saved = scratch.undo[tally.undo_size]
        saved.place, saved.cover = place, mark.cover
        saved.others, saved.slack = mark.others, mark.slack
        tally.undo_size += 1
    return mark


@inline
def undo(marks: Array, scratch: Scratch, point: int) -> None:
    for position in range(scratch.tally.undo_size - 1, point - 1, -1):
        saved = scratch.undo[position]
        mark = marks[saved.place]
        mark.cover, mark.others, mark.slack = saved.cover, saved.others, saved.slack
    scratch.tally.undo_size = point
    scratch.tally.undo_scope = 0
