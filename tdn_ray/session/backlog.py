"""The rows of a stream that no engine has been sent yet, and cutting them into pieces."""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, bulk_of, concatenate
from tdn_ray.model.lifetime_rules import LifetimeRule
from tdn_ray.model.pieces import ARRIVAL, edge_layout
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.state import Frontier, Position
from tdn_ray.session.steps import NO_STEPS, CompletedSteps, GivenSteps, splitter_for
from tdn_ray.sources.source import Batch
from tdn_ray.system.notices import log

_MOST_SEEDS_A_PIECE = 1 << 22
_MOST_ROWS_TO_AN_ANSWER = 1 << 14
_LEAST_DRAWS = 256  # of lifetimes at once, which takes little longer than one
_NOTICEABLE_GAP = 1_000_000  # answers


class Cut(NamedTuple):
    """A piece whose edges have no ids yet. Their labels are in `rows`."""

    rows: Interactions
    arrivals: Array  # one for each row
    answer_steps: Array
    answer_times: Array | None
    end: Frontier


class Backlog:
    def __init__(self, settings: Settings, position: Position, schedule: Schedule) -> None:
        self._settings, self._schedule = settings, schedule
        is_given = schedule.has_given_steps
        self.splitter = GivenSteps(position) if is_given else splitter_for(settings, position)
        self._start = Frontier.of(position)
        answers_that_fit = max(1, _MOST_SEEDS_A_PIECE // settings.most_seeds)
        self._most_answers = min(schedule.most_answers, answers_that_fit)
        self._completed = CompletedSteps(NO_INTERACTIONS, NO_STEPS, position.step)
        self.layout = edge_layout(ARRIVAL, settings.measure.needs_details)
        self._arrivals = np.empty(0, self.layout)
        self._rule: LifetimeRule | None = None
        self._first_drawn, self._drawn = 0, np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self._arrivals) + self.splitter.open_count

    @property
    def rows(self) -> list[Interactions]:
        return [self._completed.rows, *self.splitter.open_rows]

    def has_piece(self, least_edges: int) -> bool:
        rows = self._completed.rows
        is_enough = not least_edges or bulk_of(rows) * rows.edges_a_row >= least_edges
        return self._start.step < self._completed.until and is_enough

    def add(self, batch: Batch) -> None:
        """If it raises, nothing has changed."""
        rule = self._rule
        if batch.rows:
            check_lifetimes(batch.rows, self._settings)
            scale = self.splitter.scale if self._schedule.has_given_steps else batch.rows.scale
            rule = rule or self._settings.lifetime_rule(scale)
        if not (completed := self.splitter.add(batch)):
            return
        before, arrivals = len(self._arrivals), np.empty(len(completed.steps), self.layout)
        if len(arrivals):
            self._rule = rule or self._settings.lifetime_rule(self.splitter.scale)
            lifetimes = self._lifetimes(completed.rows, self._rule)
            arrivals["born"] = completed.steps
            arrivals["expiry"] = np.minimum(completed.steps - 1 + lifetimes, FOREVER)
            if self._settings.measure.needs_details:
                self._fill_details(arrivals, completed.rows, self._rule)
        if before:
            rows, steps, _ = self._completed
            rows = concatenate([rows, completed.rows])
            completed = CompletedSteps(rows, np.append(steps, completed.steps), completed.until)
            arrivals = np.concatenate((self._arrivals, arrivals))
        self._completed, self._arrivals = completed, arrivals
        if self._schedule.every and completed.until - self._start.step > _NOTICEABLE_GAP:
            self._tell_of_gaps(before)

    def cut(self, size: int, most_answers: int, pause_at: int) -> Cut:
        """The next whole steps, with about `size` edges at most, and not across `pause_at`."""
        completed, arrivals, start = self._completed, self._arrivals, self._start
        until, every = (
            self._end_of(max(1, size // completed.rows.edges_a_row)),
            self._schedule.every,
        )
        if self._settings.traits.skips_ahead:  # a piece with no answer would keep no actor busy
            next_answer = (start.step // every + 1) * every if every else FOREVER
            until = max(until, min(next_answer, self._end_of(_MOST_ROWS_TO_AN_ANSWER)))
        until, answers = min(until, pause_at) if start.step < pause_at else until, NO_STEPS
        if every:
            most = max(1, min(size, most_answers, self._most_answers))
            coming = arrivals[: completed.steps.searchsorted(until, "right")]
            answers = self._schedule.answer_steps(coming, start, until, most)
            until = int(answers[-1]) if len(answers) == most else until
        times = self.splitter.times_of(np.concatenate((answers, (until,))), completed)
        answer_times, time = (None, None) if times is None else (times[:-1], times[-1].item())
        count = int(completed.steps.searchsorted(until, "right"))
        self._start, self._arrivals = start.after(arrivals[:count], until, time), arrivals[count:]
        self._completed = CompletedSteps(
            completed.rows[count:], completed.steps[count:], completed.until
        )
        return Cut(completed.rows[:count], arrivals[:count], answers, answer_times, self._start)

    def _lifetimes(self, rows: Interactions, rule: LifetimeRule) -> Array:
        """Those that the next rows bring, or else those that the rule draws."""
        if np.count_nonzero(rows.lifetime) == len(rows):
            return rows.lifetime
        first = self._start.interactions + len(self._arrivals)
        if first + len(rows) > self._first_drawn + len(self._drawn):
            count = max(len(rows), _LEAST_DRAWS)
            self._first_drawn, self._drawn = (
                first,
                rule.draw(self._settings.random_seed, first, count),
            )
        drawn = self._drawn[first - self._first_drawn :][: len(rows)]
        return np.where(rows.lifetime, rows.lifetime, drawn)

    def _fill_details(self, arrivals: Array, rows: Interactions, rule: LifetimeRule) -> None:
        default = self._settings.measure.chance
        arrivals["chance"] = rows.chances_of_any(default if isinstance(default, float) else 1.0)
        arrivals["half_life"] = rule.half_life
        arrivals["whole_time"] = rows.time
        fractions = rows.time - arrivals["whole_time"]
        arrivals["time_fraction"] = np.nan if self._schedule.has_given_steps else fractions

    def _tell_of_gaps(self, first: int) -> None:
        """Of those from this row on, the longest, if it has very many answers."""
        firsts, counts = self._schedule.spans(self._arrivals, self._start, self._completed.until)
        gap = first + int(counts[first:].argmax())
        if counts[gap] > _NOTICEABLE_GAP:
            fewer = "--every or --step"
            fewer += "" if self._schedule.skips_standstills else ", or --changes-only"
            log.warning(
                f"From step {firsts[gap] * self._schedule.every:,} there is a gap in the input, in "
                f"which edges are still live. It has {counts[gap]:,} answers. For fewer, give a "
                f"larger {fewer}."
            )

    def _end_of(self, size: int) -> int:
        """The last step of the first piece, if all are alike and have at most this many rows."""
        if (rows := len(self._arrivals)) <= size:
            return self._completed.until
        return int(self._completed.steps[rows // math.ceil(rows / size) - 1])


def check_lifetimes(rows: Interactions, settings: Settings) -> None:
    if given := np.count_nonzero(lifetimes := rows.lifetime):
        settings.check_lifetime(int(lifetimes.max()))
        settings.check_lifetime(int(lifetimes[lifetimes > 0].min()))
    if given < len(rows):
        settings.check_lifetime(0)
