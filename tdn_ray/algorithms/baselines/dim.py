"""DIM: Ohsaka, Akiba, Yoshida and Kawarabayashi, "Dynamic Influence Analysis in Evolving Networks".

One index of sketches lasts the whole stream. A change to the graph touches only the sketches that
it could alter, and sketches are added or removed at the end to hold the total weight, one for each
node in a sketch and each pair into it, at beta (n + m) log2 n.
"""

import math

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.baselines.sketches import (
    Index,
    add_sketches,
    draw,
    erase,
    has_room,
    max_cover,
    new_index,
    passes_on,
    random_target,
    with_room,
)
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, GraphUpdater, interactions_of, is_outlived, tick
from tdn_ray.kernels.graph.piece_cursor import (
    PieceCursor,
    close_answer,
    due_answer,
    next_step,
    play_until,
)
from tdn_ray.kernels.graph.views import list_expiring
from tdn_ray.kernels.rng import new_rng, reseed, uniform
from tdn_ray.kernels.sieve.scoring import answer_with
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE

BETA = 32


@entry
def weight_for(nodes: int, pairs: int) -> int:
    return int(BETA * (nodes + pairs) * math.log2(max(nodes, 1)))


@entry
def _track(workspace: Workspace, index: Index, stale: Array, cursor: PieceCursor) -> None:
    updater = workspace.updater
    graph = updater.graph
    changed = workspace.edge_scratch.batch
    while next_step(cursor) != FOREVER:
        step = next_step(cursor)
        # An expiry at a time, so that the index does not depend on when we answer.
        while graph.counts.edges and graph.expiring[0].key < step:
            expired = changed[: list_expiring(graph, graph.expiring[0].key + 1, changed)]
            tick(updater, graph.expiring[0].key + 1)
            _delete_nodes(graph, index, stale, expired)
            _change_pairs(updater, index, stale, expired)
        first_fresh = play_until(updater, cursor, step)
        fresh = changed[: graph.counts.logged - first_fresh]
        for position in range(len(fresh)):
            fresh[position] = first_fresh + position
        _add_nodes(graph, index, fresh)
        _change_pairs(updater, index, stale, fresh)
        if due_answer(updater, cursor) != NONE:
            size = min(workspace.pool.heads[0].k, graph.counts.candidates)
            seeds = workspace.scratch.found[:size]
            max_cover(graph, index, seeds, False)
            answer_with(workspace, seeds, cursor)
            close_answer(updater, cursor, 0)


@kernel
def _add_nodes(graph: Graph, index: Index, fresh: Array) -> None:
    """A new node becomes the target of each sketch with probability 1 / n."""
    counts, known = index.counts, index.counts.population
    for link in fresh:
        for node in (graph.edges[link].source, graph.edges[link].target):
            member = index.members[node]
            if member.position == NONE:
                member.position = counts.population
                member.key = graph.nodes[node].rank
                member.weight = 1
                index.population[counts.population] = node
                counts.population += 1
    for position in range(max(known, 1), counts.population):
        stays = math.log1p(-1 / (position + 1))
        sketch = int(math.log1p(-uniform(index.rng)) / stays)
        while sketch < counts.sketches:
            index.sketches[sketch].target = index.population[position]
            _redraw(graph, index, sketch)
            sketch += 1 + int(math.log1p(-uniform(index.rng)) / stays)


@kernel
def _delete_nodes(graph: Graph, index: Index, stale: Array, expired: Array) -> None:
    """The sketches of a node that has left get new targets."""
    members, counts, before = index.members, index.counts, index.counts.population
    for link in expired:
        for node in (graph.edges[link].source, graph.edges[link].target):
            position, record = members[node].position, graph.nodes[node]
            if position != NONE and record.first_in == NONE and record.first_out == NONE:
                counts.population -= 1
                last = index.population[counts.population]
                index.population[position], index.population[counts.population] = last, node
                members[last].position, members[node].position = position, NONE
    while counts.sketches and not counts.population:
        _remove_last(index)
    for node in index.population[counts.population : before]:
        for sketch in stale[: _list_sketches(index, node, stale)]:
            if members[index.sketches[sketch].target].position == NONE:
                index.sketches[sketch].target = random_target(index)
            _redraw(graph, index, sketch)


@kernel
def _change_pairs(updater: GraphUpdater, index: Index, stale: Array, changed: Array) -> None:
    """These edges' pairs have come, gone, or changed their probability."""
    graph, counts = updater.graph, index.counts
    for link in changed:
        source, target = graph.edges[link].source, graph.edges[link].target
        interactions = interactions_of(updater, source, target)
        _reweigh(graph, index, target)
        for sketch in stale[: _list_sketches(index, target, stale)]:
            passes = passes_on(index, sketch, source, target, interactions)
            if sketch < counts.sketches and passes != _holds(index, sketch, source):
                _redraw(graph, index, sketch)
    wanted = weight_for(graph.counts.nodes, graph.counts.pairs)
    while len(changed) and counts.sketches and counts.weight - _last_weight(index) >= wanted:
        _remove_last(index)
    while counts.weight < wanted:
        add_sketches(graph, index, counts.sketches + 1)


@kernel
def _redraw(graph: Graph, index: Index, sketch: int) -> None:
    # If room runs out, the index is overweight, and its last sketches were about to go anyway.
    while not has_room(index):
        _remove_last(index)
    if sketch < index.counts.sketches:
        erase(index, sketch)
        draw(graph, index, sketch)


@inline
def _remove_last(index: Index) -> None:
    index.counts.sketches -= 1
    erase(index, index.counts.sketches)


@inline
def _reweigh(graph: Graph, index: Index, node: int) -> None:
    weight, link, member = 1, graph.nodes[node].first_in, index.members[node]
    while link != NONE:
        weight += not is_outlived(graph.edges[link])
        link = graph.edges[link].next_in
    index.counts.weight += member.count * (weight - member.weight)
    member.weight = weight


@inline
def _list_sketches(index: Index, node: int, found: Array) -> int:
    count, place = 0, index.members[node].first
    while place != NONE:
        found[count], place = index.entries[place].sketch, index.entries[place].next_of_node
        count += 1
    return count


@inline
def _holds(index: Index, sketch: int, node: int) -> bool:
    place = index.sketches[sketch].first
    while place != NONE and index.entries[place].node != node:
        place = index.entries[place].next_in_sketch
    return place != NONE


@inline
def _last_weight(index: Index) -> int:
    weight, place = 0, index.sketches[index.counts.sketches - 1].first
    while place != NONE:
        weight += index.members[index.entries[place].node].weight
        place = index.entries[place].next_in_sketch
    return weight


class DIM(Algorithm):
    keeps_repeats = True

    def _resume(self, state: State) -> None:
        self.index = new_index(new_rng(self.settings.random_seed))
        reseed(self.index.rng, 0)

    def _run(self, cursor: PieceCursor) -> None:
        counts, coming = self.workspace.updater.graph.counts, len(cursor.arrivals)
        nodes = min(int(counts["nodes"]) + 2 * coming, self.store.node_room)
        entries = weight_for(nodes, int(counts["pairs"]) + coming) + 3 * nodes
        index = self.index = with_room(self.index, self.store.node_room, entries)
        index.counts["drawn"] = 0
        _track(self.workspace, index, np.empty(len(index.sketches), np.int32), cursor)
        self.workspace.scratch.tally["traversals"] += index.counts["drawn"]
