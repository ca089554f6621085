"""A run's figures over time, and when each node was a seed.

A "record" is one answer. A "term" is a stretch of records in all of which a node is a seed. An
answer's "ranking" has each seed's own figures.

To save memory, steps are grouped into "spans" in two separate ways. A very long run is "thinned":
it keeps only a few of the records in each thinning span. And in any run, the seeds' own reaches are
"sampled": they are kept only for the first ranked answer in each sampling span.
"""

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

_MOST_RECORDS = 1 << 20  # a run with more is thinned
# A bounded series with more changes of seeds keeps only some. That leaves five for a span at most.
_MOST_CHANGES = 1 << 18
_LEAST_SPANS = 1 << 14  # a thinned run is cut into between this many and twice as many
_FIGURES_IN_A_RECORD = 5  # the step, the time, the spread, the upper bound and the live nodes


class OwnFigures(NamedTuple):
    """A seed's own figures at one answer, or the highest that it had at any."""

    direct: float
    reach: float
    adds: float


class Reaches(NamedTuple):
    """A node's own reach, at those of a sample of the steps at which it was a seed."""

    steps: list[int]
    reaches: list[float]

    def near(self, steps: Array) -> Array:
        """Return the reach at the nearest sampled step to each of these steps."""
        sampled = np.array(self.steps)
        midpoints = (sampled[:-1] + sampled[1:]) / 2
        return np.array(self.reaches)[midpoints.searchsorted(steps)]


class Series(NamedTuple):
    """The figures of each record that was kept. A record holds until the next one."""

    record_count: int  # in the whole run, with those that thinning has dropped
    steps: Array
    times: Array  # milliseconds since 1970 if `has_dates`; the steps if the run has no times
    has_dates: bool
    spreads: Array
    upper_bounds: Array  # NaN where there is none
    live_nodes: Array  # NaN in a file with a record for each seed
    changes: Array  # the records at which the seeds change
    seeds: list[tuple[str, ...]]  # for each change, the seeds from then on
    own_figures: dict[str, OwnFigures]  # the highest, among the answers that the run ranked
    reaches: dict[str, Reaches]  # at a sample of those answers
    has_every_change: bool = True  # if not, some brief terms are missing

    def terms(self) -> dict[str, Array]:
        """Return each node's terms as a seed, as rows of (first record, record after the last)."""
        # At a last change after all the records, every seed leaves.
        changes = [*self.changes.tolist(), len(self.steps)]
        seeds_from_change = [*self.seeds, ()]
        # A node enters and leaves by turns, so its records here pair up as (entry, exit).
        comings_and_goings: defaultdict[str, list[int]] = defaultdict(list)
        before: set[str] = set()
        for record, seeds in zip(changes, seeds_from_change, strict=True):
            for label in before.symmetric_difference(seeds):
                comings_and_goings[label].append(record)
            before = set(seeds)
        return {
            label: np.array(comings_and_goings[label]).reshape(-1, 2)
            for label in sorted(comings_and_goings)
        }


class SeriesBuilder:
    """Gathers answers into a `Series`, in memory that grows mainly with changes of seeds.

    Beyond a million records it cuts the steps into some thousands of spans. Of a span's records
    with the same seeds, it keeps the first, the last and the extremes.
    """

    def __init__(self, is_bounded: bool = False) -> None:
        """Start with no answers. If it `is_bounded`, it also thins the changes of seeds."""
        self._is_bounded = is_bounded
        self._has_every_change = True
        self.record_count = 0  # of all that it has been given, kept or not
        self.last_step = 0
        self._figures = array("d")  # of each record that it keeps, one record after another
        self._changes = array("q")  # the kept records at which the seeds change
        self._seeds: list[tuple[str, ...]] = []  # for each change, the seeds from then on
        self._label_texts: dict[Label, str] = {}  # so that each is held once
        self._own_figures: dict[str, OwnFigures] = {}
        self._reaches: defaultdict[str, Reaches] = defaultdict(lambda: Reaches([], []))
        self._last_sampled_span = -1
        self._has_dates = False
        self._most_kept_records = _MOST_RECORDS  # beyond these, they are thinned

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        return self._figures.itemsize * len(self._figures) + sum(map(sys.getsizeof, self._seeds))

    def add(
        self,
        step: int,
        time: float | datetime | None,
        seeds: Sequence[Label],
        spread: float,
        upper_bound: float | None,
        live_nodes: float | None,
    ) -> None:
        """Add one answer."""
        if time is None:
            time = step
        elif isinstance(time, datetime):
            time = time.timestamp() * 1000  # a series has dates as milliseconds since 1970
            self._has_dates = True
        if upper_bound is None:
            upper_bound = np.nan
        if live_nodes is None:
            live_nodes = np.nan
        self._note_seeds(self._kept_records, seeds)
        self._figures.extend((step, time, spread, upper_bound, live_nodes))
        self._count_and_thin(1, step)

    def add_ranking(self, step: int, figures_by_seed: dict[Label, OwnFigures]) -> None:
        """Add the own figures of the seeds of the answer at this step."""
        [is_sampled] = self._advance_sampling(np.array([step]))
        for label, figures in figures_by_seed.items():
            self._note_highest(label, figures)
            if is_sampled:
                self._note_reach(label, step, figures.reach)

    def add_answers(self, answers: Answers) -> None:
        """Add many answers, with the rankings of those that have them."""
        self._note_changes_of_seeds(answers)

        records = answers.records
        times = records["step"] if answers.times is None else answers.times
        self._has_dates = answers.has_dates and answers.times is not None
        if self._has_dates:
            times = times / 1000  # from microseconds
        unit = 10**answers.decimals  # spreads are stored as integers, and this many of them make 1
        spreads = records["spread"] / unit
        # FOREVER stands for a bound that is not proven.
        bounds = np.where(records["upper_bound"] == FOREVER, np.nan, records["upper_bound"] / unit)
        figures = np.column_stack((records["step"], times, spreads, bounds, records["live_nodes"]))
        self._figures.frombytes(figures.tobytes())
        self._count_and_thin(len(answers), int(records["step"][-1]))

        if answers.ranked is not None:
            self._add_rankings(answers)

    def finish(self) -> Series:
        """Return the series. A very long run is first thinned once more, up to its last record."""
        if self.record_count > _MOST_RECORDS or not self._has_every_change:
            self._thin()
        steps, times, spreads, upper_bounds, live_nodes = self._figure_rows().T
        has_dates = self._has_dates
        if not has_dates:
            # Plain numbers are shown as dates too, if the first and the last both look like times
            # since 1970 in the same unit. `epoch_tick` gives that unit, if a number looks so.
            seconds_in_unit = epoch_tick(times[0])
            if seconds_in_unit and seconds_in_unit == epoch_tick(times[-1]):
                times = times * float(seconds_in_unit * 1000)
                has_dates = True
        return Series(
            record_count=self.record_count,
            steps=steps,
            times=times,
            has_dates=has_dates,
            spreads=spreads,
            upper_bounds=upper_bounds,
            live_nodes=live_nodes,
            changes=np.array(self._changes),
            seeds=self._seeds,
            own_figures=self._own_figures,
            reaches=dict(self._reaches),
            has_every_change=self._has_every_change,
        )

    @property
    def _kept_records(self) -> int:
        return len(self._figures) // _FIGURES_IN_A_RECORD

    def _figure_rows(self) -> Array:
        """Return a view of the figures, with a row for each kept record."""
        return np.frombuffer(self._figures).reshape(-1, _FIGURES_IN_A_RECORD)

    def _note_changes_of_seeds(self, answers: Answers) -> None:
        """Note where the seeds change in these answers. Their figures must not be added yet."""
        # Answers in a row with the same seeds share a numbered set, so only a set's first row can
        # be a change. A set's "members" are the places of its seeds in `answers.labels`.
        starts = answers.set_starts
        set_numbers, first_rows = np.unique(answers.set_of_answer, return_index=True)
        for number, row in zip(set_numbers, first_rows, strict=True):
            members = answers.members[starts[number] : starts[number + 1]].tolist()
            seeds = [answers.labels[member] for member in members]
            self._note_seeds(self._kept_records + row, seeds)

    def _add_rankings(self, answers: Answers) -> None:
        """Note each ranked seed's highest figures, and its reach at the sampled steps."""
        ranked = answers.ranked_seeds()  # with an entry for each seed of each ranked answer
        members = ranked.members  # the seeds' places in `answers.labels`
        unit = 10**answers.decimals
        directs = ranked.seeds["direct"] / 10**answers.direct_decimals
        reaches = ranked.seeds["reach"] / unit
        figures = np.column_stack((directs, reaches, ranked.seeds["adds"] / unit))

        highest = np.zeros((len(answers.labels), len(OwnFigures._fields)))
        np.maximum.at(highest, members, figures)
        for member in np.unique(members):
            self._note_highest(answers.labels[member], OwnFigures(*highest[member]))

        steps = answers.records["step"][ranked.rows]  # for each entry, the step of its answer
        is_sampled = self._advance_sampling(steps)
        for entry in np.flatnonzero(is_sampled).tolist():
            self._note_reach(answers.labels[members[entry]], steps[entry], reaches[entry])

    def _count_and_thin(self, added: int, last_step: int) -> None:
        """Count records that have just been added, and thin the kept ones if they lack room."""
        self.record_count += added
        self.last_step = last_step
        has_too_many_changes = self._is_bounded and len(self._seeds) > _MOST_CHANGES
        if has_too_many_changes:
            self._has_every_change = False
        if has_too_many_changes or self._kept_records > self._most_kept_records:
            self._thin()
            # Thinning may keep every change of seeds, and so drop little. The limit grows with
            # what is left, or else each new record could bring another thinning.
            self._most_kept_records = _MOST_RECORDS + 2 * self._kept_records

    def _thin(self) -> None:
        """Keep only a few of each stretch of records that lie in one span and the same seeds.

        A span's length is a power of two, so spans only ever merge as the run grows. The result
        therefore does not depend on when the records were thinned before.
        """
        figures = self._figure_rows()
        changes = np.array(self._changes)
        steps, _, spreads, bounds, _ = figures.T
        # A span has 2**span_bits steps: the least power of two with which the run has fewer than
        # 2 * _LEAST_SPANS whole spans. Steps count from 1, and spans from 0.
        span_bits = (self.last_step // (2 * _LEAST_SPANS)).bit_length()
        spans = (steps.astype(np.int64) - 1) >> span_bits
        span_starts = np.flatnonzero(np.diff(spans)) + 1

        # A new stretch starts at each new span, and at each change of seeds that must be kept.
        starts = np.union1d(changes if self._has_every_change else changes[:1], span_starts)
        sizes = np.diff(starts, append=len(steps))
        kept = [
            starts,  # each stretch's first record
            starts + sizes - 1,  # and its last
            _first_highest(spreads, starts, sizes),
            _first_highest(-spreads, starts, sizes),  # the lowest
            _first_highest(np.nan_to_num(bounds), starts, sizes),
        ]
        rows = np.unique(np.concatenate(kept))
        self._figures = array("d", figures[rows].tobytes())
        # A kept record has the seeds of the last change at or before it.
        change_of_row = changes.searchsorted(rows, "right") - 1
        kept_changes, first_rows = np.unique(change_of_row, return_index=True)
        self._changes = array("q", first_rows.tobytes())
        if len(kept_changes) < len(changes):
            self._seeds = [self._seeds[change] for change in kept_changes.tolist()]
            self._forget_other_nodes()

    def _forget_other_nodes(self) -> None:
        """Forget the nodes that are among the seeds of no kept record."""
        kept = {label for seeds in self._seeds for label in seeds}
        self._label_texts = {
            label: text for label, text in self._label_texts.items() if text in kept
        }
        for by_label in (self._own_figures, self._reaches):
            for label in by_label.keys() - kept:
                del by_label[label]

    def _advance_sampling(self, steps: Array) -> Array:
        """Return a mask of the steps to sample, and remember their spans as sampled.

        A step is sampled if it is the first here in a sampling span that has had no sample yet.
        The steps must be in order. They may repeat, and all repeats of a step are treated alike.
        """
        spans = sampling_span(steps)
        is_in_new_span = spans > self._last_sampled_span
        self._last_sampled_span = spans.max(initial=self._last_sampled_span)
        first_step_of_span = steps[spans.searchsorted(spans)]
        return is_in_new_span & (steps == first_step_of_span)

    def _note_highest(self, label: Label, figures: OwnFigures) -> None:
        before = self._own_figures.get(str(label), figures)
        self._own_figures[str(label)] = OwnFigures(*map(max, before, figures))

    def _note_reach(self, label: Label, step: int, reach: float) -> None:
        known = self._reaches[str(label)]
        known.steps.append(int(step))
        known.reaches.append(float(reach))

    def _note_seeds(self, record: int, seeds: Sequence[Label]) -> None:
        """Note a change at this record, unless its seeds are those of the record before."""
        texts = tuple(self._label_texts.setdefault(seed, str(seed)) for seed in seeds)
        if not self._seeds or texts != self._seeds[-1]:
            self._changes.append(record)
            self._seeds.append(texts)


def _first_highest(values: Array, starts: Array, sizes: Array) -> Array:
    """Return where each stretch of values first has its highest. The stretches cover them all."""
    highest_in_stretch = np.maximum.reduceat(values, starts).repeat(sizes)
    places = np.flatnonzero(values == highest_in_stretch)  # a stretch with ties has several
    return places[places.searchsorted(starts)]  # the first at or after each stretch's start
