"""A run's figures over time, and when each node was a seed."""

import sys
from array import array
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label
from tdn_ray.model.pieces import sampling_span
from tdn_ray.sources.values.units import epoch_tick

_MOST_RECORDS, _LEAST_SPANS = 1 << 20, 1 << 14


class OwnFigures(NamedTuple):
    """The highest that a node had while it was a seed."""

    direct: float
    reach: float
    adds: float


class Reaches(NamedTuple):
    """A node's own reach, at those of a sample of the steps at which it was a seed."""

    steps: list[int]
    reaches: list[float]

    def near(self, steps: Array) -> Array:
        """At the nearest step of the sample to each of these."""
        known = np.array(self.steps)
        return np.array(self.reaches)[((known[:-1] + known[1:]) / 2).searchsorted(steps)]


class Series(NamedTuple):
    """An entry for each record, or in a long run for some. Each holds until the next."""

    records: int  # in the run
    steps: Array
    times: Array  # milliseconds since 1970 if `has_dates`; the steps if the run has no times
    has_dates: bool
    spreads: Array
    upper_bounds: Array  # NaN where there is none
    live_nodes: Array  # NaN in a file with a record for each seed
    changes: Array  # the records at which the seeds change
    seeds: list[tuple[str, ...]]  # from each of those on
    own_figures: dict[str, OwnFigures]  # of the answers that the run ranked
    reaches: dict[str, Reaches]  # of a sample of those

    def terms(self) -> dict[str, Array]:
        """Each node's terms as a seed, as rows of (first record, record after the last)."""
        ends: defaultdict[str, list[int]] = defaultdict(list)
        before: set[str] = set()
        final = len(self.steps)
        for record, seeds in zip([*self.changes.tolist(), final], [*self.seeds, ()], strict=True):
            for label in before.symmetric_difference(seeds):
                ends[label].append(record)
            before = set(seeds)
        return {label: np.array(ends[label]).reshape(-1, 2) for label in sorted(ends)}


class SeriesBuilder:
    """Its memory follows the changes of seeds, and not the number of answers.

    Beyond a million records it cuts the steps into some thousands of spans. Of a span's records
    with the same seeds, it keeps the first, the last and the extremes.
    """

    def __init__(self) -> None:
        self._figures, self._changes = array("d"), array("q")  # five figures to a record
        self._seeds: list[tuple[str, ...]] = []
        self._labels: dict[Label, str] = {}  # so that each is held once
        self._own_figures: dict[str, OwnFigures] = {}
        self._reaches: defaultdict[str, Reaches] = defaultdict(lambda: Reaches([], []))
        self._sampled_span = -1
        self._has_dates, self.records, self.last_step = False, 0, 0
        self._room = _MOST_RECORDS

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        return 8 * len(self._figures) + sum(map(sys.getsizeof, self._seeds))

    def add(
        self,
        step: int,
        time: float | datetime | None,
        seeds: Sequence[Label],
        spread: float,
        upper_bound: float | None,
        live_nodes: float | None,
    ) -> None:
        if isinstance(time, datetime):
            time, self._has_dates = time.timestamp() * 1000, True
        others = (np.nan if each is None else each for each in (upper_bound, live_nodes))
        self._note_seeds(self._kept, seeds)
        self._figures.extend((step, step if time is None else time, spread, *others))
        self._count(1, step)

    def add_answers(self, answers: Answers) -> None:
        records, unit, starts = answers.records, 10**answers.decimals, answers.set_starts
        times = records["step"] if answers.times is None else answers.times
        self._has_dates = answers.has_dates and answers.times is not None
        times = times / 1000 if self._has_dates else times
        bounds = np.where(records["upper_bound"] == FOREVER, np.nan, records["upper_bound"] / unit)
        columns = records["step"], times, records["spread"] / unit, bounds, records["live_nodes"]
        for which, row in zip(*np.unique(answers.set_of_answer, return_index=True), strict=True):
            members = answers.members[starts[which] : starts[which + 1]].tolist()
            self._note_seeds(self._kept + row, [answers.labels[each] for each in members])
        self._figures.frombytes(np.column_stack(columns).tobytes())
        self._count(len(answers), int(records["step"][-1]))
        if answers.ranked is not None:
            rows, _, seeds, members = answers.ranked_seeds()
            highest = np.zeros((len(answers.labels), len(OwnFigures._fields)))
            direct = seeds["direct"] / 10**answers.direct_decimals
            figures = direct, seeds["reach"] / unit, seeds["adds"] / unit
            np.maximum.at(highest, members, np.column_stack(figures))
            for member in np.unique(members):
                self._note_highest(answers.labels[member], OwnFigures(*highest[member]))
            steps = records["step"][rows]
            for seed in np.flatnonzero(self._sample(steps)).tolist():
                self._note_reach(answers.labels[members[seed]], steps[seed], figures[1][seed])

    def add_ranking(self, step: int, seeds: dict[Label, OwnFigures]) -> None:
        is_sampled = self._sample(np.array([step]))[0]
        for label, figures in seeds.items():
            self._note_highest(label, figures)
            if is_sampled:
                self._note_reach(label, step, figures.reach)

    def finish(self) -> Series:
        if self.records > _MOST_RECORDS:
            self._thin()
        steps, times, spreads, bounds, nodes = np.frombuffer(self._figures).reshape(-1, 5).T
        has_dates, changes = self._has_dates, np.array(self._changes)
        if not has_dates and (tick := epoch_tick(times[0])) and tick == epoch_tick(times[-1]):
            times, has_dates = times * float(tick * 1000), True
        figures = steps, times, has_dates, spreads, bounds, nodes
        return Series(
            self.records, *figures, changes, self._seeds, self._own_figures, dict(self._reaches)
        )

    @property
    def _kept(self) -> int:
        return len(self._figures) // 5

    def _count(self, records: int, last_step: int) -> None:
        self.records, self.last_step = self.records + records, last_step
        if self._kept > self._room:
            self._thin()
            self._room = _MOST_RECORDS + 2 * self._kept

    def _thin(self) -> None:
        """Spans only ever merge, so the result does not depend on when this was done before."""
        figures, changes = np.frombuffer(self._figures).reshape(-1, 5), np.array(self._changes)
        steps, _, spreads, bounds, _ = figures.T
        spans = (steps.astype(np.int64) - 1) >> (self.last_step // _LEAST_SPANS >> 1).bit_length()
        firsts = np.union1d(changes, np.flatnonzero(np.diff(spans)) + 1)
        sizes = np.diff(firsts, append=len(steps))
        kept = [firsts, firsts + sizes - 1]
        for values in (spreads, -spreads, np.nan_to_num(bounds)):
            highest = np.flatnonzero(values == np.maximum.reduceat(values, firsts).repeat(sizes))
            kept.append(highest[highest.searchsorted(firsts)])
        rows = np.unique(np.concatenate(kept))
        self._figures = array("d", figures[rows].tobytes())
        self._changes = array("q", rows.searchsorted(changes).tobytes())

    def _sample(self, steps: Array) -> Array:
        """Which of these steps, which may repeat, are the first of their spans."""
        spans, before = sampling_span(steps), self._sampled_span
        self._sampled_span = spans.max(initial=before)
        return (steps == steps[spans.searchsorted(spans)]) & (spans > before)

    def _note_highest(self, label: Label, figures: OwnFigures) -> None:
        before = self._own_figures.get(str(label), figures)
        self._own_figures[str(label)] = OwnFigures(*map(max, before, figures))

    def _note_reach(self, label: Label, step: int, reach: float) -> None:
        known = self._reaches[str(label)]
        known.steps.append(int(step))
        known.reaches.append(float(reach))

    def _note_seeds(self, record: int, seeds: Sequence[Label]) -> None:
        names = tuple(self._labels.setdefault(each, str(each)) for each in seeds)
        if not self._seeds or names != self._seeds[-1]:
            self._changes.append(record)
            self._seeds.append(names)
