"""Snapshots of one graph with its algorithm's state, and starting an algorithm from one."""

from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm, ShardAssignment, class_of
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import Nodes, State, renumbered
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot, GraphStore
from tdn_ray.measures.measure import Measure
from tdn_ray.measures.specs import MeanSpreadSpec
from tdn_ray.model.constants import NONE


class Snapshot(NamedTuple):
    """The live graph and the algorithm's state, which are enough to carry on from."""

    graph: GraphSnapshot
    state: State


BEGINNING = Snapshot(EMPTY_GRAPH, {})


def nothing_at(now: int) -> Snapshot:
    """Return a snapshot with no graph, for an engine whose state is saved in another form."""
    return Snapshot(EMPTY_GRAPH._replace(now=now), {})


def measure_on(settings: Settings, graph: GraphSnapshot) -> Measure:
    """Return the settings' measure on a copy of a graph."""
    if isinstance(settings.measure, MeanSpreadSpec):  # which needs no adjacency lists
        return settings.measure.on_snapshot(graph)
    return settings.measure.on(store_for(settings, graph))


def store_for(settings: Settings, graph: GraphSnapshot) -> GraphStore:
    """Return a store of this graph that keeps what the settings' algorithm and measure need."""
    keeps_repeats = class_of(settings).keeps_repeats
    hop_limit = settings.hops or 0  # 0 is no limit
    return GraphStore(graph, keeps_repeats, hop_limit, settings.measure.needs_details)


def algorithm_at(settings: Settings, assignment: ShardAssignment, snapshot: Snapshot) -> Algorithm:
    """Return the settings' algorithm, with the graph and the state that a snapshot holds.

    `assignment` says which shards, or parts of the algorithm's thresholds, this copy works on.
    """
    store = store_for(settings, snapshot.graph)
    return class_of(settings)(settings, store, assignment, snapshot.state)


def check_state(settings: Settings, snapshot: Snapshot) -> None:
    """Refuse a saved state that the user's objective would not have given."""
    instances = snapshot.state.get("instances")
    if settings.measure.own_function and instances:
        from tdn_ray.algorithms.own.host import check_same_function  # it imports networkx

        check_same_function(settings.measure.own_function, snapshot.graph, instances[0])


def with_own_ids(snapshot: Snapshot) -> Snapshot:
    """Return the snapshot with each node's id changed to its place among the live nodes.

    The ids are then 0, 1, 2 and so on, in the edges and in the algorithm's state alike.
    """
    graph = snapshot.graph
    places = np.arange(len(graph.label_ids), dtype=np.int32)
    # NONE marks an id that is not live. There is one such entry beyond the largest live id, and
    # `places_of` clips all larger ids to it.
    place_of_id = np.full(graph.label_ids.max(initial=0) + 2, NONE, np.int32)
    place_of_id[graph.label_ids] = places

    arrivals = graph.arrivals.copy()
    for end in ("source", "target"):
        arrivals[end] = place_of_id[arrivals[end]]

    def places_of(nodes: Nodes) -> list[int]:
        found = place_of_id.take(nodes, mode="clip").tolist()
        if NONE in found:
            raise RuntimeError("An algorithm's state holds a node that is not live.")
        return found

    state = renumbered(snapshot.state, places_of)
    return Snapshot(GraphSnapshot(graph.now, places, arrivals), state)
