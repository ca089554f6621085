"""Lazy greedy on any objective, with a proven bound on the optimum.

Only the nodes with the highest bounds on their gains are kept in a heap, the shortlist. Where stale
bounds would have many nodes measured in vain, all the bounds are worked out afresh instead.
"""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, GraphUpdater
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_wanted_answer
from tdn_ray.kernels.measures.objective import (
    Objective,
    Sorter,
    TrackedObjective,
    load,
    rank,
    spread_of,
)
from tdn_ray.kernels.sieve.state import TALLY
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import FOREVER, NONE

_LEAST_LENGTH = 64  # of the shortlist
_PASSES_TO_BOUND = 2  # over the pairs: about what fresh bounds cost
# The first covers the rounding of a long sum. The second, in units, lets a whole bound stay whole.
_OUTWARDS, _SLACK = 1 + 1e-12, 1e-3
_COUNTS = fields(
    size=np.int64,
    length=np.int64,  # how many it takes when it is filled
    seeds=np.int64,  # picked so far
    scans=np.int64,  # how many more batches it may measure. After that, bounds stand for gains.
    taken=np.int64,  # by the last search for the largest gains
    bounded_at=np.int64,  # the seeds there were when the bounds were last worked out afresh
)


@by_reference
class Shortlist(NamedTuple):
    entries: Array  # a heap. An item of NONE stands for all the nodes that were left out.
    bounds: Array  # by node. It is 0 for one that is out of the running.
    measured_at: Array  # by node: the seeds there were when its bound was its gain
    amounts: Array  # scratch
    batch: Array  # the nodes that are being measured
    taken: Array  # those that are set aside, with their gains
    picks: Array
    counts: Record


def new_tally() -> Record:
    """For work that counts towards no answer's oracle calls."""
    return new_record(TALLY)


def new_shortlist(nodes: int, amount: type) -> Shortlist:
    entries, taken = np.empty((2, nodes), fields(key=amount, tie=np.int32, item=np.int32))
    bounds: Array = np.empty(nodes, amount)
    measured_at, batch, picks = np.empty((3, nodes), np.int32)
    counts = new_record(_COUNTS)
    counts["scans"] = FOREVER
    return Shortlist(
        entries, bounds, measured_at, np.empty_like(bounds), batch, taken, picks, counts
    )


@entry
def answer_greedily(
    objective: TrackedObjective,
    shortlist: Shortlist,
    sorter: Sorter,
    k: int,
    updater: GraphUpdater,
    details: Array,
    cursor: PieceCursor,
    ranked: Array,
    tally: Record,
) -> None:
    """Play a piece. Give its rankings as `ranked`, and none in the cursor."""
    while next_wanted_answer(updater, cursor, tally.oracle_calls) != NONE:
        index = cursor.upcoming.answer
        load(objective, updater.graph, details)
        give_answer(objective, shortlist, sorter, k, updater.graph, cursor, tally)
        answer = cursor.answers[index]
        if answer.is_ranked:
            rank(objective, sorter, shortlist.picks[: answer.size], answer.spread, ranked[index])


@entry
def give_answer(
    objective: Objective,
    shortlist: Shortlist,
    sorter: Sorter,
    k: int,
    graph: Graph,
    cursor: PieceCursor,
    tally: Record,
) -> None:
    """Fill in the answer that is due, with any included nodes and then greedy's k picks."""
    index = cursor.upcoming.answer
    bound = _pick(objective, shortlist, k, float(graph.counts.weight), tally)
    picks = shortlist.picks[: shortlist.counts.seeds]
    for place in range(len(picks)):
        cursor.seeds[index, place] = graph.nodes[objective.network.slots[picks[place]]].label_id
    answer = cursor.answers[index]
    answer.size = len(picks)
    answer.score = answer.spread = spread_of(objective, sorter, picks)
    scale = objective.terms.scale
    outwards = math.ceil(bound * scale * _OUTWARDS - _SLACK)
    answer.upper_bound = max(answer.spread, min(graph.counts.weight * scale, outwards))


@entry
def best_alone(objective: Objective, shortlist: Shortlist, k: int, tally: Record) -> int:
    """Put the k nodes with the largest spreads of their own in `taken`. Returns how many."""
    objective.clear()
    begin(objective, shortlist, k)
    largest_gains(objective, shortlist, k, math.inf, tally)
    return shortlist.counts.taken


@inline
def _pick(objective: Objective, shortlist: Shortlist, k: int, total: float, tally: Record) -> float:
    """Returns the bound: the optimum is at most any seeds' spread plus their k largest gains."""
    counts = shortlist.counts
    terms = objective.terms
    included = objective.network.counts.included
    objective.clear()
    if included:
        for place in range(included):
            shortlist.picks[place] = objective.network.included[place]
        objective.add_seeds(shortlist.picks[:included])
        terms.work = 0
    begin(objective, shortlist, k)
    counts.seeds = included
    bound = min(total, terms.spread + largest_gains(objective, shortlist, k, total, tally))
    while counts.seeds < included + k and bring_best_first(objective, shortlist, tally):
        gain = -shortlist.entries[0].key
        if not objective.rounded(gain):
            break
        bound = min(bound, terms.spread + k * float(gain))
        pick_first(objective, shortlist)
    gains = largest_gains(objective, shortlist, k, max(bound - terms.spread, 0.0), tally)
    return min(bound, terms.spread + gains)


@inline
def pick_first(objective: Objective, shortlist: Shortlist) -> None:
    counts, node = shortlist.counts, shortlist.entries[0].item
    counts.size = heap.pop(shortlist.entries, counts.size)
    shortlist.bounds[node], shortlist.picks[counts.seeds] = 0, node
    objective.add_seeds(shortlist.picks[counts.seeds : counts.seeds + 1])
    counts.seeds, objective.terms.work = counts.seeds + 1, 0


@kernel
def begin(objective: Objective, shortlist: Shortlist, k: int) -> None:
    """List the candidates by bounds on their gains."""
    network, counts = objective.network, shortlist.counts
    objective.bound_gains(shortlist.bounds)
    for node in range(network.counts.nodes):
        shortlist.bounds[node] *= network.are_candidates[node]
        shortlist.measured_at[node] = NONE
    counts.seeds, counts.bounded_at = 0, NONE
    counts.length = _LEAST_LENGTH + 2 * (k + objective.terms.batch)
    _fill(shortlist, network.counts.nodes)


@kernel
def largest_gains(
    objective: Objective, shortlist: Shortlist, k: int, enough: float, tally: Record
) -> float:
    """The sum of k of them, or of fewer if that is more than `enough`."""
    entries, counts, total, count = shortlist.entries, shortlist.counts, 0.0, 0
    while count < k and total <= enough and bring_best_first(objective, shortlist, tally):
        shortlist.taken[count], shortlist.bounds[entries[0].item] = entries[0], 0
        total, count = total - entries[0].key, count + 1
        counts.size = heap.pop(entries, counts.size)
    for each in shortlist.taken[:count]:
        shortlist.bounds[each.item] = -each.key
        counts.size = heap.push(entries, counts.size, each.key, each.tie, each.item)
    counts.taken = count
    return total


@kernel
def bring_best_first(objective: Objective, shortlist: Shortlist, tally: Record) -> bool:
    """Put the node with the largest gain at the top of the heap, if any node gains."""
    counts, network = shortlist.counts, objective.network
    while counts.size:
        node = shortlist.entries[0].item
        if node != NONE and (shortlist.measured_at[node] == counts.seeds or counts.scans <= 0):
            return True
        # Bounds that went stale in the last round are likely to have done so again.
        passes = _PASSES_TO_BOUND / (8 if NONE != counts.bounded_at == counts.seeds - 1 else 1)
        is_wasteful = objective.terms.work > passes * network.counts.pairs
        if counts.bounded_at != counts.seeds and (node == NONE or is_wasteful):
            objective.bound_gains(shortlist.amounts)
            for each in range(network.counts.nodes):
                shortlist.bounds[each] = min(shortlist.bounds[each], shortlist.amounts[each])
            counts.bounded_at = counts.seeds
            _fill(shortlist, network.counts.nodes)
        elif node == NONE:
            counts.length *= 4
            _fill(shortlist, network.counts.nodes)
        else:
            _measure_first(objective, shortlist, tally)
    return False


@inline
def _measure_first(objective: Objective, shortlist: Shortlist, tally: Record) -> None:
    entries, bounds, counts, count = shortlist.entries, shortlist.bounds, shortlist.counts, 0
    while count < objective.terms.batch and counts.size and entries[0].item != NONE:
        shortlist.batch[count], count = entries[0].item, count + 1
        counts.size = heap.pop(entries, counts.size)
    objective.measure_gains(shortlist.batch[:count], shortlist.amounts)
    tally.oracle_calls += count
    tally.traversals += 1
    counts.scans -= 1
    for place in range(count):
        node, gain = shortlist.batch[place], shortlist.amounts[place]
        # Or else rounding would have every one of many equal nodes measured.
        if bounds[node] - gain > bounds[node] * objective.terms.tolerance:
            bounds[node] = gain
        shortlist.measured_at[node] = counts.seeds
        if bounds[node] > 0:
            counts.size = heap.push(entries, counts.size, -bounds[node], node, node)


@kernel
def _fill(shortlist: Shortlist, nodes: int) -> None:
    """Of equal bounds the first node is the best. While it is filled, the heap is upside down."""
    entries, bounds, length, size = shortlist.entries, shortlist.bounds, shortlist.counts.length, 0
    least = 0
    for node in range(nodes):
        if bounds[node] > least:
            if size < length:
                size = heap.push(entries, size, bounds[node], -node, node)
            else:
                heap.put(entries[0], bounds[node], -node, node)
                heap.sink(entries, size, 0)
            least = entries[0].key if size == length else 0
    if size == length:
        entries[0].item = NONE
    for each in entries[:size]:
        each.key, each.tie = -each.key, -each.tie
    heap.heapify(entries, size)
    shortlist.counts.size = size
