"""DIM: Ohsaka, Akiba, Yoshida and Kawarabayashi, "Dynamic Influence Analysis in Evolving Networks".

One index of sketches (`sketches.py`) lasts the whole stream. A change to the graph touches only the
sketches that it could alter. A *sketch* holds the nodes whose influence gets through to a random
node, its *target*, in one trial. The *population* is the live nodes, from which targets are drawn.
A *pair* stands for all the live edges from one node to another.

A sketch's *weight* is one for each node in it, and one for each pair into those nodes. Sketches are
added or removed at the end of the index to hold its total weight at beta (n + m) log2 n, for n
nodes and m pairs.

The kernels take `affected` as room for listing the sketches that a change may alter.
"""

import math

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm
from tdn_ray.algorithms.baselines.sketches import (
    Index,
    add_sketches,
    cover_greedily,
    draw,
    erase,
    has_room,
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
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import FOREVER, NONE

BETA = 32  # the beta in the index's total weight
_SPARE_SKETCHES = 3  # room beyond the wanted weight, in sketches that hold every node


class DIM(CursorAlgorithm):
    """Keeps an index of sketches up to date, and covers it greedily for each answer."""

    keeps_repeats = True

    def _resume(self, state: State) -> None:
        self.index = new_index(new_rng(self.settings.random_seed))
        reseed(self.index.rng, counter=0)

    def _run(self, cursor: PieceCursor) -> None:
        counts = self.workspace.updater.graph.counts
        arrival_count = len(cursor.arrivals)
        most_nodes = min(int(counts["nodes"]) + 2 * arrival_count, self.store.node_room)
        most_pairs = int(counts["pairs"]) + arrival_count
        # An entry is one node in one sketch. Each weighs at least 1, so the weight bounds them.
        entry_room = _wanted_weight(most_nodes, most_pairs) + _SPARE_SKETCHES * most_nodes
        self.index = with_room(self.index, slots=self.store.node_room, entries=entry_room)

        self.index.counts["drawn"] = 0
        affected = np.empty(len(self.index.sketches), np.int32)
        _track(self.workspace, self.index, affected, cursor)
        self.workspace.scratch.tally["traversals"] += self.index.counts["drawn"]


@entry
def _wanted_weight(nodes: int, pairs: int) -> int:
    return int(BETA * (nodes + pairs) * math.log2(max(nodes, 1)))


@entry
def _track(workspace: Workspace, index: Index, affected: Array, cursor: PieceCursor) -> None:
    """Play a piece, keep the index up to date with it, and give its answers."""
    updater = workspace.updater
    graph = updater.graph
    edge_list = workspace.edge_scratch.batch
    k = workspace.pool.heads[0].k
    while next_step(cursor) != FOREVER:
        step = next_step(cursor)
        # Edges expire a step at a time, so that the index does not depend on the answer steps.
        # `graph.expiring` is a heap of the live edges, whose first key is the earliest expiry.
        while graph.counts.edges and graph.expiring[0].key < step:
            step_after_expiry = graph.expiring[0].key + 1
            expired_count = list_expiring(graph, step_after_expiry, edge_list)
            expired = edge_list[:expired_count]
            tick(updater, step_after_expiry)  # this takes those edges out of the graph
            _delete_nodes(graph, index, affected, expired)
            _change_pairs(updater, index, affected, expired)

        # The step's new edges go at the end of `graph.edges`, from the place `first_added` on.
        first_added = play_until(updater, cursor, step)
        added = edge_list[: graph.counts.logged - first_added]
        for place in range(len(added)):
            added[place] = first_added + place
        _add_nodes(graph, index, added)
        _change_pairs(updater, index, affected, added)

        if due_answer(updater, cursor) != NONE:
            seeds = workspace.scratch.found[: min(k, graph.counts.candidates)]
            cover_greedily(graph, index, seeds)
            answer_with(workspace, seeds, cursor)
            close_answer(updater, cursor, oracle_calls=0)


@kernel
def _add_nodes(graph: Graph, index: Index, added_edges: Array) -> None:
    """Put these edges' new ends in the population, and make each the target of some sketches.

    The n-th node takes each sketch with probability 1 / n, so that targets stay uniform.
    """
    counts = index.counts
    old_population = counts.population
    for edge_index in added_edges:
        edge = graph.edges[edge_index]
        for node in (edge.source, edge.target):
            member = index.members[node]
            if member.position == NONE:  # it is not in the population yet
                member.position = counts.population
                member.key = graph.nodes[node].rank  # it stands for the node in the trials' hashes
                member.weight = 1
                index.population[counts.population] = node
                counts.population += 1

    # Before the very first node there are no sketches for it to take.
    for position in range(max(old_population, 1), counts.population):
        log_chance_to_skip = math.log1p(-1 / (position + 1))
        sketch = _draw_skips(index.rng, log_chance_to_skip)
        while sketch < counts.sketches:
            index.sketches[sketch].target = index.population[position]
            _redraw(graph, index, sketch)
            sketch += 1 + _draw_skips(index.rng, log_chance_to_skip)


@inline
def _draw_skips(rng: Record, log_chance_to_skip: float) -> int:
    """Draw how many sketches are skipped before one is taken, from a geometric distribution."""
    return int(math.log1p(-uniform(rng)) / log_chance_to_skip)


@kernel
def _delete_nodes(graph: Graph, index: Index, affected: Array, expired_edges: Array) -> None:
    """Take the nodes that left with these edges out of the population, and out of the sketches.

    A sketch whose target has left gets a new one.
    """
    members = index.members
    counts = index.counts
    old_population = counts.population
    for edge_index in expired_edges:
        edge = graph.edges[edge_index]
        for node in (edge.source, edge.target):
            record = graph.nodes[node]
            has_left = record.first_in == NONE and record.first_out == NONE
            if has_left and members[node].position != NONE:
                _move_out_of_population(index, node)
    if not counts.population:  # no node is left to be a target
        while counts.sketches:
            _remove_last_sketch(index)

    # The nodes that have left now stand just beyond the end of the population.
    for node in index.population[counts.population : old_population]:
        count = _list_sketches_of(index, node, affected)
        for sketch in affected[:count]:
            target = index.sketches[sketch].target
            if members[target].position == NONE:
                index.sketches[sketch].target = random_target(index)
            _redraw(graph, index, sketch)


@inline
def _move_out_of_population(index: Index, node: int) -> None:
    """Swap a node with the population's last, and end the population just before it."""
    index.counts.population -= 1
    last_position = index.counts.population
    last_node = index.population[last_position]
    position = index.members[node].position
    index.population[position] = last_node
    index.population[last_position] = node
    index.members[last_node].position = position
    index.members[node].position = NONE


@kernel
def _change_pairs(
    updater: GraphUpdater, index: Index, affected: Array, changed_edges: Array
) -> None:
    """Bring the index up to date with edges whose pairs have come, gone or changed their chance.

    Then add or remove sketches, to bring the index back to its wanted weight.
    """
    graph = updater.graph
    counts = index.counts
    for edge_index in changed_edges:
        source = graph.edges[edge_index].source
        target = graph.edges[edge_index].target
        interactions = interactions_of(updater, source, target)
        _reweigh(graph, index, target)
        count = _list_sketches_of(index, target, affected)
        for sketch in affected[:count]:
            if sketch >= counts.sketches:  # `_redraw` has removed it to make room
                continue
            passes = passes_on(index, sketch, source, target, interactions)
            # If the pair passes influence on, the sketch must hold the source. If it does not, a
            # source that the sketch holds may have lost its only way to the sketch's target.
            if passes != _holds(index, sketch, source):
                _redraw(graph, index, sketch)

    # Leave just enough sketches to make up the wanted weight.
    wanted = _wanted_weight(graph.counts.nodes, graph.counts.pairs)
    if len(changed_edges):  # with no change, there are none to remove
        while counts.sketches and counts.weight - _weight_of_last_sketch(index) >= wanted:
            _remove_last_sketch(index)
    while counts.weight < wanted:
        add_sketches(graph, index, counts.sketches + 1)


@kernel
def _redraw(graph: Graph, index: Index, sketch: int) -> None:
    """Draw a sketch again, unless it has to go to make room."""
    # If room runs out, the index is overweight, and its last sketches were about to go anyway.
    while not has_room(index):
        _remove_last_sketch(index)
    if sketch < index.counts.sketches:
        erase(index, sketch)
        draw(graph, index, sketch)


@inline
def _remove_last_sketch(index: Index) -> None:
    index.counts.sketches -= 1
    erase(index, index.counts.sketches)


@inline
def _reweigh(graph: Graph, index: Index, node: int) -> None:
    """Set a node's weight to one more than its pairs in, and correct the index's total."""
    weight = 1
    edge_index = graph.nodes[node].first_in
    while edge_index != NONE:
        edge = graph.edges[edge_index]
        if not is_outlived(edge):  # a pair is counted once, by its longest-lived edge
            weight += 1
        edge_index = edge.next_in
    member = index.members[node]
    index.counts.weight += member.count * (weight - member.weight)
    member.weight = weight


@inline
def _list_sketches_of(index: Index, node: int, found: Array) -> int:
    """Put the sketches that hold a node in `found`, and return how many there are."""
    count = 0
    place = index.members[node].first
    while place != NONE:
        found[count] = index.entries[place].sketch
        count += 1
        place = index.entries[place].next_of_node
    return count


@inline
def _holds(index: Index, sketch: int, node: int) -> bool:
    """Return whether a node is in a sketch."""
    place = index.sketches[sketch].first
    while place != NONE and index.entries[place].node != node:
        place = index.entries[place].next_in_sketch
    return place != NONE


@inline
def _weight_of_last_sketch(index: Index) -> int:
    weight = 0
    place = index.sketches[index.counts.sketches - 1].first
    while place != NONE:
        weight += index.members[index.entries[place].node].weight
        place = index.entries[place].next_in_sketch
    return weight
