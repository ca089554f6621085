"""The owner of the live graph's arrays: it sizes them, compacts them and takes snapshots.

An array's *room* is how many nodes or edges it can hold. The *log* is the array of edges in order
of arrival, and to *compact* it is to drop the expired ones. Edges come in *pieces* of the stream,
and to *play* a piece is to add its edges to the graph step by step.

A *repeat* is an edge that expires no later than an earlier edge with the same ends. An edge's
*details* are its chance and its time. A node's *rank* is its order of joining the graph.

A *label id* is the number by which the stream names a node. A *node* here is the number of its
*slot* in the graph's array of nodes. A *pair table* finds an edge in the log from its two ends.
"""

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
    has_labels,
    id_count,
    with_labels,
    without_labels,
)
from tdn_ray.system.machine import return_free_memory

LEAST_ROOM = 1024
BURST = 8  # a graph that was once this many times its present size has had a burst
# A smaller need for edges counts as this many, so that a short piece after a long one is no burst.
_USUAL_PIECE = 1 << 15
_LEAST_EDGES = 1 << 12  # the same, for a graph whose room for nodes is not watched apart
_LARGE_LOG = 1 << 18  # a log for more edges than this gets less than twice the room that they need
_LEAST_GROWTH_DIVISOR = 16  # a log is enlarged only by more than its room divided by this


class AttributeTable:
    """Nodes' weights, and whether they may be seeds. It is empty if the user lists no nodes.

    For a user's own function, it has every node, with its label too.

    Attributes travel with the edges that need them. An id passes to another label only after its
    last edge has expired, so a piece's attributes can be taken in before any of it is played.
    """

    def __init__(self) -> None:
        self.by_id = NO_ATTRIBUTES
        self._labels = np.empty(0, object)  # by label id, if the attributes come with labels
        self.heaviest = 1  # no weight so far has been more

    def update(self, attributes: Array) -> None:
        """Store these records, each under its label id."""
        if not len(attributes):
            return
        needed = int(attributes["label_id"].max()) + 1
        if needed > len(self.by_id):
            self.by_id = grown(self.by_id, 2 * needed)
        self.by_id[attributes["label_id"]] = without_labels(attributes)
        if has_labels(attributes):
            if len(self._labels) < len(self.by_id):
                self._labels = np.resize(self._labels, len(self.by_id))
            self._labels[attributes["label_id"]] = attributes["label"]
        self.heaviest = max(self.heaviest, int(attributes["weight"].max()))

    def known(self) -> Array:
        """Return all the records that have been stored."""
        return known_in(self.by_id)

    def of(self, *label_ids: Array) -> Array:
        """Return the records of all these label ids, or none if the table is empty."""
        if not len(self.by_id):
            return NO_ATTRIBUTES
        ids = np.concatenate(label_ids)
        if len(self._labels):
            return with_labels(self.by_id[ids], ids, self._labels[ids].tolist())
        return self.by_id[ids]


def known_in(by_id: Array) -> Array:
    """Return the records that have been stored in a table by label id. The others are zeros."""
    return by_id[by_id["label_id"] == np.arange(len(by_id))]


class BurstWatch:
    """Tells when a graph has come to need far less room for edges than it once did."""

    def __init__(self, least_needed: int = _LEAST_EDGES) -> None:
        """A need for fewer edges than `least_needed` counts as that many."""
        self._least_needed = least_needed
        self._needed = 0
        self._most_needed = 0

    @property
    def has_passed(self) -> bool:
        return self._most_needed > BURST * max(self._needed, self._least_needed)

    def note(self, edge_count: int) -> None:
        """Take note of how many edges are live, or are in the piece that is about to be played."""
        self._needed = edge_count
        self._most_needed = max(self._most_needed, edge_count)


class GraphSnapshot(NamedTuple):
    """The live graph at step `now`, in terms of label ids."""

    now: int
    label_ids: Array  # of the live nodes, in order of rank
    arrivals: Array  # the live edges, in order of arrival
    attributes: Array = NO_ATTRIBUTES  # of the live nodes


class CatchUp(NamedTuple):
    """What a graph that stands at an earlier step lacks of the live graph at `now`."""

    now: int
    joined: int  # nodes that have joined by then
    missing: Array  # a RANKED_EDGE for each live edge that it lacks
    attributes: Array  # of those edges' ends


EMPTY_GRAPH = GraphSnapshot(now=0, label_ids=np.empty(0, np.int32), arrivals=np.empty(0, ARRIVAL))


class GraphStore:
    """Holds a live graph, and makes room in it for the edges that are to come.

    Kernels cannot allocate, so `reserve` must see edges before they are played. It may replace
    `updater` and move edges in the log, but a live node always keeps its slot.
    """

    updater: GraphUpdater
    details: Array  # by edge index: its DETAILS. It is empty unless details are kept.

    def __init__(
        self,
        snapshot: GraphSnapshot = EMPTY_GRAPH,
        keeps_repeats: bool = False,
        hops: int = 0,
        keeps_details: bool = False,
    ) -> None:
        """Build the snapshot's graph.

        `hops` is how far a seed reaches, or 0 for no limit. `keeps_details` needs `keeps_repeats`:
        every edge then goes in the log, so its index is known before it is played.
        """
        self.hops = hops
        self._counts = new_record(GRAPH_COUNTS)
        self._counts["now"] = snapshot.now
        self._counts["keeps_repeats"] = keeps_repeats
        self._counts["hops"] = hops

        self._attributes = AttributeTable()
        self._attributes.update(snapshot.attributes)
        self._nodes = np.zeros(_node_room_for(len(snapshot.label_ids)), NODE)
        self._free_nodes = np.zeros(len(self._nodes), np.int32)
        self._node_of_id = np.full(snapshot.label_ids.max(initial=0) + 1, NONE, np.int32)

        self._burst_watch = BurstWatch(_USUAL_PIECE)
        self._burst_watch.note(len(snapshot.arrivals))
        room = _edge_room_for(len(snapshot.arrivals))
        graph = self._graph_with(zeros_on_own_pages((room,), EDGE))
        self.updater = self._updater_for(graph, new_pair_table(room))
        self.details = np.empty(room if keeps_details else 0, DETAILS)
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
    def edge_room(self) -> int:
        return len(self.updater.graph.edges)

    @property
    def most_spread(self) -> int:
        """A bound on every spread, which holds until more edges are reserved for."""
        return self.node_room * self._attributes.heaviest

    @property
    def is_oversized(self) -> bool:
        """Whether a burst has passed, and left most of the room for nodes or edges empty."""
        # `slots` is the most nodes that have been live at once.
        has_spare_nodes = int(self._counts["slots"]) > BURST * _node_room_for(self.node_count)
        return has_spare_nodes or self._burst_watch.has_passed

    def rank_by_id(self) -> None:
        """Give each node that joins from here on its label id as its rank."""
        self._counts["ranks_by_id"] = True

    def reserve(self, arrivals: Array, attributes: Array) -> None:
        """Make room for edges that are about to be played, and take in their ends' attributes."""
        coming_count = len(arrivals)
        self._burst_watch.note(self.edge_count + coming_count)
        self._attributes.update(attributes)
        self._reserve_nodes(arrivals)
        if self._counts["logged"] + coming_count > self.edge_room:
            self._compact(coming_count)
        keeps_details = len(self.details) > 0
        if keeps_details:
            self._keep_details(arrivals)

    def apply(self, catch_up: CatchUp) -> None:
        """Bring the graph to a later step, without playing the steps between."""
        # Ray's arrays are read-only, and numba would compile again for those.
        missing = np.require(catch_up.missing, requirements=["C", "ALIGNED", "WRITEABLE"])
        self.reserve(missing, catch_up.attributes)
        jump(self.updater, catch_up.now, catch_up.joined, missing)

    def survivors(self) -> Callable[[int], Array]:
        """Return a function that lists which of the edges so far live until a given later step.

        The function may be used until the next `reserve`, whatever is played meanwhile. An expired
        edge stays in the log. The slots of its ends may pass to other nodes, so the label id of
        each slot is copied here.
        """
        id_of_node = self._nodes["label_id"].copy()
        return partial(_living_until, self._log, self.details, id_of_node)

    def snapshot(self) -> GraphSnapshot:
        arrivals = _living_until(self._log, self.details, self._nodes["label_id"], self.now)
        nodes = self._node_of_id[self._node_of_id != NONE]
        by_rank = np.argsort(self._nodes["rank"][nodes])
        label_ids = self.ids_of(nodes[by_rank])
        return GraphSnapshot(self.now, label_ids, arrivals, self._attributes.of(label_ids))

    def expiries(self) -> list[int]:
        """Return, in order, the distinct expiries of the live edges."""
        expiries = self._log["expiry"]
        return np.unique(expiries[expiries >= self.now]).tolist()

    def ids_of(self, nodes: Array) -> Array:
        """Return the label id of each of these live nodes."""
        return self._nodes["label_id"][nodes]

    def nodes_of(self, label_ids: Array) -> Array:
        """Return the node of each label id, or NONE if it is not live."""
        is_in_table = label_ids < len(self._node_of_id)
        safe_ids = np.where(is_in_table, label_ids, 0)  # 0 stands in for an id beyond the table
        return np.where(is_in_table, self._node_of_id[safe_ids], NONE)

    @property
    def _log(self) -> Array:
        return self.updater.graph.edges[: self._counts["logged"]]

    def _keep_details(self, arrivals: Array) -> None:
        """Store any details of edges that are about to be played, at the indices they will get."""
        if has_details(arrivals):
            first = self._counts["logged"]
            copy_details(self.details[first : first + len(arrivals)], arrivals)

    def _reserve_nodes(self, arrivals: Array) -> None:
        """Make room for these edges' ends, and give `updater` any array that has been replaced."""
        ids_needed = id_count(arrivals)
        if ids_needed > len(self._node_of_id):
            self._node_of_id = grown(self._node_of_id, 2 * ids_needed, NONE)
        # Each edge brings at most two nodes, and there cannot be more nodes than label ids.
        most_nodes = min(self.node_count + 2 * len(arrivals), len(self._node_of_id))
        if most_nodes > self.node_room:
            self._nodes = grown(self._nodes, _node_room_for(most_nodes))
            self._free_nodes = grown(self._free_nodes, len(self._nodes))

        updater = self.updater
        is_up_to_date = (
            updater.graph.nodes is self._nodes
            and updater.node_of_id is self._node_of_id
            and updater.attributes is self._attributes.by_id
        )
        if not is_up_to_date:
            graph = updater.graph._replace(nodes=self._nodes)
            self.updater = self._updater_for(graph, updater.longest_edge)

    def _compact(self, coming_count: int) -> None:
        """Drop the expired edges from the log, and enlarge it if the coming edges call for that."""
        room = _edge_room_for(self.edge_count + coming_count)
        keeps_details = len(self.details) > 0
        if keeps_details:  # drop the same rows from the details, so that they match the new log
            is_live = self._log["expiry"] >= self.now
            live_details = self.details[: len(is_live)][is_live]
            self.details = grown(live_details, max(room, self.edge_room))
        is_worth_growing = room > self.edge_room + self.edge_room // _LEAST_GROWTH_DIVISOR
        old = self.updater
        if is_worth_growing:
            graph = self._graph_with(moved(old.graph.edges, room))
            self.updater = self._updater_for(graph, new_pair_table(room))
        else:
            old.longest_edge.fill(NONE)  # `compact` needs an empty pair table, and fills it again
        compact(self.updater)
        if room > 2 * _LARGE_LOG:  # only a large graph frees enough memory to be worth returning
            return_free_memory()

    def _graph_with(self, edges: Array) -> Graph:
        """Return a graph with this log and our nodes. Its heap of edges is yet to be filled."""
        room = len(edges)
        return Graph(
            edges=edges,
            nodes=self._nodes,
            expiring=np.empty(room, EXPIRY_ENTRY),
            counts=self._counts,
            links=np.empty(room, LINK),
            spare_links=np.empty(room, LINK),
            next_links=np.empty(room, np.int32),
        )

    def _updater_for(self, graph: Graph, pair_table: Array) -> GraphUpdater:
        return GraphUpdater(
            graph=graph,
            node_of_id=self._node_of_id,
            attributes=self._attributes.by_id,
            free_nodes=self._free_nodes,
            longest_edge=pair_table,
        )


def _living_until(log: Array, details: Array, id_of_node: Array, step: int) -> Array:
    """Return the log's edges that live until `step`, as arrivals between label ids."""
    kept = np.flatnonzero(log["expiry"] >= step)
    keeps_details = len(details) > 0
    arrivals = np.empty(len(kept), edge_layout(ARRIVAL, keeps_details))
    if keeps_details:
        copy_details(arrivals, details[kept])
    for name in ("born", "expiry"):
        arrivals[name] = log[name][kept]
    for end in ("source", "target"):
        arrivals[end] = id_of_node[log[end][kept]]
    return arrivals


def _node_room_for(node_count: int) -> int:
    return max(LEAST_ROOM, 2 * node_count)


def _edge_room_for(edge_count: int) -> int:
    """Return the length of a log for this many edges: twice as many, or less if it is large.

    The log fills all its room before it is compacted, so spare room costs real memory.
    """
    most_spare = max(edge_count // 3, _LARGE_LOG)
    return max(LEAST_ROOM, edge_count + min(edge_count, most_spare))
