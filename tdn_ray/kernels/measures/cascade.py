"""The exact mean spread of an independent cascade that stops after one or two rounds.

The paths into a node then share no edge, so its chance of being missed is a product with a factor
for each pair that ends in it. A new seed changes only the factors of pairs that start at the seed
or one hop from it. See Tang, Tang and Yuan, "Influence Maximization Meets Efficiency and
Effectiveness: A Hop-Based Approach", ASONAM 2017.

A *pair* is a source and a target, with the chance that any of their live interactions works. Its
*share* is the part of its target's `missed` that would go if its source were surely active in time.

A node is *active in time* if it is active when the last round begins, and so can pass influence on.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.cascade_bounds import (
    PathSums,
    bound_by_paths,
    bound_where_paths_meet,
    share_of,
)
from tdn_ray.kernels.measures.network import Network, new_network
from tdn_ray.kernels.measures.objective import new_scalars
from tdn_ray.kernels.measures.pairs import PairTable, fill_pairs, new_pairs, pairs_of
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.node_lists import MOST_DECIMALS

# What a node's `missed` would be with one more seed. It is good only if its stamp is the latest.
_TRIAL = fields(missed=np.float64, stamp=np.int64)
_STAMPS = fields(latest=np.int64)  # each gain that is worked out takes a new stamp
_AUDIENCE_SCALE = 10**MOST_DECIMALS  # `audience` returns its mean times this
_DENSE_PAIRS_A_NODE = 8  # from this many pairs a node, bounds allow for paths that meet


@by_reference
class Cascade(NamedTuple):
    """The mean spread, as a `TrackedObjective`."""

    network: Network
    scalars: Record
    table: PairTable
    missed: Array  # by node: its weight, times the chance that the seeds miss it
    idle: Array  # by node: the chance that it is not active in time
    shares: Array  # by pair: its share, if its source's `idle` is below 1. Otherwise it is unset.
    trials: Array  # by node: a _TRIAL
    stamps: Record
    sums: PathSums  # room for working out bounds

    def load(self, graph: Graph, details: Array) -> None:
        fill_pairs(self.table, self.network, graph, details)

    def clear(self) -> None:
        self.scalars.spread = self.scalars.work = 0
        for node in range(self.network.counts.nodes):
            self.missed[node] = self.network.weights[node]
            self.idle[node] = 1

    def add_seeds(self, nodes: Array) -> None:
        for node in nodes:
            self.scalars.spread += _try_seed(self, node, is_kept=True)

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        for place in range(len(nodes)):
            gains[place] = _try_seed(self, nodes[place], is_kept=False)

    def bound_gains(self, bounds: Array) -> None:
        network = self.network
        table = self.table
        is_dense = network.counts.pairs >= _DENSE_PAIRS_A_NODE * network.counts.nodes
        if network.counts.hops == 2 and is_dense:
            bound_where_paths_meet(network, table, self.missed, self.idle, self.sums, bounds)
        else:
            # `work` is above 0 once gains have been measured. If bounds are wanted again then, the
            # first were too loose, so take the time to leave out paths that return to their start.
            drops_returns = self.scalars.work > 0
            bound_by_paths(network, table, self.missed, self.idle, self.sums, drops_returns, bounds)

    def audience(self, node: int) -> int:
        """Return the mean number of nodes that this one activates itself, in `_AUDIENCE_SCALE`."""
        mean = 0.0
        for pair in pairs_of(self.table, node):
            mean += pair.chance
        return int(mean * _AUDIENCE_SCALE + 0.5)

    def rounded(self, amount: float) -> int:
        return int(amount * self.scalars.scale + 0.5)


def new_cascade(nodes: int, edges: int, scale: int) -> Cascade:
    """Return an empty cascade, with room for this many nodes and edges.

    An answer's spread is the mean weight times `scale`, rounded to a whole number.
    """
    return Cascade(
        network=new_network(nodes, edges),
        scalars=new_scalars(np.float64, batch=1, tolerance=1e-9, scale=scale),
        table=new_pairs(nodes, edges),
        missed=np.empty(nodes),
        idle=np.empty(nodes),
        shares=np.empty(edges),
        trials=np.zeros(nodes, _TRIAL),
        stamps=new_record(_STAMPS),
        sums=PathSums(onward=np.empty(nodes), excess=np.empty(nodes)),
    )


@kernel
def _try_seed(cascade: Cascade, node: int, is_kept: bool) -> float:
    """Return what a node would add to the seeds. With `is_kept`, also make it a seed."""
    cascade.stamps.latest += 1  # which makes all the earlier trials out of date
    # A seed is surely reached, so all its own missed weight is gained.
    gain = cascade.missed[node]
    trial = cascade.trials[node]
    trial.missed = 0
    trial.stamp = cascade.stamps.latest
    if is_kept:
        cascade.missed[node] = 0
    # The seed is surely active in time. With two rounds, each of its targets may be as well.
    gain += _activate(cascade, node, 1.0, is_kept)
    if cascade.network.counts.hops == 2:
        for pair in pairs_of(cascade.table, node):
            gain += _activate(cascade, pair.target, pair.chance, is_kept)
    return gain


@inline
def _activate(cascade: Cascade, node: int, chance: float, is_kept: bool) -> float:
    """Give a node a further `chance` of being active in time, and return the gain at its targets.

    The change goes in `trials`. With `is_kept`, it goes in `missed`, `idle` and `shares` too.
    """
    idle = cascade.idle[node]
    if idle == 0:  # it is surely active in time already
        return 0.0
    idle_after = idle * (1 - chance)
    stamp = cascade.stamps.latest
    pairs = pairs_of(cascade.table, node)
    shares = cascade.shares[cascade.table.starts[node] :]  # indexed as `pairs` is
    cascade.scalars.work += 1 + len(pairs)
    gain = 0.0
    for place in range(len(pairs)):
        pair = pairs[place]
        trial = cascade.trials[pair.target]
        missed_by_seeds = cascade.missed[pair.target]
        # If this seed has already reached the target by another path, go on from that trial.
        missed = trial.missed if trial.stamp == stamp else missed_by_seeds
        # While the seeds cannot activate the source, a pair's share is just its chance.
        share = pair.chance if idle == 1 else shares[place]
        reached = missed * (chance * share)
        trial.missed = missed - reached
        trial.stamp = stamp
        gain += reached
        if is_kept:
            cascade.missed[pair.target] = trial.missed
            shares[place] = share_of(pair, idle_after)
    if is_kept:
        cascade.idle[node] = idle_after
    return gain
