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
from tdn_ray.kernels.measures.network import Network, new_network
from tdn_ray.kernels.measures.objective import new_terms
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.node_lists import MOST_DECIMALS

_PAIR = fields(source=np.int32, target=np.int32, chance=np.float64)
_TRIAL = fields(missed=np.float64, stamp=np.int64)
_CURVE = fields(squares=np.float64, steepest=np.float64, exposure=np.float64)
_AUDIENCE_UNIT = 10**MOST_DECIMALS
_TINY = 1e-300
_CROWDED = 0.2  # of the weight still missed. A bound this large mostly counts nodes twice.
_SQUARINGS = 10


@by_reference
class Cascade(NamedTuple):
    """An `Objective`."""

    network: Network
    terms: Record
    pairs: Array  # by source. `chance` is that of any of its interactions working.
    starts: Array  # by node: where its pairs begin
    unsorted: Array  # the pairs, as the network numbers them
    missed: Array  # by node: its weight, times the chance that the seeds miss it
    idle: Array  # by node: the chance that it is not yet active when the last round begins
    trials: Array  # by node: `missed` with one more seed, good if the stamp is the latest
    stamp: Array
    onward: Array  # scratch, by node: what it would gain the seeds by being active in time
    curves: Array  # scratch, by node

    def load(self, graph: Graph, details: Array) -> None:
        _merge_pairs(self, graph, details)
        _sort_pairs(self)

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
        """A sum over paths, which is the gain itself where no two of them meet."""
        counts, onward, missed = self.network.counts, self.onward, self.missed
        pairs = self.pairs[: counts.pairs]
        onward[: counts.nodes] = 0
        for pair in pairs:
            onward[pair.source] += missed[pair.target] * _share(pair, self.idle[pair.source])
        for node in range(counts.nodes):
            bounds[node] = missed[node] + onward[node]
        if counts.hops == 2:
            for pair in pairs:
                bounds[pair.source] += pair.chance * onward[pair.target]
            _allow_for_crowding(self, bounds)

    def audience(self, node: int) -> int:
        mean = 0.0
        for pair in self.pairs[self.starts[node] : self.starts[node + 1]]:
            mean += pair.chance
        return int(mean * _AUDIENCE_UNIT + 0.5)

    def rounded(self, amount: float) -> int:
        return int(amount * self.terms.scale + 0.5)


def new_cascade(nodes: int, edges: int, scale: int) -> Cascade:
    return Cascade(
        new_network(nodes, edges),
        new_terms(np.float64, batch=1, tolerance=1e-9, scale=scale),
        pairs=np.empty(edges, _PAIR),
        starts=np.empty(nodes + 2, np.int32),
        unsorted=np.empty(edges, _PAIR),
        missed=np.empty(nodes),
        idle=np.empty(nodes),
        trials=np.zeros(nodes, _TRIAL),
        stamp=np.zeros(1, np.int64),
        onward=np.empty(nodes),
        curves=np.empty(nodes, _CURVE),
    )


@inline
def _merge_pairs(cascade: Cascade, graph: Graph, details: Array) -> None:
    network, pairs, born, faded = cascade.network, 0, graph.counts.now, 1.0
    for link in network.links[: network.counts.links]:
        given, pair = details[link.edge], cascade.unsorted[link.pair]
        if given.half_life and graph.edges[link.edge].born != born:
            born = graph.edges[link.edge].born
            faded = np.exp2((born - graph.counts.now) / given.half_life)
        before = pair.chance if link.pair < pairs else 0.0
        pair.source, pair.target = link.source, link.target
        pair.chance = before + (1 - before) * (given.chance * faded)
        pairs = max(pairs, link.pair + 1)


@inline
def _sort_pairs(cascade: Cascade) -> None:
    """By counting, which keeps the order of each source's pairs."""
    counts, starts = cascade.network.counts, cascade.starts
    starts[: counts.nodes + 2] = 0
    for pair in cascade.unsorted[: counts.pairs]:
        starts[pair.source + 2] += 1
    for node in range(counts.nodes):
        starts[node + 2] += starts[node + 1]
    for pair in cascade.unsorted[: counts.pairs]:
        cascade.pairs[starts[pair.source + 1]] = pair
        starts[pair.source + 1] += 1


@inline
def _share(pair: Record, idle: float) -> float:
    """The share of its target's `missed` that goes if its source is surely active in time."""
    return pair.chance * idle / max(1 - pair.chance + pair.chance * idle, _TINY)


@kernel
def _gain(cascade: Cascade, node: int, is_kept: bool) -> float:
    cascade.stamp[0] += 1
    gain, trial = cascade.missed[node], cascade.trials[node]
    trial.missed, trial.stamp = 0, cascade.stamp[0]
    if is_kept:
        cascade.missed[node] = 0
    gain += _activate(cascade, node, 1.0, is_kept)
    if cascade.network.counts.hops == 2:
        for pair in cascade.pairs[cascade.starts[node] : cascade.starts[node + 1]]:
            gain += _activate(cascade, pair.target, pair.chance, is_kept)
    return gain


@inline
def _activate(cascade: Cascade, node: int, chance: float, is_kept: bool) -> float:
    """The gain from one more chance that a node is active in time to pass influence on."""
    idle, stamp, gain = cascade.idle[node], cascade.stamp[0], 0.0
    if idle == 0:
        return gain
    pairs = cascade.pairs[cascade.starts[node] : cascade.starts[node + 1]]
    cascade.terms.work += 1 + len(pairs)
    for pair in pairs:
        trial, before = cascade.trials[pair.target], cascade.missed[pair.target]
        missed = trial.missed if trial.stamp == stamp else before
        reached = missed * (chance * _share(pair, idle))
        trial.missed, trial.stamp = missed - reached, stamp
        gain += reached
        if is_kept:
            cascade.missed[pair.target] = trial.missed
    if is_kept:
        cascade.idle[node] = idle * (1 - chance)
    return gain


@kernel
def _allow_for_crowding(cascade: Cascade, bounds: Array) -> None:
    """Tighten the bounds in a dense graph, where a node's paths often meet.

    Paths that take shares y of a node's `missed` leave exp(-z) of it, where z sums -log(1 - y).
    By Jensen's inequality the gain is largest if that exposure is spread evenly over all nodes.
    """
    counts, curves, total, largest = cascade.network.counts, cascade.curves, 0.0, 0.0
    for node in range(counts.nodes):
        total, largest = total + cascade.missed[node], max(largest, bounds[node])
    if largest <= _CROWDED * total:
        return
    for curve in curves[: counts.nodes]:
        curve.squares = curve.steepest = 0
    for pair in cascade.pairs[: counts.pairs]:
        curve, share = curves[pair.source], _share(pair, cascade.idle[pair.source])
        curve.squares += cascade.missed[pair.target] * share * share
        curve.steepest = max(curve.steepest, share)
    for node in range(counts.nodes):
        curves[node].exposure = _exposure(cascade, node, 1.0)
    for pair in cascade.pairs[: counts.pairs]:
        curves[pair.source].exposure += _exposure(cascade, pair.target, pair.chance)
    for node in range(counts.nodes):
        if bounds[node] > _CROWDED * total:
            left = max(0.0, 1 - curves[node].exposure / total / (1 << _SQUARINGS))
            for _ in range(_SQUARINGS):  # just under exp(-z), and the same on every machine
                left *= left
            bounds[node] = min(bounds[node], total, cascade.missed[node] + total * (1 - left))


@inline
def _exposure(cascade: Cascade, node: int, chance: float) -> float:
    """It uses -log(1 - y) <= y + y^2 / (2 (1 - y))."""
    curve = cascade.curves[node]
    bend = chance * curve.squares / max(2 * (1 - chance * curve.steepest), _TINY)
    return chance * (cascade.onward[node] + bend)
