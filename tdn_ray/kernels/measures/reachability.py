"""The paper's measure as a `Coverage`, for the questions that need many nodes' reach at once.

A scan carries a bit for each of 64 nodes along the arcs. Under a hop limit those are the live
pairs, and it takes a pass for each hop. With no limit they run between the leaders of strongly
connected components, and from each leader to its members, in topological order. So one pass does.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.bits import (
    WORD_BITS,
    bit_of,
    new_byte_weights,
    take_reached,
    weigh_bits,
)
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import LINK
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.network import Network, gather, new_network
from tdn_ray.kernels.measures.objective import new_terms
from tdn_ray.kernels.sieve.components import condensed
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE


@by_reference
class Reachability(NamedTuple):
    """It is made for one graph as it stands."""

    network: Network
    terms: Record
    arcs: Array
    leaders: Array  # by node. Under a hop limit each is its own.
    below_core: Array  # by node, with no limit: whether the largest component reaches it
    missed: Array  # by node: its weight, or 0 if the seeds reach it
    words: Array  # by node: the bits that have reached it, or a bound
    earlier: Array  # the same, a hop before
    weights_by_byte: Array

    def clear(self) -> None:
        self.terms.spread = self.terms.work = 0
        for node in range(len(self.missed)):
            self.missed[node] = self.network.weights[node]

    def scan(self, starts: Array) -> None:
        _scan(self, starts)

    def add_seeds(self, nodes: Array) -> None:
        _scan(self, nodes)
        self.terms.spread += take_reached(self.words, self.missed)

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        _scan(self, nodes)
        weigh_bits(self.words, self.missed, self.weights_by_byte, gains[: len(nodes)])
        self.terms.work += self.network.counts.pairs

    def bound_gains(self, bounds: Array) -> None:
        """A sum over paths. It is the gain itself where none meet."""
        total = 0
        for node in range(len(self.missed)):
            bounds[node] = self.missed[node]
            total += self.missed[node]
        if self.network.counts.hops:
            _sum_short_paths(self, total, bounds)
        else:
            _sum_all_paths(self, total, bounds)

    def rounded(self, amount: int) -> int:
        return amount


def new_reachability(store: GraphStore, scratch: Scratch | None) -> Reachability:
    network = new_network(store.node_room, store.edge_room)
    gather(store.updater.graph, network)
    nodes, links = int(network.counts["nodes"]), network.links[: network.counts["links"]]
    leaders, core = np.arange(nodes, dtype=np.int32), NONE
    if store.hops:
        firsts = links[np.diff(np.maximum.accumulate(links["pair"]), prepend=NONE) > 0]
        sources, targets = firsts["source"], firsts["target"]
    else:
        leader_of_slot, between = condensed(store, scratch)
        number = network.node_of_slot
        leaders = number[leader_of_slot[network.slots[:nodes]]]
        members = np.flatnonzero(leaders != np.arange(nodes))
        sources = np.concatenate((number[between["source"][::-1]], leaders[members]))
        targets = np.concatenate((number[between["target"][::-1]], members))
        core = int(np.bincount(leaders).argmax())
    arcs = np.empty(len(sources), LINK)
    arcs["source"], arcs["target"] = sources, targets
    terms, below_core = new_terms(np.int64, batch=WORD_BITS), np.zeros(nodes, bool)
    missed, words, earlier = np.empty((3, nodes), np.int64)
    made = Reachability(
        network, terms, arcs, leaders, below_core, missed, words, earlier, new_byte_weights()
    )
    if core != NONE:
        _scan(made, np.array([core], np.int32))
        below_core[:] = made.words
    return made


def drop_outdone(reachability: Reachability) -> None:
    """With no hop limit, the best seeds need not include one that another candidate reaches."""
    network, arcs = reachability.network, reachability.arcs
    if not network.counts["hops"]:
        are_candidates = network.are_candidates[: len(reachability.words)]
        _scan(reachability, np.flatnonzero(are_candidates).astype(np.int32))
        are_candidates[arcs["target"][reachability.words[arcs["source"]] != 0]] = False


@entry
def _scan(reachability: Reachability, starts: Array) -> None:
    words, earlier = reachability.words, reachability.earlier
    words[:] = 0
    for place in range(len(starts)):
        words[reachability.leaders[starts[place]]] |= bit_of(place)
    if not reachability.network.counts.hops:
        for arc in reachability.arcs:
            words[arc.target] |= words[arc.source]
    for hop in range(reachability.network.counts.hops):
        changes = 0
        for node in range(len(words)):
            changes |= earlier[node] ^ words[node]
            earlier[node] = words[node]
        if hop and not changes:
            break
        for arc in reachability.arcs:
            words[arc.target] |= earlier[arc.source]


@inline
def _sum_short_paths(reachability: Reachability, total: int, sums: Array) -> None:
    earlier = reachability.earlier
    for _ in range(reachability.network.counts.hops):
        for node in range(len(earlier)):
            earlier[node], sums[node] = sums[node], reachability.missed[node]
        for arc in reachability.arcs:
            sums[arc.source] = min(sums[arc.source] + earlier[arc.target], total)


@inline
def _sum_all_paths(reachability: Reachability, total: int, sums: Array) -> None:
    """Paths meet most in the core, so a second sum counts all that it reaches just once."""
    outside, below = reachability.earlier, 0
    for node in range(len(outside)):
        outside[node] = 0 if reachability.below_core[node] else sums[node]
        below += sums[node] - outside[node]
    for arc in reachability.arcs[::-1]:
        sums[arc.source] = min(sums[arc.source] + sums[arc.target], total)
        outside[arc.source] = min(outside[arc.source] + outside[arc.target], total)
    for node in range(len(outside)):
        leader = reachability.leaders[node]
        sums[node] = min(sums[leader], below + outside[leader])
