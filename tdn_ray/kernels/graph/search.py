"""Breadth-first search of the live graph, within its hop limit, for questions that users ask.

Each search and each ranking takes a new *stamp*, a number that it writes on the nodes that it
meets. So no marks need clearing between one and the next.

A *ranking* puts seeds in order of their own reach, and works out what each adds to those above it.
It has nothing to do with a node's `rank` in the graph.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph, is_outlived
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_MARK = fields(
    found_in=np.int64,  # the stamp of the last search that found the node
    counted_in=np.int64,  # the stamp of the last ranking that counted it towards a seed
)
_STAMPS = fields(latest=np.int64)


@by_reference
class Search(NamedTuple):
    """Room for searching a graph, with what the last search found."""

    marks: Array  # by node
    found: Array  # the nodes that the last search found, nearest first
    parents: Array  # by place in `found`: the place of the node before it on a shortest path
    seeds: Array  # room for the nodes that are to be ranked
    ranking: Array  # a heap of those seeds, with the largest reach on top
    stamps: Record


def new_search(node_room: int) -> Search:
    found, parents, seeds = np.empty((3, node_room), np.int32)
    return Search(
        marks=np.zeros(node_room, _MARK),
        found=found,
        parents=parents,
        seeds=seeds,
        ranking=np.empty(node_room, heap.ENTRY),
        stamps=new_record(_STAMPS),
    )


@inline
def _new_stamp(search: Search) -> int:
    search.stamps.latest += 1
    return search.stamps.latest


@entry
def search_from(graph: Graph, search: Search, starts: Array, barrier: int) -> int:
    """Put the nodes that `starts` reach in `search.found`, and return how many there are.

    Starts that are NONE are passed over. `barrier` is NONE, or the stamp of a ranking: the search
    then enters no node that the ranking has counted.
    """
    marks = search.marks
    found = search.found
    stamp = _new_stamp(search)
    count = 0
    for node in starts:
        if node != NONE and _is_open(marks[node], stamp, barrier):
            marks[node].found_in = stamp
            found[count] = node
            search.parents[count] = NONE
            count += 1

    place = 0  # of the next node whose edges are to be followed
    distance = 0  # of that node from the starts
    distance_end = count  # the place in `found` at which the nodes one hop further away begin
    while place < count:
        if place == distance_end:
            distance += 1
            distance_end = count
            if distance == graph.counts.hops:  # never if `hops` is 0, which means no limit
                break
        index = graph.nodes[found[place]].first_out
        while index != NONE:
            edge = graph.edges[index]
            index = edge.next_out
            target = edge.target
            if _is_open(marks[target], stamp, barrier):
                marks[target].found_in = stamp
                found[count] = target
                search.parents[count] = place
                count += 1
        place += 1
    return count


@inline
def _is_open(mark: Record, stamp: int, barrier: int) -> bool:
    """Return whether the search with this stamp may still enter a node."""
    return mark.found_in != stamp and mark.counted_in != barrier


@inline
def _audience(graph: Graph, node: int) -> int:
    """Return the number of distinct nodes one live edge away."""
    count = 0
    index = graph.nodes[node].first_out
    while index != NONE:
        edge = graph.edges[index]
        if not is_outlived(edge):
            count += 1
        index = edge.next_out
    return count


@entry
def rank(graph: Graph, search: Search, seeds: Array, ranked: Array) -> None:
    """Fill `ranked` with the seeds in order of their own reach, and what each adds to those above.

    Of two seeds with the same reach, the earlier in `seeds` is first.
    """
    # First put the seeds in a heap, by the weight that each reaches alone.
    ranking = search.ranking
    size = len(seeds)
    for place in range(size):
        count = search_from(graph, search, seeds[place : place + 1], barrier=NONE)
        reach = 0
        for node in search.found[:count]:
            reach += graph.nodes[node].weight
        heap.put(ranking[place], key=-reach, tie=place, item=place)
    heap.heapify(ranking, size)

    # Then take them from the heap. Each adds the weight that no seed above it has counted.
    stamp = _new_stamp(search)
    # With no hop limit, all that a counted node reaches is counted too, so searches stop there.
    # Under a hop limit, a node that has been counted may still lead to some that have not.
    barrier = NONE if graph.counts.hops else stamp
    for row in ranked[: len(seeds)]:
        place = ranking[0].item
        row.place = place
        row.reach = -ranking[0].key
        row.direct = _audience(graph, seeds[place])
        size = heap.pop(ranking, size)

        count = search_from(graph, search, seeds[place : place + 1], barrier)
        adds = 0
        for node in search.found[:count]:
            weight = graph.nodes[node].weight
            mark = search.marks[node]
            if mark.counted_in != stamp:
                adds += weight
            mark.counted_in = stamp
        row.adds = adds
