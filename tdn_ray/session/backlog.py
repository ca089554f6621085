"""The rows of a stream that no engine has been sent yet, and cutting them into pieces.

A *piece* is the edges of some whole steps, with the steps at which answers are due. An *arrival*
is the record of an edge, with the steps at which it arrives (`born`) and is last live (`expiry`).
A step is *open* while more rows may belong to it, and *complete* afterwards. A row may bring its
own lifetime. If its lifetime is 0 it brings none, and the settings' lifetime *rule* draws one.
"""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array, joined_records
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, bulk_of, concatenate
from tdn_ray.model.lifetime_rules import LifetimeRule
from tdn_ray.model.pieces import ARRIVAL, edge_layout
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.state import Frontier, Position
from tdn_ray.session.steps import NO_STEPS, CompletedSteps, GivenSteps, StepSplitter, splitter_for
from tdn_ray.sources.source import Batch
from tdn_ray.system.notices import log

_MOST_SEEDS_A_PIECE = 1 << 22  # in all its answers, which limits the memory that they take
_MOST_ROWS_TO_AN_ANSWER = 1 << 14  # in a piece that is made longer so that it has an answer
_LEAST_DRAWS = 256  # lifetimes to draw at once. So many take little longer than one.
_NOTICEABLE_GAP = 1_000_000  # a gap in the input with more answers than this gets a warning


class PieceRows(NamedTuple):
    """The rows of some whole steps, which become a piece once their labels have ids."""

    interactions: Interactions
    arrivals: Array  # one for each interaction, with no ids for its ends yet
    answer_steps: Array
    answer_times: Array | None  # None if the steps have no times
    end: Frontier  # where the stream stands after these steps
    # The last step with an edge or an answer, or 0. Engines play no step after it.
    last_played_step: int


class Backlog:
    """Holds rows until their step is complete, gives them lifetimes, and cuts them into pieces."""

    def __init__(self, settings: Settings, position: Position, schedule: Schedule) -> None:
        self._settings = settings
        self._schedule = schedule
        self.splitter: StepSplitter
        if schedule.has_given_steps:
            self.splitter = GivenSteps(position)
        else:
            self.splitter = splitter_for(settings, position)
        self.layout = edge_layout(ARRIVAL, settings.measure.needs_details)
        answers_that_fit = max(1, _MOST_SEEDS_A_PIECE // settings.most_seeds)
        self._most_answers = min(schedule.most_answers, answers_that_fit)

        self._start = Frontier.of(position)  # where the next piece starts
        self._completed = CompletedSteps(NO_INTERACTIONS, NO_STEPS, position.step)
        self._arrivals = np.empty(0, self.layout)  # one for each row of the completed steps
        # Steps that were completed after those, each batch's with its arrivals. They are joined on
        # only when a piece is cut, so that a long wait for enough rows copies each of them once.
        self._later: list[tuple[CompletedSteps, Array]] = []

        self._rule: LifetimeRule | None = None  # made later, as it may need the rows' unit of time
        # Lifetimes are drawn in advance, for the stream's rows from number `_first_drawn` on.
        self._drawn_lifetimes = np.empty(0, np.int64)
        self._first_drawn = 0

    def __len__(self) -> int:
        return self._completed_count + self.splitter.open_count

    @property
    def rows(self) -> list[Interactions]:
        return [*self._completed_rows, *self.splitter.open_rows]

    def has_piece(self, least_edges: int = 0) -> bool:
        """Whether any complete steps are waiting, with at least this many edges in all."""
        if self._start.step >= self._until:
            return False
        if not least_edges:
            return True
        # `bulk_of` counts a row with very long labels as several rows.
        edge_count = sum(bulk_of(rows) * rows.edges_a_row for rows in self._completed_rows)
        return edge_count >= least_edges

    def add(self, batch: Batch) -> None:
        """Take a batch, and give lifetimes to the rows of any steps that it completes.

        If the batch is refused with an error, nothing has changed.
        """
        rule = self._rule
        if batch.rows:  # making the rule may raise too, so it comes before the splitter changes
            check_lifetimes(batch.rows, self._settings)
            scale = self.splitter.scale if self._schedule.has_given_steps else batch.rows.scale
            rule = rule or self._settings.lifetime_rule(scale)
        completed = self.splitter.add(batch)
        if completed is None:  # the splitter holds the rows, since their step is still open
            return

        arrivals = np.empty(len(completed.steps), self.layout)
        if len(arrivals):
            self._rule = rule or self._settings.lifetime_rule(self.splitter.scale)
            self._fill_arrivals(arrivals, completed, self._rule)
        earlier_rows = self._completed_count
        self._later.append((completed, arrivals))
        if not earlier_rows:  # there is nothing to copy
            self._join()
        if self._schedule.every and completed.until - self._start.step > _NOTICEABLE_GAP:
            self._join()
            self._warn_of_longest_gap(earlier_rows)

    def take_piece(self, size: int, most_answers: int, pause_at: int) -> PieceRows:
        """Remove and return the next whole steps, with at most about `size` edges or answers.

        The piece has at most `most_answers` answers. If it starts before the step `pause_at`, it
        does not go past that step.
        """
        self._join()
        completed = self._completed
        until = self._last_step_of_piece(size)
        if self._start.step < pause_at:
            until = min(until, pause_at)

        answer_steps = NO_STEPS
        if self._schedule.every:
            most = max(1, min(size, most_answers, self._most_answers))
            arrivals = self._arrivals[: self._rows_until(until)]
            answer_steps = self._schedule.answer_steps(arrivals, self._start, until, most)
            if len(answer_steps) == most:  # the piece is full, so it ends with its last answer
                until = int(answer_steps[-1])

        answer_times = None  # both stay None if the steps have no times
        end_time = None
        times = self.splitter.times_of(np.concatenate((answer_steps, (until,))), completed)
        if times is not None:
            answer_times = times[:-1]
            end_time = times[-1].item()

        count = self._rows_until(until)
        arrivals = self._arrivals[:count]
        self._start = self._start.after(arrivals, until, end_time)
        self._arrivals = self._arrivals[count:]
        self._completed = CompletedSteps(
            completed.rows[count:], completed.steps[count:], completed.until
        )
        return PieceRows(
            interactions=completed.rows[:count],
            arrivals=arrivals,
            answer_steps=answer_steps,
            answer_times=answer_times,
            end=self._start,
            last_played_step=int(max([0, *arrivals["born"][-1:], *answer_steps[-1:]])),
        )

    @property
    def _until(self) -> int:
        """The last step that is complete."""
        return self._later[-1][0].until if self._later else self._completed.until

    @property
    def _completed_rows(self) -> list[Interactions]:
        return [self._completed.rows, *(completed.rows for completed, _ in self._later)]

    @property
    def _completed_count(self) -> int:
        return len(self._arrivals) + sum(len(arrivals) for _, arrivals in self._later)

    def _join(self) -> None:
        """Move all of `_later` to the end of `_completed` and `_arrivals`."""
        if not self._later:
            return
        parts = self._later
        if len(self._arrivals):
            parts = [(self._completed, self._arrivals), *parts]
        self._completed, self._arrivals = parts[-1]
        if len(parts) > 1:
            self._completed = CompletedSteps(
                rows=concatenate([completed.rows for completed, _ in parts]),
                steps=np.concatenate([completed.steps for completed, _ in parts]),
                until=self._completed.until,
            )
            self._arrivals = joined_records([arrivals for _, arrivals in parts])
        self._later = []

    def _rows_until(self, step: int) -> int:
        """Count the waiting rows of this step and those before it."""
        return int(self._completed.steps.searchsorted(step, "right"))

    def _last_step_of_piece(self, most_edges: int) -> int:
        """Return the step at which the next piece is to end, going by its number of edges."""
        most_rows = max(1, most_edges // self._completed.rows.edges_a_row)
        until = self._last_step_within(most_rows)
        if not self._settings.traits.skips_ahead:
            return until
        # An algorithm that skips ahead works only at answers, so a piece with no answer would keep
        # no actor busy. Stretch the piece to the next answer, as far as its size allows.
        every = self._schedule.every
        next_answer = (self._start.step // every + 1) * every if every else FOREVER
        return max(until, min(next_answer, self._last_step_within(_MOST_ROWS_TO_AN_ANSWER)))

    def _last_step_within(self, most_rows: int) -> int:
        """Return the step at which to end a piece that is to have at most about `most_rows` rows.

        The waiting rows are shared equally among as few pieces as will hold them, so that the last
        piece is not tiny. A step is never split.
        """
        rows = len(self._arrivals)
        if rows <= most_rows:
            return self._completed.until
        pieces = math.ceil(rows / most_rows)
        return int(self._completed.steps[rows // pieces - 1])

    def _fill_arrivals(
        self, arrivals: Array, completed: CompletedSteps, rule: LifetimeRule
    ) -> None:
        """Fill in the arrivals of newly completed steps, except for their source and target ids."""
        rows = completed.rows
        arrivals["born"] = completed.steps
        arrivals["expiry"] = np.minimum(completed.steps - 1 + self._lifetimes(rows, rule), FOREVER)
        if self._settings.measure.needs_details:
            self._fill_details(arrivals, rows, rule)

    def _fill_details(self, arrivals: Array, rows: Interactions, rule: LifetimeRule) -> None:
        """Fill in each arrival's chance, half-life and time, which only some measures need."""
        chance = self._settings.measure.chance
        # A row that brings no chance gets the measure's, if that is one number, and otherwise 1.
        arrivals["chance"] = rows.chances_of_any(chance if isinstance(chance, float) else 1.0)
        arrivals["half_life"] = rule.half_life
        arrivals["whole_time"] = rows.time
        if self._schedule.has_given_steps:  # these rows have no times
            arrivals["time_fraction"] = np.nan
        else:
            arrivals["time_fraction"] = rows.time - arrivals["whole_time"]

    def _lifetimes(self, rows: Interactions, rule: LifetimeRule) -> Array:
        """Return the next rows' lifetimes: those that they bring, or else the rule's."""
        if np.count_nonzero(rows.lifetime) == len(rows):  # every row brings its own
            return rows.lifetime
        first = self._start.interactions + self._completed_count  # the first row's number
        drawn_until = self._first_drawn + len(self._drawn_lifetimes)
        if first + len(rows) > drawn_until:
            count = max(len(rows), _LEAST_DRAWS)
            self._drawn_lifetimes = rule.draw(self._settings.random_seed, first, count)
            self._first_drawn = first
        offset = first - self._first_drawn
        drawn = self._drawn_lifetimes[offset : offset + len(rows)]
        return np.where(rows.lifetime, rows.lifetime, drawn)

    def _warn_of_longest_gap(self, first_row: int) -> None:
        """Warn of the longest gap between two rows, if very many answers are due in it.

        Gap `n` comes just before the waiting row `n`. The gaps before number `first_row` were
        looked at when their rows were added, and are left out.
        """
        schedule = self._schedule
        first_multiples, answer_counts = schedule.spans(
            self._arrivals, self._start, self._completed.until
        )
        gap = first_row + int(answer_counts[first_row:].argmax())
        if answer_counts[gap] <= _NOTICEABLE_GAP:
            return
        remedy = "a larger --every or --step"
        if not schedule.skips_standstills:
            remedy += ", or --changes-only"
        first_step = first_multiples[gap] * schedule.every
        log.warning(
            f"From step {first_step:,} there is a gap in the input, in which edges are still live. "
            f"It has {answer_counts[gap]:,} answers. For fewer, give {remedy}."
        )


def check_lifetimes(rows: Interactions, settings: Settings) -> None:
    """Refuse rows whose own lifetimes, or lack of them, do not suit the settings."""
    lifetimes = rows.lifetime  # 0 where a row brings none
    rows_with_lifetime = np.count_nonzero(lifetimes)
    if rows_with_lifetime:
        settings.check_lifetime(int(lifetimes.max()))
        settings.check_lifetime(int(lifetimes[lifetimes > 0].min()))
    if rows_with_lifetime < len(rows):
        settings.check_lifetime(0)  # this raises if every row must bring a lifetime
