"""Breadth-first search of the live graph, within its hop limit, for questions that users ask."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph, is_outlived
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

SIGHTING = fields(
    stamp=np.int64,  # of the last search that found it
    claim=np.int64,  # of the last ranking in which a seed reached it
)
_STAMPS = fields(latest=np.int64)


@by_reference
class Search(NamedTuple):
    sightings: Array
    parents: Array  # by place in `found`: the place of the node before it on a shortest path
    found: Array  # by the last search, nearest first
    seeds: Array  # the nodes that are being ranked
    ranking: Array  # a heap of those
    stamps: Record


def new_search(nodes: int) -> Search:
    parents, found, seeds = np.empty((3, nodes), np.int32)
    ranking = np.empty(nodes, heap.ENTRY)
    return Search(np.zeros(nodes, SIGHTING), parents, found, seeds, ranking, new_record(_STAMPS))


@inline
def new_stamp(search: Search) -> int:
    search.stamps.latest += 1
    return search.stamps.latest


@entry
def search_from(graph: Graph, search: Search, starts: Array, barrier: int) -> int:
    """Count what the live nodes among `starts` reach. It enters none whose claim is `barrier`."""
    sightings, found, stamp, count = search.sightings, search.found, new_stamp(search), 0
    for node in starts:
        if node != NONE and sightings[node].stamp != stamp and sightings[node].claim != barrier:
            sightings[node].stamp, search.parents[count], found[count] = stamp, NONE, node
            count += 1
    done, distance_end, distance = 0, count, 0
    while done < count:
        if done == distance_end:
            distance_end, distance = count, distance + 1
            if distance == graph.counts.hops:
                break
        index = graph.nodes[found[done]].first_out
        done += 1
        while index != NONE:
            edge = graph.edges[index]
            index, sighting = edge.next_out, sightings[edge.target]
            if sighting.stamp != stamp and sighting.claim != barrier:
                sighting.stamp, search.parents[count], found[count] = stamp, done - 1, edge.target
                count += 1
    return count


@entry
def audience(graph: Graph, node: int) -> int:
    """The number of distinct nodes one live edge away."""
    count, index = 0, graph.nodes[node].first_out
    while index != NONE:
        count += not is_outlived(graph.edges[index])
        index = graph.edges[index].next_out
    return count


@entry
def rank(graph: Graph, search: Search, seeds: Array, ranked: Array) -> None:
    """Order these nodes by their own reach, with what each adds to those above it."""
    ranking, size = search.ranking, len(seeds)
    for place in range(size):
        reach = 0
        for node in search.found[: search_from(graph, search, seeds[place : place + 1], NONE)]:
            reach += graph.nodes[node].weight
        heap.put(ranking[place], -reach, place, place)
    heap.heapify(ranking, size)
    claim = new_stamp(search)
    # Under a hop limit, a node that is claimed may still lead to some that are not.
    barrier = NONE if graph.counts.hops else claim
    for seed in ranked[: len(seeds)]:
        place = ranking[0].item
        seed.place, seed.reach, seed.adds = place, -ranking[0].key, 0
        seed.direct = audience(graph, seeds[place])
        size = heap.pop(ranking, size)
        for node in search.found[: search_from(graph, search, seeds[place : place + 1], barrier)]:
            seed.adds += graph.nodes[node].weight * (search.sightings[node].claim != claim)
            search.sightings[node].claim = claim
