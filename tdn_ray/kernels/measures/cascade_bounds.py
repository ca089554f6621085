"""Upper bounds on every node's gain in a `Cascade`.

A node's `missed` is its weight times the chance that the seeds miss it. Its `idle` is the chance
that it is not *active in time*: active when the cascade's last round begins. A *pair* is a source
and a target, with the chance that any of their live interactions works. Both kinds of bound,
`bound_by_paths` and `bound_where_paths_meet`, put their results in `bounds` and write over `sums`.
"""

from typing import NamedTuple

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.measures.network import Network
from tdn_ray.kernels.measures.pairs import PairTable, pairs_of, two_way_pairs
from tdn_ray.model.arrays import Array, Record

_TINY = 1e-200  # in place of a divisor of 0, where a chance is 1
# Paths that take less than this share of all the weight missed are simply summed. Allowing for
# where they meet would gain little, and rounding could spoil that.
_CROWDED_SHARE = 0.01
_SQUARINGS = 10  # `_exp_of_minus` takes 2 to this power as its n


@by_reference
class PathSums(NamedTuple):
    """Two sums for each node, over the pairs that start at it.

    In both, y is a pair's `share_of`, and each term is weighted by the target's `missed`.
    """

    onward: Array  # the sum of y: what the seeds would gain if the node were surely active in time
    excess: Array  # a bound on the sum of -log(1 - y) - y


@inline
def share_of(pair: Record, idle: float) -> float:
    """Return the share of its target's `missed` that a pair takes if its source is surely active.

    `idle` is the source's. The target's `missed` is a product with a factor for each pair: the
    chance that the pair does not reach it. This pair's would fall from `factor` to 1 - chance.
    """
    factor = 1 - pair.chance + pair.chance * idle
    return pair.chance * idle / max(factor, _TINY)


@kernel
def bound_by_paths(
    network: Network,
    table: PairTable,
    missed: Array,
    idle: Array,
    sums: PathSums,
    drops_returns: bool,
    bounds: Array,
) -> None:
    """Bound each gain by a sum over the node's paths. It is exact if no two paths meet.

    With `drops_returns`, paths that come back to the node are left out, which takes more time.
    """
    counts = network.counts
    pairs = table.pairs[: counts.pairs]
    onward = sums.onward
    onward[: counts.nodes] = 0
    for pair in pairs:  # the paths of one hop
        onward[pair.source] += missed[pair.target] * share_of(pair, idle[pair.source])
    total_missed = 0.0
    for node in range(counts.nodes):
        bounds[node] = missed[node] + onward[node]
        total_missed += missed[node]
    if counts.hops == 2:
        for pair in pairs:  # the paths of two hops: this pair, and then any from its target
            bounds[pair.source] += pair.chance * onward[pair.target]
        if drops_returns:
            _drop_return_paths(network, table, missed, idle, bounds)
        for node in range(counts.nodes):  # no node can gain more than all the weight missed
            bounds[node] = min(bounds[node], total_missed)


@inline
def _drop_return_paths(
    network: Network, table: PairTable, missed: Array, idle: Array, bounds: Array
) -> None:
    """Take out of each bound the paths that go to another node and come straight back.

    Otherwise every node with pairs both to and from a hub would seem to gain more than it does.
    """
    for two_way in two_way_pairs(table, network):
        there = table.pairs[two_way.there]
        back = table.pairs[two_way.back]
        returned = missed[there.source] * share_of(back, idle[back.source])
        bounds[there.source] -= there.chance * returned


@kernel
def bound_where_paths_meet(
    network: Network, table: PairTable, missed: Array, idle: Array, sums: PathSums, bounds: Array
) -> None:
    """Bound each gain within two hops, more tightly than `bound_by_paths` where many paths meet.

    In a dense graph, the sum over paths counts most nodes several times. Paths that take shares y
    of a node's `missed` leave exp(-z) of it, where the *exposure* z sums -log(1 - y), and
    -log(1 - y) <= y + y^2 / (2 (1 - y)). By Jensen's inequality, the gain is largest if the
    exposure is spread evenly over all the weight that is missed.
    """
    node_count = network.counts.nodes
    onward = sums.onward
    excess = sums.excess
    total_missed = 0.0
    for node in range(node_count):  # the paths of one hop
        sum_of_shares = sum_of_squares = largest_share = 0.0
        for pair in pairs_of(table, node):
            share = share_of(pair, idle[node])
            taken = missed[pair.target] * share
            sum_of_shares += taken
            sum_of_squares += taken * share
            largest_share = max(largest_share, share)
        onward[node] = sum_of_shares
        # This bounds the sum of y^2 / (2 (1 - y)), by using the largest y in every divisor.
        excess[node] = sum_of_squares / max(2 * (1 - largest_share), _TINY)
        total_missed += missed[node]

    for node in range(node_count):  # the paths of one hop and of two hops together
        by_paths = onward[node]
        paths_excess = excess[node]
        for pair in pairs_of(table, node):
            by_paths += pair.chance * onward[pair.target]
            paths_excess += pair.chance * pair.chance * excess[pair.target]
        gain_beyond = by_paths
        are_paths_crowded = by_paths > _CROWDED_SHARE * total_missed
        if are_paths_crowded:
            mean_exposure = (by_paths + paths_excess) / total_missed
            by_exposure = total_missed * (1 - _exp_of_minus(mean_exposure))
            gain_beyond = min(by_paths, by_exposure)
        bounds[node] = min(missed[node] + gain_beyond, total_missed)


@inline
def _exp_of_minus(z: float) -> float:
    """Return just under exp(-z), as (1 - z/n)^n. Unlike `exp`, it is the same on every machine."""
    power = max(0.0, 1 - z / (1 << _SQUARINGS))
    for _ in range(_SQUARINGS):
        power *= power
    return power
