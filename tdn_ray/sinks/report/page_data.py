"""What the page is told of a run."""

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
from tdn_ray.sinks.text_safety import printable

_TIMELINE_ROWS, _TIMELINE_COLUMNS, _TABLE_ROWS = 30, 500, 200
_SHARE_DECIMALS = 9  # shares that differ only after these are equal
_SEEDS_SHOWN, _LABEL_LENGTH = 20, 80


class PageData:
    def __init__(
        self, series: Series, drawings: Sequence[Drawing], completeness: Completeness
    ) -> None:
        self._completeness = Completeness.ONE_ANSWER if series.records == 1 else completeness
        self._series, self._terms = series, series.terms()
        # A run that was stopped may not have written the answer of its last drawing.
        self._drawings = [each for each in drawings if each.step <= series.steps[-1]]
        # Where record i begins and ends. The last is given the length of the average step.
        span = series.times[-1] - series.times[0]
        pace = span / (series.steps[-1] - series.steps[0]) if span > 0 else 1
        self._edges = np.append(np.maximum.accumulate(series.times), series.times.max() + pace)
        self._shares = self._means(np.ones(len(series.steps)))
        self._mean_reaches = self._mean_own_reaches()
        self._ranked = self._in_order()

    def cut_into(self, slices: int) -> dict[str, Any]:
        """Each slice of time keeps its highest and lowest answers."""
        series = self._series
        return {
            "hasDates": series.has_dates,
            "completeness": self._completeness.value,
            "tiedForLead": self._tied_for_lead(),
            "records": series.records,
            "end": self._edges[-1],
            "seedsEver": len(self._terms),
            "peak": self._peak(),
            "moments": self._moments(_kept_records(series, self._edges, slices)),
            "timeline": self._timeline(),
            "table": [*map(self._table_row, self._ranked[:_TABLE_ROWS])],
            "drawings": [*map(self._drawing, self._drawings)],
        }

    def _in_order(self) -> list[str]:
        """Rank the nodes by their own reach, or if that is not known by their time as seeds."""
        if self._mean_reaches:
            return sorted(self._terms, key=lambda x: (-self._worth(x), -self._shares[x]))
        spreads = self._means(self._series.spreads)
        return sorted(self._terms, key=lambda x: (-self._worth(x), -spreads[x]))

    def _worth(self, label: str) -> float:
        if self._mean_reaches:
            return self._mean_reaches.get(label, 0)
        return round(self._shares[label], _SHARE_DECIMALS)

    def _tied_for_lead(self) -> int:
        worths = list(map(self._worth, self._ranked))
        return worths.count(worths[0]) if worths else 0

    def _peak(self) -> dict[str, float] | None:
        """Return the answer with the highest spread, unless a higher one may be missing near it."""
        if self._completeness in (Completeness.ONE_ANSWER, Completeness.GAPS):
            return None
        peak = int(self._series.spreads.argmax())
        return {"time": self._series.times[peak], "spread": self._series.spreads[peak]}

    def _means(self, values: Array) -> dict[str, float]:
        """Of a value for each record, over the whole run, counted only during each node's terms."""
        running = np.append(0, np.cumsum(np.diff(self._edges) * values)) / np.ptp(self._edges)
        return {label: float(np.diff(running[each]).sum()) for label, each in self._terms.items()}

    def _mean_own_reaches(self) -> dict[str, float]:
        """A sampled answer stands for those up to the next, but not for any that has no seeds."""
        series = self._series
        if not series.reaches:
            return {}
        steps = np.unique([step for each in series.reaches.values() for step in each.steps])
        firsts = series.steps.searchsorted(steps).clip(max=len(series.steps) - 1)
        has_seeds = np.append(0, np.cumsum(np.diff(self._edges) * (series.spreads > 0)))
        shares = np.diff(has_seeds[firsts], append=has_seeds[-1]) / np.ptp(self._edges)
        return {
            label: float(shares[steps.searchsorted(each.steps)] @ each.reaches)
            for label, each in series.reaches.items()
        }

    def _table_row(self, label: str) -> dict[str, Any]:
        terms, spreads = self._terms[label], self._series.spreads
        return {
            "label": _shown(label),
            "share": self._shares[label],
            "meanReach": self._mean_reaches.get(label),
            "terms": len(terms),
            "first": self._edges[terms[0, 0]],
            "last": self._edges[terms[-1, 1] - 1],
            "peak": max(spreads[first:beyond].max() for first, beyond in terms),
            "own": self._series.own_figures.get(label),
        }

    def _drawing(self, drawing: Drawing) -> dict[str, Any]:
        drawn = drawing.seeds[:DRAWN_SEEDS]
        return {
            "step": drawing.step,
            "time": self._series.times[self._series.steps.searchsorted(drawing.step)],
            "spread": drawing.spread,
            "size": len(drawing.seeds),
            "seeds": [asdict(seed) | {"label": _shown(str(seed.label))} for seed in drawn],
            "audience": [[_shown(str(label)), seeds] for label, seeds in drawing.audience],
            "overlaps": drawing.overlaps,
        }

    def _moments(self, records: Array) -> dict[str, Any]:
        series, steps = self._series, self._series.steps[records]
        seeds = [series.seeds[each] for each in series.changes.searchsorted(records, "right") - 1]
        places: dict[str, int] = {}
        members = [
            [places.setdefault(label, len(places)) for label in each[:_SEEDS_SHOWN]]
            for each in self._in_rank(seeds, steps)
        ]
        return {
            "time": series.times[records].tolist(),
            "step": _numbers(steps),
            "spread": _numbers(series.spreads[records]),
            "upperBound": _numbers(series.upper_bounds[records]),
            "liveNodes": _numbers(series.live_nodes[records]),
            "size": list(map(len, seeds)),
            "seeds": members,
            "labels": list(map(_shown, places)),
        }

    def _in_rank(self, seeds: list[tuple[str, ...]], steps: Array) -> list[list[str]]:
        """The seeds of each of these steps. Where no reach is known, they go as in the table."""
        moments_of: dict[str, list[int]] = {}
        for moment, labels in enumerate(seeds):
            for label in labels:
                moments_of.setdefault(label, []).append(moment)
        keys: list[dict[str, float]] = [{} for _ in seeds]
        for place, label in enumerate(self._ranked, 1):
            moments, known = moments_of.get(label, []), self._series.reaches.get(label)
            order = -known.near(steps[moments]) if known and moments else [place] * len(moments)
            for moment, key in zip(moments, order, strict=True):
                keys[moment][label] = key
        drawn = {each.step: [str(seed.label) for seed in each.seeds] for each in self._drawings}
        return [
            drawn.get(step) or sorted(labels, key=key.__getitem__)
            for labels, step, key in zip(seeds, steps.tolist(), keys, strict=True)
        ]

    def _timeline(self) -> dict[str, Any]:
        """Rows for the first in rank, and for some of those who were seeds for longest.

        They are in the order of the middle of their service, so that a hand-over is a step down.
        """
        series, edges = self._series, self._edges
        longest = sorted(self._ranked, key=lambda label: -self._shares[label])
        chosen = dict.fromkeys([*self._ranked[: 2 * _TIMELINE_ROWS // 3], *longest])
        labels = [*chosen][:_TIMELINE_ROWS]
        columns = np.linspace(edges[0], edges[-1], _TIMELINE_COLUMNS + 1)
        middles, shares = (columns[:-1] + columns[1:]) / 2, {}
        for label in labels:
            corners = edges[self._terms[label]]
            served = np.append(0, np.cumsum(np.diff(corners)).repeat(2)[:-1])
            shares[label] = np.diff(np.interp(columns, corners.ravel(), served)) / np.diff(columns)
        labels.sort(key=lambda label: np.average(middles, weights=shares[label] + 1e-12))
        percents = [np.ceil(100 * shares[label] - 1e-6).astype(int) for label in labels]
        steps = series.steps[edges[:-1].searchsorted(middles, "right") - 1]
        reaches = (
            np.where(percent, series.reaches[label].near(steps).round(2), np.nan)
            if label in series.reaches
            else np.where(percent, 0, np.nan)
            for label, percent in zip(labels, percents, strict=True)
        )
        return {
            "time": middles.tolist(),
            "labels": list(map(_shown, labels)),
            "percent": [each.tolist() for each in percents],
            "reach": [*map(_numbers, reaches)] if series.reaches else None,
        }


def _shown(label: str) -> str:
    return printable(label if len(label) <= _LABEL_LENGTH else f"{label[:_LABEL_LENGTH]}...")


def _kept_records(series: Series, edges: Array, slices: int) -> Array:
    count = len(series.steps)
    if count <= 3 * slices:
        return np.arange(count)
    cuts = np.searchsorted(edges[:-1], np.linspace(edges[0], edges[-1], slices + 1))
    kept, bounds = [0, count - 1], np.nan_to_num(series.upper_bounds)
    for first, beyond in pairwise(np.unique([0, *cuts, count])):
        spreads = series.spreads[first:beyond]
        kept += [
            first + each
            for each in (spreads.argmax(), spreads.argmin(), bounds[first:beyond].argmax())
        ]
    return np.unique(kept)


def _numbers(values: Array) -> list[float | None]:
    """Whole ones take less room as integers."""
    return [None if np.isnan(x) else int(x) if x.is_integer() else x for x in values.tolist()]
