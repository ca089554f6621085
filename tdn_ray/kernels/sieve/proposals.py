"""Answering from a sieve: its best set, and a bound on the optimum."""

from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.sieve.state import Sieve
from tdn_ray.model.constants import NONE


@inline
def best_set(sieve: Sieve) -> int:
    """The bit of the set with the highest value and then the highest threshold, or NONE."""
    best, merit, bits = NONE, (NONE, NONE), sieve.head.active
    while bits:
        seed_set = sieve.sets[lowest_bit(bits)]
        if (seed_set.value, seed_set.index) > merit:
            best, merit = lowest_bit(bits), (seed_set.value, seed_set.index)
        bits &= bits - 1
    return best


@inline
def optimum_bound(graph: Graph, sieve: Sieve) -> int:
    """A bound on the optimum, for a sieve whose view is the live graph.

    No candidate gains as much as an open set's threshold, so k add at most k (threshold - 1).
    """
    head, total = sieve.head, graph.counts.weight
    enough = total // head.k + 1  # k times any more would say nothing, and might overflow
    bound, bits = min(total, head.k * min(head.watch - 1, enough)), head.open
    while bits:
        seed_set = sieve.sets[lowest_bit(bits)]
        bound = min(bound, seed_set.value + head.k * min(seed_set.threshold - 1, enough))
        bits &= bits - 1
    return bound


@kernel
def propose(graph: Graph, sieve: Sieve, bit: int, score: int, cursor: PieceCursor) -> None:
    """Make a set the answer that is due, unless that has a better one."""
    answer, seed_set = cursor.answers[cursor.upcoming.answer], sieve.sets[bit]
    if bit != NONE and (score, seed_set.index) > (answer.score, answer.threshold):
        answer.score, answer.threshold = score, seed_set.index
        answer.size, answer.spread = seed_set.size, seed_set.value
        for position in range(seed_set.size):
            label_id = graph.nodes[sieve.seeds[bit, position]].label_id
            cursor.seeds[cursor.upcoming.answer, position] = label_id


@inline
def propose_best(graph: Graph, sieve: Sieve, cursor: PieceCursor) -> None:
    """Give the answer that is due from a sieve whose view is the live graph."""
    best, answer = best_set(sieve), cursor.answers[cursor.upcoming.answer]
    propose(graph, sieve, best, sieve.sets[best].value, cursor)
    answer.upper_bound = min(answer.upper_bound, optimum_bound(graph, sieve))
