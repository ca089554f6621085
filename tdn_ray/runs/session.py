"""A session takes labelled interactions through an engine, and gives back labelled answers."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.choice import start_engine
from tdn_ray.engines.engine import Engine, Snapshot, store_for
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.kernels.graph.ranking import SeedRanker
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.answers import Answers, Drawing, distinct_sets
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, TimeScale
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.lifetimes import LifetimeRule
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.runs.backlog import Backlog, LabelledPiece
from tdn_ray.runs.expiries import arrivals_of
from tdn_ray.runs.labels import LabelTable
from tdn_ray.runs.listed_nodes import ListedNodes
from tdn_ray.runs.peak_drawer import PeakDrawer
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.schedule import Schedule, last_changes
from tdn_ray.runs.session_state import Position, SessionState, nothing_taken, with_labels
from tdn_ray.runs.steps import CompletedSteps, splitter_for
from tdn_ray.system.machine import return_free_memory
from tdn_ray.system.notices import InputError
from tdn_ray.system.signals import Stopped

_NO_STEPS = np.empty(0, np.int64)


class _Pending(NamedTuple):
    """A piece that has been submitted and not collected."""

    piece: Piece
    answer_times: Array | None
    before: Position
    is_repeat: bool = False  # of an answer that was given, and counted, before a save


class Session:
    """Takes a stream by `open_stream`, then `feed` and `advance` in turn, then `end_stream`.

    Between any two calls it stands between two steps, and can be drained and saved. A call that
    raises `Stopped` has lost nothing, and can be made again.
    """

    pause_at = FOREVER  # no piece runs across this step

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        saved: SessionState | None = None,
        launch: BackgroundStart | None = None,
    ) -> None:
        """Give a `launch` if the engine has been started already."""
        saved = saved or nothing_taken(settings)
        self.settings, self._execution = settings, execution
        self._pending: deque[_Pending] = deque()
        self._rule = None if settings.rule_awaits_input else settings.lifetime_rule()
        self.listed_nodes = ListedNodes(settings.node_lists, not saved.position.step)
        self._ranker: SeedRanker | None = None
        self._drawer: PeakDrawer | None = None
        self._stand_at(saved)
        start = launch.engine_at if launch else partial(start_engine, settings, execution)
        self._engine = start(self._snapshot_of(saved))

    @property
    def engine(self) -> Engine:
        """If its Ray has gone, the session first moves into this process."""
        if not (old := self._engine).is_usable:
            in_process = Execution(shards=self._execution.shards)
            self._engine = start_engine(self.settings, in_process, old.snapshot())
            for pending in self._pending:
                self._engine.submit(pending.piece)
            old.close()
        return self._engine

    def open_stream(self, schedule: Schedule, rows: int | None = None) -> None:
        """`rows` is its length, if that is known."""
        self._reset_stream(schedule)
        self._engine.expect(rows)

    def rank_every_answer(self) -> None:
        """From now on, blocks have their seeds `ranked`. It must be drained."""
        self._ranker = SeedRanker(self._copy_of_graph())

    def draw_peaks(self) -> None:
        """From now on, keep `drawings` of the best moments. It must be drained."""
        self._drawer = PeakDrawer(self._copy_of_graph(), self.drawings)

    @property
    def drawings(self) -> list[Drawing]:
        return self._drawer.drawings if self._drawer else []

    def feed(self, rows: Interactions) -> None:
        """Give it rows, with no self-loops, whenever `advance` returns None.

        No rows means that the input is idle, so the answers in hand should not wait for more.
        """
        self._awaits_input = bool(rows)
        if rows:
            self._add_to_backlog(self._splitter.add(rows))
        else:
            self._engine.note_idle()

    def feed_completed(self, rows: Interactions, until: float | None) -> int:
        """Take the rows whose steps are over at this time, or all. Returns how many that is."""
        self._add_to_backlog(completed := self._splitter.complete(rows, until))
        return len(completed.rows) if completed else 0

    def next_slice(self, scale: TimeScale) -> tuple[float, float] | None:
        return self._splitter.next_slice(scale)

    def lifetime_rule(self, scale: TimeScale) -> LifetimeRule:
        self._rule = self._rule or self.settings.lifetime_rule(self._splitter.step_seconds(scale))
        return self._rule

    def end_stream(self, first_step: int = 0) -> None:
        """Complete the last step. It gets an answer if it is after `first_step`."""
        self._awaits_input, self._answers_after = False, first_step
        self._add_to_backlog(self._splitter.finish())

    def advance(self) -> Answers | None:
        """The next piece's answers, which may be none. Returns None when it needs input."""
        position = self.position
        while self._has_piece and self._has_room:
            until = self.pause_at if position.step < self.pause_at else FOREVER
            self._submit(self._backlog.cut(position, until, self.engine.piece_size))
        if self._pending and not (self._awaits_input and self._has_room):
            return self._collect()
        if position.step > max(self._answers_after, position.last_answer):
            return self.answer()
        return None

    def follow(
        self, batches: Iterable[Interactions], every: int | None, limit: int | None = None
    ) -> Iterator[Answers]:
        """Take a whole stream, with an answer at every `every`th step and at the last."""
        first_step = self.position.step
        self.open_stream(Schedule(every))
        try:
            for rows in RowFilter(limit).kept(batches):
                self.feed(rows)
                yield from self.ready_blocks()
        except InputError:
            self.feed(NO_INTERACTIONS)
            yield from self.ready_blocks()  # the answers before a bad row stand
            raise
        self.end_stream(first_step)
        yield from self.ready_blocks()

    def ready_blocks(self) -> Iterator[Answers]:
        """`advance`, until it needs input."""
        while (block := self.advance()) is not None:
            yield block

    def take_step(self, rows: Interactions) -> None:
        """Make these interactions, however many, the next step. None may be a self-loop."""
        self.settle()
        step = self.position.step + 1
        arrivals = self._arrivals(CompletedSteps(rows, np.full(len(rows), step), step))
        self._submit(LabelledPiece(rows, Piece(arrivals, _NO_STEPS), None, step, None))
        with suppress(Stopped):  # the step is taken, and the next call collects it
            self._collect()

    def answer(self) -> Answers:
        """The answer at the current step."""
        self.settle()
        position = self.position
        if self._latest and position.last_answer == position.step:
            return self._latest[-1:]
        self.engine.submit(piece := Piece(np.empty(0, ARRIVAL), np.array([position.step])))
        times = None if position.time is None else np.array([position.time])
        is_repeat = position.last_answer == position.step
        self._pending.append(_Pending(piece, times, replace(position), is_repeat))
        return self._collect()

    def drain(self) -> Iterator[Answers]:
        """The answers of the pieces that the engine has been sent."""
        while self._pending:
            yield self._collect()

    def settle(self) -> None:
        """`drain`, for those who do not want the answers."""
        while self._pending:
            self._collect()

    def abandon_pending(self) -> None:
        """Go back to the last piece collected. After this, the session can only be saved."""
        self.position = self._collected_position()
        self._pending.clear()

    @property
    def recoveries(self) -> int:
        return self._engine.recoveries

    @property
    def is_drained(self) -> bool:
        return not self._pending

    @property
    def interactions_answered(self) -> int:
        """Those that a stop can no longer take back."""
        return (self._pending[0].before if self._pending else self.position).interactions

    def save(self) -> SessionState:
        """All that is needed to carry on from the last piece collected."""
        snapshot = self._engine.snapshot()
        return with_labels(self.settings, self._collected_position(), self.labels, snapshot)

    def restore(self, saved: SessionState) -> None:
        """Carry on from elsewhere, on the same engine."""
        self.settle()
        self._restore_engine(saved)
        self._stand_at(saved)

    def close(self) -> None:
        self._engine.close()

    def _collected_position(self) -> Position:
        before = self._pending[0].before if self._pending else self.position
        submitted = ("step", "time", "interactions", "horizon", "last_change")
        return replace(self.position, **{name: getattr(before, name) for name in submitted})

    def _snapshot_of(self, saved: SessionState) -> Snapshot:
        graph, state = saved.snapshot
        if not self.settings.node_lists.is_plain:
            attributes = self.listed_nodes.attributes_of(
                (LabelColumn.of(saved.labels), graph.label_ids)
            )
            graph = graph._replace(attributes=attributes)
        return Snapshot(graph, state)

    def _restore_engine(self, saved: SessionState) -> None:
        self.engine.restore(self._snapshot_of(saved))
        if self._ranker:
            self.rank_every_answer()
        if self._drawer:
            self.draw_peaks()

    def _copy_of_graph(self) -> GraphStore:
        return store_for(self.settings, self.engine.snapshot().graph)

    def _stand_at(self, saved: SessionState) -> None:
        self.position = replace(saved.position)
        self.labels = LabelTable(saved.labels, saved.snapshot.graph.arrivals)
        self._latest: Answers | None = None
        self._reset_stream(Schedule())

    def _reset_stream(self, schedule: Schedule) -> None:
        self._splitter = splitter_for(self.settings, self.position)
        self._backlog = Backlog(self.settings, self._splitter, schedule)
        self._awaits_input, self._answers_after = False, FOREVER

    @property
    def _has_piece(self) -> bool:
        is_too_small = self._awaits_input and self._backlog.bulk < self._engine.least_piece
        return self.position.step < self._backlog.last_step and not is_too_small

    @property
    def _has_room(self) -> bool:
        return not self._pending or (self.engine.has_room and not self._can_shrink)

    def _add_to_backlog(self, completed: CompletedSteps | None) -> None:
        if completed:
            self._backlog.add(
                completed, self._arrivals(completed, self._backlog.rows), self.position
            )
            is_date, tick, _ = completed.rows.scale
            self.position.has_dates, self.position.tick = is_date, str(tick) if tick else None
            self.position.origin = self._splitter.origin

    def _arrivals(self, completed: CompletedSteps, waiting: int = 0) -> Array:
        """`waiting` rows come between the position and these."""
        rule, first = self.lifetime_rule(completed.rows.scale), self.position.interactions + waiting
        return arrivals_of(completed, self.settings, rule, first)

    def _submit(self, labelled: LabelledPiece) -> None:
        """Give the piece's edges their label ids, and send it."""
        position, engine = self.position, self.engine
        rows, (arrivals, answers, _) = labelled.rows, labelled.piece
        expiries, now = arrivals["expiry"].copy(), engine.now
        sources = self.labels.encode(rows.source, expiries, now)
        targets = self.labels.encode(rows.target, expiries, now)
        arrivals["source"], arrivals["target"] = sources, targets
        if rows.undirected:
            arrivals = arrivals.repeat(2)
            arrivals["source"][1::2], arrivals["target"][1::2] = targets, sources
        attributes = self.listed_nodes.attributes_of((rows.source, sources), (rows.target, targets))
        engine.submit(piece := Piece(arrivals, answers, attributes))
        self._pending.append(_Pending(piece, labelled.answer_times, Position(**vars(position))))
        position.step, position.time = labelled.last_step, labelled.last_time
        position.interactions += len(rows)
        position.horizon = int(expiries.max(initial=position.horizon))
        if position.horizon < FOREVER:
            position.last_change = position.horizon + 1
        else:
            position.last_change = int(last_changes(arrivals).max(initial=position.last_change))

    def _collect(self) -> Answers:
        outcome, pending = self.engine.collect(), self._pending.popleft()
        answers, position = outcome.answers.copy(), self.position
        position.oracle_calls -= outcome.oracle_calls * pending.is_repeat
        answers["oracle_calls"] += position.oracle_calls
        answers["upper_bound"][answers["live_nodes"] == 0] = 0
        position.oracle_calls += outcome.oracle_calls
        position.traversals += outcome.traversals
        set_of_answer, starts, members = distinct_sets(outcome.seeds, answers["size"])
        ids, members = members, np.arange(len(members))
        if len(starts) > 2:
            ids, members = np.unique(ids, return_inverse=True)
        times, labels = pending.answer_times, self.labels.decode(ids).tolist()
        block = Answers(
            answers,
            times,
            position.has_dates,
            set_of_answer,
            starts,
            members,
            labels,
            decimals=self.settings.node_lists.decimals,
            tick=position.scale.tick,
            ranked=self._ranker.rank(pending.piece, outcome) if self._ranker else None,
        )
        if self._drawer:
            self._drawer.follow(pending.piece, block, self.labels)
        if block:
            self._latest, position.last_answer = block, int(answers["step"][-1])
        if self._can_shrink and self.is_drained:
            self._shrink()
        return block

    @property
    def _can_shrink(self) -> bool:
        return self._engine.is_oversized and self.settings.traits.has_small_state

    def _shrink(self) -> None:
        """Give back the room that a burst took, here and in every actor, by resuming in place."""
        saved = self.save()
        self.labels = LabelTable(saved.labels, saved.snapshot.graph.arrivals)
        self._restore_engine(saved)
        return_free_memory()
