"""A session takes labelled interactions through an engine, and gives back labelled answers."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdn_ray.engines.engine import BEGINNING, Engine, Snapshot
from tdn_ray.engines.local import LocalEngine, compile_kernels, whole_share
from tdn_ray.model.answers import AnswerBlock, distinct_sets
from tdn_ray.model.arrays import FOREVER, Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import LabelTable
from tdn_ray.model.lifetimes import LifetimeRule
from tdn_ray.model.notices import InputError
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.model.schedule import report_steps
from tdn_ray.model.settings import Execution, Settings
from tdn_ray.model.timeline import CountedSteps, Stretch, TimedSteps, Timeline

_PIECE_SECONDS = 0.25  # long enough to hide a piece's overhead, short enough to feel responsive
_MOST_SEEDS_A_PIECE = 1 << 22
_NO_STEPS = np.empty(0, np.int64)


@dataclass
class Position:
    """How far a stream has been taken."""

    step: int = 0
    time: float | None = None  # of that step
    has_dates: bool = False
    origin: int | None = None  # the slice of time that would be step 0
    horizon: int = 0  # the latest expiry so far
    interactions: int = 0
    self_loops: int = 0
    oracle_calls: int = 0
    traversals: int = 0


class _Pending(NamedTuple):
    times: Array | None
    size: int


def start_engine(settings: Settings, execution: Execution, snapshot: Snapshot) -> Engine:
    compile_kernels(settings.algorithm)
    if not execution.workers:
        return LocalEngine(settings, whole_share(settings, execution), snapshot)
    from tdn_ray.engines.ray.engine import RayEngine

    return RayEngine(settings, execution, snapshot)


class Session:
    def __init__(self, settings: Settings, execution: Execution) -> None:
        self.settings = settings
        self.position = Position()
        self.labels = LabelTable()
        self.engine = start_engine(settings, execution, BEGINNING)
        self._rule = None if settings.rule_awaits_input else settings.lifetime_rule()
        self._pending: deque[_Pending] = deque()
        self._piece_size = 64
        self._collected_at = time.perf_counter()
        self._latest: AnswerBlock | None = None

    def follow(
        self, batches: Iterable[Interactions], every: int | None, limit: int | None = None
    ) -> Iterator[AnswerBlock]:
        """Take a stream, with an answer at every `every`th step (if given) and at the last.

        A block comes for each piece, even with no answer in it, to let callers show progress.
        """
        timeline, first_step = self._new_timeline(), self.position.step
        try:
            for rows in self._without_self_loops(batches, limit):
                if not len(rows):
                    yield from self._drain()
                elif stretch := timeline.add(rows):
                    yield from self._take(stretch, timeline, every)
        except InputError:
            yield from self._drain()  # the answers before a bad row stand
            raise
        if stretch := timeline.finish():
            yield from self._take(stretch, timeline, every)
        yield from self._drain()
        if self.position.step > first_step and not self._has_answered():
            yield self.answer()

    def take_step(self, rows: Interactions) -> None:
        """Make these interactions, however many, the next step."""
        kept, step = rows[rows.source != rows.target], self.position.step + 1
        stretch = Stretch(kept, np.full(len(kept), step), step)
        self._submit(kept, self._arrivals(stretch, None), _NO_STEPS, None, step)
        self.position.self_loops += len(rows) - len(kept)
        self.position.time = None
        deque(self._drain(), maxlen=0)

    def answer(self) -> AnswerBlock:
        """The answer at the current step."""
        if self._latest is None or not self._has_answered():
            position = self.position
            times = None if position.time is None else np.array([position.time])
            self.engine.submit(Piece(np.empty(0, ARRIVAL), np.array([position.step])))
            self._pending.append(_Pending(times, 0))
            return self._collect()
        return self._latest

    def close(self) -> None:
        self.engine.close()

    def _has_answered(self) -> bool:
        return self._latest is not None and self._latest.reports["step"][0] == self.position.step

    def _new_timeline(self) -> Timeline:
        if width := self.settings.step_width:
            return TimedSteps(self.position.step, width, self.position.origin)
        return CountedSteps(self.position.step, self.settings.batch or 1)

    def _without_self_loops(
        self, batches: Iterable[Interactions], limit: int | None
    ) -> Iterator[Interactions]:
        room = FOREVER if limit is None else limit
        for rows in batches if room else ():
            kept = np.flatnonzero(rows.source != rows.target)[:room]
            room -= len(kept)
            read = len(rows) if room else int(kept[-1]) + 1
            self.position.self_loops += read - len(kept)
            yield rows if len(kept) == len(rows) else rows[kept]
            if not room:
                return

    def _take(
        self, stretch: Stretch, timeline: Timeline, every: int | None
    ) -> Iterator[AnswerBlock]:
        """Cut a stretch into pieces of about the size that the engine's pace suggests."""
        position, arrivals, first = self.position, self._arrivals(stretch, timeline), 0
        position.has_dates = stretch.rows.scale.is_date
        position.origin = timeline.origin if isinstance(timeline, TimedSteps) else None
        while position.step < stretch.until:
            size, until, reports = self._piece_size, stretch.until, _NO_STEPS
            if first + size < len(arrivals):
                until = int(stretch.steps[first + size - 1])
            beyond = np.searchsorted(stretch.steps, until, "right")
            if every:
                most = max(1, min(size, _MOST_SEEDS_A_PIECE // self.settings.k))
                span = (position.horizon, position.step, until)
                reports = report_steps(arrivals[first:beyond], *span, every, most)
                if len(reports) == most:
                    until = int(reports[-1])
                    beyond = np.searchsorted(stretch.steps, until, "right")
            times = timeline.times_of(np.append(reports, until), stretch)
            rows = stretch.rows[first:beyond]
            self._submit(rows, arrivals[first:beyond], reports, times[:-1], until)
            position.time, first = times[-1].item(), int(beyond)
            while len(self._pending) >= self.engine.depth:
                yield self._collect()

    def _arrivals(self, stretch: Stretch, timeline: Timeline | None) -> Array:
        """The stretch's edges with their expiries. Their ends are filled in a piece at a time."""
        rows = stretch.rows
        if self._rule is None:
            seconds = timeline.step_seconds(rows.scale) if timeline else None
            self._rule = self.settings.lifetime_rule(seconds)
        lifetimes = self._lifetimes(self._rule, rows.lifetime)
        arrivals = np.empty(len(rows), ARRIVAL)
        arrivals["born"] = stretch.steps
        arrivals["expiry"] = np.minimum(stretch.steps - 1 + lifetimes, FOREVER)
        return arrivals

    def _lifetimes(self, rule: LifetimeRule, given: Array) -> Array:
        longest, limit = given.max(initial=0), self.settings.stated_limit or FOREVER
        if longest > limit:
            raise InputError(
                f"An interaction's lifetime is above the --max-lifetime of {limit}. "
                "Raise that, or leave it out."
            )
        if self.settings.algorithm == "sieve" and ((given > 0) & (given < FOREVER)).any():
            raise InputError("sieve never forgets an edge. Give no lifetimes, or use hist.")
        if given.all():
            return given
        if rule.kind == "column":
            raise InputError("With the lifetime rule 'column', every interaction needs a lifetime.")
        drawn = rule.draw(self.settings.seed, self.position.interactions, len(given))
        return np.where(given > 0, given, drawn) if longest else drawn

    def _submit(
        self, rows: Interactions, arrivals: Array, reports: Array, times: Array | None, until: int
    ) -> None:
        position, expiries = self.position, arrivals["expiry"]
        self.labels.release(self.engine.live.now)
        ends = np.concatenate((rows.source, rows.target))
        ids = self.labels.encode(ends, np.concatenate((expiries, expiries)))
        arrivals["source"], arrivals["target"] = ids[: len(rows)], ids[len(rows) :]
        if rows.undirected:
            arrivals = arrivals.repeat(2)
            arrivals["source"][1::2], arrivals["target"][1::2] = ids[len(rows) :], ids[: len(rows)]
        if not self._pending:
            self._collected_at = time.perf_counter()
        self.engine.submit(Piece(arrivals, reports))
        self._pending.append(_Pending(times, max(len(arrivals), len(reports))))
        position.step, position.horizon = until, int(expiries.max(initial=position.horizon))
        position.interactions += len(rows)

    def _drain(self) -> Iterator[AnswerBlock]:
        while self._pending:
            yield self._collect()

    def _collect(self) -> AnswerBlock:
        outcome, (times, size) = self.engine.collect(), self._pending.popleft()
        self._adjust_piece_size(size)
        reports, position = outcome.reports.copy(), self.position
        reports["oracle_calls"] += position.oracle_calls
        reports["upper_bound"][reports["live_nodes"] == 0] = 0
        position.oracle_calls += outcome.oracle_calls
        position.traversals += outcome.traversals
        set_of_report, starts, members = distinct_sets(outcome.seeds, reports["size"])
        ids, members = np.unique(members, return_inverse=True)
        labels = self.labels.decode(ids)
        block = AnswerBlock(
            reports, times, position.has_dates, set_of_report, starts, members, labels
        )
        if len(block):
            self._latest = block[-1:]
        return block

    def _adjust_piece_size(self, size: int) -> None:
        started, self._collected_at = self._collected_at, time.perf_counter()
        seconds = self._collected_at - started
        if 4 * size >= self._piece_size or seconds > _PIECE_SECONDS:
            fitting = min(size, self._piece_size) * min(4, _PIECE_SECONDS / max(seconds, 1e-9))
            self._piece_size = int(np.clip(fitting, 8, self.engine.largest_piece))
