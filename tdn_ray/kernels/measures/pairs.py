"""A network's pairs by source, each with the chance that any of its interactions works."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.network import Network
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_PAIR = fields(source=np.int32, target=np.int32, chance=np.float64)
_TWO_WAY = fields(there=np.int32, back=np.int32)  # places among the pairs


@by_reference
class PairTable(NamedTuple):
    pairs: Array
    starts: Array  # by node: where its pairs begin
    two_way: Array  # each pair that has a reverse, with that reverse
    unsorted: Array  # scratch: the pairs, as the network numbers them
    next_in: Array  # scratch, by pair: the next with its target
    first_in: Array  # scratch, by node
    from_node: Array  # scratch, by node: a pair that starts at it
    state: Record


def new_pairs(nodes: int, edges: int) -> PairTable:
    pairs, unsorted = np.empty((2, edges), _PAIR)
    two_way, next_in = np.empty(edges, _TWO_WAY), np.empty(edges, np.int32)
    starts, first_in, from_node = np.empty((3, nodes + 2), np.int32)
    state = new_record(fields(two_way=np.int64))  # how many, or NONE until they are found
    return PairTable(pairs, starts, two_way, unsorted, next_in, first_in, from_node, state)


@kernel
def fill_pairs(table: PairTable, network: Network, graph: Graph, details: Array) -> None:
    _merge_pairs(table, network, graph, details)
    _sort_pairs(table, network)
    table.state.two_way = NONE


@inline
def _merge_pairs(table: PairTable, network: Network, graph: Graph, details: Array) -> None:
    """It counts each source's pairs too, two places after the source in `starts`."""
    pairs, born, faded = 0, graph.counts.now, 1.0
    table.starts[: network.counts.nodes + 2] = 0
    for link in network.links[: network.counts.links]:
        given, pair = details[link.edge], table.unsorted[link.pair]
        if given.half_life and graph.edges[link.edge].born != born:
            born = graph.edges[link.edge].born
            faded = _fading(graph.counts.now - born, given.half_life)
        is_new = link.pair == pairs
        before = 0.0 if is_new else pair.chance
        pair.source, pair.target = link.source, link.target
        pair.chance = before + (1 - before) * (given.chance * faded)
        table.starts[link.source + 2] += is_new
        pairs += is_new


@inline
def _fading(age: int, half_life: float) -> float:
    return np.exp2(-age / half_life)


@entry
def fade(chances: Array, ages: Array, half_life: float) -> None:
    """To the last bit as in a graph. numpy's own powers may be rounded another way."""
    for index in range(len(chances)):
        chances[index] *= _fading(ages[index], half_life)


@inline
def _sort_pairs(table: PairTable, network: Network) -> None:
    """By counting, which keeps the order of each source's pairs."""
    counts, starts = network.counts, table.starts
    for node in range(counts.nodes):
        starts[node + 2] += starts[node + 1]
    for pair in table.unsorted[: counts.pairs]:
        table.pairs[starts[pair.source + 1]] = pair
        starts[pair.source + 1] += 1


@macro
def pairs_of(table: PairTable, node: int) -> Array:
    return table.pairs[table.starts[node] : table.starts[node + 1]]


@macro
def two_way_pairs(table: PairTable, network: Network) -> Array:
    if table.state.two_way == NONE:
        table.state.two_way = _find_two_way(table, network)
    return table.two_way[: table.state.two_way]


@kernel
def _find_two_way(table: PairTable, network: Network) -> int:
    counts, pairs, first_in, count = network.counts, table.pairs, table.first_in, 0
    first_in[: counts.nodes] = table.from_node[: counts.nodes] = NONE
    for place in range(counts.pairs):
        table.next_in[place], first_in[pairs[place].target] = first_in[pairs[place].target], place
    for node in range(counts.nodes):
        place = first_in[node]
        while place != NONE:
            table.from_node[pairs[place].source], place = place, table.next_in[place]
        for place in range(table.starts[node], table.starts[node + 1]):
            back = table.from_node[pairs[place].target]
            if back != NONE and pairs[back].target == node:
                table.two_way[count].there, table.two_way[count].back = place, back
                count += 1
    return count
