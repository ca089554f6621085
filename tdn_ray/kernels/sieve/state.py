"""The state of a sieve, and the scratch space that its kernels share.

- A *sieve* keeps a set of seeds for each of up to 60 thresholds. Each set has a *bit*, so one word,
  usually called `bits`, names any number of sets. A set is *open* while it has fewer than k seeds.
  One run of SieveADN deals its thresholds out to *shards*, and a sieve holds one shard.
- A sieve's *head* is the record of its single values, such as the limits of its view.
- A *candidate* is a node that may be a seed. Of two nodes, the *elder* has the lower `rank`, and
  wins a tie. *Delta* is the largest spread of a candidate, and decides the thresholds.
- A sieve's *view* is the part of the live graph that it has seen. A *batch* lists the edges that
  have just joined the view, by their places in `graph.edges`.
- A node's *spread* is the weight of the nodes that it reaches in the view, and a set's *value* is
  the weight that its seeds reach. A node's *gain* is what it would add to a set's value.
- A set *covers* the nodes that it reaches. A node's *mark* says which sets cover the node, and
  holds a bound on its spread. A *rise* is how much new edges may have added to a spread.
- The *pivot* is a well-connected node whose spread is kept exactly. A node that reaches the pivot
  needs a bound only on what it adds to the pivot's spread. That is its *own bound*. See `bounds`.
- A node's *slack* is how much its gains must grow before any set can admit it.
- A *hub* is a node with many edges into it. Its *credit* is growth that the bounds of its
  ancestors allow for in advance. See `hubs`.

With a limit of H hops there is no pivot, and each node has a mark in each of the *layers* 0 to H.
Layer i is about paths that leave i hops to spare, and so have at most H - i edges. With no limit
there is only layer 0.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference, reference_to
from tdn_ray.kernels.compiler.jit import inline, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.constants import FOREVER, SETS_PER_SHARD

# Bit j of a node's `cover` says that set j reaches it. The bits above the sets' have other uses.
SET_BITS = (1 << SETS_PER_SHARD) - 1
PIVOT = SETS_PER_SHARD  # the bit of a further set, whose only seed is the pivot
REACHED_BY_PIVOT = 1 << PIVOT
REACHES_PIVOT = 1 << (PIVOT + 1)
HAS_CREDIT = 1 << (PIVOT + 2)  # this hub's slack holds for its ancestors too, and is its credit

CREDIT_RESERVE = 3  # a credit pays for a rise only if it is this many times the rise
NOT_LISTED = FOREVER  # as a `touched_count`: any node may have a mark
NO_UNDO = 0  # as an `undo_scope`: changes cannot be undone

MARK = fields(
    cover=np.int64,
    # A bound on the weight of the other nodes that this node reaches. If it reaches the pivot, the
    # nodes that the pivot reaches are left out.
    others_bound=np.int64,
    # The node's slack, plus the pivot's spread if the node reaches the pivot. So the slack shrinks
    # as that spread grows, with no visit to the node. Read it with `slack_of`.
    slack=np.int64,
)
SEED_SET = fields(
    threshold=np.int64,  # the least whole gain that it admits
    index=np.int64,  # the paper's i, in (1 + epsilon)^i / 2k
    value=np.int64,
    size=np.int64,  # how many seeds it has
)
HEAD = fields(
    born_by=np.int64,  # the view is the edges with born <= born_by ...
    until=np.int64,  # ... and expiry >= until
    k=np.int64,
    shard=np.int64,  # the number of the shard that this sieve holds
    active_sets=np.int64,  # a bit for each set in use
    open_sets=np.int64,  # those of them that have fewer than k seeds
    unit_sets=np.int64,  # among the active sets, those that admit a gain of 1
    used_bits=np.int64,  # every set's bit that marks may still carry, and HAS_CREDIT if any may
    delta=np.int64,  # a candidate's spread that gives the same thresholds as the largest does
    next_delta=np.int64,  # the least spread that would change the thresholds
    first_index=np.int64,  # the thresholds in use, over all shards, are from this index ...
    beyond_index=np.int64,  # ... up to but not including this one
    pivot=np.int64,  # a node, or NONE
    lead=np.int64,  # bounds what any candidate that reaches the pivot adds to the pivot's spread
    effort=np.int64,  # nodes visited for the sake of bounds since the pivot was chosen
    touched_count=np.int64,  # the length of the list `touched`, or NOT_LISTED
    is_final=np.bool_,  # no edges follow this batch, so the marks need not end up complete
)


@by_reference
class Sieve(NamedTuple):
    """One threshold shard of a SieveADN instance.

    Between batches, no candidate in the view has a gain that an open set would admit.
    """

    head: Record  # a HEAD
    sets: Array  # a SEED_SET for each bit, and one for the PIVOT
    seeds: Array  # nodes, by [bit, order of admission]
    marks: Array  # a MARK for each place in `graph.nodes`, layer after layer; zero outside the view
    touched: Array  # while the view is small, its nodes, with repeats


@by_reference
class Pool(NamedTuple):
    """Many sieves. Each has one row of every array."""

    heads: Array
    sets: Array
    seeds: Array
    marks: Array
    touched: Array


# Each traversal takes a new *stamp*, and puts that on the nodes it visits. So nothing is cleared.
VISIT = fields(
    stamp=np.int64,  # of the last traversal that came by; only compared for equality
    offered=np.int64,  # the sets to which the node is about to be offered; else 0
    undo_scope=np.int64,  # the tally's `undo_scope` when the node's mark was last saved for undoing
)
# How much the reach of one source may have grown by a batch of edges.
GROWTH = fields(
    source=np.int64,
    outside_pivot=np.int64,  # through targets that the pivot does not reach
    within_pivot=np.int64,  # through targets that it does
)
# A node's part in the strongly connected components of a view. A node is *dominated* if another
# candidate always gains more, or gains as much and is the elder.
COMPONENT = fields(
    reach=np.int64,  # its component's weight, and later a bound on all that it reaches
    size=np.int64,  # of its component
    leader=np.int32,  # its component's eldest candidate, or else its eldest node
    edges_in=np.int32,
    edges_out=np.int32,
    entered=np.int32,  # its place on Tarjan's stack; NONE before that
    low=np.int32,  # the lowest place on that stack that it is known to reach
    parent=np.int32,  # the node from which the search came to it
    next_link=np.int32,  # the next link out of it for the search to follow
    is_dominated=np.bool_,
    dominates=np.bool_,  # as a leader: every node that its component leads to is dominated
    reaches_pivot=np.bool_,  # as a leader, for its whole component
    is_reached_by_pivot=np.bool_,  # likewise
)
# A mark as it was before a change, with its place in `marks`.
SAVED_MARK = fields(cover=np.int64, others_bound=np.int64, slack=np.int64, place=np.int64)
# The last large traversal that measured a spread. Its nodes are those that still carry `stamp`.
# The many ancestors of a hub then need only weigh what they add to those nodes. It began at the
# node `start`, found this `weight`, and entered no node with a bit of `barrier`. See `delta`.
SPREAD_MEMO = fields(stamp=np.int64, start=np.int64, weight=np.int64, barrier=np.int64)
# The last large traversal that measured gains, for the sets in `bits`, kept for the same purpose.
# It is replaced once later large traversals have visited `allowance` nodes. See `admission`.
GAINS_MEMO = fields(stamp=np.int64, bits=np.int64, allowance=np.int64)
TALLY = fields(
    stamp=np.int64,  # the last that was taken
    undo_scope=np.int64,  # a stamp for the changes since `begin_undoable`, or NO_UNDO
    undo_size=np.int64,  # the length of the undo log
    oracle_calls=np.int64,  # gains and spreads that were asked for, even if a bound settled them
    traversals=np.int64,
    view_nodes=np.int64,  # only under a hop limit: the size of the view that was last listed
    view_links=np.int64,
    work=np.int64,  # edges and marks looked at, by which tests see how cost grows
)


@by_reference
class Scratch(NamedTuple):
    """Working memory that all the sieves of a pool share, since kernels cannot allocate."""

    visits: Array  # a VISIT for each node, in layers as marks are
    queue: Array  # the nodes of the traversal in hand
    found: Array  # nodes collected over several traversals
    ranking: Array  # a heap of nodes
    growths: Array  # a list of GROWTH, in the same memory as `ranking`
    components: Array  # a COMPONENT for each node
    temporaries: Array  # under a hop limit: two rows of numbers, for any function to borrow
    weights_by_byte: Array  # under a hop limit: for measuring many gains at once
    gains: Array  # by bit: the result of the last traversal that measured gains
    undo_log: Array  # a stack of SAVED_MARK
    spread_memo: Record
    gains_memo: Record
    memo_gains: Array  # by bit: what the traversal in `gains_memo` found
    tally: Record


@by_reference
class EdgeScratch(NamedTuple):
    """Working memory with room for every live edge."""

    batch: Array  # the edges that are about to be fed to a sieve, and so join its view
    ranking: Array  # edges that wait to be fed, each with a key that says when


@macro
def sieve_at(pool: Pool, row: int) -> Sieve:
    return overlay(pool, row, row)


@macro
def overlay(pool: Pool, row: int, marks_row: int) -> Sieve:
    """Return a sieve with the sets of one row and the marks of another.

    This makes a cheap copy of a sieve, as long as the changes to the marks are undone afterwards.
    """
    marks = pool.marks[marks_row]
    touched = pool.touched[marks_row]
    return reference_to(Sieve(pool.heads[row], pool.sets[row], pool.seeds[row], marks, touched))


@inline
def open_set(sieve: Sieve, bit: int, threshold: int, index: int) -> None:
    """Start an empty set on a bit that no mark carries."""
    seed_set = sieve.sets[bit]
    seed_set.threshold = threshold
    seed_set.index = index
    seed_set.value = 0
    seed_set.size = 0

    head = sieve.head
    head.active_sets |= 1 << bit
    head.open_sets |= 1 << bit
    if threshold <= 1:
        head.unit_sets |= 1 << bit
    else:
        head.unit_sets &= ~(1 << bit)


@inline
def in_layer(graph: Graph, node: int, layer: int) -> int:
    """Return the place of a node's mark, and of its visit, in a layer. In layer 0 it is `node`."""
    return layer * len(graph.nodes) + node


# What the marks say of a node.


@inline
def own_bound(graph: Graph, sieve: Sieve, node: int) -> int:
    """Return a bound on a node's spread, less the pivot's spread if it reaches the pivot."""
    mark = sieve.marks[node]
    both_ways = REACHES_PIVOT | REACHED_BY_PIVOT
    if (mark.cover & both_ways) == both_ways:  # it reaches just what the pivot does
        return 0
    return mark.others_bound + graph.nodes[node].weight


@inline
def spread_via_pivot(sieve: Sieve, node: int) -> int:
    """Return the pivot's spread if this node reaches the pivot, and otherwise 0."""
    return sieve.sets[PIVOT].value if sieve.marks[node].cover & REACHES_PIVOT else 0


@inline
def spread_bound(graph: Graph, sieve: Sieve, node: int) -> int:
    return own_bound(graph, sieve, node) + spread_via_pivot(sieve, node)


@inline
def sets_covering_pivot(sieve: Sieve) -> int:
    """Return the sets to which the pivot's reach can add nothing.

    With no pivot, return the sets that cover node 0. That does no harm, since the pivot's spread
    is then 0.
    """
    return sieve.marks[max(sieve.head.pivot, 0)].cover


@inline
def update_lead(graph: Graph, sieve: Sieve, node: int) -> None:
    """Keep `head.lead` true after a change to this node's bound."""
    if sieve.marks[node].cover & REACHES_PIVOT and graph.nodes[node].is_candidate:
        sieve.head.lead = max(sieve.head.lead, own_bound(graph, sieve, node))


@inline
def slack_of(sieve: Sieve, node: int) -> int:
    return sieve.marks[node].slack - spread_via_pivot(sieve, node)


@inline
def credit_of(sieve: Sieve, node: int) -> int:
    return slack_of(sieve, node) if sieve.marks[node].cover & HAS_CREDIT else 0


@inline
def can_pay(sieve: Sieve, node: int, rise: int) -> bool:
    """Return whether a node's credit covers a rise in its reach, with a reserve left over.

    The reserve is for the smaller rises that follow, which may be undone and repeated many times.
    If one of them used up the credit, the walk over the node's ancestors would be repeated each
    time too.
    """
    return credit_of(sieve, node) // CREDIT_RESERVE >= rise


# Changing marks, and undoing the changes.


@inline
def begin_undoable(scratch: Scratch) -> int:
    """Begin a *scope*, in which changes to marks can be undone. Return the point to `undo` to."""
    scratch.tally.stamp += 1
    scratch.tally.undo_scope = scratch.tally.stamp
    return scratch.tally.undo_size


@inline
def mark_to_edit(marks: Array, scratch: Scratch, place: int) -> Record:
    """Return a mark for writing. If changes are undoable, save it first, once in each scope."""
    mark = marks[place]
    tally = scratch.tally
    # A visit's `undo_scope` is the scope in which the mark at the same place was last saved.
    if tally.undo_scope != NO_UNDO and scratch.visits[place].undo_scope != tally.undo_scope:
        scratch.visits[place].undo_scope = tally.undo_scope
        saved = scratch.undo_log[tally.undo_size]
        saved.place = place
        saved.cover = mark.cover
        saved.others_bound = mark.others_bound
        saved.slack = mark.slack
        tally.undo_size += 1
    return mark


@inline
def cancel_credit(marks: Array, scratch: Scratch, node: int) -> None:
    """Take away any credit that a node has.

    A traversal that measures a spread or a gain must do this to the nodes that it visits. Its
    result replaces a bound or a slack that allowed for their credit, and the result does not.
    """
    if marks[node].cover & HAS_CREDIT:
        mark_to_edit(marks, scratch, node).cover &= ~HAS_CREDIT


@inline
def undo(marks: Array, scratch: Scratch, point: int) -> None:
    """Put the marks back as they were at a point that `begin_undoable` returned.

    Later changes cannot be undone, until `begin_undoable` is called again.
    """
    for position in range(scratch.tally.undo_size - 1, point - 1, -1):
        saved = scratch.undo_log[position]
        mark = marks[saved.place]
        mark.cover = saved.cover
        mark.others_bound = saved.others_bound
        mark.slack = saved.slack
    scratch.tally.undo_size = point
    scratch.tally.undo_scope = NO_UNDO
