"""A network's pairs by source, each with the chance that any of its interactions works.

A *link* is a live interaction, and a *pair* is a source and a target with at least one link. The
network numbers pairs in order of their first links. `details` has each interaction's own chance
and half-life, by the index of its edge in the graph.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.network import Network
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_PAIR = fields(source=np.int32, target=np.int32, chance=np.float64)
_TWO_WAY = fields(there=np.int32, back=np.int32)  # the places of a pair and of its reverse
# How many entries of `two_way` are in use, or NONE until that array has been filled.
_COUNTS = fields(two_way=np.int64)


@by_reference
class PairTable(NamedTuple):
    """The pairs, sorted by source. A node's are `pairs[starts[node] : starts[node + 1]]`.

    Each node's pairs keep the network's order. A pair's *place* is its index in `pairs`.
    """

    pairs: Array
    starts: Array
    unsorted: Array  # scratch: the pairs, as the network numbers them
    two_way: Array  # each pair that has a reverse, with that reverse. Use `two_way_pairs`.
    # Scratch for filling `two_way`:
    first_in: Array  # by node: the place of a pair that ends at it
    next_in: Array  # by place: that of the next pair with the same target
    pair_from: Array  # by node: the place of a pair that starts at it
    counts: Record


def new_pairs(nodes: int, edges: int) -> PairTable:
    """Return an empty table, with room for this many nodes and edges."""
    pairs, unsorted = np.empty((2, edges), _PAIR)
    starts, first_in, pair_from = np.empty((3, nodes + 2), np.int32)
    return PairTable(
        pairs=pairs,
        starts=starts,
        unsorted=unsorted,
        two_way=np.empty(edges, _TWO_WAY),
        first_in=first_in,
        next_in=np.empty(edges, np.int32),
        pair_from=pair_from,
        counts=new_record(_COUNTS),
    )


@kernel
def fill_pairs(table: PairTable, network: Network, graph: Graph, details: Array) -> None:
    """Fill the table from a network that has just been filled from this graph."""
    _merge_links(table, network, graph, details)
    _sort_pairs(table, network)
    table.counts.two_way = NONE


@inline
def _merge_links(table: PairTable, network: Network, graph: Graph, details: Array) -> None:
    """Put each pair in `unsorted`, with the chance that any of its links works.

    For `_sort_pairs`, it also counts each node's pairs in `starts[node + 2]`.
    """
    table.starts[: network.counts.nodes + 2] = 0
    pair_count = 0
    # `fading` is the share of its chance that is left to a link born at `fading_step`. Links are in
    # order of birth, so it is worked out once for each step. With no half-life, it stays at 1.
    fading_step = graph.counts.now
    fading = 1.0
    for link in network.links[: network.counts.links]:
        given = details[link.edge]
        if given.half_life and graph.edges[link.edge].born != fading_step:
            fading_step = graph.edges[link.edge].born
            fading = _fading(graph.counts.now - fading_step, given.half_life)
        link_chance = given.chance * fading

        pair = table.unsorted[link.pair]
        is_new = link.pair == pair_count  # pairs are numbered as they first appear
        chance_so_far = 0.0 if is_new else pair.chance
        pair.source = link.source
        pair.target = link.target
        pair.chance = chance_so_far + (1 - chance_so_far) * link_chance
        table.starts[link.source + 2] += is_new  # no branch, for speed
        pair_count += is_new


@inline
def _fading(age: int, half_life: float) -> float:
    """Return the share of its chance that an interaction has left at this age."""
    return np.exp2(-age / half_life)


@entry
def fade(chances: Array, ages: Array, half_life: float) -> None:
    """Lower each chance for its age, to the last bit as `fill_pairs` does.

    numpy's own powers may be rounded another way.
    """
    for index in range(len(chances)):
        chances[index] *= _fading(ages[index], half_life)


@inline
def _sort_pairs(table: PairTable, network: Network) -> None:
    """Fill `pairs` and `starts` by a counting sort, which keeps the order of each node's pairs."""
    counts = network.counts
    starts = table.starts
    # Each node's count is in `starts[node + 2]`. Summing leaves its start in `starts[node + 1]`.
    for node in range(counts.nodes):
        starts[node + 2] += starts[node + 1]
    # `starts[node + 1]` moves on as the node's pairs are placed, and so ends as the start of
    # `node + 1`, as it should be.
    for pair in table.unsorted[: counts.pairs]:
        place = starts[pair.source + 1]
        table.pairs[place] = pair
        starts[pair.source + 1] = place + 1


@macro
def pairs_of(table: PairTable, node: int) -> Array:
    """Return the pairs that start at a node."""
    return table.pairs[table.starts[node] : table.starts[node + 1]]


@macro
def two_way_pairs(table: PairTable, network: Network) -> Array:
    """Return the places of each pair that has a reverse, and of that reverse.

    The first call after `fill_pairs` finds them, and stores them in the table.
    """
    if table.counts.two_way == NONE:
        table.counts.two_way = _find_two_way(table, network)
    return table.two_way[: table.counts.two_way]


@kernel
def _find_two_way(table: PairTable, network: Network) -> int:
    """Fill `two_way`, and return how many pairs it has."""
    counts = network.counts
    pairs = table.pairs
    first_in = table.first_in
    first_in[: counts.nodes] = NONE
    table.pair_from[: counts.nodes] = NONE
    # Link the pairs into a list for each target.
    for place in range(counts.pairs):
        target = pairs[place].target
        table.next_in[place] = first_in[target]
        first_in[target] = place

    count = 0
    for node in range(counts.nodes):
        # Note each pair that ends at this node under its source.
        incoming = first_in[node]
        while incoming != NONE:
            table.pair_from[pairs[incoming].source] = incoming
            incoming = table.next_in[incoming]
        # A pair from this node has a reverse if a pair was just noted under its target.
        for there in range(table.starts[node], table.starts[node + 1]):
            back = table.pair_from[pairs[there].target]
            # `pair_from` is not cleared between nodes, so `back` may end at an earlier node.
            if back != NONE and pairs[back].target == node:
                found = table.two_way[count]
                found.there = there
                found.back = back
                count += 1
    return count
