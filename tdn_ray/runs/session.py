"""A session takes labelled interactions through an engine, and gives back labelled answers."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Engine, Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import LocalEngine, all_shards, compile_kernels
from tdn_ray.engines.memory import return_free_memory
from tdn_ray.kernels.graph.queries import rank_seeds
from tdn_ray.model.answers import AnswerBlock, RankedSeed, distinct_sets
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import InputError
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.model.sentinels import FOREVER
from tdn_ray.model.signals import Stopped
from tdn_ray.runs.expiries import arrivals_of
from tdn_ray.runs.labels import LabelTable
from tdn_ray.runs.piece_sizer import PieceSizer
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.schedule import answer_steps
from tdn_ray.runs.session_state import Position, SessionState, nothing_taken, with_labels
from tdn_ray.runs.steps import CompletedSteps, CountedSteps, StepSplitter, TimedSteps

_MOST_SEEDS_A_PIECE = 1 << 22
_NO_STEPS = np.empty(0, np.int64)


class _Pending(NamedTuple):
    """A piece that has been submitted and not collected."""

    times: Array | None  # of its reports
    size: int
    before: Position


def start_engine(settings: Settings, execution: Execution, snapshot: Snapshot) -> Engine:
    compile_kernels(settings.algorithm)  # before any actor starts, so that they find the cache
    if not execution.workers:
        return LocalEngine(settings, all_shards(settings, execution), snapshot)
    from tdn_ray.engines.ray.engine import RayEngine

    return RayEngine(settings, execution, snapshot)


class Session:
    """Whenever it yields a block, it stands between two steps and can be drained and saved.

    A block comes for each piece, even with no answer in it, so that callers get such moments.
    """

    pause_at = FOREVER  # no piece runs across this step
    most_answers = FOREVER  # in a piece

    def __init__(
        self, settings: Settings, execution: Execution, saved: SessionState | None = None
    ) -> None:
        saved = saved or nothing_taken(settings)
        self.settings, self.position = settings, replace(saved.position)
        self.labels = LabelTable(saved.labels, saved.snapshot.graph.arrivals)
        self.engine = start_engine(settings, execution, saved.snapshot)
        self._sizer = PieceSizer(self.engine.largest_piece, self.engine.piece_seconds)
        self._pending: deque[_Pending] = deque()
        self._rule = None if settings.rule_awaits_input else settings.lifetime_rule()
        self._latest: AnswerBlock | None = None
        self._splitter = self._new_splitter()

    def follow(
        self, batches: Iterable[Interactions], every: int | None, limit: int | None = None
    ) -> Iterator[AnswerBlock]:
        """Take a stream, with an answer at every `every`th step (if given) and at the last."""
        first_step = self.position.step
        yield from self.advance(RowFilter(limit).kept(batches), every)
        yield from self.finish(every, first_step)

    def advance(self, batches: Iterable[Interactions], every: int | None) -> Iterator[AnswerBlock]:
        """Take a stream that has no self-loops, but for a last step that may not be complete."""
        self._splitter = self._new_splitter()
        try:
            for rows in batches:
                if not len(rows):
                    yield from self.drain()
                elif completed := self._splitter.add(rows):
                    yield from self._take(completed, every)
        except InputError:
            yield from self.drain()  # the answers before a bad row stand
            raise
        yield from self.drain()

    def finish(self, every: int | None, first_step: int = 0) -> Iterator[AnswerBlock]:
        """End the stream: complete its last step, and answer there if any came after the first."""
        if completed := self._splitter.finish():
            yield from self._take(completed, every)
            yield from self.drain()
        if self.position.step > max(first_step, self.position.last_answer):
            yield self.answer()

    def take_step(self, rows: Interactions) -> None:
        """Make these interactions, however many, the next step."""
        rows, step = rows[rows.source != rows.target], self.position.step + 1
        arrivals = self._arrivals(CompletedSteps(rows, np.full(len(rows), step), step))
        self._submit(rows, Piece(arrivals, _NO_STEPS), None, step)
        self.position.time = None
        self._collect()

    def answer(self) -> AnswerBlock:
        """The answer at the current step."""
        position = self.position
        if self._latest and self._latest.records["step"][0] == position.step:
            return self._latest
        self.engine.submit(Piece(np.empty(0, ARRIVAL), np.array([position.step])))
        times = None if position.time is None else np.array([position.time])
        self._pending.append(_Pending(times, 0, replace(position)))
        return self._collect(is_counted=position.last_answer == position.step)

    def ranking(self) -> list[RankedSeed]:
        seeds = self.answer().last.seeds
        ranks = rank_seeds(self.engine.store, self.labels.find(seeds))
        return [RankedSeed(seeds[place], reach, adds) for place, reach, adds in ranks]

    def drain(self) -> Iterator[AnswerBlock]:
        while self._pending:
            yield self._collect()

    @property
    def is_drained(self) -> bool:
        return not self._pending

    @property
    def interactions_answered(self) -> int:
        """Those that a stop can no longer take back."""
        return (self._pending[0].before if self._pending else self.position).interactions

    def save(self) -> SessionState:
        """All that is needed to carry on from here. The session must be drained."""
        return with_labels(
            self.settings, replace(self.position), self.labels, self.engine.snapshot()
        )

    def close(self) -> None:
        self.engine.close()

    def _new_splitter(self) -> StepSplitter:
        if width := self.settings.step_width:
            return TimedSteps(self.position.step, width, self.position.origin)
        return CountedSteps(self.position.step, self.settings.batch or 1)

    def _take(self, completed: CompletedSteps, every: int | None) -> Iterator[AnswerBlock]:
        """Cut a stretch into pieces of about the size that the engine's pace suggests."""
        position, arrivals, first = self.position, self._arrivals(completed), 0
        position.has_dates, position.origin = completed.rows.scale.is_date, self._splitter.origin
        while position.step < completed.until:
            size, until, answers = self._sizer.size, completed.until, _NO_STEPS
            if first + size < len(arrivals):
                until = int(completed.steps[first + size - 1])
            if position.step < self.pause_at:
                until = min(until, self.pause_at)
            if every:
                most = max(1, min(size, self.most_answers, _MOST_SEEDS_A_PIECE // self.settings.k))
                coming = arrivals[first : np.searchsorted(completed.steps, until, "right")]
                answers = answer_steps(coming, position.horizon, position.step, until, every, most)
                until = int(answers[-1]) if len(answers) == most else until
            beyond = int(np.searchsorted(completed.steps, until, "right"))
            times = self._splitter.times_of(np.append(answers, until), completed)
            self._submit(
                completed.rows[first:beyond],
                Piece(arrivals[first:beyond], answers),
                times[:-1],
                until,
            )
            position.time, first = times[-1].item(), beyond
            while len(self._pending) >= (1 if self._can_shrink else self.engine.depth):
                yield self._collect()

    def _arrivals(self, completed: CompletedSteps) -> Array:
        if self._rule is None:
            self._rule = self.settings.lifetime_rule(
                self._splitter.step_seconds(completed.rows.scale)
            )
        return arrivals_of(completed, self.settings, self._rule, self.position.interactions)

    def _submit(self, rows: Interactions, piece: Piece, times: Array | None, until: int) -> None:
        """Give the piece's edges their label ids, and send it."""
        position, (arrivals, answers) = self.position, piece
        self.labels.release(self.engine.store.now)
        ends = np.concatenate((rows.source, rows.target))
        sources, targets = np.split(self.labels.encode(ends, np.tile(arrivals["expiry"], 2)), 2)
        arrivals["source"], arrivals["target"] = sources, targets
        if rows.undirected:
            arrivals = arrivals.repeat(2)
            arrivals["source"][1::2], arrivals["target"][1::2] = targets, sources
        if not self._pending:
            self._sizer.start()
        self.engine.submit(Piece(arrivals, answers))
        self._pending.append(_Pending(times, max(len(rows), len(answers)), replace(position)))
        position.step, position.interactions = until, position.interactions + len(rows)
        position.horizon = int(arrivals["expiry"].max(initial=position.horizon))

    def _collect(self, is_counted: bool = False) -> AnswerBlock:
        """`is_counted` marks an answer that was given before the session was saved."""
        try:
            outcome = self.engine.collect()
        except Stopped:
            self._take_back_pending()
            raise
        times, size, _ = self._pending.popleft()
        self._sizer.finish(size)
        answers, position = outcome.answers.copy(), self.position
        position.oracle_calls -= outcome.oracle_calls * is_counted
        answers["oracle_calls"] += position.oracle_calls
        answers["upper_bound"][answers["live_nodes"] == 0] = 0
        position.oracle_calls += outcome.oracle_calls
        position.traversals += outcome.traversals
        set_of_answer, starts, members = distinct_sets(outcome.seeds, answers["size"])
        ids, members = np.unique(members, return_inverse=True)
        labels = self.labels.decode(ids)
        block = AnswerBlock(
            answers, times, position.has_dates, set_of_answer, starts, members, labels
        )
        if block:
            self._latest, position.last_answer = block[-1:], int(answers["step"][-1])
        if self._can_shrink and self.is_drained:
            self._shrink()
        return block

    def _take_back_pending(self) -> None:
        position, before = self.position, self._pending[0].before
        position.step, position.time = before.step, before.time
        position.interactions, position.horizon = before.interactions, before.horizon
        self._pending.clear()

    @property
    def _can_shrink(self) -> bool:
        return self.engine.store.is_oversized and self.settings.traits.has_small_state

    def _shrink(self) -> None:
        """Give back the room that a burst took, here and in every actor, by resuming in place."""
        _, _, labels, snapshot = self.save()
        self.labels = LabelTable(labels, snapshot.graph.arrivals)
        self.engine.restore(snapshot)
        return_free_memory()
