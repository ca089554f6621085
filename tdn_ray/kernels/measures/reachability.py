"""The paper's measure as a `Coverage`, for the questions that need many nodes' reach at once.

A *scan* gives a bit to each of up to 64 start nodes, and carries the bits along *arcs* (`bits.py`).
Under a hop limit there is an arc for each *pair*, a source and a target with a live edge, and a
scan takes a pass for each hop.

A node is a number in the `Network`, a copy of the live graph. Its *slot* is its place in the graph.

With no limit, each strongly connected component has one node as its *leader*. Arcs run between
leaders, in topological order, and then from each leader to its other members. So one pass is
enough. The largest component is the *core*.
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
from tdn_ray.kernels.measures.network import Network, fill_network, new_network
from tdn_ray.kernels.measures.objective import new_scalars
from tdn_ray.kernels.sieve.components import condensed
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE


@by_reference
class Reachability(NamedTuple):
    """Reach on one graph as it stands. Its arrays by node have no spare room."""

    network: Network
    scalars: Record
    arcs: Array
    leaders: Array  # by node. Under a hop limit each is its own.
    below_core: Array  # by node, with no hop limit: whether the core reaches it
    missed: Array  # by node: its weight, or 0 if the seeds reach it
    words: Array  # by node: the bits that have reached it
    scratch: Array  # by node
    weights_by_byte: Array

    def clear(self) -> None:
        self.scalars.spread = self.scalars.work = 0
        for node in range(len(self.missed)):
            self.missed[node] = self.network.weights[node]

    def scan(self, starts: Array) -> None:
        _scan(self, starts)

    def add_seeds(self, nodes: Array) -> None:
        _scan(self, nodes)
        self.scalars.spread += take_reached(self.words, self.missed)

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        """Measure the gains of at most 64 nodes."""
        _scan(self, nodes)
        weigh_bits(self.words, self.missed, self.weights_by_byte, gains[: len(nodes)])
        self.scalars.work += self.network.counts.pairs

    def bound_gains(self, bounds: Array) -> None:
        """Bound each gain by a sum over the node's paths. It is exact if no two paths meet."""
        total_missed = 0
        for node in range(len(self.missed)):
            bounds[node] = self.missed[node]
            total_missed += self.missed[node]
        if self.network.counts.hops:
            _sum_short_paths(self, total_missed, bounds)
        else:
            _sum_all_paths(self, total_missed, bounds)


def new_reachability(store: GraphStore, scratch: Scratch | None) -> Reachability:
    """Return the objective for the store's graph. Lending a `scratch` spares memory."""
    network = new_network(store.node_room, store.edge_room)
    fill_network(network, store.updater.graph)
    node_count = int(network.counts["nodes"])
    if store.hops:
        leaders = np.arange(node_count, dtype=np.int32)
        arcs = _arcs_of_pairs(network)
    else:
        leader_of_slot, links_between = condensed(store, scratch)
        leader_slots = leader_of_slot[network.slots[:node_count]]  # by node
        leaders = network.node_of_slot[leader_slots]
        arcs = _arcs_of_components(network, leaders, links_between)

    missed, words, scratch_by_node = np.empty((3, node_count), np.int64)
    reachability = Reachability(
        network=network,
        scalars=new_scalars(batch=WORD_BITS),
        arcs=arcs,
        leaders=leaders,
        below_core=np.zeros(node_count, bool),
        missed=missed,
        words=words,
        scratch=scratch_by_node,
        weights_by_byte=new_byte_weights(),
    )
    if not store.hops:
        # Mark the nodes that the core reaches. Its leader is the one with the most members.
        core_leader = np.bincount(leaders).argmax()
        _scan(reachability, np.array([core_leader], np.int32))
        reachability.below_core[:] = reachability.words
    return reachability


def _arcs_of_pairs(network: Network) -> Array:
    """Return an arc for each pair."""
    links = network.links[: network.counts["links"]]
    # Pairs are numbered in order of first appearance. So a link is the first of its pair exactly
    # if its pair's number is higher than that of every earlier link.
    highest_pair_so_far = np.maximum.accumulate(links["pair"])
    is_first_of_pair = np.diff(highest_pair_so_far, prepend=NONE) > 0
    firsts = links[is_first_of_pair]
    return _new_arcs(firsts["source"], firsts["target"])


def _arcs_of_components(network: Network, leaders: Array, links_between: Array) -> Array:
    """Return the arcs between leaders, and then those from leaders to their other members.

    `links_between` joins the leaders' slots, in the reverse of topological order.
    """
    in_order = links_between[::-1]
    members = np.flatnonzero(leaders != np.arange(len(leaders)))
    sources = np.concatenate((network.node_of_slot[in_order["source"]], leaders[members]))
    targets = np.concatenate((network.node_of_slot[in_order["target"]], members))
    return _new_arcs(sources, targets)


def _new_arcs(sources: Array, targets: Array) -> Array:
    arcs = np.empty(len(sources), LINK)
    arcs["source"] = sources
    arcs["target"] = targets
    return arcs


def drop_dominated_candidates(reachability: Reachability) -> None:
    """Strike off each candidate that another candidate reaches, if there is no hop limit.

    The candidate that reaches it is at least as good a seed, so the optimum stays the same. Within
    a component, the one that stays is the leader, which is a candidate if any member is.
    """
    network = reachability.network
    if network.counts["hops"]:
        return
    are_candidates = network.are_candidates[: len(reachability.words)]
    _scan(reachability, np.flatnonzero(are_candidates).astype(np.int32))
    arcs = reachability.arcs
    is_source_reached = reachability.words[arcs["source"]] != 0
    are_candidates[arcs["target"][is_source_reached]] = False


@entry
def _scan(reachability: Reachability, starts: Array) -> None:
    """Give each start a bit, and leave in `words` those that reach each node."""
    words = reachability.words
    words[:] = 0
    for place in range(len(starts)):
        leader = reachability.leaders[starts[place]]
        words[leader] |= bit_of(place)

    hops = reachability.network.counts.hops
    if not hops:  # the arcs are in topological order, so one pass is enough
        for arc in reachability.arcs:
            words[arc.target] |= words[arc.source]
        return

    words_before = reachability.scratch  # as they were before the present hop
    for hop in range(hops):
        changed_bits = 0
        for node in range(len(words)):
            changed_bits |= words_before[node] ^ words[node]
            words_before[node] = words[node]
        # Stop if the last hop changed nothing. At hop 0, `words_before` held only leftovers.
        if hop > 0 and not changed_bits:
            break
        for arc in reachability.arcs:
            words[arc.target] |= words_before[arc.source]


@inline
def _sum_short_paths(reachability: Reachability, total_missed: int, sums: Array) -> None:
    """Add to `sums` the weight missed at the end of each of a node's paths within the hop limit.

    `sums` must start as a copy of `missed`. No sum is allowed above `total_missed`.
    """
    shorter_sums = reachability.scratch  # for paths of one hop fewer
    for _ in range(reachability.network.counts.hops):
        for node in range(len(shorter_sums)):
            shorter_sums[node] = sums[node]
            sums[node] = reachability.missed[node]
        for arc in reachability.arcs:
            sums[arc.source] = min(sums[arc.source] + shorter_sums[arc.target], total_missed)


@inline
def _sum_all_paths(reachability: Reachability, total_missed: int, sums: Array) -> None:
    """Add to `sums` the weight missed at the end of each of a node's paths, however long.

    `sums` must start as a copy of `missed`. No sum is allowed above `total_missed`.

    Paths meet most in the core. So a second sum leaves out the nodes that the core reaches, and
    adds their weight just once. Each node gets the lower of the two sums.
    """
    sums_outside = reachability.scratch
    missed_below_core = 0
    for node in range(len(sums_outside)):
        missed = sums[node]
        missed_outside = 0 if reachability.below_core[node] else missed
        sums_outside[node] = missed_outside
        missed_below_core += missed - missed_outside
    for arc in reachability.arcs[::-1]:  # backwards, so that each target's sums are complete
        source = arc.source
        target = arc.target
        sums[source] = min(sums[source] + sums[target], total_missed)
        sums_outside[source] = min(sums_outside[source] + sums_outside[target], total_missed)
    for node in range(len(sums_outside)):  # a node reaches exactly what its leader does
        leader = reachability.leaders[node]
        sums[node] = min(sums[leader], missed_below_core + sums_outside[leader])
