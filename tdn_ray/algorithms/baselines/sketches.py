"""Reverse-reachable sets under independent cascade: the sampler and the max cover that IMM, TIM+
and DIM share.

A pair with x live interactions passes influence on with probability 2 / (1 + exp(-0.2 x)) - 1.
Whether it does so in a given sketch is a hash of the sketch's key and the pair, so a sketch can be
brought up to date by drawing it again.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, is_outlived
from tdn_ray.kernels.rng import below, hashed_uniform, random_word
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE
from tdn_ray.system.notices import RunError

_CERTAIN_FROM = 200  # interactions; the probability is then 1 to the last digit
_PROBABILITIES = 2 / (1 + np.exp(-0.2 * np.arange(_CERTAIN_FROM + 1))) - 1

SKETCH = fields(
    key=np.uint64,
    covered=np.int64,  # the stamp of the last max cover that covered it
    target=np.int32,
    first=np.int32,  # of its entries
    width=np.int32,  # the pairs that end in it, when it was drawn
)
ENTRY = fields(  # says that a node is in a sketch
    node=np.int32,
    sketch=np.int32,
    next_in_sketch=np.int32,  # or in the list of free entries
    next_of_node=np.int32,
    previous_of_node=np.int32,
)
MEMBER = fields(
    key=np.int64,  # stands for the node in hashes
    stamp=np.int64,
    first=np.int32,  # of its entries
    count=np.int32,  # of the sketches that hold it
    gain=np.int32,
    weight=np.int32,  # what it adds to the total in each of them
    position=np.int32,  # in `population`, or NONE
)
INDEX_COUNTS = fields(
    population=np.int64,
    sketches=np.int64,
    entries=np.int64,  # in use
    allotted=np.int64,  # entries ever used
    free=np.int64,
    weight=np.int64,
    stamp=np.int64,
    drawn=np.int64,
)
_NO_MEMBER = np.array((0, 0, NONE, 0, 0, 0, NONE), MEMBER)


@by_reference
class Index(NamedTuple):
    sketches: Array
    entries: Array
    members: Array  # one for each node slot
    population: Array  # the live nodes, from which targets are drawn
    queue: Array
    counts: Record
    rng: Record


def new_index(rng: Record) -> Index:
    counts = new_record(INDEX_COUNTS)
    counts["free"] = NONE
    nodes = np.empty(0, np.int32)
    return Index(
        np.empty(0, SKETCH), np.empty(0, ENTRY), np.empty(0, MEMBER), nodes, nodes, counts, rng
    )


def with_room(index: Index, nodes: int, entries: int) -> Index:
    """The same index, with room for this many node slots and entries."""
    if entries >= 2**31:
        raise RunError("The sketches would need over 2^31 entries. Use shorter lifetimes.")
    if nodes > len(index.members):
        members = np.concatenate(
            (index.members, np.full(nodes - len(index.members), _NO_MEMBER)), dtype=MEMBER
        )
        population = _enlarged(index.population, nodes, len(index.population))
        index = index._replace(
            members=members, population=population, queue=np.empty(nodes, np.int32)
        )
    if entries > len(index.entries):
        room, counts = min(entries * 3 // 2, 2**31 - 1), index.counts
        index = index._replace(
            sketches=_enlarged(index.sketches, room, counts["sketches"]),
            entries=_enlarged(index.entries, room, counts["allotted"]),
        )
    return index


def _enlarged(array: Array, length: int, used: int) -> Array:
    longer = np.empty(length, array.dtype)  # its pages cost nothing until they are written
    longer[:used] = array[:used]
    return longer


@inline
def passes_on(index: Index, sketch: int, source: int, target: int, interactions: int) -> bool:
    pair = index.members[source].key << 32 ^ index.members[target].key
    chance = _PROBABILITIES[min(interactions, _CERTAIN_FROM)]
    return hashed_uniform(index.sketches[sketch].key, pair) < chance


@inline
def has_room(index: Index) -> bool:
    """Whether one more sketch is sure to fit."""
    return index.counts.entries + index.counts.population <= len(index.entries)


@kernel
def draw(graph: Graph, index: Index, sketch: int) -> None:
    """Fill an empty sketch with the nodes whose influence gets through to its target."""
    members = index.members
    queue = index.queue
    counts = index.counts
    record = index.sketches[sketch]
    counts.stamp += 1
    counts.drawn += 1
    members[record.target].stamp, queue[0] = counts.stamp, record.target
    done, count, record.width = 0, 1, 0
    while done < count:
        node = queue[done]
        done += 1
        _enter(index, sketch, node)
        link = graph.nodes[node].first_in
        while link != NONE:
            edge = graph.edges[link]
            link = edge.next_in
            if is_outlived(edge):  # its pair is stood for by the edge that lives longest
                continue
            record.width += 1
            is_new = members[edge.source].stamp != counts.stamp
            if is_new and passes_on(index, sketch, edge.source, node, edge.interactions):
                members[edge.source].stamp, queue[count] = counts.stamp, edge.source
                count += 1


@inline
def _enter(index: Index, sketch: int, node: int) -> None:
    counts, member = index.counts, index.members[node]
    place = counts.free
    if place == NONE:
        place = counts.allotted
        counts.allotted += 1
    else:
        counts.free = index.entries[place].next_in_sketch
    new = index.entries[place]
    new.node, new.sketch, new.next_in_sketch = node, sketch, index.sketches[sketch].first
    new.next_of_node, new.previous_of_node = member.first, NONE
    if member.first != NONE:
        index.entries[member.first].previous_of_node = place
    index.sketches[sketch].first = member.first = place
    member.count += 1
    counts.entries += 1
    counts.weight += member.weight


@kernel
def erase(index: Index, sketch: int) -> None:
    entries, counts, record = index.entries, index.counts, index.sketches[sketch]
    while record.first != NONE:
        place, old = record.first, entries[record.first]
        member = index.members[old.node]
        if old.previous_of_node == NONE:
            member.first = old.next_of_node
        else:
            entries[old.previous_of_node].next_of_node = old.next_of_node
        if old.next_of_node != NONE:
            entries[old.next_of_node].previous_of_node = old.previous_of_node
        record.first, old.next_in_sketch, counts.free = old.next_in_sketch, counts.free, place
        member.count -= 1
        counts.entries -= 1
        counts.weight -= member.weight


@inline
def random_target(index: Index) -> int:
    return index.population[below(index.rng, index.counts.population)]


@entry
def add_sketches(graph: Graph, index: Index, wanted: int) -> None:
    """Draw sketches until there are `wanted`, or until there is no room."""
    while index.counts.sketches < wanted and has_room(index):
        record = index.sketches[index.counts.sketches]
        record.key, record.target = random_word(index.rng), random_target(index)
        record.first, record.covered = NONE, 0
        index.counts.sketches += 1
        draw(graph, index, index.counts.sketches - 1)


@entry
def max_cover(graph: Graph, index: Index, seeds: Array, are_given: bool) -> int:
    """Count the sketches that `seeds` are in. Unless they are given, choose them greedily.

    There must be as many candidates as seeds.
    """
    members, entries, counts = index.members, index.entries, index.counts
    nodes, covered = index.population[: counts.population], 0
    counts.stamp += 1
    for node in nodes:
        members[node].gain = members[node].count if graph.nodes[node].is_candidate else -1
    for position in range(len(seeds)):
        if not are_given:
            seeds[position] = nodes[0]
            for node in nodes:
                if members[node].gain > members[seeds[position]].gain:
                    seeds[position] = node
        place = members[seeds[position]].first
        while place != NONE:
            sketch = index.sketches[entries[place].sketch]
            place = entries[place].next_of_node
            if sketch.covered != counts.stamp:
                sketch.covered, covered, inner = counts.stamp, covered + 1, sketch.first
                while inner != NONE:
                    members[entries[inner].node].gain -= 1
                    inner = entries[inner].next_in_sketch
        members[seeds[position]].gain = -1
    return covered
