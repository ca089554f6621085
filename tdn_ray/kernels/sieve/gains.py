"""Finding a candidate's gains, without going again through what an earlier candidate reached.

Many candidates may lead into the same large part of the view. None of them gains more there than
the one that was measured did, so most can be refused after a short traversal.
"""

from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.reach import known_spread, measure_gains, measure_gains_short_of
from tdn_ray.kernels.sieve.state import Scratch, Sieve
from tdn_ray.model.constants import NONE

LEAST_REMEMBERED = 32  # nodes visited


@inline
def forget_measured(scratch: Scratch) -> None:
    """For when the view has changed. Admissions only lower gains, so they need no forgetting."""
    scratch.measured.stamp, scratch.measured.allowance = NONE, 0


@inline
def find_gains(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int, margin: int
) -> None:
    """Put a node's gains in `scratch.gains`, or bounds that fall short by more than `margin`."""
    spread = known_spread(graph, sieve, node)
    empty = bits & ~sieve.head.used if spread != NONE else 0
    bits, measured = bits & ~empty, scratch.measured
    visited, left_out = measure_gains_short_of(graph, sieve, scratch, node, bits, measured.stamp)
    if left_out and not _add_measured(sieve, scratch, left_out, margin):
        visited, left_out = measure_gains(graph, sieve, scratch, node, bits), 0
    if visited >= LEAST_REMEMBERED and not left_out and not graph.counts.hops:
        measured.allowance -= visited
        if measured.allowance <= 0:
            _remember(scratch, bits, visited)
    while empty:
        scratch.gains[lowest_bit(empty)] = spread
        empty &= empty - 1


@inline
def _add_measured(sieve: Sieve, scratch: Scratch, bits: int, margin: int) -> bool:
    """Add the remembered gains for these sets. Returns whether all still fall short."""
    falls_short = not bits & ~scratch.measured.bits
    while bits and falls_short:
        bit = lowest_bit(bits)
        scratch.gains[bit] += scratch.measured_gains[bit]
        falls_short = sieve.sets[bit].threshold - scratch.gains[bit] > margin
        bits &= bits - 1
    return falls_short


@inline
def _remember(scratch: Scratch, bits: int, visited: int) -> None:
    measured = scratch.measured
    measured.stamp, measured.bits, measured.allowance = scratch.tally.stamp, bits, visited // 2
    while bits:
        scratch.measured_gains[lowest_bit(bits)] = scratch.gains[lowest_bit(bits)]
        bits &= bits - 1
