"""A session under `--by`: a graph for each group, on the stream's one clock."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from tdn_ray.engines.choice import start_group_engine
from tdn_ray.engines.engine import Snapshot, store_for
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.engine import GroupEngine
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.groups.tracker import snapshot_of
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model import byte_strings
from tdn_ray.model.answers import Answer, Answers, GroupAnswer, Groups, Rankings
from tdn_ray.model.arrays import Array, ranges, starts_of
from tdn_ray.model.group_names import Memberships, memberships_in
from tdn_ray.model.groups import NO_LABELS, GroupOutcome, GroupPiece, LabelledEdges
from tdn_ray.model.interactions import python_times
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import amount
from tdn_ray.model.pieces import blank_answers
from tdn_ray.session.backlog import Cut
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.session import Pending, Session
from tdn_ray.session.state import Position, SessionState
from tdn_ray.system.notices import InputError

_RECORDS_A_PIECE, _MOST_ANSWERS = 1 << 16, 1024  # the second, since new groups may come at once


class GroupedSession(Session):
    """An answer step has a record for each group with a live edge, in order of name.

    A group that had such a record at the last answer step, and has no live edge now, gets an empty
    one. The engine has the labels, so that each is held only where its group is.
    """

    engine: GroupEngine

    def answer_of(self, group: str | None) -> Answer:
        """One that has no live edge gets an empty answer."""
        if group is None:
            raise _no_group_given()
        if own := self.answer().of_group(group):
            return own.last
        position, nothing = self.position, amount(0, self.settings.measure.decimals)
        time = position.time and python_times(np.array([position.time]), position.has_dates)[0]
        return GroupAnswer(
            position.step, time, [], nothing, nothing, 0, 0, position.oracle_calls, group
        )

    def graph(self, group: str | None = None) -> LiveGraph:
        """It is a copy."""
        self._check_whole()
        if group is None:
            raise _no_group_given()
        if self._pending:
            self.answer()
        self.engine = self.engine.successor()
        saved, now = self.engine.copy_of(group), self.position.step
        graph = _as_of(now, snapshot_of(saved).graph if saved else EMPTY_GRAPH)
        measure = self.settings.measure.on(store_for(self.settings, graph))
        labels = LabelTable(saved.labels if saved else [], graph.arrivals)
        return LiveGraph(measure, labels, self.settings, self.position.has_dates)

    @property
    def size(self) -> int:
        return self._live_edges

    @property
    def _most_answers(self) -> int:
        return min(_RECORDS_A_PIECE // (len(self._listed) + 1), _MOST_ANSWERS)

    def _start_engine(self, execution: Execution, snapshot: GroupsSnapshot) -> GroupEngine:
        return start_group_engine(self.settings, execution, snapshot)

    def _take_up(self, saved: SessionState) -> GroupsSnapshot:
        self._listed, self._live_edges = saved.listed_groups, 0
        return saved.groups

    def _state_at(self, position: Position) -> SessionState:
        groups = self.engine.snapshot()
        empty = Snapshot(EMPTY_GRAPH._replace(now=groups.now), {})
        return SessionState(
            self.settings, position, [], empty, groups=groups, listed_groups=self._listed
        )

    def _piece_of(self, cut: Cut) -> GroupPiece:
        rows, no_ids, none = cut.rows, np.zeros(len(cut.rows), np.int32), np.empty(0, np.int32)
        places, groups, names = (
            memberships_in(rows.group) if rows.group else Memberships(none, none, NO_LABELS)
        )
        attributes = self.listed_nodes.attributes_of((rows.source, no_ids), (rows.target, no_ids))
        edges = LabelledEdges(rows.source, rows.target, cut.arrivals, attributes.reshape(2, -1).T)
        if len(places) > len(rows):
            edges = edges[places]
        if rows.undirected:
            edges, groups = _both_ways(edges), groups.repeat(2)
        last_step = int(max([0, *cut.arrivals["born"][-1:], *cut.answer_steps[-1:]]))
        return GroupPiece(
            names,
            groups,
            edges,
            cut.answer_steps,
            last_step,
            self._schedule.figures.for_piece(cut.answer_steps),
        )

    def _labelled(self, outcome: GroupOutcome, pending: Pending) -> Answers:
        given, steps, times = outcome.answers, pending.cut.answer_steps, pending.cut.answer_times
        names, codes = _in_order(LabelColumn.concatenated([self._listed, given.names]))
        count, before = max(1, len(names)), codes[: len(self._listed)]
        # A key is a place in a table with a row for each step and a column for each name.
        keys = (
            steps.searchsorted(given.records["step"]) * count + codes[len(before) :][given.groups]
        )
        ended = np.setdiff1d(np.append(before, keys + count), keys, assume_unique=True)
        empty = blank_answers(steps[(ended := ended[ended < len(steps) * count]) // count])
        empty["upper_bound"] = 0
        figures = self._schedule.figures.for_piece(steps)
        empty["is_ranked"] = figures.are_ranked(empty["step"])
        records, keys = (
            np.concatenate((given.records, empty), dtype=empty.dtype),
            np.append(keys, ended),
        )
        order, firsts = keys.argsort(), starts_of(records["size"])
        records, (moments, groups) = records.take(order), np.divmod(keys[order], count)
        records["oracle_calls"] = self.position.oracle_calls + outcome.calls.cumsum()[moments]
        if pending.is_scheduled:
            self._listed = names[groups[(moments == len(steps) - 1) & (records["live_nodes"] > 0)]]
        self._live_edges, seeds = outcome.live_edges, ranges(firsts[order], records["size"])
        sets = np.arange(len(records)), starts_of(records["size"]), given.seeds[seeds]
        is_ranked = figures.are_ranked(steps) is not False
        ranked = Rankings(given.ranked, firsts[order]) if is_ranked else None
        times = None if times is None else times[moments]
        answers = self._answers_of(records, times, sets, given.labels.tolist(), ranked)
        return replace(answers, groups=Groups([*map(str, names)], groups))


def _no_group_given() -> InputError:
    return InputError("This tracker has groups. Say which you mean, as in group='physics'.")


def _in_order(names: LabelColumn) -> tuple[LabelColumn, Array]:
    """The distinct ones, sorted, and each one's place among those."""
    coded = names.keys.to_arrow().dictionary_encode()
    order = pc.sort_indices(coded.dictionary).to_numpy()
    distinct = LabelColumn(byte_strings.from_arrow(coded.dictionary.take(order)))
    return distinct, order.argsort()[coded.indices.to_numpy()]


def _both_ways(edges: LabelledEdges) -> LabelledEdges:
    """Each is followed by its reverse."""
    ends = LabelColumn.concatenated([edges.sources, edges.targets])
    places = np.arange(len(ends)).reshape(2, -1).T
    attributes = edges.attributes[:, [0, 1, 1, 0]].reshape(-1, 2)
    return LabelledEdges(
        ends[places.ravel()], ends[places[:, ::-1].ravel()], edges.arrivals.repeat(2), attributes
    )


def _as_of(now: int, graph: GraphSnapshot) -> GraphSnapshot:
    """Its label ids must be in order of rank."""
    edges = graph.arrivals[graph.arrivals["expiry"] >= now]
    return GraphSnapshot(now, np.union1d(edges["source"], edges["target"]), edges, graph.attributes)
