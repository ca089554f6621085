"""The owner of the live graph's arrays: it sizes them, compacts them and takes snapshots."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.graph.adjacency import (
    EDGE,
    EXPIRY_ENTRY,
    GRAPH_COUNTS,
    LINK,
    NODE,
    Graph,
    GraphUpdater,
    compact,
    load,
    new_pair_table,
)
from tdn_ray.kernels.graph.history import jump
from tdn_ray.model.arrays import Array, grown, moved, new_record, zeros_on_own_pages
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import (
    ARRIVAL,
    DETAILS,
    NO_ATTRIBUTES,
    copy_details,
    edge_layout,
    for_kernels,
    has_details,
    id_count,
)
from tdn_ray.system.machine import return_free_memory

LEAST_ROOM = 1024
_USUAL_PIECE = 1 << 15  # edges; the changing size of pieces is no burst
_LARGE_LOG = 1 << 18  # edges
BURST = 8  # times the usual size


class AttributeTable:
    """Nodes' weights, and whether they may be seeds. Under the plain measure it stays empty.

    Attributes travel with the edges that need them. An id passes to another label only after its
    last edge has expired, so a piece's attributes can be taken in before any of it is played.
    """

    def __init__(self) -> None:
        self.by_id, self.heaviest = NO_ATTRIBUTES, 1

    def update(self, attributes: Array) -> None:
        if len(attributes):
            if (needed := int(attributes["label_id"].max()) + 1) > len(self.by_id):
                self.by_id = grown(self.by_id, 2 * needed)
            self.by_id[attributes["label_id"]] = attributes
            self.heaviest = max(self.heaviest, int(attributes["weight"].max()))

    def of(self, *label_ids: Array) -> Array:
        if not len(self.by_id):
            return NO_ATTRIBUTES
        return self.by_id[np.concatenate(label_ids)]


class GraphSnapshot(NamedTuple):
    """The live graph at step `now`, in terms of label ids."""

    now: int
    label_ids: Array  # of the live nodes, eldest first
    arrivals: Array  # the live edges, in order of arrival
    attributes: Array = NO_ATTRIBUTES  # of the live nodes


class CatchUp(NamedTuple):
    """What a graph that stands at an earlier step lacks of the live graph at `now`."""

    now: int
    joined: int  # nodes that have joined by then
    missing: Array  # of RANKED_EDGE
    attributes: Array  # of their ends


EMPTY_GRAPH = GraphSnapshot(0, np.empty(0, np.int32), np.empty(0, ARRIVAL))


class GraphStore:
    """Kernels cannot allocate, so `reserve` must see edges before they are played."""

    updater: GraphUpdater

    def __init__(
        self,
        snapshot: GraphSnapshot = EMPTY_GRAPH,
        keeps_repeats: bool = False,
        hops: int = 0,
        keeps_details: bool = False,
    ) -> None:
        """Details need repeats kept: then each edge's place in the log is known in advance."""
        self._counts = new_record(GRAPH_COUNTS)
        self._counts["now"], self._counts["keeps_repeats"] = snapshot.now, keeps_repeats
        self._counts["hops"] = self.hops = hops
        self._attributes = AttributeTable()
        self._attributes.update(snapshot.attributes)
        self._nodes = np.zeros(_room_for(len(snapshot.label_ids)), NODE)
        self._free_nodes = np.zeros(len(self._nodes), np.int32)
        self._node_of_id = np.full(snapshot.label_ids.max(initial=0) + 1, NONE, np.int32)
        self._edges_needed = self._most_edges_needed = len(snapshot.arrivals)
        room = _edge_room_for(len(snapshot.arrivals))
        graph = self._graph_with(zeros_on_own_pages((room,), EDGE))
        self.updater = self._updater_for(graph, new_pair_table(room))
        self.details = np.empty(room * keeps_details, DETAILS)  # by place in the log
        self._keep_details(snapshot.arrivals)
        load(self.updater, snapshot.label_ids.copy(), for_kernels(snapshot.arrivals))

    @property
    def now(self) -> int:
        return int(self._counts["now"])

    @property
    def node_count(self) -> int:
        return int(self._counts["nodes"])

    @property
    def edge_count(self) -> int:
        return int(self._counts["edges"])

    @property
    def node_room(self) -> int:
        return len(self._nodes)

    @property
    def most_spread(self) -> int:
        """No spread is more, among the edges that have been reserved for."""
        return self.node_room * self._attributes.heaviest

    @property
    def edge_room(self) -> int:
        return len(self.updater.graph.edges)

    @property
    def is_oversized(self) -> bool:
        """Whether a burst has passed, and left most of the room for nodes or edges empty."""
        spare_nodes = int(self._counts["slots"]) > BURST * _room_for(self.node_count)
        spare_edges = self._most_edges_needed > BURST * max(self._edges_needed, _USUAL_PIECE)
        return spare_nodes or spare_edges

    def rank_by_id(self) -> None:
        """From now on, a lower label id makes a node the elder."""
        self._counts["ranks_by_id"] = True

    def reserve(self, arrivals: Array, attributes: Array) -> None:
        self._attributes.update(attributes)
        coming, label_ids = len(arrivals), id_count(arrivals)
        self._edges_needed = int(self._counts["edges"]) + coming
        self._most_edges_needed = max(self._most_edges_needed, self._edges_needed)
        if label_ids > len(self._node_of_id):
            self._node_of_id = grown(self._node_of_id, 2 * label_ids, NONE)
        most_nodes = min(self.node_count + 2 * coming, len(self._node_of_id))
        if most_nodes > self.node_room:
            self._nodes = grown(self._nodes, _room_for(most_nodes))
            self._free_nodes = grown(self._free_nodes, len(self._nodes))
        old = self.updater
        is_same = old.graph.nodes is self._nodes and old.node_of_id is self._node_of_id
        if not is_same or old.attributes is not self._attributes.by_id:
            self.updater = self._updater_for(
                old.graph._replace(nodes=self._nodes), old.longest_edge
            )
        if self._counts["logged"] + coming > self.edge_room:
            self._compact(coming)
        if len(self.details):
            self._keep_details(arrivals)

    def apply(self, catch_up: CatchUp) -> None:
        missing = np.require(catch_up.missing, requirements=["C", "A", "W"])
        self.reserve(missing, catch_up.attributes)
        jump(self.updater, catch_up.now, catch_up.joined, missing)

    def survivors(self) -> Callable[[int], Array]:
        """A function that lists those of the edges so far that live until a step from now on.

        It is good until the next `reserve`, whatever is played meanwhile: an expired edge stays in
        the log, and only the slots of its ends may pass to other nodes.
        """
        return partial(_living_until, self._log, self.details, self._nodes["label_id"].copy())

    def snapshot(self) -> GraphSnapshot:
        arrivals = _living_until(self._log, self.details, self._nodes["label_id"], self.now)
        nodes = self._node_of_id[self._node_of_id != NONE]
        eldest_first = self.ids_of(nodes[np.argsort(self._nodes["rank"][nodes])])
        return GraphSnapshot(self.now, eldest_first, arrivals, self._attributes.of(eldest_first))

    def ids_of(self, nodes: Array) -> Array:
        return self._nodes["label_id"][nodes]

    def nodes_of(self, label_ids: Array) -> Array:
        """The node of each label id, or NONE."""
        known = label_ids < len(self._node_of_id)
        return np.where(known, self._node_of_id[label_ids * known], NONE)

    @property
    def _log(self) -> Array:
        return self.updater.graph.edges[: self._counts["logged"]]

    def _keep_details(self, coming: Array) -> None:
        if has_details(coming):
            copy_details(self.details[self._counts["logged"] :][: len(coming)], coming)

    def _compact(self, coming: int) -> None:
        """Live nodes keep their slots, to which trackers refer."""
        graph, table = self.updater.graph, self.updater.longest_edge
        room = _edge_room_for(int(self._counts["edges"]) + coming)
        if len(self.details):
            live = self.details[: len(self._log)][self._log["expiry"] >= self.now]
            self.details = grown(live, max(room, self.edge_room))
        if room > self.edge_room + self.edge_room // 16:
            edges = moved(graph.edges, room)
            self.updater = self._updater_for(self._graph_with(edges), new_pair_table(room))
        else:
            table.fill(NONE)
        compact(self.updater)
        if room > 2 * _LARGE_LOG:
            return_free_memory()

    def _graph_with(self, edges: Array) -> Graph:
        room = len(edges)
        expiring, links = np.empty(room, EXPIRY_ENTRY), np.empty((2, room), LINK)
        return Graph(edges, self._nodes, expiring, self._counts, links, np.empty(room, np.int32))

    def _updater_for(self, graph: Graph, pair_table: Array) -> GraphUpdater:
        attributes = self._attributes.by_id
        return GraphUpdater(graph, self._node_of_id, attributes, self._free_nodes, pair_table)


def _living_until(log: Array, details: Array, ids: Array, step: int) -> Array:
    kept = np.flatnonzero(log["expiry"] >= step)
    arrivals = np.empty(len(kept), edge_layout(ARRIVAL, len(details) > 0))
    if len(details):
        copy_details(arrivals, details[kept])
    for name in ("born", "expiry"):
        arrivals[name] = log[name][kept]
    for end in ("source", "target"):
        arrivals[end] = ids[log[end][kept]]
    return arrivals


def _room_for(count: int) -> int:
    return max(LEAST_ROOM, 2 * count)


def _edge_room_for(count: int) -> int:
    """The log fills all its room before it is compacted, so a large one gets less to spare."""
    return max(LEAST_ROOM, count + min(count, max(count // 3, _LARGE_LOG)))
