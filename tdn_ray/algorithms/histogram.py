"""HistApprox's policy: which indices there are. It never touches an instance.

The in-process loop and the Ray coordinator both call it, and then carry out the forks it lists.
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
    expiry=np.int64,  # the paper's index, as the step at which it will be 1
    value=np.int64,
    slot=np.int64,  # names its instance; NONE while it has none
    wanted=np.bool_,
)
# Copy instance `source` (NONE: start afresh) to `target`, and feed it down through these indices.
FORK = fields(source=np.int64, target=np.int64, first=np.int64, beyond=np.int64)
HISTOGRAM_COUNTS = fields(size=np.int64, free=np.int64, most_kept=np.int64, epsilon=np.float64)


@by_reference
class Histogram(NamedTuple):
    indices: Array  # by rising expiry
    merged: Array  # scratch
    groups: Array  # scratch: a heap of a step's expiries
    forks: Array
    free_slots: Array  # a stack
    counts: Record


def restored_histogram(epsilon: float, instances: Sequence[InstanceState]) -> Histogram:
    """A histogram of these instances, in slots 0, 1, 2 and so on. It has no room yet."""
    counts = new_record(HISTOGRAM_COUNTS)
    counts["epsilon"], counts["size"] = epsilon, len(instances)
    rows = [(each["expiry"], each["value"], slot, True) for slot, each in enumerate(instances)]
    indices, groups, forks = np.array(rows, INDEX), np.empty(0, heap.ENTRY), np.empty(0, FORK)
    return Histogram(indices, indices.copy(), groups, forks, np.empty(len(rows), np.int64), counts)


def with_room(histogram: Histogram, groups: int, most_spread: int) -> Histogram:
    """The same histogram, with room for a step of this many lifetime groups."""
    counts = histogram.counts
    # After ReduceRedundancy values fall by (1 - epsilon) every second index.
    falls = math.ceil(math.log(most_spread + 1) / -math.log1p(-counts["epsilon"]))
    counts["most_kept"] = 2 * falls + 4
    if has_room(histogram, groups):
        return histogram
    free, old_slots = counts["free"], len(histogram.free_slots)
    needed = min(groups, counts["most_kept"] + counts["size"] + 1)
    added = needed - free + max(4, old_slots // 4) if needed > free else 0
    slots, groups = old_slots + added, max(groups, len(histogram.groups))
    free_slots = np.empty(slots, np.int64)
    free_slots[:added] = np.arange(slots - 1, old_slots - 1, -1)
    free_slots[added : added + free] = histogram.free_slots[:free]
    counts["free"] += added
    return Histogram(
        indices=grown(histogram.indices, slots + groups),
        merged=np.empty(slots + groups, INDEX),
        groups=np.empty(groups, heap.ENTRY),
        forks=np.empty(slots, FORK),
        free_slots=free_slots,
        counts=counts,
    )


@entry
def has_room(histogram: Histogram, groups: int) -> bool:
    """A step takes a slot for each gap and each new index that is kept, and none for the rest."""
    counts = histogram.counts
    needed = min(groups, counts.most_kept + counts.size + 1)
    return groups <= len(histogram.groups) and needed <= counts.free


@entry
def shift(histogram: Histogram, now: int) -> None:
    """Terminate the instances whose index has run out. The others shift with the clock."""
    if histogram.counts.size and histogram.indices[0].expiry < now:
        for index in histogram.indices[: histogram.counts.size]:
            index.wanted = index.expiry >= now
        drop_unwanted(histogram)


@entry
def plan_new_indices(histogram: Histogram, arrivals: Array) -> int:
    """Add an index for each new lifetime group, except between neighbours that are already close.

    Lists the forks that find the new indices' values, one for each gap, and counts them.
    """
    indices, merged, groups = histogram.indices, histogram.merged, histogram.groups
    counts = histogram.counts
    waiting = len(arrivals)
    for position in range(waiting):
        heap.put(groups[position], arrivals[position].expiry, 0, 0)
    heap.heapify(groups, waiting)
    size = 0
    for successor in range(counts.size + 1):
        is_last = successor == counts.size
        is_close = 0 < successor < counts.size and _is_close(histogram, successor - 1, successor)
        gap_start = size
        while waiting and (is_last or groups[0].key < indices[successor].expiry):
            if not is_close and (size == 0 or merged[size - 1].expiry < groups[0].key):
                new = merged[size]
                new.expiry, new.value, new.slot = groups[0].key, 0, NONE
                new.wanted = size == gap_start
                size += 1
            waiting = heap.pop(groups, waiting)
        if not is_last:
            merged[size] = indices[successor]
            size += 1
    if size == counts.size:
        return 0
    for position in range(size):
        indices[position] = merged[position]
    counts.size = size
    return _plan_forks(histogram)


@entry
def reduce_redundancy(histogram: Histogram) -> int:
    """Mark as wanted only the indices that are not epsilon-redundant.

    Lists the forks that give an instance to those that have none, and counts them.
    """
    indices, size = histogram.indices, histogram.counts.size
    left = 0
    while left < size:
        indices[left].wanted = True
        right = size - 1
        while right > left + 1 and not _is_close(histogram, left, right):
            right -= 1
        for between in range(left + 1, right):
            indices[between].wanted = False
        left = max(right, left + 1)
    return _plan_forks(histogram)


@entry
def drop_unwanted(histogram: Histogram) -> None:
    indices, counts, kept = histogram.indices, histogram.counts, 0
    for position in range(counts.size):
        if indices[position].wanted:
            indices[kept] = indices[position]
            kept += 1
        elif indices[position].slot != NONE:
            histogram.free_slots[counts.free] = indices[position].slot
            counts.free += 1
    counts.size = kept


@inline
def _is_close(histogram: Histogram, left: int, right: int) -> bool:
    indices = histogram.indices
    return indices[right].value >= (1 - histogram.counts.epsilon) * indices[left].value


@kernel
def _plan_forks(histogram: Histogram) -> int:
    """Give each wanted index a slot, to be filled from the nearest instance on its right."""
    indices, counts = histogram.indices, histogram.counts
    planned, source, beyond = 0, NONE, counts.size
    for position in range(counts.size - 1, -1, -1):
        index = indices[position]
        if index.slot == NONE and index.wanted:
            counts.free -= 1
            index.slot = histogram.free_slots[counts.free]
            fork = histogram.forks[planned]
            fork.source, fork.target, fork.first, fork.beyond = source, index.slot, position, beyond
            planned += 1
        if index.slot != NONE:
            source, beyond = index.slot, position
    return planned
