"""The exact mean spread of an independent cascade that stops after one or two rounds.

The paths into a node then share no edge, so its chance of being missed is a product with a factor
for each pair that ends in it. A new seed changes only the factors of pairs that start at the seed
or in its audience. See Tang, Tang and Yuan, "Influence Maximization Meets Efficiency and
Effectiveness: A Hop-Based Approach", ASONAM 2017.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.cascade_bounds import bound_by_paths, bound_where_paths_meet, share_of
from tdn_ray.kernels.measures.network import Network, new_network
from tdn_ray.kernels.measures.objective import new_terms
from tdn_ray.kernels.measures.pairs import PairTable, fill_pairs, new_pairs, pairs_of
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.node_lists import MOST_DECIMALS

_TRIAL = fields(missed=np.float64, stamp=np.int64)
_AUDIENCE_UNIT = 10**MOST_DECIMALS
_DENSE = 8  # pairs a node


@by_reference
class Cascade(NamedTuple):
    """A `TrackedObjective`."""

    network: Network
    terms: Record
    table: PairTable
    missed: Array  # by node: its weight, times the chance that the seeds miss it
    idle: Array  # by node: the chance that it is not yet active when the last round begins
    shares: Array  # by pair: its `share_of`, where its source may be active
    trials: Array  # by node: `missed` with one more seed, good if the stamp is the latest
    state: Record
    sums: Array  # scratch for bounds: two rows, by node

    def load(self, graph: Graph, details: Array) -> None:
        fill_pairs(self.table, self.network, graph, details)

    def clear(self) -> None:
        self.terms.spread = self.terms.work = 0
        for node in range(self.network.counts.nodes):
            self.missed[node], self.idle[node] = self.network.weights[node], 1

    def add_seeds(self, nodes: Array) -> None:
        for node in nodes:
            self.terms.spread += _gain(self, node, True)

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        for place in range(len(nodes)):
            gains[place] = _gain(self, nodes[place], False)

    def bound_gains(self, bounds: Array) -> None:
        network, table, counts = self.network, self.table, self.network.counts
        if counts.hops == 2 and counts.pairs >= _DENSE * counts.nodes:
            bound_where_paths_meet(network, table, self.missed, self.idle, self.sums, bounds)
        else:  # a second call shows that the first bounds were too loose
            bound_by_paths(
                network, table, self.missed, self.idle, self.sums[0], self.terms.work > 0, bounds
            )

    def audience(self, node: int) -> int:
        mean = 0.0
        for pair in pairs_of(self.table, node):
            mean += pair.chance
        return int(mean * _AUDIENCE_UNIT + 0.5)

    def rounded(self, amount: float) -> int:
        return int(amount * self.terms.scale + 0.5)


def new_cascade(nodes: int, edges: int, scale: int) -> Cascade:
    return Cascade(
        new_network(nodes, edges),
        new_terms(np.float64, batch=1, tolerance=1e-9, scale=scale),
        new_pairs(nodes, edges),
        missed=np.empty(nodes),
        idle=np.empty(nodes),
        shares=np.empty(edges),
        trials=np.zeros(nodes, _TRIAL),
        state=new_record(fields(stamp=np.int64)),
        sums=np.empty((2, nodes)),
    )


@kernel
def _gain(cascade: Cascade, node: int, is_kept: bool) -> float:
    cascade.state.stamp += 1
    gain, trial = cascade.missed[node], cascade.trials[node]
    trial.missed, trial.stamp = 0, cascade.state.stamp
    if is_kept:
        cascade.missed[node] = 0
    gain += _activate(cascade, node, 1.0, is_kept)
    if cascade.network.counts.hops == 2:
        for pair in pairs_of(cascade.table, node):
            gain += _activate(cascade, pair.target, pair.chance, is_kept)
    return gain


@inline
def _activate(cascade: Cascade, node: int, chance: float, is_kept: bool) -> float:
    """The gain from one more chance that a node is active in time to pass influence on."""
    idle, stamp, gain = cascade.idle[node], cascade.state.stamp, 0.0
    if idle == 0:
        return gain
    pairs, shares = pairs_of(cascade.table, node), cascade.shares[cascade.table.starts[node] :]
    cascade.terms.work += 1 + len(pairs)
    for place in range(len(pairs)):
        pair = pairs[place]
        trial, before = cascade.trials[pair.target], cascade.missed[pair.target]
        missed = trial.missed if trial.stamp == stamp else before
        reached = missed * (chance * (pair.chance if idle == 1 else shares[place]))
        trial.missed, trial.stamp = missed - reached, stamp
        gain += reached
        if is_kept:
            cascade.missed[pair.target] = trial.missed
            shares[place] = share_of(pair, idle * (1 - chance))
    if is_kept:
        cascade.idle[node] = idle * (1 - chance)
    return gain
