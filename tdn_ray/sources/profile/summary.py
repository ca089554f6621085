"""A summary of an input, for a look before tracking."""

from collections import Counter
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    Interactions,
    concatenate,
    label_bytes,
    moment_texts,
    rows_within,
    time_texts,
)
from tdn_ray.model.labels import Label
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.profile.defaults import fitted_options
from tdn_ray.sources.stream import InputStream

_FIRST_ROWS = 5
_MOST_NODES = 5_000_000  # counting more would take gigabytes
_SAMPLE_ROWS = 50_000
LEAST_CORE = 10  # nodes that all reach each other, before we say that they may mislead
_DENSE = 0.2  # the share of the live nodes that a core reaches


class Summary(NamedTuple):
    facts: dict[str, str]
    first_rows: list[str]
    kinds: dict[str, Counter[str]]  # the values of each column that has few
    fitted_options: dict[str, Any]


def summarise(stream: InputStream) -> Summary:
    nodes: set[int] = set()  # their hashes, since labels may be long
    first_rows: list[str] = []
    activity, self_loops = Activity(), 0
    busiest = latest = NO_INTERACTIONS
    for rows in filter(None, stream.batches()):
        activity.add(kept := rows.without_self_loops())
        self_loops += len(rows) - len(kept)
        latest = concatenate([latest, kept])
        room = rows_within(_SAMPLE_ROWS, len(latest), label_bytes(latest))
        latest = latest[-room:]
        if len(busiest) < room or np.ptp(latest.time) < np.ptp(busiest.time):
            busiest = latest
        if len(nodes) < _MOST_NODES:
            nodes.update(*(map(hash, end.keys.to_list()) for end in (kept.source, kept.target)))
        shown = kept[: _FIRST_ROWS - len(first_rows)]
        lines = zip(
            shown.source, shown.target, time_texts(shown.time, rows.scale.is_date), strict=True
        )
        first_rows += [f"{source} influenced {target} at {time}" for source, target, time in lines]
    facts = {
        "rows": f"{stream.progress.rows:,}",
        "interactions": f"{activity.count:,}",
        "self-loops": f"{self_loops:,}",
        "nodes": f"{'over ' * (len(nodes) >= _MOST_NODES)}{len(nodes):,}",
    }
    if stream.progress.empty_rows:
        facts["empty rows"] = f"{stream.progress.empty_rows:,}, with an empty end or a count of 0"
    if stream.progress.bad_rows:
        facts["bad rows"] = f"{stream.progress.bad_rows:,}"
    if not activity.count:
        return Summary(facts, first_rows, {}, {})
    ends, scale = activity.ends, activity.scale
    facts["time span"] = " to ".join(time_texts(ends, scale.is_date))
    if not scale.is_date and scale.counts_from_1970(ends):
        facts["time span"] += f" ({' to '.join(moment_texts(ends, scale))})"
    busiest = _fullest(busiest, activity.span / 10) if activity.span else busiest
    if core := _large_core(busiest):
        facts["density"] = f"high: in {len(busiest):,} rows, {core:,} nodes all reach each other"
    options = fitted_options(activity, asdict(stream.options))
    return Summary(facts, first_rows, stream.findings.kind_counts, options)


def _fullest(rows: Interactions, span: float) -> Interactions:
    """The most rows that lie within this span of time."""
    if not rows:
        return rows
    beyond = np.searchsorted(rows.time, rows.time + span, "right")
    first = int((beyond - np.arange(len(rows))).argmax())
    return rows[first : beyond[first]]


def _large_core(rows: Interactions) -> int:
    """The size of the largest strongly connected component, or 0 if it would not matter."""
    import networkx

    graph = networkx.DiGraph(zip(rows.source, rows.target, strict=True))
    if rows.undirected:
        graph.add_edges_from(zip(rows.target, rows.source, strict=True))
    core: set[Label] = max(networkx.strongly_connected_components(graph), key=len, default=set())
    if len(core) < LEAST_CORE:
        return 0
    return len(core) * (len(networkx.descendants(graph, next(iter(core)))) >= _DENSE * len(graph))
