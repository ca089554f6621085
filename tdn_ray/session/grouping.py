"""Grouping, for `--by`: a graph for each group, on the stream's one clock.

A *piece* is the edges of some whole steps, and its *answer steps* are those at which answers are
due. A *moment* is the place of an answer step in that list. A *record* is one group's answer at
one step, without its seeds. A group is *live* while it has a live edge. The *position* is how far
the session has got. `LabelledEngine` says what each public method is for.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from tdn_ray.engines.groups.host import GroupQuestions
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.groups.tracker import check_groups, snapshot_of, with_ids
from tdn_ray.engines.kinds import GROUPS
from tdn_ray.engines.snapshots import measure_on, nothing_at
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model import byte_strings
from tdn_ray.model.answers import Answer, Answers, GroupAnswer, Groups, Rankings
from tdn_ray.model.arrays import Array, ranges, starts_of
from tdn_ray.model.group_names import Memberships, memberships_in
from tdn_ray.model.groups import NO_LABELS, GroupOutcome, GroupPiece, LabelledEdges
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import from_units
from tdn_ray.model.pieces import Figures, blank_answers
from tdn_ray.model.times import python_times
from tdn_ray.session.group_history import GroupHistory
from tdn_ray.session.labelled_engine import LabelledEngine, PendingPiece, SeedSets
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.state import Position, SessionState
from tdn_ray.system.notices import InputError

_RECORDS_A_PIECE = 1 << 16
_MOST_ANSWER_STEPS = 1024  # however few groups there are, since many new ones may come at once
_NO_MEMBERSHIPS = Memberships(np.empty(0, np.int32), np.empty(0, np.int32), NO_LABELS)


class Grouping(LabelledEngine[GroupPiece, GroupOutcome, GroupsSnapshot, GroupQuestions]):
    """Sorts rows into their groups for an engine, and puts the groups' answers in order.

    An answer step has a record for each live group, in order of name. A group that has stopped
    being live since the previous answer step gets an empty record, once.

    Pieces keep their labels, so that each label is held only where its group is.
    """

    kind = GROUPS
    _live_groups: LabelColumn  # the groups that had a live edge at the last scheduled answer
    _live_edges: int
    _history: GroupHistory | None = None  # from the first piece that asks for drawings

    @property
    def size(self) -> int:
        return self._live_edges

    @property
    def most_answer_steps(self) -> int:
        records_a_step = len(self._live_groups) + 1  # one more, so that it is never 0
        return min(_RECORDS_A_PIECE // records_a_step, _MOST_ANSWER_STEPS)

    def piece_of(self, pending: PendingPiece, played_step: int) -> GroupPiece:
        """Return a piece with an edge for each row in each of the row's groups."""
        rows = pending.rows.interactions
        no_ids = np.zeros(len(rows), np.int32)  # only the engine gives ids to labels
        attributes = self._listed_nodes.attributes_of((rows.source, no_ids), (rows.target, no_ids))
        attributes_by_edge = attributes.reshape(2, -1).T  # its source's, and then its target's
        edges = LabelledEdges(rows.source, rows.target, pending.rows.arrivals, attributes_by_edge)

        memberships = memberships_in(rows.group) if rows.group else _NO_MEMBERSHIPS
        groups = memberships.groups
        if len(groups) > len(rows):  # a row of several groups gives an edge in each
            edges = edges[memberships.rows]
        if rows.undirected:
            edges = _with_reverses(edges)
            groups = groups.repeat(2)
        piece = GroupPiece(
            names=memberships.names,
            groups=groups,
            edges=edges,
            answer_steps=pending.rows.answer_steps,
            last_step=pending.rows.last_played_step,
            figures=pending.figures,
        )
        if pending.figures.drawings:
            self._history = self._history or GroupHistory(self.engine.snapshot())
            self._history.add(piece)
        return piece

    def answers_in(
        self, outcome: GroupOutcome, pending: PendingPiece, position: Position
    ) -> Answers:
        """Return the groups' answers by step and name, and note which groups and edges are live."""
        from_engine = outcome.answers
        steps = pending.rows.answer_steps

        # From here on, a group is a place in `names`.
        names, places = _sorted_distinct(
            LabelColumn.concatenated([self._live_groups, from_engine.names])
        )
        live_before, places_of_engine_names = np.split(places, [len(self._live_groups)])
        groups = places_of_engine_names[from_engine.groups]
        moments = steps.searchsorted(from_engine.records["step"])

        # The engine says nothing of a group that has ended, so its empty record is added here.
        ended_moments, ended_groups = _endings(live_before, moments, groups, len(steps), len(names))
        empty_records = _empty_records(steps[ended_moments], pending.figures)
        records = np.concatenate((from_engine.records, empty_records), dtype=empty_records.dtype)
        moments = np.append(moments, ended_moments)
        groups = np.append(groups, ended_groups)

        order = (moments * len(names) + groups).argsort()  # by step, and then by name
        first_seeds = starts_of(records["size"])[order]
        records = records.take(order)
        moments = moments[order]
        groups = groups[order]
        records["oracle_calls"] = position.oracle_calls + outcome.calls.cumsum()[moments]

        self._live_edges = outcome.live_edges
        # An answer to a question must not count, or the stream would miss a group's empty record.
        if pending.is_scheduled:
            are_live_at_end = (moments == len(steps) - 1) & (records["live_nodes"] > 0)
            self._live_groups = names[groups[are_live_at_end]]

        seeds = SeedSets(
            set_of_answer=np.arange(len(records)),
            set_starts=starts_of(records["size"]),
            members=from_engine.seeds[ranges(first_seeds, records["size"])],
            labels=from_engine.labels.tolist(),
        )
        ranked = None
        if pending.figures.are_ranked(steps) is not False:  # it is True, or has a bool by step
            ranked = Rankings(from_engine.ranked, first_seeds)
        step_times = pending.rows.answer_times
        times = None if step_times is None else step_times[moments]
        answers = self._new_answers(records, times, seeds, ranked, position)
        return replace(answers, groups=Groups([str(name) for name in names], groups))

    def state_at(self, position: Position) -> SessionState:
        groups = self.engine.snapshot()
        return SessionState(
            self._settings,
            position,
            labels=[],
            engine=nothing_at(groups.now),
            groups=groups,
            live_groups=self._live_groups,
        )

    def check_group(self, group: str | None) -> None:
        if group is None:
            raise InputError("This tracker has groups. Say which you mean, as in group='physics'.")

    def answer_of(self, group: str | None, answers: Answers, position: Position) -> Answer:
        """Pick a group's answer. A group that has no live edge gets an empty one."""
        assert group is not None
        if own := answers.of_group(group):
            return own.last
        time = None
        if position.time is not None:
            [time] = python_times(np.array([position.time]), position.has_dates)
        nothing = from_units(0, self._settings.measure.decimals)
        return GroupAnswer(
            step=position.step,
            time=time,
            seeds=[],
            spread=nothing,
            upper_bound=nothing,
            live_nodes=0,
            live_edges=0,
            oracle_calls=position.oracle_calls,
            group=group,
        )

    def can_show_graph(self, is_ahead: bool, is_behind: bool) -> bool:
        """Whether `graph` may be called, which it may unless the engine is ahead of the position.

        An engine that is behind will do, since `graph` drops the edges that have expired since.
        """
        return not is_ahead

    def graph(self, group: str | None, position: Position) -> LiveGraph:
        """Return a copy of a group's live graph."""
        assert group is not None
        self.follow_successor()
        if saved := self.engine.questions.copy_of(group):
            graph = _live_at(position.step, snapshot_of(saved, self._settings).graph)
            labels = LabelTable(saved.labels, graph.arrivals)
        else:  # the engine holds no such group
            graph = _live_at(position.step, EMPTY_GRAPH)
            labels = LabelTable([], graph.arrivals)
        measure = measure_on(self._settings, graph)
        return LiveGraph(measure, labels, self._settings, position.has_dates)

    def earlier_graphs(self, steps: Mapping[str, int], position: Position) -> Iterator[LiveGraph]:
        """Yield each of these groups' graphs at its step. Drawings must have been asked for."""
        assert self._history
        for group, edges in self._history.edges_at(steps).items():
            labels = LabelTable([], edges.arrivals[:0])
            arrivals, _ = with_ids(edges, labels, now=0)
            ids = np.union1d(arrivals["source"], arrivals["target"])
            attributes = self._listed_nodes.attributes_of((labels.decode(ids), ids))
            if self._settings.needs_labels:
                attributes = labels.attributes_with_labels(attributes, ids)
            graph = GraphSnapshot(steps[group], ids, arrivals, attributes)
            measure = measure_on(self._settings, graph)
            yield LiveGraph(measure, labels, self._settings, position.has_dates)

    def _load_saved_state(self, saved: SessionState) -> GroupsSnapshot:
        if self._settings.measure.own_function:
            check_groups(self._settings, saved.groups)
        self._live_groups = saved.live_groups
        self._live_edges = 0
        return saved.groups._replace(folder=self._log_folder)


def _endings(
    live_before: Array, moments: Array, groups: Array, moment_count: int, group_count: int
) -> tuple[Array, Array]:
    """Return the moment and the group of each ending in a piece, as two arrays.

    A group *ends* at a moment if it is not live then, but was live one moment earlier. The group
    `groups[i]` is live at `moments[i]`. `live_before` are the groups that were live before the
    first moment.
    """
    width = max(1, group_count)  # of a table with a row for each moment

    def as_one_number(moment: Array | int, group: Array) -> Array:
        return moment * width + group

    live = as_one_number(moments, groups)
    live_a_moment_ago = np.append(as_one_number(0, live_before), as_one_number(moments + 1, groups))
    ended = np.setdiff1d(live_a_moment_ago, live, assume_unique=True)
    ended_moments, ended_groups = np.divmod(ended, width)
    are_in_piece = ended_moments < moment_count
    return ended_moments[are_in_piece], ended_groups[are_in_piece]


def _empty_records(steps: Array, figures: Figures) -> Array:
    records = blank_answers(steps)
    records["upper_bound"] = 0
    records["is_ranked"] = figures.are_ranked(steps)
    return records


def _sorted_distinct(names: LabelColumn) -> tuple[LabelColumn, Array]:
    """Return the distinct names in order, and each given name's place among those."""
    coded = names.keys.to_arrow().dictionary_encode()
    order = pc.sort_indices(coded.dictionary).to_numpy()
    distinct = LabelColumn(byte_strings.from_arrow(coded.dictionary.take(order)))
    return distinct, order.argsort()[coded.indices.to_numpy()]


def _with_reverses(edges: LabelledEdges) -> LabelledEdges:
    """Return the edges, each followed by its reverse."""
    source = 0  # the two columns of an edge's attributes
    target = 1
    ends = LabelColumn.concatenated([edges.sources, edges.targets])
    source_and_target = np.arange(len(ends)).reshape(2, -1).T  # by edge: two places in `ends`
    target_and_source = source_and_target[:, ::-1]
    return LabelledEdges(
        sources=ends[source_and_target.ravel()],
        targets=ends[target_and_source.ravel()],
        arrivals=edges.arrivals.repeat(2),
        attributes=edges.attributes[:, [source, target, target, source]].reshape(-1, 2),
    )


def _live_at(step: int, graph: GraphSnapshot) -> GraphSnapshot:
    """Return a graph as it is at a later step, without the edges and nodes that have expired.

    The graph's label ids must rise from its eldest node to its youngest, since the result lists the
    nodes in order of id.
    """
    edges = graph.arrivals[graph.arrivals["expiry"] >= step]
    ids = np.union1d(edges["source"], edges["target"])
    return GraphSnapshot(step, ids, edges, graph.attributes)
