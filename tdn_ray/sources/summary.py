"""A summary of an input, for a look before tracking."""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    Interactions,
    TimeScale,
    concatenate,
    label_bytes,
    rows_within,
    time_texts,
)
from tdn_ray.model.labels import Label
from tdn_ray.sources.reading.reader import Reader

_FIRST_ROWS = 5
_MOST_NODES = 5_000_000  # counting more would take gigabytes
_STEPS_AND_HALF_LIVES = (("1m", "30m"), ("15m", "6h"), ("1h", "1d"), ("1d", "30d"), ("1w", "26w"))
_MOST_STEPS = 5_000
_SAMPLE_ROWS, _DEFAULT_LIVE_ROWS = 50_000, 1_000
LEAST_CORE = 10  # nodes that all reach each other, before we say that they may mislead
_DENSE = 0.2  # the share of the live nodes that a core reaches


class Summary(NamedTuple):
    facts: dict[str, str]
    first_rows: list[str]
    suggested_options: list[str]


def summarise(reader: Reader) -> Summary:
    nodes: set[int] = set()  # their hashes, since labels may be long
    first_rows: list[str] = []
    interactions = self_loops = 0
    ends, scale = np.empty(0, np.int64), TimeScale()
    busiest = latest = NO_INTERACTIONS
    for rows in filter(None, reader.batches()):
        kept, scale = rows.without_self_loops(), rows.scale
        latest = concatenate([latest, kept])
        room = rows_within(_SAMPLE_ROWS, len(latest), label_bytes(latest))
        latest = latest[-room:]
        if len(busiest) < room or np.ptp(latest.time) < np.ptp(busiest.time):
            busiest = latest
        interactions, self_loops = interactions + len(kept), self_loops + len(rows) - len(kept)
        if len(nodes) < _MOST_NODES:
            nodes.update(*(map(hash, end.keys.to_list()) for end in (kept.source, kept.target)))
        shown = kept[: _FIRST_ROWS - len(first_rows)]
        lines = zip(shown.source, shown.target, time_texts(shown.time, scale.is_date), strict=True)
        first_rows += [f"{source} influenced {target} at {time}" for source, target, time in lines]
        ends = np.append(ends[:1] if len(ends) else rows.time[:1], rows.time[-1])
    facts = {
        "rows": f"{reader.rows_read:,}",
        "interactions": f"{interactions:,}",
        "self-loops": f"{self_loops:,}",
        "nodes": f"{'over ' * (len(nodes) >= _MOST_NODES)}{len(nodes):,}",
    }
    if reader.bad_row_count:
        facts["bad rows"] = f"{reader.bad_row_count:,}"
    if not len(ends):
        return Summary(facts, first_rows, [])
    facts["time span"] = " to ".join(time_texts(ends, scale.is_date))
    options = ["--algorithm", "anchored"]
    if scale.tick is not None and scale.counts_from_1970(ends):
        if not scale.is_date:
            dates = time_texts((ends * float(scale.tick)).astype(np.int64) * 10**6, has_dates=True)
            facts["time span"] += f" ({' to '.join(dates)})"
        step, half_life = _step_and_half_life(float(ends[1] - ends[0]) * scale.tick)
        options = ["--step", step, "--lifetime", f"fade:{half_life}", "--chance", f"{USUAL_CHANCE}"]
        span = float(parse_amount(half_life, "half-life").size / scale.tick)
        busiest = _fullest(busiest, span)
    else:
        busiest = busiest[-_DEFAULT_LIVE_ROWS:]
    if core := _large_core(busiest):
        facts["density"] = f"high: in {len(busiest):,} rows, {core:,} nodes all reach each other"
        options += [] if "--chance" in options else ["--hops", "2"]
    return Summary(facts, first_rows, options)


def _step_and_half_life(seconds: float) -> tuple[str, str]:
    """Steps that cut the span into at most a few thousand, and a half-life of some tens of them."""
    fitting = (
        (step, half_life)
        for step, half_life in _STEPS_AND_HALF_LIVES
        if seconds <= _MOST_STEPS * parse_amount(step, "step").size
    )
    return next(fitting, _STEPS_AND_HALF_LIVES[-1])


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
