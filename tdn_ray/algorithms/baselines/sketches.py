"""The sampler and the maximum cover that IMM, TIM+ and DIM share.

A *sketch*, or reverse-reachable set, has a random *target*, and holds the nodes whose influence
gets through to it in one trial of an independent cascade. Seeds *cover* the sketches that hold any
of them. The share that they cover, times the number of nodes, estimates their influence. The
*index* holds the sketches, and has an *entry* for each node in each of them.

A *pair* stands for all the live edges, or interactions, from one node to another.
A pair with x live interactions passes influence on with probability 2 / (1 + exp(-0.2 x)) - 1.
Whether it does so in a given sketch is a hash of the sketch's key and the pair, so a sketch can be
brought up to date by drawing it again.

To *draw* a sketch is to find its nodes. A node's *slot* is its place in the graph's array of nodes,
and a *candidate* is a node that may be a seed. A *stamp* is a number that one draw or one cover
writes on all that it has visited.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, is_outlived
from tdn_ray.kernels.rng import below, hashed_uniform, random_word
from tdn_ray.model.arrays import Array, Record, fields, grown, new_record
from tdn_ray.model.constants import NONE
from tdn_ray.system.notices import RunError

_CERTAIN_FROM = 200  # interactions; the probability is then 1 to the last digit
_PROBABILITIES = 2 / (1 + np.exp(-0.2 * np.arange(_CERTAIN_FROM + 1))) - 1  # by interactions
_MOST_ENTRIES = 2**31 - 1  # their places are int32
_CANNOT_BE_PICKED = -1  # a gain below that of any node that can be picked

SKETCH = fields(
    key=np.uint64,  # it fixes which pairs pass influence on
    covered_in=np.int64,  # the stamp of the last cover that covered it
    target=np.int32,
    first=np.int32,  # the place of its first entry, or NONE
    width=np.int32,  # how many pairs led into its nodes when it was drawn
)
ENTRY = fields(  # says that a node is in a sketch
    node=np.int32,
    sketch=np.int32,
    next_in_sketch=np.int32,  # or in the list of free entries
    next_of_node=np.int32,
    previous_of_node=np.int32,
)
MEMBER = fields(  # what the index knows of a node
    key=np.int64,  # stands for the node in hashes
    found_in=np.int64,  # the stamp of the last draw that found it
    first=np.int32,  # the place of its first entry, or NONE
    count=np.int32,  # of the sketches that hold it
    gain=np.int32,  # during a greedy cover: how many of those sketches are not yet covered
    weight=np.int32,  # for DIM: what it adds to the index's weight in each of those sketches
    position=np.int32,  # for DIM: its place in `population`, or NONE
)
INDEX_COUNTS = fields(
    # The first three say how many items of the `Index` array with the same name are in use.
    population=np.int64,
    sketches=np.int64,
    entries=np.int64,
    allotted=np.int64,  # entries that have ever been used; all the later ones are free
    first_free=np.int64,  # of the allotted entries that are free again, or NONE
    weight=np.int64,  # for DIM: the sum of the weights of all the entries' nodes
    stamp=np.int64,  # each draw and each cover takes a new one, so no marks need clearing
    drawn=np.int64,  # a tally of draws, which the algorithm resets
)


@by_reference
class Index(NamedTuple):
    """Some sketches, with the nodes of each sketch and the sketches of each node.

    Each entry in use is on two linked lists, its sketch's and its node's. The lists end with NONE.
    A sketch has at least its target's entry, so `sketches` needs no more room than `entries`.
    """

    sketches: Array
    entries: Array
    members: Array  # by node slot
    population: Array  # the live nodes, from which targets are drawn
    queue: Array  # room for a draw's search
    counts: Record
    rng: Record


def new_index(rng: Record) -> Index:
    """Return an index with no room. `with_room` gives it some."""
    counts = new_record(INDEX_COUNTS)
    counts["first_free"] = NONE
    return Index(
        sketches=np.empty(0, SKETCH),
        entries=np.empty(0, ENTRY),
        members=np.empty(0, MEMBER),
        population=np.empty(0, np.int32),
        queue=np.empty(0, np.int32),
        counts=counts,
        rng=rng,
    )


def with_room(index: Index, slots: int, entries: int) -> Index:
    """Return an index with the same contents, and room for this many node slots and entries.

    Use it in place of the old index, with which it may share arrays. Raise a `RunError` if there
    cannot be so many entries.
    """
    if entries > _MOST_ENTRIES:
        raise RunError("The sketches would need over 2^31 entries. Use shorter lifetimes.")
    if slots > len(index.members):
        members = grown(index.members, slots)
        new_members = members[len(index.members) :]
        new_members["first"] = new_members["position"] = NONE
        index = index._replace(
            members=members,
            population=_enlarged(index.population, slots, used=len(index.population)),
            queue=np.empty(slots, np.int32),
        )
    if entries > len(index.entries):
        room = min(entries * 3 // 2, _MOST_ENTRIES)  # half as much again, so that growing is rare
        index = index._replace(
            sketches=_enlarged(index.sketches, room, used=index.counts["sketches"]),
            entries=_enlarged(index.entries, room, used=index.counts["allotted"]),
        )
    return index


def _enlarged(array: Array, length: int, used: int) -> Array:
    """Return a longer array that starts with the first `used` items of this one."""
    longer = np.empty(length, array.dtype)  # its pages cost nothing until they are written
    longer[:used] = array[:used]
    return longer


@inline
def passes_on(index: Index, sketch: int, source: int, target: int, interactions: int) -> bool:
    """Return whether a pair with this many interactions passes influence on in a sketch's trial."""
    pair_key = (index.members[source].key << 32) ^ index.members[target].key
    chance = _PROBABILITIES[min(interactions, _CERTAIN_FROM)]
    return hashed_uniform(index.sketches[sketch].key, pair_key) < chance


@inline
def has_room(index: Index) -> bool:
    """Return whether one more sketch is sure to fit, even if it holds every live node."""
    return index.counts.entries + index.counts.population <= len(index.entries)


@inline
def random_target(index: Index) -> int:
    return index.population[below(index.rng, index.counts.population)]


@entry
def add_sketches(graph: Graph, index: Index, wanted: int) -> None:
    """Draw sketches until there are `wanted`, or until there is no room."""
    while index.counts.sketches < wanted and has_room(index):
        sketch = index.counts.sketches
        index.counts.sketches += 1
        record = index.sketches[sketch]
        record.key = random_word(index.rng)
        record.target = random_target(index)
        record.first = NONE
        record.covered_in = 0  # no cover has this stamp
        draw(graph, index, sketch)


@kernel
def draw(graph: Graph, index: Index, sketch: int) -> None:
    """Fill an empty sketch with the nodes whose influence gets through to its target.

    It searches breadth first, backwards from the target, along the pairs that pass influence on.
    """
    members = index.members
    queue = index.queue
    record = index.sketches[sketch]
    index.counts.drawn += 1
    index.counts.stamp += 1
    stamp = index.counts.stamp

    record.width = 0
    members[record.target].found_in = stamp
    queue[0] = record.target
    queued = 1
    done = 0
    while done < queued:
        node = queue[done]
        done += 1
        _add_entry(index, sketch, node)
        edge_index = graph.nodes[node].first_in
        while edge_index != NONE:
            edge = graph.edges[edge_index]
            edge_index = edge.next_in
            if is_outlived(edge):  # meet each pair once, at the edge that expires last
                continue
            record.width += 1
            source = edge.source
            is_new = members[source].found_in != stamp
            if is_new and passes_on(index, sketch, source, node, edge.interactions):
                members[source].found_in = stamp
                queue[queued] = source
                queued += 1


@inline
def _add_entry(index: Index, sketch: int, node: int) -> None:
    """Put a node in a sketch, with an entry at the head of the sketch's list and the node's."""
    counts = index.counts
    place = counts.first_free
    if place == NONE:  # no entry has been freed, so take one that was never used
        place = counts.allotted
        counts.allotted += 1
    else:
        counts.first_free = index.entries[place].next_in_sketch

    record = index.sketches[sketch]
    member = index.members[node]
    added = index.entries[place]
    added.node = node
    added.sketch = sketch
    added.next_in_sketch = record.first
    added.next_of_node = member.first
    added.previous_of_node = NONE
    if member.first != NONE:
        index.entries[member.first].previous_of_node = place
    record.first = place
    member.first = place

    member.count += 1
    counts.entries += 1
    counts.weight += member.weight


@kernel
def erase(index: Index, sketch: int) -> None:
    """Take all the nodes out of a sketch. It keeps its key and its target."""
    entries = index.entries
    counts = index.counts
    record = index.sketches[sketch]
    while record.first != NONE:
        place = record.first
        removed = entries[place]
        member = index.members[removed.node]
        # Take the entry off its node's list.
        if removed.previous_of_node == NONE:
            member.first = removed.next_of_node
        else:
            entries[removed.previous_of_node].next_of_node = removed.next_of_node
        if removed.next_of_node != NONE:
            entries[removed.next_of_node].previous_of_node = removed.previous_of_node
        # Move it from the sketch's list to the list of free entries.
        record.first = removed.next_in_sketch
        removed.next_in_sketch = counts.first_free
        counts.first_free = place

        member.count -= 1
        counts.entries -= 1
        counts.weight -= member.weight


@entry
def count_covered(index: Index, seeds: Array) -> int:
    """Return how many sketches these seeds cover. This marks them, and spoils the nodes' `gain`."""
    index.counts.stamp += 1
    covered = 0
    for seed in seeds:
        covered += _cover_with(index, seed)
    return covered


@entry
def cover_greedily(graph: Graph, index: Index, seeds: Array) -> int:
    """Fill `seeds` with greedy's picks, and return how many sketches they cover.

    Each pick is the candidate that covers the most sketches not yet covered. In a tie, it is the
    first in `population`. There must be at least as many candidates as seeds.
    """
    members = index.members
    nodes = index.population[: index.counts.population]
    for node in nodes:
        is_candidate = graph.nodes[node].is_candidate
        members[node].gain = members[node].count if is_candidate else _CANNOT_BE_PICKED

    index.counts.stamp += 1
    covered = 0
    for place in range(len(seeds)):
        best = nodes[0]
        for node in nodes:
            if members[node].gain > members[best].gain:
                best = node
        seeds[place] = best
        covered += _cover_with(index, best)
        members[best].gain = _CANNOT_BE_PICKED
    return covered


@kernel
def _cover_with(index: Index, seed: int) -> int:
    """Mark a seed's sketches as covered, and return how many of them were not covered yet.

    Each newly covered sketch lowers the `gain` of all its nodes by one. The caller must have taken
    a new stamp for the cover to which this seed belongs.
    """
    members = index.members
    entries = index.entries
    stamp = index.counts.stamp
    newly_covered = 0
    place = members[seed].first
    while place != NONE:
        record = index.sketches[entries[place].sketch]
        place = entries[place].next_of_node
        if record.covered_in == stamp:
            continue
        record.covered_in = stamp
        newly_covered += 1
        place_in_sketch = record.first
        while place_in_sketch != NONE:
            members[entries[place_in_sketch].node].gain -= 1
            place_in_sketch = entries[place_in_sketch].next_in_sketch
    return newly_covered
