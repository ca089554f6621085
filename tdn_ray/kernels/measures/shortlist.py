"""Finding the node with the largest gain, while measuring few gains: the lazy part of lazy greedy.

Gains only fall as seeds are added. So a gain that was measured before the last pick is *stale*,
but is still an upper bound. The node with the highest bound is the best once that bound is its
present gain.

Only the nodes with the highest bounds are kept in a heap, the shortlist. Where stale bounds would
have many nodes measured in vain, all the bounds are worked out afresh instead.

To *measure* a gain is to work it out exactly. The objective measures a *batch* of nodes in one
*scan*. A `tally` counts each measured gain as an oracle call, and each scan as a traversal.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.measures.objective import Objective
from tdn_ray.kernels.sieve.state import TALLY
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import FOREVER, NONE

_LEAST_CAPACITY = 64
_GROWTH = 4  # of the capacity, when the shortlist proves too short
_LEFT_OUT = NONE  # the item that stands for all the nodes that are not on the shortlist
# Bounds are worked out afresh once a round's measuring has cost this many passes over the network's
# pairs of a source and a target. That is about what fresh bounds cost.
_PASSES_BEFORE_BOUNDING = 2.0
# If the last round needed fresh bounds, this one is likely to need them too, so it waits for less.
_PASSES_BEFORE_BOUNDING_AGAIN = _PASSES_BEFORE_BOUNDING / 8

# A round is the search for one seed. It is known by the number of seeds that were picked before it.
_COUNTS = fields(
    size=np.int64,  # of the heap
    capacity=np.int64,  # how many entries the heap gets when it is filled
    seeds=np.int64,  # picked so far, and so the present round
    bounded_in=np.int64,  # the last round in which all the bounds were worked out afresh, or NONE
    scans_left=np.int64,  # how many more scans are allowed. After those, bounds stand for gains.
    best=np.int64,  # how many nodes `largest_gains` last found
)


@by_reference
class Shortlist(NamedTuple):
    """The state of lazy greedy: a bound on each node's gain, and a heap of the highest.

    An entry's key is minus its node's bound, and its tie and item are the node. So the highest
    bound is on top, and of equal bounds the lowest node. If any node with a bound above 0 is not
    in the heap, an entry whose item is `_LEFT_OUT` comes before where that node would be.
    """

    entries: Array  # the heap
    bounds: Array  # by node. It is 0 for one that is not to be picked.
    measured_in: Array  # by node: the last round in which its gain was measured, or NONE
    batch: Array  # the nodes that are being measured
    amounts: Array  # room for their gains, or for fresh bounds
    best: Array  # what `largest_gains` found: each node with its gain, the largest first
    picks: Array  # the seeds, in the order in which they were picked
    counts: Record


def new_shortlist(nodes: int) -> Shortlist:
    """Return a shortlist with room for this many nodes."""
    measured_in, batch, picks = np.empty((3, nodes), np.int32)
    counts = new_record(_COUNTS)
    counts["scans_left"] = FOREVER
    return Shortlist(
        entries=np.empty(nodes, fields(key=np.int64, tie=np.int32, item=np.int32)),
        bounds=np.empty(nodes, np.int64),
        measured_in=measured_in,
        batch=batch,
        amounts=np.empty(nodes, np.int64),
        best=np.empty(nodes, fields(gain=np.int64, node=np.int32)),
        picks=picks,
        counts=counts,
    )


def new_tally() -> Record:
    """Return a tally for work that counts towards no answer's oracle calls."""
    return new_record(TALLY)


@kernel
def start_shortlist(objective: Objective, shortlist: Shortlist, k: int) -> None:
    """List the candidates by bounds on their gains, ready for the first of k picks."""
    network = objective.network
    counts = shortlist.counts
    objective.bound_gains(shortlist.bounds)
    for node in range(network.counts.nodes):
        # A node that is not a candidate gets a bound of 0, so that it is never picked.
        shortlist.bounds[node] *= network.are_candidates[node]  # no branch, for speed
        shortlist.measured_in[node] = NONE
    counts.seeds = 0
    counts.bounded_in = NONE
    counts.capacity = _LEAST_CAPACITY + 2 * (k + objective.scalars.batch)
    _fill_heap(shortlist, network.counts.nodes)


@kernel
def bring_best_to_top(objective: Objective, shortlist: Shortlist, tally: Record) -> bool:
    """Put the node with the largest gain on top of the heap. Return False if no node gains.

    If the scans run out, the node on top has the highest bound, which may be above its gain.
    """
    counts = shortlist.counts
    while counts.size:
        node = shortlist.entries[0].item
        this_round = counts.seeds
        are_bounds_fresh = counts.bounded_in == this_round
        if node == _LEFT_OUT:
            # The best node may not be on the shortlist. Try fresh bounds, and then a longer list.
            if are_bounds_fresh:
                counts.capacity *= _GROWTH
                _fill_heap(shortlist, objective.network.counts.nodes)
            else:
                _bound_afresh(objective, shortlist)
        elif shortlist.measured_in[node] == this_round or counts.scans_left <= 0:
            return True  # the highest bound is an exact gain, or no more gains may be measured
        elif not are_bounds_fresh and _has_measured_too_long(objective, counts):
            _bound_afresh(objective, shortlist)
        else:
            _measure_top_batch(objective, shortlist, tally)
    return False


@inline
def pick_top(objective: Objective, shortlist: Shortlist) -> None:
    """Make the node on top of the heap a seed, and begin the next round."""
    counts = shortlist.counts
    node = shortlist.entries[0].item
    counts.size = heap.pop(shortlist.entries, counts.size)
    shortlist.bounds[node] = 0
    shortlist.picks[counts.seeds] = node
    objective.add_seeds(shortlist.picks[counts.seeds : counts.seeds + 1])
    counts.seeds += 1
    objective.scalars.work = 0


@kernel
def largest_gains(
    objective: Objective, shortlist: Shortlist, k: int, enough: float, tally: Record
) -> float:
    """Put the k nodes with the largest gains in `shortlist.best`, and return the sum of the gains.

    It stops at fewer once the sum is more than `enough`. It picks none of them.
    """
    entries = shortlist.entries
    counts = shortlist.counts
    total = 0.0
    count = 0
    while count < k and total <= enough and bring_best_to_top(objective, shortlist, tally):
        # Set the best aside, so that the next best can come to the top.
        found = shortlist.best[count]
        found.node = entries[0].item
        found.gain = -entries[0].key
        shortlist.bounds[found.node] = 0
        counts.size = heap.pop(entries, counts.size)
        total += found.gain
        count += 1
    counts.best = count

    # Put back the nodes that were set aside.
    for best in shortlist.best[:count]:
        shortlist.bounds[best.node] = best.gain
        counts.size = heap.push(entries, counts.size, key=-best.gain, tie=best.node, item=best.node)
    return total


@inline
def _has_measured_too_long(objective: Objective, counts: Record) -> bool:
    """Return whether this round has spent so much on measuring that fresh bounds should pay."""
    last_round = counts.seeds - 1
    was_bounded_last_round = counts.seeds > 0 and counts.bounded_in == last_round
    passes = _PASSES_BEFORE_BOUNDING_AGAIN if was_bounded_last_round else _PASSES_BEFORE_BOUNDING
    return objective.scalars.work > passes * objective.network.counts.pairs


@kernel
def _bound_afresh(objective: Objective, shortlist: Shortlist) -> None:
    """Lower every node's bound to what the objective can prove with the present seeds."""
    node_count = objective.network.counts.nodes
    objective.bound_gains(shortlist.amounts)
    for node in range(node_count):
        shortlist.bounds[node] = min(shortlist.bounds[node], shortlist.amounts[node])
    shortlist.counts.bounded_in = shortlist.counts.seeds
    _fill_heap(shortlist, node_count)


@inline
def _measure_top_batch(objective: Objective, shortlist: Shortlist, tally: Record) -> None:
    """Measure the gains of the nodes with the highest bounds, and lower each bound to its gain.

    It uses up one scan. A node whose bound falls to 0 leaves the heap.
    """
    entries = shortlist.entries
    bounds = shortlist.bounds
    counts = shortlist.counts
    count = 0
    while count < objective.scalars.batch and counts.size and entries[0].item != _LEFT_OUT:
        shortlist.batch[count] = entries[0].item
        count += 1
        counts.size = heap.pop(entries, counts.size)

    objective.measure_gains(shortlist.batch[:count], shortlist.amounts)
    tally.oracle_calls += count
    tally.traversals += 1
    counts.scans_left -= 1

    for place in range(count):
        node = shortlist.batch[place]
        bounds[node] = min(bounds[node], shortlist.amounts[place])
        shortlist.measured_in[node] = counts.seeds
        if bounds[node] > 0:
            counts.size = heap.push(entries, counts.size, key=-bounds[node], tie=node, item=node)


@kernel
def _fill_heap(shortlist: Shortlist, node_count: int) -> None:
    """Make the heap anew, from the `capacity` nodes with the highest bounds."""
    entries = shortlist.entries
    bounds = shortlist.bounds
    capacity = shortlist.counts.capacity

    # While selecting, keys and ties have the opposite of their usual signs. So the lowest bound
    # is on top, where a higher one can replace it once the heap is full.
    size = 0
    bound_to_beat = 0
    for node in range(node_count):
        if bounds[node] > bound_to_beat:
            if size < capacity:
                size = heap.push(entries, size, key=bounds[node], tie=-node, item=node)
            else:
                heap.put(entries[0], key=bounds[node], tie=-node, item=node)
                heap.sift_down(entries, size, 0)
            if size == capacity:
                bound_to_beat = entries[0].key
    if size == capacity:
        # Some nodes may not have fitted. The entry with the lowest bound becomes the marker for
        # them, and its own node is left out too.
        entries[0].item = _LEFT_OUT

    # Restore the usual signs, so that the highest bound is on top.
    for listed in entries[:size]:
        listed.key = -listed.key
        listed.tie = -listed.tie
    heap.heapify(entries, size)
    shortlist.counts.size = size
