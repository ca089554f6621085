"""Finding the node with the largest gain in a `ChanceGraph`, while measuring few gains.

Gains only fall as seeds are added. So a gain that was measured before the last pick is *stale*, but
is still an upper bound. The node with the highest bound is the best once that bound is its present
gain. A *round* is the search for one seed, and is known by the number of seeds before it.

The graph's parts keep a bound for every node. Only the highest come here, into a heap: the
*shortlist*. Where stale bounds would have many nodes measured in vain, all are worked out afresh.

Each `portable` function is compiled for a graph in one process, and runs as Python for a graph in
actors. So both make the same decisions, and the same *oracle calls*: measurements of a gain.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.cascade.bounds import choose_method
from tdn_ray.kernels.cascade.gains import TRY
from tdn_ray.kernels.cascade.graph import ChanceGraph
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, portable
from tdn_ray.model.arrays import Array, Record, fields, new_named_record
from tdn_ray.model.constants import NONE

_LEAST_CAPACITY = 66
_GROWTH = 4  # of the capacity, when the shortlist proves too short
_LEFT_OUT = NONE  # the item that stands for all the nodes that are not on the shortlist
_TOLERANCE = 1e-9  # a gain within this share of its bound differs only by rounding

# Gains are measured in batches, since each batch costs the actors a round trip. A batch has one
# more node for every so many that the round has measured, so few are measured in vain.
_MEASURED_FOR_EACH_MORE = 8
_LARGEST_BATCH = 256

# Bounds are worked out afresh once a round's measuring has cost this many passes over the graph's
# pairs of a source and a target. That is about what fresh bounds cost.
_PASSES_BEFORE_BOUNDING = 2.0
# If the last round needed fresh bounds, this one is likely to need them too, so it waits for less.
_PASSES_BEFORE_BOUNDING_AGAIN = _PASSES_BEFORE_BOUNDING / 8

_COUNTS = fields(
    seeds=np.int64,  # how many there are, and so the present round
    spread=np.int64,  # of those seeds, in units
    listed=np.int64,  # the size of the heap
    capacity=np.int64,  # how many entries the heap gets when it is filled
    bounded_in=np.int64,  # the last round in which all the bounds were worked out afresh, or NONE
    measured=np.int64,  # how many gains have been measured in this round
    work=np.int64,  # how many pairs were looked at for those
    oracle_calls=np.int64,  # in all rounds and answers
    best=np.int64,  # how many nodes `largest_gains` last found
)


@by_reference
class Nodes(NamedTuple):
    """Room for some nodes that are out of the heap."""

    ids: Array
    ages: Array
    bounds: Array


@by_reference
class Shortlist(NamedTuple):
    """The state of lazy greedy.

    An entry's key is minus its node's bound, its tie is the node's age, and its item is the label
    id. So the highest bound is on top, and of equal bounds the eldest node. If any node with a
    bound above 0 is not in the heap, an entry whose item is `_LEFT_OUT` comes before its place.
    """

    entries: Array
    batch: Nodes  # those that are being measured
    tries: Array  # what measuring them has shown
    best: Nodes  # what `largest_gains` found, the largest first. Their bounds are their gains.
    zeros: Array  # one, as the bound for a node that is not to be picked
    counts: Record


def new_shortlist(node_room: int, most_best: int) -> Shortlist:
    """Return a shortlist for graphs of so many nodes, of which `most_best` may be asked for."""
    return Shortlist(
        entries=np.empty(node_room + 1, heap.ENTRY),
        batch=_room_for_nodes(_LARGEST_BATCH),
        tries=np.empty(_LARGEST_BATCH, TRY),
        best=_room_for_nodes(most_best),
        zeros=np.zeros(1, np.int64),
        counts=new_named_record(_COUNTS),
    )


def _room_for_nodes(count: int) -> Nodes:
    return Nodes(np.empty(count, np.int32), np.empty(count, np.int64), np.empty(count, np.int64))


@portable
def start_shortlist(graph: ChanceGraph, shortlist: Shortlist, k: int) -> None:
    """List the candidates by bounds on their gains, ready for the first of k picks.

    The shortlist's `seeds` and `spread` must be those of the graph's seeds.
    """
    counts = shortlist.counts
    counts.measured = 0
    counts.work = 0
    counts.capacity = _LEAST_CAPACITY + 2 * k
    graph.reset_bounds()
    _bound_afresh(graph, shortlist)
    counts.bounded_in = NONE  # so that even the first round may try a tighter method


@portable
def bring_best_to_top(graph: ChanceGraph, shortlist: Shortlist, least_batch: int) -> bool:
    """Put the node with the largest gain on top of the heap. Return False if no node gains.

    `least_batch` is how many of the nodes on top are known to need measuring.
    """
    counts = shortlist.counts
    while counts.listed:
        label_id = _top_item(shortlist)
        are_bounds_fresh = counts.bounded_in == counts.seeds
        if label_id == _LEFT_OUT:
            # The best node may not be on the shortlist. Try fresh bounds, and then a longer list.
            if are_bounds_fresh:
                counts.capacity *= _GROWTH
                _fill_heap(graph, shortlist)
            else:
                _bound_afresh(graph, shortlist)
        elif graph.measured_in(label_id) == counts.seeds:
            return True  # the highest bound is an exact gain
        elif not are_bounds_fresh and _has_measured_too_long(counts, graph.totals.pairs):
            _bound_afresh(graph, shortlist)
        else:
            _measure_top_batch(graph, shortlist, least_batch)
    return False


@entry
def top_bound(shortlist: Shortlist) -> int:
    """Return the highest bound, or 0 if no node is listed."""
    return -shortlist.entries[0].key if shortlist.counts.listed else 0


@portable
def pick_top(graph: ChanceGraph, shortlist: Shortlist) -> int:
    """Make the node on top of the heap a seed, begin the next round, and return the node."""
    counts = shortlist.counts
    _pop_into(shortlist, shortlist.batch, 0)
    picked = shortlist.batch.ids[:1]
    graph.set_bounds(picked, shortlist.zeros, counts.seeds)
    graph.try_seeds(picked, shortlist.tries, True)
    counts.spread += total_gain(shortlist.tries[:1])
    counts.seeds += 1
    counts.measured = 0
    counts.work = 0
    return picked[0]


@portable
def largest_gains(graph: ChanceGraph, shortlist: Shortlist, k: int, enough: float) -> float:
    """Put the k nodes with the largest gains in `shortlist.best`, and return the sum of the gains.

    It stops at fewer once the sum is more than `enough`. It picks none of them.
    """
    counts = shortlist.counts
    best = shortlist.best
    total = 0.0
    count = 0
    while count < k and total <= enough:
        # The sum will have at least so many more gains, since none is above the highest bound.
        least_count = (enough - total) / max(top_bound(shortlist), 1) + 1
        if not bring_best_to_top(graph, shortlist, int(min(k - count, least_count))):
            break
        # Set the best aside, so that the next best can come to the top.
        _pop_into(shortlist, best, count)
        graph.set_bounds(best.ids[count : count + 1], shortlist.zeros, counts.seeds)
        total += best.bounds[count]
        count += 1
    counts.best = count

    graph.set_bounds(best.ids[:count], best.bounds[:count], counts.seeds)
    _push_all(shortlist, best, count)
    return total


@entry
def total_gain(tries: Array) -> int:
    total = 0
    for result in tries:
        total += result.gain
    return total


@entry
def _has_measured_too_long(counts: Record, pair_count: int) -> bool:
    """Return whether this round has spent so much on measuring that fresh bounds should pay."""
    was_bounded_last_round = counts.seeds > 0 and counts.bounded_in == counts.seeds - 1
    passes = _PASSES_BEFORE_BOUNDING_AGAIN if was_bounded_last_round else _PASSES_BEFORE_BOUNDING
    return counts.work > passes * pair_count


@portable
def _bound_afresh(graph: ChanceGraph, shortlist: Shortlist) -> None:
    """Lower every node's bound to what can be proved with the present seeds, and list the best."""
    counts = shortlist.counts
    totals = graph.totals
    # If this round has measured gains and still needs bounds, the earlier ones were too loose.
    method = choose_method(totals, counts.measured > 0)
    total_missed = max(int(totals.weight * totals.units) - counts.spread, 0)
    graph.tighten_bounds(method, total_missed)
    counts.bounded_in = counts.seeds
    _fill_heap(graph, shortlist)


@portable
def _fill_heap(graph: ChanceGraph, shortlist: Shortlist) -> None:
    """Make the heap anew, from the `capacity` nodes with the highest bounds."""
    counts = shortlist.counts
    room = min(counts.capacity, graph.totals.nodes + 1)
    counts.listed = graph.list_highest(shortlist.entries[:room])
    _make_heap(shortlist.entries[: counts.listed], counts.listed == counts.capacity)


@entry
def _make_heap(entries: Array, is_full: bool) -> None:
    """Put the entries in a heap's order.

    If the list is full, some nodes may not have fitted. Its worst entry then becomes the marker for
    them, and that entry's own node is left out too.
    """
    if is_full:
        worst = entries[0]
        for listed in entries:
            if listed.key > worst.key or (listed.key == worst.key and listed.tie > worst.tie):
                worst = listed
        worst.item = _LEFT_OUT
    heap.heapify(entries, len(entries))


@portable
def _measure_top_batch(graph: ChanceGraph, shortlist: Shortlist, least_batch: int) -> None:
    """Measure the gains of the nodes with the highest bounds, and lower each bound to its gain.

    The node on top must be one that this round has not measured.
    """
    counts = shortlist.counts
    batch = shortlist.batch
    most = min(least_batch + counts.measured // _MEASURED_FOR_EACH_MORE, _LARGEST_BATCH)
    count = 0
    while count < most and counts.listed:
        label_id = _top_item(shortlist)
        if label_id == _LEFT_OUT or graph.measured_in(label_id) == counts.seeds:
            break
        _pop_into(shortlist, batch, count)
        count += 1

    graph.try_seeds(batch.ids[:count], shortlist.tries, False)
    _lower_to_gains(shortlist, count)
    graph.set_bounds(batch.ids[:count], batch.bounds[:count], counts.seeds)
    _push_all(shortlist, batch, count)


@entry
def _lower_to_gains(shortlist: Shortlist, count: int) -> None:
    """Lower the bounds of the batch's first nodes to their measured gains, and count the work."""
    counts = shortlist.counts
    bounds = shortlist.batch.bounds
    for place in range(count):
        result = shortlist.tries[place]
        # A bound is kept if it is above the gain only by rounding, which can add a unit for each
        # pair. Otherwise, of many equal nodes, each would fall just below the others, and every one
        # of them would be measured.
        if bounds[place] - result.gain > bounds[place] * _TOLERANCE + result.work:
            bounds[place] = result.gain
        counts.work += 1 + result.work
    counts.measured += count
    counts.oracle_calls += count


@entry
def _top_item(shortlist: Shortlist) -> int:
    return shortlist.entries[0].item


@entry
def _pop_into(shortlist: Shortlist, nodes: Nodes, place: int) -> None:
    """Move the node on top of the heap to a place in `nodes`."""
    top = shortlist.entries[0]
    nodes.ids[place] = top.item
    nodes.ages[place] = top.tie
    nodes.bounds[place] = -top.key
    shortlist.counts.listed = heap.pop(shortlist.entries, shortlist.counts.listed)


@entry
def _push_all(shortlist: Shortlist, nodes: Nodes, count: int) -> None:
    """Put the first `count` of these nodes back in the heap, unless their bounds are 0."""
    counts = shortlist.counts
    for place in range(count):
        if nodes.bounds[place] > 0:
            key = -nodes.bounds[place]
            tie = nodes.ages[place]
            counts.listed = heap.push(shortlist.entries, counts.listed, key, tie, nodes.ids[place])
