"""Reach along paths whose interactions' times strictly increase.

A *link* is a live interaction, and links with the same source and target are of one *pair*. A
*scan* gives a bit to each of up to 64 start nodes. It goes through the links in order, and carries
bits from source to target (`bits.py`). A node's *word* is the bits that have reached it. Under a
hop limit there is a pass for each hop, in which a link carries what its source had, at the link's
time, in the pass before.

Links with the same time make one *instant*. No path takes two links of one instant.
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
from tdn_ray.kernels.measures.objective import new_scalars
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import MOST_SPREAD, NONE

_LINK = fields(source=np.int32, target=np.int32, pair=np.int32, instant=np.int32)
_COUNTS = fields(links=np.int64)
# The path of fewest hops from a start that ends with a given link.
ROUTE = fields(
    hops=np.int32,  # or `_NO_ROUTE`
    before=np.int32,  # the path's last link but one, or NONE
)
_NO_ROUTE = 0


@by_reference
class Timeline(NamedTuple):
    """Reach in time order, as a `Coverage` and a `TrackedObjective`.

    `links` has those of the network's links that could still add something to the seeds, in order.
    Working out bounds borrows `words` and `carried`, and so spoils what a scan left there.
    """

    network: Network
    scalars: Record
    instants: Array  # by the network's link: the number of its instant
    audiences: Array  # by node: how many pairs start at it
    links: Array
    counts: Record  # how many of `links` are in use
    missed: Array  # by node: its weight, or 0 if the seeds reach it
    words: Array  # by node: the bits that have reached it
    carried: Array  # by link: the bits that it carries
    carried_next: Array  # under a hop limit, passes take turns with this and `carried`
    counted: Array  # by pair: how much of what lies beyond it a bound has counted already
    later_weights: Array  # by link: the weight missed among its target and those of all later links
    weights_by_byte: Array

    def load(self, graph: Graph, details: Array) -> None:
        """Fill `instants` and `audiences` from the network. `details` has each edge's time."""
        network = self.network
        self.audiences[: network.counts.nodes] = 0
        instant = 0
        pair_count = 0
        for place in range(network.counts.links):
            link = network.links[place]
            previous_link = network.links[max(place - 1, 0)]  # the first is compared with itself
            if not _have_same_time(details[link.edge], details[previous_link.edge]):
                instant += 1
            self.instants[place] = instant
            is_new_pair = link.pair == pair_count  # pairs are numbered as they first appear
            self.audiences[link.source] += is_new_pair  # no branch, for speed
            pair_count += is_new_pair

    def clear(self) -> None:
        """Start again with no seeds: every node is missed, and every link is back in `links`."""
        network = self.network
        self.scalars.spread = self.scalars.work = 0
        self.counts.links = network.counts.links
        for node in range(network.counts.nodes):
            self.missed[node] = network.weights[node]
        for place in range(network.counts.links):
            given = network.links[place]
            link = self.links[place]
            link.source = given.source
            link.target = given.target
            link.pair = given.pair
            link.instant = self.instants[place]

    def scan(self, starts: Array) -> None:
        _scan(self, starts)

    def add_seeds(self, nodes: Array) -> None:
        """Add seeds. Afterwards, each node that they are the first to reach has a bit set."""
        _scan(self, nodes)
        self.scalars.spread += take_reached(self.words[: self.network.counts.nodes], self.missed)
        if not self.network.counts.hops:
            _drop_travelled_links(self)

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        """Put in `gains` the missed weight that each node reaches, with a scan for each 64."""
        words = self.words[: self.network.counts.nodes]
        for first in range(0, len(nodes), WORD_BITS):
            end = min(first + WORD_BITS, len(nodes))
            _scan(self, nodes[first:end])
            weigh_bits(words, self.missed, self.weights_by_byte, gains[first:end])
            self.scalars.work += self.network.counts.pairs

    def bound_gains(self, bounds: Array) -> None:
        """Bound each gain by a sum over the node's paths. It is exact if no two paths meet."""
        counts = self.network.counts
        _sum_later_weights(self)
        # Two arrays are borrowed, for bounds on the missed weight that paths lead to.
        beyond_node = self.words  # by node: for the paths that start at it
        beyond_link = self.carried  # by link: for the paths that go on from its target
        beyond_link[: self.counts.links] = 0
        for _ in range(max(counts.hops, 1)):  # a pass for each hop, or one pass with no hop limit
            _sum_paths(self, beyond_node, beyond_link)
        # No path can gain more than the missed weight of all the links' targets.
        weight_of_targets = self.later_weights[0] if self.counts.links else 0
        for node in range(counts.nodes):
            bounds[node] = self.missed[node] + min(beyond_node[node], weight_of_targets)

    def audience(self, node: int) -> int:
        return self.audiences[node]


def new_timeline(nodes: int, edges: int) -> Timeline:
    """Return an empty timeline, with room for this many nodes and edges."""
    return Timeline(
        network=new_network(nodes, edges),
        scalars=new_scalars(batch=WORD_BITS),
        instants=np.empty(edges, np.int32),
        audiences=np.empty(nodes, np.int32),
        links=np.empty(edges, _LINK),
        counts=new_record(_COUNTS),
        missed=np.empty(nodes, np.int64),
        words=np.empty(nodes, np.int64),
        carried=np.empty(edges, np.int64),
        carried_next=np.empty(edges, np.int64),
        counted=np.empty(edges, np.int64),
        later_weights=np.empty(edges, np.int64),
        weights_by_byte=new_byte_weights(),
    )


@inline
def _have_same_time(one: Record, other: Record) -> bool:
    """Return whether two DETAILS have the same time. A missing time is NaN, so equals none."""
    return one.whole_time == other.whole_time and one.time_fraction == other.time_fraction


@kernel
def _scan(timeline: Timeline, starts: Array) -> None:
    """Give each start a bit, and leave in `words` those that reach each node."""
    links = timeline.links[: timeline.counts.links]
    words = timeline.words
    hops = timeline.network.counts.hops
    _mark_starts(timeline, starts)
    # With no hop limit, a link delivers what it has just collected, and one pass is enough.
    delivered = collected = timeline.carried
    if hops:
        # A link delivers what it collected in the pass before. In the first pass, it delivers
        # its source's own bit, if the source is a start.
        collected = timeline.carried_next
        for place in range(len(links)):
            delivered[place] = words[links[place].source]
    for hop in range(max(hops, 1)):
        if hop > 0:  # each pass goes through time from the beginning, so the words start afresh
            _mark_starts(timeline, starts)
        _pass_bits(links, words, collected, delivered)
        delivered, collected = collected, delivered


@inline
def _mark_starts(timeline: Timeline, starts: Array) -> None:
    """Give each start its own bit, and take all other bits away."""
    timeline.words[: timeline.network.counts.nodes] = 0
    for place in range(len(starts)):
        timeline.words[starts[place]] = bit_of(place)


@inline
def _pass_bits(links: Array, words: Array, collected: Array, delivered: Array) -> None:
    """Go through the links: each collects its source's word, and delivers bits to its target.

    Link i puts its source's word in `collected[i]`, and adds `delivered[i]` to its target's word.
    The two may be one array. All the links of an instant collect before any of them delivers.
    """
    first_of_instant = 0
    for place in range(len(links)):
        collected[place] = words[links[place].source]
        following = place + 1
        if following == len(links) or links[following].instant != links[place].instant:
            # This link is the last of its instant, so all the instant's links deliver.
            for tied in range(first_of_instant, following):
                words[links[tied].target] |= delivered[tied]
            first_of_instant = following


@inline
def _drop_travelled_links(timeline: Timeline) -> None:
    """Remove the links that carried a bit in the last scan, which was from new seeds.

    With no hop limit, the seeds reach all that lies beyond a link that they can take.
    """
    kept = 0
    for place in range(timeline.counts.links):
        # For speed there is no branch: each link is written, and stays only if it is counted.
        timeline.links[kept] = timeline.links[place]
        kept += timeline.carried[place] == 0
    timeline.counts.links = kept


@inline
def _sum_later_weights(timeline: Timeline) -> None:
    """Fill `later_weights`, in which each node counts once however many links end at it."""
    uncounted = timeline.words
    for node in range(timeline.network.counts.nodes):
        uncounted[node] = timeline.missed[node]
    total = 0
    for place in range(timeline.counts.links - 1, -1, -1):
        target = timeline.links[place].target
        total += uncounted[target]
        uncounted[target] = 0
        timeline.later_weights[place] = total


@inline
def _sum_paths(timeline: Timeline, beyond_node: Array, beyond_link: Array) -> None:
    """Put in `beyond_node` a bound on the weight missed that each node's paths lead to.

    It goes backwards in time, so that a node's sum so far is over its later links. `beyond_link`
    gets that sum for each link's target. Under a hop limit, a call builds on the `beyond_link` of
    the call before, and so sees one hop further.
    """
    counts = timeline.network.counts
    beyond_node[: counts.nodes] = 0
    timeline.counted[: counts.pairs] = 0
    for place in range(timeline.counts.links - 1, -1, -1):
        link = timeline.links[place]
        # What lies beyond the target. Under a hop limit, it is the sum from the call before.
        further = beyond_link[place] if counts.hops else beyond_node[link.target]
        beyond_link[place] = beyond_node[link.target]
        through_link = min(timeline.missed[link.target] + further, timeline.later_weights[place])
        # A pair's earlier link leads to all that its later ones do, so only the difference is new.
        uncounted = through_link - timeline.counted[link.pair]
        timeline.counted[link.pair] = through_link
        beyond_node[link.source] = min(beyond_node[link.source] + uncounted, MOST_SPREAD)


@entry
def find_routes(timeline: Timeline, start: int, last_links: Array, routes: Array) -> None:
    """Find a path from `start` to each node: of those with the fewest hops, the first to arrive.

    `last_links` gets, by node, the link that ends its path, or NONE. `routes` gets a ROUTE for
    each link, by which the path can be followed back. These links are the network's.
    """
    counts = timeline.network.counts
    links = timeline.network.links
    instants = timeline.instants
    last_links[:] = NONE
    first_of_instant = 0
    for place in range(counts.links):
        source = links[place].source
        before = last_links[source]  # the last link of the best path to the source so far
        route = routes[place]
        route.before = before
        if source == start:
            route.hops = 1
        elif before == NONE or routes[before].hops == counts.hops:
            # The source is not reached, or its path has used every hop. With no hop limit,
            # `counts.hops` is 0, which is never the length of a path.
            route.hops = _NO_ROUTE
        else:
            route.hops = routes[before].hops + 1

        # After an instant's last link, offer each of the instant's routes to its target. Doing so
        # any sooner would let a path take two links of one instant.
        following = place + 1
        if following == counts.links or instants[following] != instants[place]:
            for tied in range(first_of_instant, following):
                target = links[tied].target
                hops = routes[tied].hops
                if hops == _NO_ROUTE or target == start:
                    continue
                best = last_links[target]
                if best == NONE or hops < routes[best].hops:
                    last_links[target] = tied
            first_of_instant = following
