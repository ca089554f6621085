"""Lazy greedy on a view."""

from tdn_ray.kernels import heap
from tdn_ray.kernels.bits import WORD_BITS, add_weight, bit_of, total_by_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.sieve.admission import admit
from tdn_ray.kernels.sieve.bounds import is_contender, recompute_bounds
from tdn_ray.kernels.sieve.hop_bounds import sum_paths
from tdn_ray.kernels.sieve.proposals import propose
from tdn_ray.kernels.sieve.reach import measure_gains
from tdn_ray.kernels.sieve.rows import clear
from tdn_ray.kernels.sieve.state import ABOVE, BELOW, PIVOT, Scratch, Sieve, open_set, spread_bound
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER

GREEDY = 0  # the bit of greedy's set
_SEARCHES_A_SCAN = 16  # under a hop limit, a scan for 64 pays if so many would visit every node
_VISITS_A_TRY = 16  # what a search costs beside its nodes


@kernel
def pick_greedily(
    graph: Graph, sieve: Sieve, scratch: Scratch, born_by: int, until: int, gains: Array
) -> bool:
    """Start `sieve` afresh on a view, with greedy's picks as its one set and their `gains`.

    Each round takes the candidate with the largest gain, the eldest of equals, until none gains
    anything. Those that another outdoes are left out. The rest start from bounds on their spreads.
    Returns whether it has since replaced those with bounds on gains, as it may under a hop limit.
    """
    clear(graph, sieve, scratch)
    sieve.head.born_by, sieve.head.until = born_by, until
    open_set(sieve, GREEDY, 1, 0)
    count = recompute_bounds(graph, sieve, scratch)
    scratch.tally.oracle_calls += count
    ranking, size = scratch.ranking, 0
    for position in range(count):
        node = scratch.found[position]
        if is_contender(graph, scratch, node):
            heap.put(ranking[size], -spread_bound(graph, sieve, node), graph.nodes[node].rank, node)
            size += 1
    heap.heapify(ranking, size)
    allowance, has_replaced = FOREVER, False  # of visits in vain, before fresh bounds are cheaper
    while size and sieve.head.open and ranking[0].key:
        if allowance < 0:
            size, allowance, has_replaced = (
                _bound_afresh(graph, sieve, scratch, size),
                FOREVER,
                True,
            )
            continue
        node = ranking[0].item
        gain, visited = _gain(graph, sieve, scratch, node)
        allowance -= visited + _VISITS_A_TRY
        if gain != -ranking[0].key:
            ranking[0].key = -gain
            heap.sink(ranking, size, 0)
        if ranking[0].item != node:
            if graph.counts.hops and visited * _SEARCHES_A_SCAN > count:
                size = _measure_many(graph, sieve, scratch, size)
        elif gain:
            gains[sieve.sets[GREEDY].size] = gain
            admit(graph, sieve, scratch, node, 1 << GREEDY)
            size, allowance = heap.pop(ranking, size), count if graph.counts.hops else FOREVER
    return has_replaced


@inline
def _bound_afresh(graph: Graph, sieve: Sieve, scratch: Scratch, size: int) -> int:
    """Lower the heap's stale bounds all at once. Returns its new size."""
    sum_paths(graph, sieve, scratch)
    ranking, kept = scratch.ranking, 0
    for each in ranking[:size]:
        is_missed = not sieve.marks[each.item].cover >> GREEDY & 1
        own = graph.nodes[each.item].weight * is_missed
        each.key = max(each.key, -sieve.marks[each.item].others - own)
        ranking[kept] = each
        kept += each.key != 0
    heap.heapify(ranking, kept)
    return kept


@kernel
def _measure_many(graph: Graph, sieve: Sieve, scratch: Scratch, size: int) -> int:
    """Make the heap's first bounds exact, by a pass over the view a hop. Returns its size."""
    ranking, tally = scratch.ranking, scratch.tally
    nodes, words, earlier = scratch.found[: tally.view_nodes], scratch.sums[0], scratch.sums[1]
    count = min(size, WORD_BITS)
    for node in nodes:
        words[node] = 0
    for place in range(count):
        scratch.queue[place], words[ranking[0].item] = ranking[0].item, bit_of(place)
        size = heap.pop(ranking, size)
    for _ in range(graph.counts.hops):
        for node in nodes:
            earlier[node] = words[node]
        for link in graph.links[0, : tally.view_links]:
            words[link.target] |= earlier[link.source]
    for node in nodes:
        if not sieve.marks[node].cover >> GREEDY & 1:
            add_weight(scratch.weights_by_byte, words[node], graph.nodes[node].weight)
    total_by_bit(scratch.weights_by_byte, scratch.gains)
    for place in range(count):
        node = scratch.queue[place]
        size = heap.push(ranking, size, -scratch.gains[place], graph.nodes[node].rank, node)
    tally.oracle_calls += count
    tally.traversals += 1
    tally.work += graph.counts.hops * tally.view_links
    return size


@inline
def _gain(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> tuple[int, int]:
    """It also returns how many nodes it visited."""
    scratch.tally.oracle_calls += 1
    if sieve.sets[GREEDY].size == 0 and sieve.marks[node].cover & ABOVE:
        visited = measure_gains(graph, sieve, scratch, node, BELOW)
        return sieve.sets[PIVOT].value + scratch.gains[PIVOT], visited
    visited = measure_gains(graph, sieve, scratch, node, 1 << GREEDY)
    return scratch.gains[GREEDY], visited


@kernel
def answer_greedily(
    graph: Graph, sieve: Sieve, scratch: Scratch, gains: Array, cursor: PieceCursor
) -> None:
    """Give the answer that is due with greedy's picks on the live graph."""
    pick_greedily(graph, sieve, scratch, FOREVER, graph.counts.now, gains)
    propose(graph, sieve, GREEDY, sieve.sets[GREEDY].value, cursor)
    answer = cursor.answers[cursor.upcoming.answer]
    answer.upper_bound = min(answer.upper_bound, greedy_bound(graph, sieve, gains))


@inline
def greedy_bound(graph: Graph, sieve: Sieve, gains: Array) -> int:
    """A bound on the view's optimum: before a pick, k nodes add at most k times its gain."""
    picks, k, total, value = sieve.sets[GREEDY], sieve.head.k, graph.counts.weight, 0
    bound = total if picks.size == k else picks.value
    for position in range(picks.size):
        bound = min(bound, value + k * min(gains[position], total // k + 1))
        value += gains[position]
    return bound
