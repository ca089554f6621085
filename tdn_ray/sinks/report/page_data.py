"""Works out the data that the report's script draws, from one series.

A "record" is one answer of the series, and lasts until the next. A "term" is a stretch of records
in all of which a node is a seed. A node's "share" is the part of the run's time that its terms
take. The "moments" are the records that the chart of the spread shows. The "boundaries" are the
times at which the records begin, followed by the time at which the last one ends.

A node's "own reach" is its spread alone, which the series has for a sample of the steps, if at all.
The page ranks nodes by their "worth": the mean of that reach, or else their share.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from tdn_ray.model.answers import Drawing
from tdn_ray.model.arrays import Array
from tdn_ray.session.drawings import DRAWN_SEEDS
from tdn_ray.sinks.report.completeness import Completeness
from tdn_ray.sinks.report.series import Series

_TABLE_ROWS = 200
_TIMELINE_ROWS = 30
_TIMELINE_ROWS_BY_RANK = 20  # the other rows go to the nodes with the largest shares
_TIMELINE_COLUMNS = 500
_SEEDS_AT_A_MOMENT = 20
_MOMENTS_IN_A_SLICE = 3  # the highest spread, the lowest, and the highest bound
_SEEDS_EXPLAINED = 100
_DAY_MILLISECONDS = 86_400_000
_SHARE_DECIMALS = 9  # shares that differ only after these are equal
_FLOAT_ERROR_IN_PERCENT = 1e-6  # an error this small must not be rounded up to a whole percent
_LEAST_WEIGHT = 1e-12  # so that a node whose terms take no time still has an average


class PageData:
    """Ranks the nodes of a series once, and then gives the page's data at any level of detail."""

    def __init__(
        self, series: Series, drawings: Sequence[Drawing], completeness: Completeness
    ) -> None:
        self._series = series
        self._completeness = Completeness.ONE_ANSWER if series.record_count == 1 else completeness
        # A run that was stopped may not have written the answer of its last drawing.
        self._drawings = [each for each in drawings if each.step in series.steps]
        self._terms = series.terms()
        self._boundaries = _record_boundaries(series)
        # The mean of 1 during a node's terms and 0 outside them is its share.
        self._shares = self._means_over_terms(np.ones(len(series.steps)))
        self._mean_reaches = self._mean_own_reaches()
        self._labels_in_rank = self._rank_nodes()

    def cut_into(self, slice_count: int) -> dict[str, Any]:
        """Return the page's data, with the run's time cut into this many equal slices.

        The chart of a long run shows only the records that are the extremes of each slice.
        """
        series = self._series
        extremes = _extreme_records(series, self._boundaries, slice_count)
        drawn = series.steps.searchsorted([each.step for each in self._drawings])
        # The timeline may have to cut a name, so the table has all of its nodes.
        in_table = {*self._labels_in_rank[:_TABLE_ROWS], *self._timeline_labels()}
        return {
            "hasDates": series.has_dates,
            "hasDaysForSteps": _has_days_for_steps(series),
            "completeness": self._completeness.value,
            "tiedForLead": self._tied_for_lead(),
            "records": series.record_count,
            "end": self._boundaries[-1],
            "hasEveryChange": series.has_every_change,
            "seedsEver": len(self._terms),
            "peak": self._peak(),
            "moments": self._moments(np.union1d(extremes, drawn)),
            "timeline": self._timeline(),
            "table": [
                self._table_row(label) for label in self._labels_in_rank if label in in_table
            ],
            "drawings": [self._drawing(drawing) for drawing in self._drawings],
        }

    def _running_total(self, values: Array) -> Array:
        """Return at each boundary the sum so far of each record's value times its duration."""
        durations = np.diff(self._boundaries)
        return np.append(0, np.cumsum(durations * values))

    def _means_over_terms(self, values: Array) -> dict[str, float]:
        """Average the records' values over the run for each node, with 0 outside its terms."""
        running_mean = self._running_total(values) / np.ptp(self._boundaries)
        # A row of `terms` has a term's two boundaries, so its difference is that term's part.
        return {
            label: float(np.diff(running_mean[terms]).sum()) for label, terms in self._terms.items()
        }

    def _mean_own_reaches(self) -> dict[str, float]:
        """Average each node's own reach over the run, if the run has sampled those.

        Each sampled answer is weighted by the time until the next sample, less any time in which
        there were no seeds.
        """
        series = self._series
        if not series.reaches:
            return {}
        sampled_steps = np.unique([step for own in series.reaches.values() for step in own.steps])
        # A long series may lack the record of a sampled step. The next record then stands in.
        last_record = len(series.steps) - 1
        sampled_records = series.steps.searchsorted(sampled_steps).clip(max=last_record)

        has_seeds = series.spreads > 0
        time_with_seeds = self._running_total(has_seeds)  # up to each boundary
        durations = np.diff(time_with_seeds[sampled_records], append=time_with_seeds[-1])
        run_duration = np.ptp(self._boundaries)
        weights = durations / run_duration  # one for each sampled step

        means = {}
        for label, own in series.reaches.items():
            own_weights = weights[sampled_steps.searchsorted(own.steps)]
            means[label] = float(own_weights @ own.reaches)
        return means

    def _rank_nodes(self) -> list[str]:
        """Return the nodes by their worth.

        Ties in mean reach go by share. Ties in share go by the spread during the nodes' terms.
        """
        if self._mean_reaches:
            tie_breaks = self._shares
        else:
            tie_breaks = self._means_over_terms(self._series.spreads)
        return sorted(self._terms, key=lambda label: (-self._worth(label), -tie_breaks[label]))

    def _worth(self, label: str) -> float:
        """Return a node's mean own reach, or its share if the run has no such figures."""
        if self._mean_reaches:
            return self._mean_reaches.get(label, 0)
        return round(self._shares[label], _SHARE_DECIMALS)

    def _tied_for_lead(self) -> int:
        """Return how many nodes have the highest worth."""
        worths = [self._worth(label) for label in self._labels_in_rank]
        return worths.count(worths[0]) if worths else 0

    def _peak(self) -> dict[str, float] | None:
        """Return the time and the size of the highest spread.

        Return None if there is only one answer, or if a gap in the answers could hide a higher one.
        """
        if self._completeness in (Completeness.ONE_ANSWER, Completeness.GAPS):
            return None
        peak = int(self._series.spreads.argmax())
        return {"time": self._series.times[peak], "spread": self._series.spreads[peak]}

    def _table_row(self, label: str) -> dict[str, Any]:
        terms = self._terms[label]
        first_record = terms[0, 0]
        last_record = terms[-1, 1] - 1
        return {
            "label": label,
            "share": self._shares[label],
            "meanReach": self._mean_reaches.get(label),
            "terms": len(terms),
            "first": self._boundaries[first_record],
            "last": self._boundaries[last_record],
            "peak": max(self._series.spreads[start:end].max() for start, end in terms),
            "own": self._series.own_figures.get(label),
        }

    def _drawing(self, drawing: Drawing) -> dict[str, Any]:
        explained = drawing.seeds[:_SEEDS_EXPLAINED]
        record = self._series.steps.searchsorted(drawing.step)
        return {
            "step": drawing.step,
            "time": self._series.times[record],
            "spread": drawing.spread,
            "size": len(drawing.seeds),
            "drawn": min(len(drawing.seeds), DRAWN_SEEDS),
            "seeds": [asdict(seed) | {"label": str(seed.label)} for seed in explained],
            "audience": [[str(label), seeds] for label, seeds in drawing.audience],
            "overlaps": drawing.overlaps,
        }

    def _moments(self, records: Array) -> dict[str, Any]:
        """Return the figures of these records. Their seeds are places in one list of labels."""
        series = self._series
        steps = series.steps[records]
        # A record's seeds are those of the last change of seeds at or before it.
        last_changes = series.changes.searchsorted(records, "right") - 1
        seeds_by_moment = [series.seeds[change] for change in last_changes]

        place_of_label: dict[str, int] = {}
        places_by_moment = []
        for ranked in self._seeds_in_rank(seeds_by_moment, steps):
            shown = ranked[:_SEEDS_AT_A_MOMENT]
            for label in shown:
                place_of_label.setdefault(label, len(place_of_label))
            places_by_moment.append([place_of_label[label] for label in shown])
        return {
            "time": series.times[records].tolist(),
            "step": _json_numbers(steps),
            "spread": _json_numbers(series.spreads[records]),
            "upperBound": _json_numbers(series.upper_bounds[records]),
            "liveNodes": _json_numbers(series.live_nodes[records]),
            "size": [len(seeds) for seeds in seeds_by_moment],
            "seeds": places_by_moment,
            "labels": list(place_of_label),
        }

    def _seeds_in_rank(
        self, seeds_by_moment: list[tuple[str, ...]], steps: Array
    ) -> list[list[str]]:
        """Sort each moment's seeds by their own reach. A drawn moment has its drawing's order."""
        drawn = {each.step: [str(seed.label) for seed in each.seeds] for each in self._drawings}
        sort_keys = self._sort_keys(seeds_by_moment, steps)
        return [
            drawn.get(step) or sorted(seeds, key=keys.__getitem__)
            for seeds, step, keys in zip(seeds_by_moment, steps.tolist(), sort_keys, strict=True)
        ]

    def _sort_keys(
        self, seeds_by_moment: list[tuple[str, ...]], steps: Array
    ) -> list[dict[str, float]]:
        """Return for each moment a key for each of its seeds, which is least for the first in rank.

        The key is minus the seed's reach. If that is not known, it is the seed's place in the
        table, so such seeds come last.
        """
        moments_by_label: dict[str, list[int]] = {}
        for moment, seeds in enumerate(seeds_by_moment):
            for label in seeds:
                moments_by_label.setdefault(label, []).append(moment)

        sort_keys: list[dict[str, float]] = [{} for _ in seeds_by_moment]
        for place, label in enumerate(self._labels_in_rank, 1):
            moments = moments_by_label.get(label)
            if not moments:
                continue
            own = self._series.reaches.get(label)
            keys = -own.near(steps[moments]) if own else [place] * len(moments)
            for moment, key in zip(moments, keys, strict=True):
                sort_keys[moment][label] = key
        return sort_keys

    def _timeline(self) -> dict[str, Any]:
        """Return a grid with a row for each of some nodes, and columns that divide the run's time.

        The rows are in the order of the middle of their terms, so earlier seeds are higher up.
        """
        cuts = np.linspace(self._boundaries[0], self._boundaries[-1], _TIMELINE_COLUMNS + 1)
        middles = (cuts[:-1] + cuts[1:]) / 2
        labels = self._timeline_labels()
        shares = {label: self._shares_of_columns(label, cuts) for label in labels}

        def middle_of_terms(label: str) -> float:
            return float(np.average(middles, weights=shares[label] + _LEAST_WEIGHT))

        labels.sort(key=middle_of_terms)
        # These are rounded up, so that even a brief term shows in its column.
        percents = {
            label: np.ceil(100 * shares[label] - _FLOAT_ERROR_IN_PERCENT).astype(int)
            for label in labels
        }

        reaches = None
        if self._series.reaches:
            # For each column, find the record that holds at the column's middle.
            records = self._boundaries[:-1].searchsorted(middles, "right") - 1
            steps = self._series.steps[records]
            reaches = [self._reach_row(label, steps, percents[label] != 0) for label in labels]
        return {
            "time": middles.tolist(),
            "labels": labels,
            "percent": [percents[label].tolist() for label in labels],
            "reach": reaches,
        }

    def _timeline_labels(self) -> list[str]:
        """Choose the first nodes in rank, and then those who were seeds for longest."""
        by_share = sorted(self._labels_in_rank, key=lambda label: -self._shares[label])
        without_repeats = dict.fromkeys([*self._labels_in_rank[:_TIMELINE_ROWS_BY_RANK], *by_share])
        return list(without_repeats)[:_TIMELINE_ROWS]

    def _shares_of_columns(self, label: str, cuts: Array) -> Array:
        """Return for how much of the time between each two cuts the node was a seed."""
        term_times = self._boundaries[self._terms[label]]  # a start and an end in each row
        # The time "served" is the node's total time as a seed so far. It rises steadily during a
        # term and is level between terms, so it can be interpolated from its values at their ends.
        served_by_term_end = np.cumsum(np.diff(term_times))
        # Totals of [a, b, c] give [0, a, a, b, b, c]: the values at each term's start and end.
        served_at_term_times = np.append(0, served_by_term_end.repeat(2)[:-1])
        served_at_cuts = np.interp(cuts, term_times.ravel(), served_at_term_times)
        return np.diff(served_at_cuts) / np.diff(cuts)

    def _reach_row(self, label: str, steps: Array, is_seed: Array) -> list[float | None]:
        """Return the node's reach at each step, or None where it is no seed.

        A node whose reach was never sampled has 0.
        """
        own = self._series.reaches.get(label)
        reaches = own.near(steps).round(2) if own else 0
        return _json_numbers(np.where(is_seed, reaches, np.nan))


def _record_boundaries(series: Series) -> Array:
    """Return the time at which each record begins, and then the time at which the last ends.

    The last record is given the length of the average step, or 1 if no time has passed.
    """
    elapsed = series.times[-1] - series.times[0]
    step_length = elapsed / (series.steps[-1] - series.steps[0]) if elapsed > 0 else 1
    beginnings = np.maximum.accumulate(series.times)  # so that no duration is negative
    return np.append(beginnings, series.times.max() + step_length)


def _extreme_records(series: Series, boundaries: Array, slice_count: int) -> Array:
    """Return the first record, the last, and each slice of time's extremes.

    A short run keeps all its records.
    """
    count = len(series.steps)
    if count <= _MOMENTS_IN_A_SLICE * slice_count:
        return np.arange(count)
    slice_times = np.linspace(boundaries[0], boundaries[-1], slice_count + 1)
    slice_starts = np.searchsorted(boundaries[:-1], slice_times)
    upper_bounds = np.nan_to_num(series.upper_bounds)  # or `argmax` would choose a NaN
    kept = [0, count - 1]
    slice_edges = np.unique([0, *slice_starts, count])  # with no repeats, so no slice is empty
    for start, end in pairwise(slice_edges):
        spreads = series.spreads[start:end]
        kept.append(start + spreads.argmax())
        kept.append(start + spreads.argmin())
        kept.append(start + upper_bounds[start:end].argmax())
    return np.unique(kept)


def _has_days_for_steps(series: Series) -> bool:
    """Whether the times are dates, and each step is one or more whole days."""
    if not series.has_dates or (series.times % _DAY_MILLISECONDS).any():
        return False
    step_count = series.steps[-1] - series.steps[0]
    elapsed = series.times[-1] - series.times[0]
    return bool(elapsed and elapsed % (step_count * _DAY_MILLISECONDS) == 0)


def _json_numbers(values: Array) -> list[float | None]:
    """Return floats with None for NaN, and with whole ones as integers, which take less room."""
    numbers: list[float | None] = []
    for value in values.tolist():
        if math.isnan(value):
            numbers.append(None)
        elif value.is_integer():
            numbers.append(int(value))
        else:
            numbers.append(value)
    return numbers
