"""Lazy greedy on a view of the live graph.

Greedy's picks are the only set of a sieve. The nodes that it may yet pick wait in a heap,
`scratch.ranking`. An entry's key is a bound on the node's gain, negated so that the largest comes
first, and its tie is the node's rank. Gains only fall, so a gain that was once measured stays a
bound. A node is picked when it is still first after its gain has been measured.

A *view* is the live edges that were born by the step `born_by` and live until the step `until`.
The *pivot* is a node whose spread is kept exactly, as the value of a further set. Of two nodes, the
*elder* has the lower rank. `graph.counts.hops` is the hop limit, or 0 if there is none.
"""

from tdn_ray.kernels import heap
from tdn_ray.kernels.bits import WORD_BITS, add_weight, bit_of, total_by_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.sieve.admission import admit
from tdn_ray.kernels.sieve.bounds import is_contender, recompute_bounds
from tdn_ray.kernels.sieve.hop_bounds import sum_paths
from tdn_ray.kernels.sieve.reach import measure_gains
from tdn_ray.kernels.sieve.scoring import propose
from tdn_ray.kernels.sieve.state import (
    PIVOT,
    REACHES_PIVOT,
    Scratch,
    Sieve,
    open_set,
    spread_bound,
)
from tdn_ray.kernels.sieve.workspace import clear
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER

GREEDY = 0  # the bit of greedy's set
# Under a hop limit, it pays to measure many nodes at once if this many searches would together
# visit every node.
_SEARCHES_PER_SCAN = 16
_SEARCH_OVERHEAD = 16  # what a search costs besides its nodes, in visits


@kernel
def answer_greedily(
    graph: Graph, sieve: Sieve, scratch: Scratch, gains: Array, cursor: PieceCursor
) -> None:
    """Give the answer that is due with greedy's picks on the live graph.

    `sieve` is overwritten, and `gains` is filled with the gain of each pick.
    """
    pick_greedily(graph, sieve, scratch, FOREVER, graph.counts.now, gains)
    propose(graph, sieve, GREEDY, sieve.sets[GREEDY].value, cursor)
    answer = cursor.answers[cursor.upcoming.answer]
    answer.upper_bound = min(answer.upper_bound, greedy_bound(graph, sieve, gains))


@kernel
def pick_greedily(
    graph: Graph, sieve: Sieve, scratch: Scratch, born_by: int, until: int, gains: Array
) -> bool:
    """Start `sieve` afresh on a view, with greedy's picks as its one set. Fill in their `gains`.

    Each round takes the candidate with the largest gain, the eldest of equals, until k are taken or
    none gains anything. The sieve's marks start with bounds on spreads. Under a hop limit, those
    may be replaced with bounds on gains over greedy's set. Return whether that has happened.
    """
    clear(graph, sieve, scratch)
    sieve.head.born_by = born_by
    sieve.head.until = until
    open_set(sieve, GREEDY, 1, 0)  # with a threshold of 1, and the index 0
    node_count = recompute_bounds(graph, sieve, scratch)
    scratch.tally.oracle_calls += node_count  # the first round counts as asking for every spread
    heap_size = _rank_contenders(graph, sieve, scratch, node_count)

    ranking = scratch.ranking
    # How many more nodes may be visited before it is cheaper to work out all the bounds afresh.
    # Fresh bounds help only under a hop limit, and only if there has been a pick since the bounds
    # were last worked out. At all other times the allowance is unlimited.
    allowance = FOREVER
    has_replaced_bounds = False
    while heap_size and sieve.head.open_sets and ranking[0].key != 0:  # some node may still gain
        if allowance < 0:
            heap_size = _bound_afresh(graph, sieve, scratch, heap_size)
            allowance = FOREVER
            has_replaced_bounds = True
            continue

        node = ranking[0].item
        gain, visited_count = _measure_gain(graph, sieve, scratch, node)
        allowance -= visited_count + _SEARCH_OVERHEAD
        if gain != -ranking[0].key:
            ranking[0].key = -gain
            heap.sift_down(ranking, heap_size, 0)

        if ranking[0].item != node:  # another node may gain more
            if graph.counts.hops and visited_count * _SEARCHES_PER_SCAN > node_count:
                # The search was large, so measuring many nodes in one scan is the cheaper way.
                heap_size = _measure_many(graph, sieve, scratch, heap_size)
        elif gain > 0:  # pick it; if even the first node gains nothing, the loop ends instead
            gains[sieve.sets[GREEDY].size] = gain
            admit(graph, sieve, scratch, node, 1 << GREEDY)
            heap_size = heap.pop(ranking, heap_size)
            allowance = node_count if graph.counts.hops else FOREVER
    return has_replaced_bounds


@inline
def _rank_contenders(graph: Graph, sieve: Sieve, scratch: Scratch, node_count: int) -> int:
    """Make the heap from the view's nodes, with bounds on their spreads. Return its size.

    A candidate is left out if another one is always the better pick.
    """
    heap_size = 0
    for node in scratch.found[:node_count]:
        if is_contender(graph, scratch, node):
            bound = spread_bound(graph, sieve, node)
            heap.put(scratch.ranking[heap_size], -bound, graph.nodes[node].rank, node)
            heap_size += 1
    heap.heapify(scratch.ranking, heap_size)
    return heap_size


@inline
def _measure_gain(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> tuple[int, int]:
    """Return what a node would add to greedy's set, and the number of nodes visited to find out."""
    scratch.tally.oracle_calls += 1
    if sieve.sets[GREEDY].size == 0 and sieve.marks[node].cover & REACHES_PIVOT:
        # The pivot's spread is known, so only what the node adds to that need be visited.
        visited_count = measure_gains(graph, sieve, scratch, node, 1 << PIVOT)
        return sieve.sets[PIVOT].value + scratch.gains[PIVOT], visited_count
    visited_count = measure_gains(graph, sieve, scratch, node, 1 << GREEDY)
    return scratch.gains[GREEDY], visited_count


@inline
def _bound_afresh(graph: Graph, sieve: Sieve, scratch: Scratch, heap_size: int) -> int:
    """Lower all the heap's bounds at once, under a hop limit. Return the heap's new size.

    Nodes that can gain nothing are dropped from it.
    """
    sum_paths(graph, sieve, scratch)  # `others_bound` then bounds the gain from the other nodes
    ranking = scratch.ranking
    kept = 0
    for entry in ranking[:heap_size]:
        mark = sieve.marks[entry.item]
        weight = graph.nodes[entry.item].weight
        own_gain = 0 if mark.cover & (1 << GREEDY) else weight
        bound = min(-entry.key, mark.others_bound + own_gain)
        entry.key = -bound
        ranking[kept] = entry
        kept += bound != 0  # a filter with no branch
    heap.heapify(ranking, kept)
    return kept


@kernel
def _measure_many(graph: Graph, sieve: Sieve, scratch: Scratch, heap_size: int) -> int:
    """Measure the gains of the heap's first nodes together, under a hop limit.

    They go back into the heap with their gains as keys, and the heap's size is returned.
    Each of those nodes has a bit of a word. One pass over the view for each hop hands the bits on,
    until every node's word says which of them reach it.
    """
    ranking = scratch.ranking
    tally = scratch.tally
    nodes = scratch.found[: tally.view_nodes]
    links = graph.links[: tally.view_links]
    measured = scratch.queue  # by bit: the node that has it
    reached_by = scratch.temporaries[0]  # by node
    reached_earlier_by = scratch.temporaries[1]  # the same, a hop earlier

    # Take the first nodes off the heap, and give each of them a bit.
    for node in nodes:
        reached_by[node] = 0
    count = min(heap_size, WORD_BITS)
    for place in range(count):
        first = ranking[0].item
        measured[place] = first
        reached_by[first] = bit_of(place)
        heap_size = heap.pop(ranking, heap_size)

    for _ in range(graph.counts.hops):
        for node in nodes:
            reached_earlier_by[node] = reached_by[node]
        for link in links:
            reached_by[link.target] |= reached_earlier_by[link.source]

    # A measured node's gain is the weight of the nodes that have its bit, and that greedy's set
    # does not reach. Those sums end up in `scratch.gains`, by bit.
    for node in nodes:
        if not sieve.marks[node].cover & (1 << GREEDY):
            add_weight(scratch.weights_by_byte, reached_by[node], graph.nodes[node].weight)
    total_by_bit(scratch.weights_by_byte, scratch.gains)
    for place in range(count):
        node = measured[place]
        heap_size = heap.push(
            ranking, heap_size, -scratch.gains[place], graph.nodes[node].rank, node
        )

    tally.oracle_calls += count
    tally.traversals += 1
    tally.work += graph.counts.hops * len(links)
    return heap_size


@inline
def greedy_bound(graph: Graph, sieve: Sieve, gains: Array) -> int:
    """Return a bound on the view's optimum, from the `gains` of greedy's picks.

    Each pick had the largest gain over the picks before it. So no k nodes can add more than k times
    that gain to those earlier picks.
    """
    picks = sieve.sets[GREEDY]
    k = sieve.head.k
    total = graph.counts.weight
    most_gain = total // k + 1  # a cap against overflow: k times this is above the total
    bound = total if picks.size == k else picks.value  # with fewer picks, nothing was left to gain
    value_before = 0
    for position in range(picks.size):
        bound = min(bound, value_before + k * min(gains[position], most_gain))
        value_before += gains[position]
    return bound
