"""Reach along paths whose interactions' times strictly increase.

A scan of the interactions in order carries a bit for each of 64 nodes from source to target. Under
a hop limit there is a scan for each hop, in which a link carries what its source had in the last.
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
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.network import Network, new_network
from tdn_ray.kernels.measures.objective import new_terms
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import MOST_SPREAD, NONE

_LINK = fields(source=np.int32, target=np.int32, pair=np.int32, instant=np.int32)
ROUTE = fields(hops=np.int32, before=np.int32)  # of a path that ends with a link


@by_reference
class Timeline(NamedTuple):
    """A `Coverage`, and a `TrackedObjective`."""

    network: Network
    terms: Record
    instants: Array  # by the network's link. Those at one time have one number.
    audiences: Array  # by node
    links: Array  # those that could still add something to the seeds
    counts: Record  # of those
    missed: Array  # by node: its weight, or 0 if the seeds reach it
    words: Array  # by node: the bits that have reached it, or a bound
    carried: Array  # two rows, by link: for the hop in hand, and for the next
    counted: Array  # by pair: what a bound has of it already
    suffix_weights: Array  # by link: the weight missed among its target and all later ones
    weights_by_byte: Array

    def load(self, graph: Graph, details: Array) -> None:
        network, instant, pairs = self.network, 0, 0
        self.audiences[: network.counts.nodes] = 0
        for place in range(network.counts.links):
            link = network.links[place]
            this, last = details[link.edge], details[network.links[max(place - 1, 0)].edge]
            is_tie = this.whole_time == last.whole_time and this.time_fraction == last.time_fraction
            instant += not is_tie
            self.instants[place] = instant
            self.audiences[link.source] += link.pair == pairs
            pairs += link.pair == pairs

    def clear(self) -> None:
        network = self.network
        self.terms.spread = self.terms.work = 0
        self.counts.links = network.counts.links
        for node in range(network.counts.nodes):
            self.missed[node] = network.weights[node]
        for place in range(network.counts.links):
            link, given = self.links[place], network.links[place]
            link.source, link.target, link.pair = given.source, given.target, given.pair
            link.instant = self.instants[place]

    def scan(self, starts: Array) -> None:
        _scan(self, starts)

    def add_seeds(self, nodes: Array) -> None:
        """Afterwards `words` is not 0 for the nodes that these are the first to reach."""
        _scan(self, nodes)
        self.terms.spread += take_reached(self.words[: self.network.counts.nodes], self.missed)
        if not self.network.counts.hops:
            _drop_travelled_links(self)

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        words = self.words[: self.network.counts.nodes]
        for first in range(0, len(nodes), WORD_BITS):
            batch = nodes[first : first + WORD_BITS]
            _scan(self, batch)
            weigh_bits(words, self.missed, self.weights_by_byte, gains[first:][: len(batch)])
            self.terms.work += self.network.counts.pairs

    def bound_gains(self, bounds: Array) -> None:
        """A sum over paths, found backwards in time. It is the gain itself where none meet."""
        counts = self.network.counts
        _sum_suffixes(self)
        self.carried[0, : self.counts.links] = 0
        for _ in range(max(counts.hops, 1)):
            _sum_paths(self)
        total = self.suffix_weights[0] if self.counts.links else 0
        for node in range(counts.nodes):
            bounds[node] = self.missed[node] + min(self.words[node], total)

    def audience(self, node: int) -> int:
        return self.audiences[node]

    def rounded(self, amount: int) -> int:
        return amount


def new_timeline(nodes: int, edges: int) -> Timeline:
    return Timeline(
        new_network(nodes, edges),
        new_terms(np.int64, batch=WORD_BITS),
        instants=np.empty(edges, np.int32),
        audiences=np.empty(nodes, np.int32),
        links=np.empty(edges, _LINK),
        counts=new_record(fields(links=np.int64)),
        missed=np.empty(nodes, np.int64),
        words=np.empty(nodes, np.int64),
        carried=np.empty((2, edges), np.int64),
        counted=np.empty(edges, np.int64),
        suffix_weights=np.empty(edges, np.int64),
        weights_by_byte=new_byte_weights(),
    )


@kernel
def _scan(timeline: Timeline, starts: Array) -> None:
    links, words = timeline.links[: timeline.counts.links], timeline.words
    hops = timeline.network.counts.hops
    _mark_starts(timeline, starts)
    if hops:
        for place in range(len(links)):
            timeline.carried[0, place] = words[links[place].source]
    for hop in range(max(hops, 1)):
        if hop:
            _mark_starts(timeline, starts)
        delivered = timeline.carried[hop & 1]
        collected = timeline.carried[1 - (hop & 1)] if hops else delivered
        first = 0  # of this instant, whose links must all read before any writes
        for place in range(len(links)):
            collected[place] = words[links[place].source]
            if place + 1 == len(links) or links[place + 1].instant != links[place].instant:
                for each in range(first, place + 1):
                    words[links[each].target] |= delivered[each]
                first = place + 1


@inline
def _mark_starts(timeline: Timeline, starts: Array) -> None:
    timeline.words[: timeline.network.counts.nodes] = 0
    for place in range(len(starts)):
        timeline.words[starts[place]] = bit_of(place)


@inline
def _drop_travelled_links(timeline: Timeline) -> None:
    """With no hop limit, the seeds reach all that lies beyond a link that they can take."""
    kept = 0
    for place in range(timeline.counts.links):
        timeline.links[kept] = timeline.links[place]
        kept += timeline.carried[0, place] == 0
    timeline.counts.links = kept


@inline
def _sum_suffixes(timeline: Timeline) -> None:
    uncounted, total = timeline.words, 0
    for node in range(timeline.network.counts.nodes):
        uncounted[node] = timeline.missed[node]
    for place in range(timeline.counts.links - 1, -1, -1):
        target = timeline.links[place].target
        total, uncounted[target] = total + uncounted[target], 0
        timeline.suffix_weights[place] = total


@inline
def _sum_paths(timeline: Timeline) -> None:
    """Leave in `words` a bound on the weight beyond each node, one hop further than last time."""
    counts, sums, beyond = timeline.network.counts, timeline.words, timeline.carried[0]
    sums[: counts.nodes] = 0
    timeline.counted[: counts.pairs] = 0
    for place in range(timeline.counts.links - 1, -1, -1):
        link = timeline.links[place]
        further = beyond[place] if counts.hops else sums[link.target]
        beyond[place] = sums[link.target]
        through = min(timeline.missed[link.target] + further, timeline.suffix_weights[place])
        # A pair's earlier link leads to all that its later ones do.
        more, timeline.counted[link.pair] = through - timeline.counted[link.pair], through
        sums[link.source] = min(sums[link.source] + more, MOST_SPREAD)


@entry
def find_routes(timeline: Timeline, start: int, last_links: Array, routes: Array) -> None:
    """By node, the link that ends its earliest path of the fewest hops, and by link a ROUTE."""
    counts, links, first = timeline.network.counts, timeline.network.links, 0
    last_links[:] = NONE
    for place in range(counts.links):
        route, before = routes[place], last_links[links[place].source]
        route.hops, route.before = links[place].source == start, before
        if before != NONE and routes[before].hops != counts.hops:
            route.hops = routes[before].hops + 1
        if place + 1 == counts.links or timeline.instants[place + 1] != timeline.instants[place]:
            for each in range(first, place + 1):
                target, hops = links[each].target, routes[each].hops
                best = last_links[target]
                if hops and target != start and (best == NONE or hops < routes[best].hops):
                    last_links[target] = each
            first = place + 1
