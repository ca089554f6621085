"""A bound that is nearly the optimum of a `Coverage`, from the dual of its linear programme.

Give each node v a price x(v) from 0 to its weight. Seeds then reach at most the sum of all
weight(v) - x(v), plus the prices of what each of them reaches. So the k candidates with the largest
such totals give a bound, whatever the prices are. Subgradient steps lower it: a node that several
of those k reach gets cheaper, and one that none reaches gets dearer.

Prices are whole numbers of a fine unit, so the bound owes nothing to rounding. It depends on the
network alone, and not on any algorithm's seeds.
"""

import math

import numpy as np

from tdn_ray.kernels.bits import WORD_BITS
from tdn_ray.kernels.compiler.intrinsics import bit_count
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.measures.greedy import (
    Shortlist,
    begin,
    bring_best_first,
    largest_gains,
    new_shortlist,
    new_tally,
    pick_first,
)
from tdn_ray.kernels.measures.objective import Coverage, new_sorter, spread_of
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import FOREVER

_MOST_STEPS = 60
_WORK, _LEAST_SCANS = 150_000_000, 40  # the first counts the nodes and links that scans look at
_SCANS_A_STEP = 3  # what a step costs beside the scans that measure
_FINEST_UNIT, _MOST_UNITS = 1 << 20, 1 << 52
_FIRST_PRICE = 0.3  # of what greedy's seeds reach, as a share of its weight. All else starts at 1.
_FIRST_PACE, _SLOWING, _PATIENCE = 1.5, 0.6, 3  # it slows after so many steps that gain nothing


def tight_bound(coverage: Coverage, k: int) -> int:
    """Return a spread that no k candidates exceed, together with any included nodes.

    The work is counted and limited, so the result repeats.
    """
    network = coverage.network
    included = network.included[: network.counts["included"]]
    if not len(included):
        return _bound_from_nothing(coverage, k)
    # What the included nodes reach is certain, so the others compete for the remaining weight.
    certain = spread_of(coverage, new_sorter(len(included), np.int64), included)
    weights = network.weights[: network.counts["nodes"]]
    whole_weights = weights.copy()
    weights[:] = coverage.missed[: len(weights)]
    try:
        return certain + _bound_from_nothing(coverage, k)
    finally:
        weights[:] = whole_weights


def _bound_from_nothing(coverage: Coverage, k: int) -> int:
    counts = coverage.network.counts
    nodes, links, hops = (int(counts[name]) for name in ("nodes", "links", "hops"))
    total = int(coverage.network.weights[:nodes].sum())
    shortlist = new_shortlist(nodes, np.int64)
    shortlist.counts["scans"] = max(_WORK // ((nodes + links) * max(hops, 1)), _LEAST_SCANS)
    unit = max(1, min(_FINEST_UNIT, _MOST_UNITS // max(total, 1)))
    shares, reachers = np.empty(nodes), np.empty(nodes, np.int64)
    k, tally = min(k, nodes), new_tally()
    return _descend(coverage, shortlist, k, total, unit, shares, reachers, tally)


@entry
def _descend(
    coverage: Coverage,
    shortlist: Shortlist,
    k: int,
    total: int,
    unit: int,
    shares: Array,
    reachers: Array,
    tally: Record,
) -> int:
    """Lower the bound by subgradient steps, and return it. A price is a share of a weight."""
    weights, counts = coverage.network.weights, shortlist.counts
    attained = _run_greedy(coverage, shortlist, k, tally)
    for node in range(len(shares)):
        shares[node] = 1.0 if coverage.missed[node] else _FIRST_PRICE
    coverage.clear()
    best, pace, stalled = total * unit, _FIRST_PACE, 0
    for _ in range(_MOST_STEPS):
        bound = _bound_at(coverage, shortlist, k, total, unit, shares, tally)
        stalled = 0 if bound < best else stalled + 1
        best, counts.scans = min(best, bound), counts.scans - _SCANS_A_STEP
        attained = max(attained, _count_reachers(coverage, shortlist, reachers))
        if best // unit <= attained or counts.scans <= 0:
            break
        if stalled == _PATIENCE:
            pace, stalled = pace * _SLOWING, 0
        steepness = 0.0
        for node in range(len(shares)):
            slope = reachers[node] - 1
            can_move = shares[node] > 0 if slope > 0 else shares[node] < 1
            steepness += float(weights[node]) * slope * slope * can_move
        step = pace * (bound / unit - attained) / max(steepness, 1.0)  # Polyak's
        for node in range(len(shares)):
            shares[node] = min(max(shares[node] - step * (reachers[node] - 1), 0.0), 1.0)
    return best // unit


@inline
def _run_greedy(coverage: Coverage, shortlist: Shortlist, k: int, tally: Record) -> int:
    """On a third of the scans at most. Returns its spread."""
    counts = shortlist.counts
    kept = counts.scans - counts.scans // 3
    counts.scans -= kept
    coverage.clear()
    begin(coverage, shortlist, k)
    while counts.seeds < k and counts.scans > 0 and bring_best_first(coverage, shortlist, tally):
        pick_first(coverage, shortlist)
        counts.scans -= 1
    counts.scans += kept
    return coverage.terms.spread


@inline
def _bound_at(
    coverage: Coverage,
    shortlist: Shortlist,
    k: int,
    total: int,
    unit: int,
    shares: Array,
    tally: Record,
) -> int:
    """In the fine unit. It leaves the k best at these prices in `taken`."""
    bound = total * unit
    for node in range(len(shares)):
        weight = coverage.network.weights[node] * unit
        coverage.missed[node] = min(int(shares[node] * weight), weight)
        bound -= coverage.missed[node]
    begin(coverage, shortlist, k)
    shortlist.counts.bounded_at = 0
    largest_gains(coverage, shortlist, k, math.inf, tally)
    for each in shortlist.taken[: shortlist.counts.taken]:
        bound = min(bound - each.key, FOREVER)
    return bound


@inline
def _count_reachers(coverage: Coverage, shortlist: Shortlist, reachers: Array) -> int:
    """How many of the `taken` reach each node. Returns their spread."""
    taken, starts, spread = shortlist.taken[: shortlist.counts.taken], shortlist.batch, 0
    reachers[:] = 0
    for first in range(0, len(taken), WORD_BITS):
        count = min(len(taken) - first, WORD_BITS)
        for place in range(count):
            starts[place] = taken[first + place].item
        coverage.scan(starts[:count])
        shortlist.counts.scans -= first > 0
        for node in range(len(reachers)):
            reachers[node] += bit_count(coverage.words[node])
    for node in range(len(reachers)):
        spread += coverage.network.weights[node] * (reachers[node] > 0)
    return spread
