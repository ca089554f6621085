"""Greedy's answers on a `ChanceGraph`, with a proven bound on the optimum, and the rankings.

A node's *gain* is what it would add to the spread of the seeds, and the *shortlist* finds the node
with the largest. *Included* nodes are those that the user makes seeds, in addition to greedy's k.
An *amount* is a spread or a gain in the graph's small units, and `rounded` gives it in an answer's.

Each `portable` function is compiled for a graph in one process, and runs as Python for a graph in
actors. Nodes are given by their label ids.
"""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.cascade.gains import TRY, units_in_a_member
from tdn_ray.kernels.cascade.graph import ChanceGraph
from tdn_ray.kernels.cascade.shortlist import (
    Shortlist,
    bring_best_to_top,
    largest_gains,
    new_shortlist,
    pick_top,
    start_shortlist,
    top_bound,
    total_gain,
)
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, portable
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.node_lists import MOST_DECIMALS

_DIRECT_SCALE = 10**MOST_DECIMALS  # a ranking's `direct` is a mean number of nodes times this
_ROUNDING_MARGIN = 1 + 1e-12  # a bound is raised by this factor, to cover the rounding of floats
_WHOLE_SLACK = 1e-3  # then lowered by this, so that rounding up leaves a whole bound as it was


@by_reference
class Search(NamedTuple):
    """A shortlist, and room for working on a list of seeds."""

    shortlist: Shortlist
    entries: Array  # a heap, for sorting
    places: Array  # in the list of seeds, once those are sorted
    ids: Array  # the seeds in that order
    keys: Array  # by which they are sorted
    sizes: Array  # of their audiences
    tries: Array


def new_search(node_room: int, seed_room: int) -> Search:
    """Return a search for graphs of up to so many nodes, and lists of up to so many seeds."""
    return Search(
        shortlist=new_shortlist(node_room, most_best=seed_room),
        entries=np.empty(seed_room, heap.ENTRY),
        places=np.empty(seed_room, np.int32),
        ids=np.empty(seed_room, np.int32),
        keys=np.empty(seed_room, np.int64),
        sizes=np.empty(seed_room, np.int64),
        tries=np.empty(seed_room, TRY),
    )


@portable
def load(graph: ChanceGraph, step: int) -> None:
    """Call the graph's `load`, which Python cannot do by itself if that is a kernel."""
    graph.load(step)


@portable
def give_answers(
    graph: ChanceGraph, search: Search, k: int, answers: Array, seeds: Array, ranked: Array
) -> None:
    """Fill in each answer, with its row of `seeds` and, if it is to be ranked, of `ranked`.

    The answers' oracle calls count on from the shortlist's.
    """
    totals = graph.totals
    counts = search.shortlist.counts
    for index in range(len(answers)):
        answer = answers[index]
        graph.load(answer.step)
        answer.live_nodes = totals.nodes
        answer.live_edges = totals.pairs
        if totals.nodes:
            bound = _pick_seeds(graph, search, min(k, totals.nodes), seeds[index])
            picks = seeds[index][: counts.seeds]
            spread = spread_of(graph, search, picks)
            answer.size = len(picks)
            answer.score = spread
            answer.spread = spread
            answer.upper_bound = max(spread, _rounded_up(totals, bound, len(picks) + k))
            if answer.is_ranked:
                rank(graph, search, picks, spread, ranked[index])
        answer.oracle_calls = counts.oracle_calls


@portable
def spread_of(graph: ChanceGraph, search: Search, seeds: Array) -> int:
    """Make these distinct nodes the graph's only seeds, and return their spread.

    They are added eldest first, so that the order given cannot change the last digit.
    """
    return rounded(graph.totals, _start_from(graph, search, seeds))


@portable
def best_alone(graph: ChanceGraph, search: Search, k: int) -> int:
    """Put the k nodes with the largest spreads of their own in the shortlist's `best`.

    Return how many there are, which is fewer if too few candidates have any spread.
    """
    shortlist = search.shortlist
    graph.clear()
    shortlist.counts.seeds = 0
    shortlist.counts.spread = 0
    start_shortlist(graph, shortlist, k)
    largest_gains(graph, shortlist, k, math.inf)
    return shortlist.counts.best


@portable
def gains_beside(graph: ChanceGraph, search: Search, seeds: Array, nodes: Array) -> None:
    """Put in `search.tries` what each of the nodes would add to these distinct seeds."""
    _start_from(graph, search, seeds)
    graph.try_seeds(nodes, search.tries, False)


@portable
def rank(graph: ChanceGraph, search: Search, seeds: Array, spread: int, ranked: Array) -> None:
    """Fill `ranked` with the seeds in order of their own reach, and what each adds to those above.

    `spread` is that of all the seeds together. The `adds` are rounded so as to sum to it.
    """
    graph.clear()
    graph.try_seeds(seeds, search.tries, False)
    _sort_by_reach(search, graph.totals, seeds)
    graph.count_audiences(seeds, search.sizes)
    graph.try_seeds(search.ids[: len(seeds)], search.tries, True)
    _write_ranking(search, graph.totals, spread, ranked[: len(seeds)])


@entry
def rounded(totals: Record, amount: int) -> int:
    """Return an amount in the unit of an answer's spread."""
    return int(amount / totals.units * totals.scale + 0.5)


@portable
def _pick_seeds(graph: ChanceGraph, search: Search, k: int, picks: Array) -> float:
    """Put the included nodes and up to k more in `picks`. Return a bound on the optimum, in units.

    For any seeds, the optimum is at most their spread plus the sum of the k largest gains. That
    sum is worked out before the first pick and after the last. In between, k times the largest
    gain stands for it. The lowest of all these bounds is returned.
    """
    totals = graph.totals
    shortlist = search.shortlist
    counts = shortlist.counts
    graph.list_included(picks)
    counts.spread = _start_from(graph, search, picks[: totals.included])
    counts.seeds = totals.included
    for place in range(totals.included):  # eldest first
        picks[place] = search.ids[place]
    start_shortlist(graph, shortlist, k)

    total_weight = totals.weight * totals.units
    bound = min(total_weight, counts.spread + largest_gains(graph, shortlist, k, total_weight))
    while counts.seeds < totals.included + k and bring_best_to_top(graph, shortlist, 1):
        gain = top_bound(shortlist)
        if rounded(totals, gain) == 0:  # even the best gain is too small to show in an answer
            break
        bound = min(bound, counts.spread + k * float(gain))
        place = counts.seeds
        picks[place] = pick_top(graph, shortlist)

    gap = max(bound - counts.spread, 0.0)  # gains that sum to more cannot lower the bound
    return min(bound, counts.spread + largest_gains(graph, shortlist, k, gap))


@portable
def _start_from(graph: ChanceGraph, search: Search, seeds: Array) -> int:
    """Make these nodes the graph's only seeds, and return their spread in units.

    They are left in `search.ids`, eldest first, which is the order in which they were added.
    """
    graph.clear()
    if not len(seeds):
        return 0
    graph.find_ages(seeds, search.keys)
    _sort_by_keys(search, seeds)
    graph.try_seeds(search.ids[: len(seeds)], search.tries, True)
    return total_gain(search.tries[: len(seeds)])


@entry
def _rounded_up(totals: Record, bound: float, term_count: int) -> int:
    """Return a bound in the unit of an answer's spread, allowing for all rounding.

    The bound is a sum of `term_count` gains, each of which may be out by a unit for each pair.
    """
    safe_bound = (bound + float(term_count) * totals.pairs) * _ROUNDING_MARGIN
    rounded_up = math.ceil(safe_bound / totals.units * totals.scale - _WHOLE_SLACK)
    return min(totals.weight * totals.scale, rounded_up)


@entry
def _sort_by_keys(search: Search, seeds: Array) -> None:
    """Fill `places` and `ids` with the seeds in order of `keys`. Equal ones keep their order."""
    entries = search.entries
    size = len(seeds)
    for place in range(size):
        heap.put(entries[place], key=search.keys[place], tie=place, item=place)
    heap.heapify(entries, size)
    for position in range(len(seeds)):
        search.places[position] = entries[0].item
        search.ids[position] = seeds[entries[0].item]
        size = heap.pop(entries, size)


@entry
def _sort_by_reach(search: Search, totals: Record, seeds: Array) -> None:
    """Sort the seeds by their gains in `tries`, the largest first. `keys` get minus those gains."""
    for place in range(len(seeds)):
        search.keys[place] = -rounded(totals, search.tries[place].gain)
    _sort_by_keys(search, seeds)


@entry
def _write_ranking(search: Search, totals: Record, spread: int, ranked: Array) -> None:
    """Fill in a ranking of seeds that have been sorted by reach, and then added in that order."""
    units_so_far = 0
    spread_above = 0
    for position in range(len(ranked)):
        row = ranked[position]
        row.place = search.places[position]
        row.reach = -search.keys[row.place]
        row.direct = int(search.sizes[row.place] / units_in_a_member(totals) * _DIRECT_SCALE + 0.5)

        # The last seed brings the total to exactly `spread`, and no earlier one may exceed it.
        units_so_far += search.tries[position].gain
        spread_so_far = spread
        if position < len(ranked) - 1:
            spread_so_far = min(rounded(totals, units_so_far), spread)
        row.adds = spread_so_far - spread_above
        spread_above = spread_so_far
