"""A bound that is nearly the optimum of a `Coverage`, from the dual of its linear programme.

Give each node v a price x(v) from 0 to its weight. Seeds then reach at most the sum of all
weight(v) - x(v), plus the prices of what each of them reaches. So the k candidates with the largest
such totals give a bound, whatever the prices are. Subgradient steps lower it: a node that several
of those k reach gets cheaper, and one that none reaches gets dearer.

Prices are whole numbers of a fine unit, so the bound owes nothing to rounding. It depends on the
network alone, and not on any algorithm's seeds.

Work is counted in *scans*, of which one finds what up to 64 nodes reach. A *step* here is a
subgradient step, and not a step of the stream. *Included* nodes are those that the user makes seeds
in addition to the k. A coverage's `missed` has each node's weight, or 0 if its seeds reach it.
The *shortlist* finds the candidates with the largest gains, and counts the scans that are left.
"""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.bits import WORD_BITS
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_count
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.measures.objective import Coverage, spread_of
from tdn_ray.kernels.measures.shortlist import (
    Shortlist,
    bring_best_to_top,
    largest_gains,
    new_shortlist,
    new_tally,
    pick_top,
    start_shortlist,
)
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import FOREVER

_MOST_STEPS = 60
MOST_WORK = 150_000_000  # the nodes and links that all the scans together may look at
LEAST_SCANS = 40  # however large the network is
_SCANS_A_STEP = 3  # what a step costs in addition to the scans that measure gains

_FINEST_SCALE = 1 << 20  # fine units in a unit of weight
_MOST_FINE_UNITS = 1 << 52  # in the total weight, so that a float holds any price exactly
# A node that greedy's seeds reach starts with this share of its weight as its price. The others
# start at their whole weight.
_FIRST_SHARE = 0.3

# The pace is a factor in the length of each step. It slows after some steps that gain nothing.
_FIRST_PACE = 1.5
_SLOWING = 0.6
_STALLS_BEFORE_SLOWING = 3


@by_reference
class _Dual(NamedTuple):
    """The dual problem for one k, with its present prices."""

    k: int
    total_weight: int
    scale: int  # fine units in a unit of weight
    shares: Array  # by node: its price as a share of its weight, from 0 to 1
    reachers: Array  # by node: how many of the k best candidates at those prices reach it


def tight_bound(coverage: Coverage, k: int) -> int:
    """Return a spread that no k candidates exceed, together with any included nodes.

    The limit is on counted work and not on time, so the result is the same in every run.
    """
    network = coverage.network
    included = network.included[: network.counts["included"]]
    if not len(included):
        return _bound_without_included(coverage, k)
    # What the included nodes reach is certain, so the others compete for the remaining weight.
    included_spread = spread_of(coverage, included)
    # The network's weights are replaced by that remaining weight, and restored afterwards.
    weights = network.weights[: network.counts["nodes"]]
    whole_weights = weights.copy()
    weights[:] = coverage.missed[: len(weights)]
    try:
        return included_spread + _bound_without_included(coverage, k)
    finally:
        weights[:] = whole_weights


def _bound_without_included(coverage: Coverage, k: int) -> int:
    """Return a spread that no k candidates exceed by themselves."""
    counts = coverage.network.counts
    node_count = int(counts["nodes"])
    passes_a_scan = max(int(counts["hops"]), 1)
    work_a_scan = (node_count + int(counts["links"])) * passes_a_scan
    shortlist = new_shortlist(node_count)
    shortlist.counts["scans_left"] = max(MOST_WORK // work_a_scan, LEAST_SCANS)

    total_weight = int(coverage.network.weights[:node_count].sum())
    largest_scale = _MOST_FINE_UNITS // max(total_weight, 1)
    dual = _Dual(
        k=int(min(k, node_count)),
        total_weight=total_weight,
        scale=max(1, min(_FINEST_SCALE, largest_scale)),
        shares=np.empty(node_count),
        reachers=np.empty(node_count, np.int64),
    )
    return _descend(coverage, shortlist, dual, new_tally())


@entry
def _descend(coverage: Coverage, shortlist: Shortlist, dual: _Dual, tally: Record) -> int:
    """Lower the bound by subgradient steps, and return the lowest that is found."""
    counts = shortlist.counts
    # The best spread of k candidates that has been seen. No bound can be lower.
    attained = _run_greedy(coverage, shortlist, dual.k, tally)
    shares = dual.shares
    for node in range(len(shares)):  # the first prices depend on what greedy's seeds miss
        shares[node] = 1.0 if coverage.missed[node] else _FIRST_SHARE
    coverage.clear()

    lowest = dual.total_weight * dual.scale  # in the fine unit, as `bound` is
    pace = _FIRST_PACE
    stalls = 0  # steps since the bound last fell or the pace last slowed
    for _ in range(_MOST_STEPS):
        bound = _bound_at_prices(coverage, shortlist, dual, tally)
        if bound < lowest:
            lowest = bound
            stalls = 0
        else:
            stalls += 1
        counts.scans_left -= _SCANS_A_STEP
        spread_of_best = _count_reachers(coverage, shortlist, dual.reachers)
        attained = max(attained, spread_of_best)
        is_optimum = lowest // dual.scale <= attained
        if is_optimum or counts.scans_left <= 0:
            break
        if stalls == _STALLS_BEFORE_SLOWING:
            pace *= _SLOWING
            stalls = 0
        gap = bound / dual.scale - attained
        _move_prices(dual, coverage.network.weights, pace * gap)
    return lowest // dual.scale


@inline
def _run_greedy(coverage: Coverage, shortlist: Shortlist, k: int, tally: Record) -> int:
    """Pick up to k seeds greedily, on a third of the scans at most, and return their spread."""
    counts = shortlist.counts
    scans_for_later = counts.scans_left - counts.scans_left // 3
    counts.scans_left -= scans_for_later
    coverage.clear()
    start_shortlist(coverage, shortlist, k)
    while counts.seeds < k and counts.scans_left > 0:
        if not bring_best_to_top(coverage, shortlist, tally):
            break
        pick_top(coverage, shortlist)
        counts.scans_left -= 1  # adding the seed took a scan
    counts.scans_left += scans_for_later
    return coverage.scalars.spread


@inline
def _bound_at_prices(coverage: Coverage, shortlist: Shortlist, dual: _Dual, tally: Record) -> int:
    """Return the bound that the present prices give, in the fine unit.

    The k best candidates at these prices are left in `shortlist.best`. The prices are written over
    `coverage.missed`.
    """
    shares = dual.shares
    scale = dual.scale
    # With the prices in place of the weights missed, a node's gain is the price of what it reaches.
    prices = coverage.missed
    bound = dual.total_weight * scale
    for node in range(len(shares)):
        weight = coverage.network.weights[node] * scale
        prices[node] = min(int(shares[node] * weight), weight)
        bound -= prices[node]

    start_shortlist(coverage, shortlist, dual.k)
    # Mark the bounds as fresh. No seed is picked here, so they need never be worked out again.
    shortlist.counts.bounded_in = 0
    largest_gains(coverage, shortlist, dual.k, enough=math.inf, tally=tally)
    for best in shortlist.best[: shortlist.counts.best]:
        bound = min(bound + best.gain, FOREVER)  # so that the sum cannot overflow
    return bound


@inline
def _count_reachers(coverage: Coverage, shortlist: Shortlist, reachers: Array) -> int:
    """Put in `reachers` how many of `shortlist.best` reach each node, and return their spread."""
    best = shortlist.best[: shortlist.counts.best]
    starts = shortlist.batch
    reachers[:] = 0
    for first in range(0, len(best), WORD_BITS):
        count = min(len(best) - first, WORD_BITS)
        for place in range(count):
            starts[place] = best[first + place].node
        coverage.scan(starts[:count])
        if first > 0:  # the caller has counted the first scan, as part of `_SCANS_A_STEP`
            shortlist.counts.scans_left -= 1
        for node in range(len(reachers)):
            reachers[node] += bit_count(coverage.words[node])

    spread = 0
    for node in range(len(reachers)):
        weight = coverage.network.weights[node]
        if reachers[node] > 0:
            spread += weight
    return spread


@inline
def _move_prices(dual: _Dual, weights: Array, wanted_fall: float) -> None:
    """Take Polyak's step: one that would lower the bound by `wanted_fall` if it were linear.

    The bound's slope in a node's price is the number of its reachers, less one.
    """
    shares = dual.shares
    reachers = dual.reachers
    steepness = 0.0  # the sum of the squared slopes, each times its node's weight
    for node in range(len(shares)):
        slope = reachers[node] - 1
        # A positive slope lowers the price, and a negative one raises it. A price that is already
        # at that end of its range cannot move, so its slope is left out.
        can_move = shares[node] > 0 if slope > 0 else shares[node] < 1
        steepness += float(weights[node]) * slope * slope * can_move  # no branch, for speed

    step = wanted_fall / max(steepness, 1.0)
    for node in range(len(shares)):
        slope = reachers[node] - 1
        moved = shares[node] - step * slope
        shares[node] = min(max(moved, 0.0), 1.0)
