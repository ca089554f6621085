"""A summary of an input, for a look before tracking."""

from typing import NamedTuple

import numpy as np

from tdn_ray.inputs.reader import Reader
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.interactions import TimeScale, time_texts
from tdn_ray.model.labels import Label

_FIRST_ROWS = 5
_MOST_NODES = 5_000_000  # counting more would take gigabytes
_STEPS_AND_HALF_LIVES = (("1m", "30m"), ("15m", "6h"), ("1h", "1d"), ("1d", "30d"), ("1w", "26w"))
_MOST_STEPS = 5_000


class Summary(NamedTuple):
    facts: dict[str, str]
    first_rows: list[str]
    suggested_options: list[str]


def summarise(reader: Reader) -> Summary:
    nodes: set[Label] = set()
    first_rows: list[str] = []
    interactions = self_loops = 0
    ends, scale = np.empty(0, np.int64), TimeScale()
    for rows in filter(None, reader.batches()):
        kept, scale = rows.without_self_loops(), rows.scale
        interactions, self_loops = interactions + len(kept), self_loops + len(rows) - len(kept)
        if len(nodes) < _MOST_NODES:
            nodes.update(kept.source, kept.target)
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
    if scale.tick is None or not scale.counts_from_1970(ends):
        return Summary(facts, first_rows, [])
    if not scale.is_date:
        dates = time_texts((ends * float(scale.tick)).astype(np.int64) * 10**6, has_dates=True)
        facts["time span"] += f" ({' to '.join(dates)})"
    return Summary(facts, first_rows, _suggested_options(float(ends[1] - ends[0]) * scale.tick))


def _suggested_options(seconds: float) -> list[str]:
    """Steps that cut the span into at most a few thousand, and a half-life of some tens of them."""
    for step, half_life in _STEPS_AND_HALF_LIVES:  # noqa: B007 (the last stands if none fits)
        if seconds <= _MOST_STEPS * parse_amount(step, "step").size:
            break
    return ["--step", step, "--lifetime", f"halflife:{half_life}"]
