"""Making a saved state over for new settings, from nothing but its live graph.

A sieve's instances are built as if all the live edges had arrived in one step. That is a stream
like any other, so the guarantee holds. The caller must check that the graph can serve the settings.
"""

from dataclasses import replace

import numpy as np

from tdn_ray.algorithms.algorithm import class_of
from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings, least_shards
from tdn_ray.algorithms.state import State
from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_groups, pack_piece
from tdn_ray.engines.groups.tracker import snapshot_of
from tdn_ray.engines.snapshots import Snapshot, nothing_at, store_for
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.groups import GroupPiece, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import for_kernels, with_labels
from tdn_ray.session.listed_nodes import ListedNodes
from tdn_ray.session.state import SessionState
from tdn_ray.system.log_files import TEMPORARY
from tdn_ray.system.notices import SettingsError


def rebuilt(saved: SessionState, settings: Settings) -> SessionState:
    """Return a state for these settings, with the saved one's graph and position."""
    rebuilder = _Rebuilder(settings)
    if settings.is_grouped:
        saved = saved._replace(groups=rebuilder.groups(saved.groups))
    elif settings.measure.is_mean:
        saved = _stored_for_a_mean(saved, settings)
    else:
        saved = saved._replace(engine=rebuilder.one_graph(saved))
    return saved._replace(settings=settings)


def _stored_for_a_mean(saved: SessionState, settings: Settings) -> SessionState:
    """Return the graph as a log of rows or as edges, as the algorithm needs. None has a state."""
    # These are imported late, so that a run of another measure loads none of their kernels.
    from tdn_ray.session.saved_rows import as_edges, as_rows

    now = saved.engine.graph.now
    if saved.settings.is_mean_greedy == settings.is_mean_greedy:
        return saved
    if settings.is_mean_greedy:
        rows = as_rows(saved.engine.graph.arrivals, saved.labels)
        return saved._replace(labels=[], engine=nothing_at(now), rows=rows)
    arrivals, labels = as_edges(saved.rows, now)
    graph = GraphSnapshot(now, np.arange(len(labels), dtype=np.int32), arrivals)
    return SessionState(settings, saved.position, labels, Snapshot(graph, {}), saved.waiting)


class _Rebuilder:
    """Gives graphs the attributes, the edges and the state that some settings need."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._listed_nodes = ListedNodes(settings.node_lists, is_from_start=False)

    def one_graph(self, saved: SessionState) -> Snapshot:
        graph = saved.engine.graph
        graph = graph._replace(arrivals=self._edges(graph.arrivals))
        attributes = self._listed_nodes.attributes_of(
            (LabelColumn.of(saved.labels), graph.label_ids)
        )
        if self._settings.needs_labels:
            attributes = with_labels(attributes, graph.label_ids, saved.labels)
        return Snapshot(graph, self._state_on(graph._replace(attributes=attributes)))

    def groups(self, snapshot: GroupsSnapshot) -> GroupsSnapshot:
        """Rebuild the groups as they were last saved. The new algorithm plays the pieces since."""
        saved = map(self._saved_groups, snapshot.each_saved())
        pieces = map(self._piece, snapshot.each_piece())
        return snapshot._replace(
            saved=TEMPORARY.written(map(pack_groups, saved)),
            pieces=TEMPORARY.written(map(pack_piece, pieces)),
        )

    def _saved_groups(self, groups: SavedGroups) -> SavedGroups:
        groups = replace(
            groups,
            states=[{} for _ in range(len(groups))],
            attributes=self._attributes_of(groups.labels),
            arrivals=self._edges(groups.arrivals),
        )
        if self._settings.traits.is_memoryless:  # so its many small groups need no more work
            return groups
        graphs = (snapshot_of(group, self._settings).graph for group in groups.each_alone())
        return replace(groups, states=[self._state_on(graph) for graph in graphs])

    def _piece(self, piece: GroupPiece) -> GroupPiece:
        edges = piece.edges
        by_end = self._attributes_of(edges.sources, edges.targets)
        arrivals = self._edges(edges.arrivals)
        edges = replace(edges, arrivals=arrivals, attributes=by_end.reshape(2, -1).T)
        return piece._replace(edges=edges)

    def _attributes_of(self, *columns: LabelColumn) -> Array:
        """Return the attributes of these nodes in turn. Their ids are left as 0."""
        with_no_ids = ((labels, np.zeros(len(labels), np.int32)) for labels in columns)
        return self._listed_nodes.attributes_of(*with_no_ids)

    def _edges(self, arrivals: Array) -> Array:
        """Return edges with no details that the measure does not use."""
        settings = self._settings
        if not settings.traits.expires_edges and (arrivals["expiry"] < FOREVER).any():
            raise SettingsError(
                f"{settings.algorithm} never forgets an edge, and some of the checkpoint's will "
                "expire. Use hist."
            )
        return arrivals if settings.measure.needs_details else for_kernels(arrivals)

    def _state_on(self, graph: GraphSnapshot) -> State:
        settings = self._settings
        if settings.traits.instances is Instances.NONE:
            return class_of(settings).first_state(graph.now)
        # These are imported late, so that a run of another algorithm loads none of their kernels.
        from tdn_ray.algorithms.routing.pool import ListPool
        from tdn_ray.algorithms.routing.router import InstanceRouter

        store = store_for(settings, graph)
        shard_count = least_shards(settings.k, settings.epsilon)
        return InstanceRouter(settings, ListPool(), store, {}, shard_count).take_whole_graph()
