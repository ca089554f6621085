"""All that one part of a graph works with, to give its share of an answer at one step.

The spread of some seeds is a sum over nodes, and a node's term needs only the interactions that end
at it. A part *owns* some nodes and holds those interactions, so it can work out their terms. The
other nodes that it knows are *foreign*: it has only some of their outgoing interactions.

**Every sum is the same for any number of parts.** Each term is worked out by the same operations in
an order that the stream fixes, and is then rounded to a whole number of small *units*. Only those
whole numbers are added, and their order does not matter.

A *pair* is a source and a target, with the chance that any of their live interactions works. A
node's *age* is where it first appears among the live interactions, so the lowest is the eldest.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.cascade.log import Log, attribute_index
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import entry, inline, macro
from tdn_ray.model.arrays import (
    Array,
    Record,
    fields,
    new_named_record,
    new_record,
    zeros_on_own_pages,
)
from tdn_ray.model.constants import NONE

# The total weight is below 2 to this power, in units. That leaves room for sums over paths, which
# count a node many times.
_WEIGHT_BITS = 58
MOST_UNITS = (1 << 62) - 1  # a sum that gets this far stays there

LARGE_PART = 1 << 17  # in live rows
LOOK_AHEAD = 24  # memory is prefetched for the row or the pair that comes so many later

PAIR = fields(
    target=np.int32,  # a node
    row=np.int32,  # the index in the log of the pair's first live row
    chance=np.float64,
)
# What a node's `missed` would be with one more seed. It is good only if its stamp is the latest.
_TRIAL = fields(missed=np.float64, stamp=np.int64)
# A node's sums over its pairs in all the parts. `bounds.py` says what they are.
_REACH = fields(onward=np.float64, excess=np.float64)
_COUNTS = fields(
    # Foreign nodes are numbered downwards from `first_own`, and owned nodes upwards.
    first_node=np.int64,
    first_own=np.int64,
    end_node=np.int64,
    rows=np.int64,  # that are live
    pairs=np.int64,
    sources=np.int64,
    weight=np.int64,  # of the owned nodes
    included=np.int64,  # how many of those the user has made seeds
    leaves=np.int64,  # how many of them are targets, and have just one pair of their own
    stamp=np.int64,  # the latest. Each gain that is worked out takes a new one.
)
# What holds for the whole graph at the step.
_TOTALS = fields(
    hops=np.int64,
    scale=np.int64,  # an answer's spread is the mean weight times this, rounded
    nodes=np.int64,
    pairs=np.int64,
    weight=np.int64,
    included=np.int64,
    leaves=np.int64,
    units=np.float64,  # in a weight of 1. It is a power of two.
)


@by_reference
class Part(NamedTuple):
    """A part's nodes and pairs at one step, and what the seeds so far reach of them.

    Here a *node* is a number that is given afresh at each step. An array that is "by owned node"
    is never written to below `first_own`, and so takes no memory there.
    """

    log: Log
    live_runs: Array  # room for the indices of the log's runs
    node_of_id: Array  # by label id; NONE if the part does not know the node
    pairs: Array  # a node's are `pairs[starts[node] : starts[node + 1]]`, in order of their rows
    starts: Array
    sources: Array  # the nodes that have pairs, in order. In a sparse graph, most nodes have none.
    included: Array  # the label ids of the owned nodes that the user has made seeds

    # By node:
    ids: Array
    idle: Array  # the chance that it is not active when the cascade's last round begins
    sums: Array  # a sum over its pairs. `pooling.py` adds the other parts' sums to an owned node's.
    other_sums: Array  # a second such sum

    # By owned node:
    ages: Array
    degrees: Array  # how many pairs start at it, in all the parts
    missed: Array  # its weight in units, times the chance that the seeds miss it
    trials: Array
    reaches: Array
    bounds: Array  # on its gain. It is 0 if the node is not to be picked.
    measured_in: Array  # how many seeds there were when its gain was last measured, or NONE
    last_pair: Array  # the place of the last pair that ends at it, or NONE

    counts: Record
    totals: Record


def new_totals(hops: int, scale: int) -> Record:
    totals = new_named_record(_TOTALS)
    totals.hops = hops
    totals.scale = scale
    return totals


def new_part(log: Log, id_room: int, totals: Record) -> Part:
    """Return a part with no nodes, and room for the log's rows and for ids below `id_room`."""
    part_count = int(log.counts["parts"])
    # Each end has a spare node, since numbering writes to the next one whether it is needed or not.
    foreign_room = 0 if part_count == 1 else id_room + 1
    own_room = id_room // part_count + 2
    room = foreign_room + own_room
    counts = new_record(_COUNTS)
    for name in ("first_node", "first_own", "end_node"):
        counts[name] = foreign_room
    return Part(
        log=log,
        live_runs=np.empty(len(log.runs), np.int32),
        node_of_id=np.full(id_room, NONE, np.int32),
        pairs=_room_for_pairs(log),
        starts=np.empty(room + 1, np.int32),
        sources=np.empty(room + 1, np.int32),
        included=np.empty(own_room, np.int32),
        ids=np.empty(room, np.int32),
        idle=np.empty(room),
        sums=np.empty(room, np.int64),
        other_sums=np.empty(room, np.int64),
        ages=np.empty(room, np.int64),
        degrees=np.empty(room, np.int32),
        missed=np.empty(room),
        trials=np.zeros(room, _TRIAL),
        reaches=np.empty(room, _REACH),
        bounds=np.empty(room, np.int64),
        measured_in=np.empty(room, np.int32),
        last_pair=np.empty(room, np.int32),
        counts=counts,
        totals=totals,
    )


def with_log(part: Part, log: Log) -> Part:
    """Return the part with a log that has replaced its own, and with room for that log's rows."""
    if len(log.rows) > len(part.pairs):
        part = part._replace(pairs=_room_for_pairs(log))
    if len(log.runs) > len(part.live_runs):
        part = part._replace(live_runs=np.empty(len(log.runs), np.int32))
    return part._replace(log=log)


def _room_for_pairs(log: Log) -> Array:
    """Return an array whose memory goes back to the system as soon as it is replaced."""
    return zeros_on_own_pages((len(log.rows),), PAIR)


@entry
def set_totals(
    totals: Record, nodes: int, pairs: int, weight: int, included: int, leaves: int
) -> None:
    """Set the whole graph's counts, and the finest unit that its total weight allows."""
    totals.nodes = nodes
    totals.pairs = pairs
    totals.weight = weight
    totals.included = included
    totals.leaves = leaves
    totals.units = float(1 << _WEIGHT_BITS) / float(1 << bit_length(weight))


@inline
def whole_units(amount: float) -> int:
    """Round a term of a sum, which must not be above the total weight."""
    return int(amount + 0.5)


@inline
def capped_sum(total: int, term: int) -> int:
    """Add two numbers from 0 to MOST_UNITS, up to that limit. Such sums can go in any order."""
    return min(total + term, MOST_UNITS)


@macro
def pairs_of(part: Part, node: int) -> Array:
    """Return this part's pairs that start at a node."""
    return part.pairs[part.starts[node] : part.starts[node + 1]]


@macro
def sources_in(part: Part) -> Array:
    return part.sources[: part.counts.sources]


@inline
def is_large(part: Part) -> bool:
    """Whether the part's arrays are beyond the processor's cache, so that prefetching pays."""
    return part.counts.rows >= LARGE_PART


@inline
def target_ahead(part: Part, place: int) -> int:
    """Return the target of a pair some way after this place in `pairs`, to prefetch for."""
    return part.pairs[min(place + LOOK_AHEAD, part.counts.pairs - 1)].target


@inline
def node_of(part: Part, label_id: int) -> int:
    """Return the node that has a label id, or NONE if the part does not know it."""
    return part.node_of_id[label_id] if label_id < len(part.node_of_id) else NONE


@macro
def attributes_of(part: Part, node: int) -> Record:
    """Return what the user's lists say of an owned node. There must be such lists."""
    return part.log.attributes[attribute_index(part.log, part.ids[node])]


@entry
def is_candidate(part: Part, node: int) -> bool:
    """Return whether an owned node may be picked as a seed."""
    return not len(part.log.attributes) or attributes_of(part, node).is_candidate


@entry
def find_ages(part: Part, label_ids: Array, ages: Array) -> None:
    """Put each node's age in `ages`, or NONE unless the node is live and this part owns it."""
    for place in range(len(label_ids)):
        node = node_of(part, label_ids[place])
        ages[place] = part.ages[node] if node >= part.counts.first_own else NONE
