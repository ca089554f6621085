"""Bounds on every node's gain in a `Cascade`, which explains `missed` and `idle`.

A node's `onward` is what the seeds would gain from its being active in time for the last round.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.measures.network import Network
from tdn_ray.kernels.measures.pairs import PairTable, pairs_of, two_way_pairs
from tdn_ray.model.arrays import Array, Record

_TINY = 1e-200  # in place of a divisor of 0, where a chance is 1
_CROWDED = 0.01  # of the weight missed. Below that, rounding could spoil what little is gained.
_SQUARINGS = 10


@inline
def share_of(pair: Record, idle: float) -> float:
    """The share of its target's `missed` that goes if its source is surely active in time."""
    return pair.chance * idle / max(1 - pair.chance + pair.chance * idle, _TINY)


@kernel
def bound_by_paths(
    network: Network,
    table: PairTable,
    missed: Array,
    idle: Array,
    onward: Array,
    drops_returns: bool,
    bounds: Array,
) -> None:
    """A sum over paths, which is the gain itself where no two of them meet."""
    counts = network.counts
    pairs, total = table.pairs[: counts.pairs], 0.0
    onward[: counts.nodes] = 0
    for pair in pairs:
        onward[pair.source] += missed[pair.target] * share_of(pair, idle[pair.source])
    for node in range(counts.nodes):
        bounds[node] = missed[node] + onward[node]
        total += missed[node]
    if counts.hops == 2:
        for pair in pairs:
            bounds[pair.source] += pair.chance * onward[pair.target]
        if drops_returns:
            _drop_return_paths(network, table, missed, idle, bounds)
        for node in range(counts.nodes):
            bounds[node] = min(bounds[node], total)


@inline
def _drop_return_paths(
    network: Network, table: PairTable, missed: Array, idle: Array, bounds: Array
) -> None:
    """Or else all who both read and write to a hub would seem to gain more than they do."""
    for each in two_way_pairs(table, network):
        pair, back = table.pairs[each.there], table.pairs[each.back]
        returned = missed[pair.source] * share_of(back, idle[back.source])
        bounds[pair.source] -= pair.chance * returned


@kernel
def bound_where_paths_meet(
    network: Network, table: PairTable, missed: Array, idle: Array, sums: Array, bounds: Array
) -> None:
    """That sum, or less. In a dense graph it counts most nodes several times.

    Paths that take shares y of a node's `missed` leave exp(-z) of it, where z sums -log(1 - y), and
    -log(1 - y) <= y + y^2 / (2 (1 - y)). By Jensen's inequality, the gain is largest if that
    exposure z is spread evenly over all the weight that is missed.
    """
    nodes, onwards, excesses, total = network.counts.nodes, sums[0], sums[1], 0.0
    for node in range(nodes):
        onward = squares = largest = 0.0
        for pair in pairs_of(table, node):
            share = share_of(pair, idle[node])
            taken = missed[pair.target] * share
            onward, squares, largest = onward + taken, squares + taken * share, max(largest, share)
        onwards[node], total = onward, total + missed[node]
        excesses[node] = squares / max(2 * (1 - largest), _TINY)
    for node in range(nodes):
        paths, excess = onwards[node], excesses[node]
        for pair in pairs_of(table, node):
            paths += pair.chance * onwards[pair.target]
            excess += pair.chance * pair.chance * excesses[pair.target]
        if paths > _CROWDED * total:
            left = max(0.0, 1 - (paths + excess) / total / (1 << _SQUARINGS))
            for _ in range(_SQUARINGS):  # just under exp(-z), and the same on every machine
                left *= left
            paths = min(paths, total * (1 - left))
        bounds[node] = min(missed[node] + paths, total)
