"""HistApprox's histogram, compiled: which indices there are. It never touches an instance.

An *index* is an expiry, with the *value* of a SieveADN instance that has been fed the edges that
live until then. Indices are kept by rising expiry, so values tend to fall to the right. Two are
*close* if the right one's value is at least (1 - epsilon) of the left one's. A *gap* is the space
between two neighbours, or at either end. A *lifetime group* is a step's edges with one expiry.

Instances are named by *slots*. A *fork* fills a slot: it copies the nearest instance on the right,
and feeds the copy the edges that expire earlier, the latest first. On the way the copy passes the
indices between, which gives each of those its value. To *feed* an instance is to run it on more
edges, and its value is the spread of its best set of seeds.

The compiled loop in `hist_approx.py` carries out the forks that this module lists.
`policies/hist.py` makes the same decisions in plain Python, for the router.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.small_state import InstanceState
from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.model.arrays import Array, Record, fields, grown, new_record
from tdn_ray.model.constants import NONE

INDEX = fields(
    expiry=np.int64,  # the paper's index is the lifetime that is left: expiry - now + 1
    value=np.int64,
    slot=np.int64,  # of its instance; NONE while it has none
    wanted=np.bool_,  # it is to have an instance, and to outlast `drop_unwanted`
)
FORK = fields(
    source=np.int64,  # the slot to copy, or NONE to start afresh
    target=np.int64,  # the slot to fill
    first=np.int64,  # the copy is fed down through `indices[first:beyond]`
    beyond=np.int64,
)
HISTOGRAM_COUNTS = fields(
    size=np.int64,  # how many indices there are
    free=np.int64,  # how many slots are free
    most_kept=np.int64,  # ReduceRedundancy never keeps more indices than this
    epsilon=np.float64,
)
_LEAST_SPARE_SLOTS = 4


@by_reference
class Histogram(NamedTuple):
    """The indices, with room to plan a step. Between steps, every index has an instance."""

    indices: Array  # by rising expiry
    merged: Array  # scratch: the old indices and a step's new ones
    groups: Array  # scratch: a heap of a step's expiries
    forks: Array  # those that were last planned
    free_slots: Array  # a stack, with room for every slot
    counts: Record


def restored_histogram(epsilon: float, instances: Sequence[InstanceState]) -> Histogram:
    """Return a histogram of these instances, in slots 0, 1, 2 and so on. It has no room yet."""
    size = len(instances)
    counts = new_record(HISTOGRAM_COUNTS)
    counts["epsilon"] = epsilon
    counts["size"] = size
    indices = np.zeros(size, INDEX)
    indices["expiry"] = [instance["expiry"] for instance in instances]
    indices["value"] = [instance["value"] for instance in instances]
    indices["slot"] = np.arange(size)
    indices["wanted"] = True
    return Histogram(
        indices=indices,
        merged=np.empty(size, INDEX),
        groups=np.empty(0, heap.ENTRY),
        forks=np.empty(0, FORK),
        free_slots=np.empty(size, np.int64),
        counts=counts,
    )


def with_room(histogram: Histogram, group_count: int, most_spread: int) -> Histogram:
    """Return the same histogram, with room for a step of this many lifetime groups.

    `most_spread` bounds every value. The old histogram shares its counts with the new one, and must
    not be used again.
    """
    counts = histogram.counts
    # After ReduceRedundancy, values fall by a factor of (1 - epsilon) at every second index. So two
    # indices are kept for each fall, and a few more are allowed for the ends of the list.
    most_falls = math.ceil(math.log(most_spread + 1) / -math.log1p(-counts["epsilon"]))
    counts["most_kept"] = 2 * most_falls + 4
    if has_room(histogram, group_count):
        return histogram

    # A step takes at most a slot for each gap, and one for each new index that is kept.
    slots_needed = min(group_count, counts["most_kept"] + counts["size"] + 1)
    free_slots = _with_free_slots(histogram, slots_needed)
    slot_room = len(free_slots)
    group_room = max(group_count, len(histogram.groups))
    return Histogram(
        indices=grown(histogram.indices, slot_room + group_room),
        merged=np.empty(slot_room + group_room, INDEX),
        groups=np.empty(group_room, heap.ENTRY),
        forks=np.empty(slot_room, FORK),
        free_slots=free_slots,
        counts=counts,
    )


def _with_free_slots(histogram: Histogram, needed: int) -> Array:
    """Return a stack of at least `needed` free slots, and update the histogram's count of them.

    New slots go at the bottom, so that memory that has been used is used again first.
    """
    free = histogram.counts["free"]
    if needed <= free:
        return histogram.free_slots
    old_total = len(histogram.free_slots)
    spare = max(_LEAST_SPARE_SLOTS, old_total // 4)  # so that growing is rare
    added = needed - free + spare
    stack = np.empty(old_total + added, np.int64)
    # Slots are taken from the top, so the new ones are reversed to have the lowest taken first.
    stack[:added] = np.arange(old_total, old_total + added)[::-1]
    stack[added : added + free] = histogram.free_slots[:free]
    histogram.counts["free"] += added
    return stack


@entry
def has_room(histogram: Histogram, group_count: int) -> bool:
    """Return whether there is room for a step of this many lifetime groups.

    A step takes at most a slot for each gap, and one for each new index that is kept. The other new
    indices never get an instance.
    """
    counts = histogram.counts
    slots_needed = min(group_count, counts.most_kept + counts.size + 1)
    return group_count <= len(histogram.groups) and slots_needed <= counts.free


@entry
def shift(histogram: Histogram, now: int) -> None:
    """Drop the indices that have expired, and free their slots.

    The paper also shifts each other index down by one. Here an index is an expiry, and so stays.
    """
    if histogram.counts.size and histogram.indices[0].expiry < now:
        for index in histogram.indices[: histogram.counts.size]:
            index.wanted = index.expiry >= now
        drop_unwanted(histogram)


@entry
def plan_new_indices(histogram: Histogram, arrivals: Array) -> int:
    """Add an index for each new lifetime group, except between neighbours that are already close.

    List the forks that find the new indices' values, one for each gap, and return their number.
    """
    group_count = len(arrivals)
    for position in range(group_count):
        heap.put(histogram.groups[position], arrivals[position].expiry, 0, 0)
    heap.heapify(histogram.groups, group_count)

    size = _merge_groups(histogram, group_count)
    if size == histogram.counts.size:  # no index was added
        return 0
    for position in range(size):
        histogram.indices[position] = histogram.merged[position]
    histogram.counts.size = size
    return _plan_forks(histogram)


@inline
def _merge_groups(histogram: Histogram, waiting_count: int) -> int:
    """Fill `merged` with the old indices and the new ones, in order. Return their number.

    The new ones come from the heap `groups`, whose `waiting_count` expiries may have repeats.
    """
    indices = histogram.indices
    merged = histogram.merged
    groups = histogram.groups
    size = 0
    for right in range(histogram.counts.size + 1):  # each gap, by the index on its right
        is_last_gap = right == histogram.counts.size
        is_inner_gap = right > 0 and not is_last_gap
        is_narrow = is_inner_gap and _is_close(histogram, right - 1, right)
        gap_start = size
        while waiting_count and (is_last_gap or groups[0].key < indices[right].expiry):
            expiry = groups[0].key
            waiting_count = heap.pop(groups, waiting_count)
            # No index is added between close neighbours, or where there is one already.
            if is_narrow or (size > 0 and merged[size - 1].expiry == expiry):
                continue
            new = merged[size]
            new.expiry = expiry
            new.value = 0
            new.slot = NONE
            # Only a gap's first new index needs a fork, which passes the gap's others on its way.
            new.wanted = size == gap_start
            size += 1
        if not is_last_gap:
            merged[size] = indices[right]
            size += 1
    return size


@entry
def reduce_redundancy(histogram: Histogram) -> int:
    """Run the paper's ReduceRedundancy: mark as unwanted each index between two that are close.

    List the forks for the wanted indices that have no instance, and return their number.
    """
    indices = histogram.indices
    size = histogram.counts.size
    left = 0
    while left < size:
        indices[left].wanted = True
        # Find the last index that is close to `left`. If none is, stop at `left`'s neighbour.
        right = size - 1
        while right > left + 1 and not _is_close(histogram, left, right):
            right -= 1
        for between in range(left + 1, right):
            indices[between].wanted = False
        left = max(right, left + 1)  # at the last index `right` is `left`, and the loop must end
    return _plan_forks(histogram)


@entry
def drop_unwanted(histogram: Histogram) -> None:
    """Remove the indices that are not wanted, and free their slots."""
    indices = histogram.indices
    counts = histogram.counts
    kept = 0
    for position in range(counts.size):
        index = indices[position]
        if index.wanted:
            indices[kept] = index
            kept += 1
        elif index.slot != NONE:
            histogram.free_slots[counts.free] = index.slot
            counts.free += 1
    counts.size = kept


@inline
def _is_close(histogram: Histogram, left: int, right: int) -> bool:
    indices = histogram.indices
    return indices[right].value >= (1 - histogram.counts.epsilon) * indices[left].value


@kernel
def _plan_forks(histogram: Histogram) -> int:
    """Give a slot and a fork to each wanted index that has no instance. Return their number.

    The forks are listed from the right, since each may copy the instance that the last one made.
    """
    counts = histogram.counts
    fork_count = 0
    successor_slot = NONE  # of the nearest instance on the right
    successor_position = counts.size
    for position in range(counts.size - 1, -1, -1):
        index = histogram.indices[position]
        if index.slot == NONE and index.wanted:
            counts.free -= 1
            index.slot = histogram.free_slots[counts.free]
            fork = histogram.forks[fork_count]
            fork.source = successor_slot
            fork.target = index.slot
            fork.first = position
            fork.beyond = successor_position
            fork_count += 1
        if index.slot != NONE:
            successor_slot = index.slot
            successor_position = position
    return fork_count
