"""One self-contained page. Users' text reaches it only as JSON, and is shown only as text."""

import html
import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Drawing
from tdn_ray.model.arrays import Array
from tdn_ray.sinks.files import writing_whole
from tdn_ray.sinks.report.series import Series
from tdn_ray.sinks.text_safety import printable
from tdn_ray.system.notices import counted, log

_MOST_BYTES = 5_900_000
_SLICES = (1500, 700, 300, 100, 30)  # many seeds with long labels leave room for fewer moments


_TIMELINE_ROWS, _TIMELINE_COLUMNS, _TABLE_ROWS = 30, 500, 200
_SEEDS_SHOWN, _LABEL_LENGTH = 20, 80


class Report:
    """A page about a run. A notebook shows it, and `save` writes it."""

    def __init__(
        self,
        series: Series,
        title: str,
        settings: Settings | None = None,
        drawings: Sequence[Drawing] = (),
    ) -> None:
        self._series = series
        self._about = {
            "title": printable(title),
            "settings": settings and printable(settings.describe()),
            "measure": _measure(settings),
            "drawings": drawings_data(series, drawings),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one HTML file, which needs no network."""
        content = self._page()
        with writing_whole(Path(path)) as file:
            file.write(content)
        log.info(f"Wrote {path}. Open it in a browser.")

    def __repr__(self) -> str:
        return f"<Report on {counted(self._series.records, 'answer')}; .save(path) writes it>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="tdn-ray report" sandbox="allow-scripts" width="100%" height="900" '
            f'style="border: 0; background: white" srcdoc="{html.escape(self._page().decode())}">'
            "</iframe>"
        )

    def _page(self) -> bytes:
        from plotly.offline import get_plotlyjs

        def asset(name: str) -> str:
            return (files(__package__) / name).read_text("utf-8")

        template = Template(asset("page.html"))
        scripts = {"plotly": get_plotlyjs(), "script": asset("drawing.js") + asset("page.js")}
        for slices in _SLICES:
            data = json.dumps(page_data(self._series, slices) | self._about, separators=(",", ":"))
            content = template.substitute(scripts, data=data.replace("<", "\\u003c")).encode()
            if len(content) <= _MOST_BYTES:
                break
        return content


def _measure(settings: Settings | None) -> str:
    if not settings:
        return "how many nodes the seeds reach together, or their weight if the run had weights"
    what = "total weight of the" if settings.node_lists.has_weights else "number of"
    what = f"the {'mean ' * settings.has_chances}{what}"
    how = f"within {counted(settings.hops, 'hop')}" if settings.hops else "by paths of any length"
    how += ", in time order" * settings.time_respecting
    return f"{what} nodes that the seeds reach together, {how}"


def page_data(series: Series, slices: int) -> dict[str, Any]:
    """`slices` is how finely to cut time. Each slice keeps its highest and lowest answers."""
    # Where record i begins and ends. The last is given the length of the average step.
    span = series.times[-1] - series.times[0]
    pace = span / (series.steps[-1] - series.steps[0]) if span > 0 else 1
    edges = np.append(np.maximum.accumulate(series.times), series.times.max() + pace)
    terms = series.terms()
    served = _totals(terms, edges)
    by_time = sorted(terms, key=lambda label: -served[label])
    peak = int(series.spreads.argmax())
    return {
        "hasDates": series.has_dates,
        "records": series.records,
        "end": edges[-1],
        "seedsEver": len(terms),
        "peak": {"time": series.times[peak], "spread": series.spreads[peak]},
        "moments": _moments(series, _kept_records(series, edges, slices)),
        "timeline": _timeline(series, edges, terms, by_time),
        "table": [
            {
                "label": _shown(label),
                "share": served[label] / (edges[-1] - edges[0]),
                "terms": len(terms[label]),
                "first": edges[terms[label][0, 0]],
                "last": edges[terms[label][-1, 1] - 1],
                "peak": max(series.spreads[first:beyond].max() for first, beyond in terms[label]),
                "own": series.own_figures.get(label),
            }
            for label in by_time[:_TABLE_ROWS]
        ],
    }


def drawings_data(series: Series, drawings: Sequence[Drawing]) -> list[dict[str, Any]]:
    rows = np.searchsorted(series.steps, [each.step for each in drawings])
    return [
        {
            "step": drawing.step,
            "time": series.times[row],
            "spread": drawing.spread,
            "size": len(series.seeds[np.searchsorted(series.changes, row, "right") - 1]),
            "seeds": [asdict(seed) | {"label": _shown(str(seed.label))} for seed in drawing.seeds],
            "audience": [[_shown(str(label)), seeds] for label, seeds in drawing.audience],
            "overlaps": drawing.overlaps,
        }
        for row, drawing in zip(rows, drawings, strict=True)
        if row < len(series.steps)  # a run that was stopped may not have written it
    ]


def _shown(label: str) -> str:
    return printable(label if len(label) <= _LABEL_LENGTH else f"{label[:_LABEL_LENGTH]}...")


def _totals(terms: dict[str, Array], running: Array) -> dict[str, float]:
    """How much a running total grows during each node's terms."""
    return {label: float(np.diff(running[each]).sum()) for label, each in terms.items()}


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


def _moments(series: Series, records: Array) -> dict[str, Any]:
    places: dict[str, int] = {}
    seeds = [series.seeds[each] for each in np.searchsorted(series.changes, records, "right") - 1]
    members = [
        [places.setdefault(label, len(places)) for label in each[:_SEEDS_SHOWN]] for each in seeds
    ]
    return {
        "time": series.times[records].tolist(),
        "step": _numbers(series.steps[records]),
        "spread": _numbers(series.spreads[records]),
        "upperBound": _numbers(series.upper_bounds[records]),
        "liveNodes": _numbers(series.live_nodes[records]),
        "size": list(map(len, seeds)),
        "seeds": members,
        "labels": list(map(_shown, places)),
    }


def _numbers(values: Array) -> list[float | None]:
    """Whole ones take less room as integers."""
    return [None if np.isnan(x) else int(x) if x.is_integer() else x for x in values.tolist()]


def _timeline(
    series: Series, edges: Array, terms: dict[str, Array], by_time: list[str]
) -> dict[str, Any]:
    """Rows for those who served longest, and for those who served when the spread was high.

    They are in the order of the middle of their service, so that a hand-over is a step down.
    """
    weight = _totals(terms, np.append(0, np.cumsum(np.diff(edges) * series.spreads)))
    by_weight = sorted(terms, key=lambda label: -weight[label])
    labels = list(dict.fromkeys([*by_time[: _TIMELINE_ROWS // 2], *by_weight]))[:_TIMELINE_ROWS]
    columns = np.linspace(edges[0], edges[-1], _TIMELINE_COLUMNS + 1)
    middles, shares = (columns[:-1] + columns[1:]) / 2, {}
    for label in labels:
        corners = edges[terms[label]]
        served = np.append(0, np.cumsum(np.diff(corners)).repeat(2)[:-1])
        shares[label] = np.diff(np.interp(columns, corners.ravel(), served)) / np.diff(columns)
    labels.sort(key=lambda label: np.average(middles, weights=shares[label] + 1e-12))
    return {
        "time": middles.tolist(),
        "labels": list(map(_shown, labels)),
        "percent": [np.ceil(100 * shares[label] - 1e-6).astype(int).tolist() for label in labels],
    }
