"""A summary of an input, for a look before tracking.

A *core* is a set of nodes that all reach each other. Whoever points at a large one is credited with
all of it, so the summary tells of any that it finds in the input's busiest stretch.
"""

from collections import Counter
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.model.labels import Label
from tdn_ray.model.options import group_from
from tdn_ray.model.sizing import BYTES_AT_START, bytes_for_graph, bytes_in_words
from tdn_ray.model.times import moment_texts, time_texts
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.profile.defaults import fitted_options
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import counted

_FIRST_ROWS = 5
_MOST_NODES = 5_000_000  # counting more would take gigabytes
_SAMPLE_ROWS = 50_000  # the most consecutive rows in which a core is looked for
LEAST_CORE = 10  # nodes that all reach each other, before we say that they may mislead
_DENSE_SHARE = 0.2  # of the nodes, which a core must reach to matter


class Summary(NamedTuple):
    """What `inspect` shows of an input."""

    facts: dict[str, str]  # such as the number of nodes, by their headings
    first_rows: list[str]  # in words
    kinds: dict[str, Counter[str]]  # for each column with few values, how often each occurs
    fitted_options: dict[str, Any]  # the options that suit the input


class _Tally:
    """Gathers what the summary needs, in one pass over the batches."""

    def __init__(self) -> None:
        self.activity = Activity()
        self.self_loops = 0
        self.node_hashes: set[int] = set()  # in place of labels, which may be long
        self.rows_with_nodes_counted = 0
        self.has_details_by_row = False  # whether rows bring their own lifetimes or chances
        self.first_rows: list[str] = []
        self.busiest = NO_INTERACTIONS  # the sample of consecutive rows that took the least time

    def add(self, batch: Interactions) -> None:
        rows = batch.without_self_loops()
        self.self_loops += len(batch) - len(rows)
        if not rows:
            return
        self.activity.add(rows)
        latest = self.activity.latest(_SAMPLE_ROWS)
        # Keep the latest rows if there are more of them, or their times are closer together.
        if len(latest) > len(self.busiest) or np.ptp(latest.time) < np.ptp(self.busiest.time):
            self.busiest = latest
        if len(self.node_hashes) < _MOST_NODES:
            self.node_hashes.update(map(hash, rows.source.keys.to_list()))
            self.node_hashes.update(map(hash, rows.target.keys.to_list()))
            self.rows_with_nodes_counted = self.activity.count
        if rows.lifetime.any() or np.ptp(rows.chances_of_any(USUAL_CHANCE)) > 0:
            self.has_details_by_row = True
        still_to_show = _FIRST_ROWS - len(self.first_rows)
        self.first_rows += _in_words(rows[:still_to_show])


def summarise(stream: InputStream) -> Summary:
    """Read the whole input, and say what it is like."""
    tally = _Tally()
    for batch in stream.batches():
        if batch:
            tally.add(batch)
    activity = tally.activity
    facts = _counts(stream, tally)
    if not activity.count:
        return Summary(facts, tally.first_rows, kinds={}, fitted_options={})

    facts["time span"] = _time_span(activity)
    busiest = tally.busiest
    if activity.span:
        # Only rows that count at the same time can make a core. A tenth of the span is about the
        # half-life that `fitted_options` suggests.
        busiest = _fullest_stretch(busiest, activity.span / 10)
    if core_size := _large_core_size(busiest):
        facts["density"] = (
            f"high: in {len(busiest):,} rows, {core_size:,} nodes all reach each other"
        )
    options = fitted_options(activity, asdict(stream.options))
    facts["memory"] = _memory_needed(tally, options)
    return Summary(facts, tally.first_rows, stream.findings.kind_counts, options)


def _memory_needed(tally: _Tally, fitted: dict[str, Any]) -> str:
    """Say how much memory a run with the fitted options would take, at its fullest."""
    activity = tally.activity
    settings = group_from(Settings, fitted)
    live_count = activity.count  # as it is if nothing expires, or nothing is known of lifetimes
    if settings.step_width:
        steps = settings.lifetime_rule(activity.scale).limit
        live_count = activity.most_within(
            float(steps * activity.scale.in_ticks(settings.step_width))
        )

    node_count = 2 * live_count
    if len(tally.node_hashes) < _MOST_NODES:
        node_count = min(node_count, len(tally.node_hashes))
    else:  # the nodes were counted only so far, and are taken to keep coming at the same rate
        node_count = min(node_count, _MOST_NODES * activity.count // tally.rows_with_nodes_counted)
    if tally.busiest.undirected:
        live_count *= 2
    run_count = live_count if tally.has_details_by_row else 0
    needed = BYTES_AT_START + bytes_for_graph(live_count, node_count, run_count)
    return (
        f"up to about {bytes_in_words(needed)} for the runs below, which hold up to "
        f"{counted(live_count, 'live interaction')}"
    )


def _in_words(rows: Interactions) -> list[str]:
    times = time_texts(rows.time, rows.scale.is_date)
    return [
        f"{source} influenced {target} at {time}"
        for source, target, time in zip(rows.source, rows.target, times, strict=True)
    ]


def _counts(stream: InputStream, tally: _Tally) -> dict[str, str]:
    """Return the facts that are counts of rows and of nodes."""
    progress = stream.progress
    nodes = f"{len(tally.node_hashes):,}"
    if len(tally.node_hashes) >= _MOST_NODES:
        nodes = f"over {nodes}"
    facts = {
        "rows": f"{progress.rows:,}",
        "interactions": f"{tally.activity.count:,}",
        "self-loops": f"{tally.self_loops:,}",
        "nodes": nodes,
    }
    if progress.empty_rows:
        facts["empty rows"] = f"{progress.empty_rows:,}, with an empty end or a count of 0"
    if progress.bad_rows:
        facts["bad rows"] = f"{progress.bad_rows:,}"
    return facts


def _time_span(activity: Activity) -> str:
    """Write the first time and the last. Numbers that count from 1970 are given as dates too."""
    scale = activity.scale
    span = " to ".join(time_texts(activity.ends, scale.is_date))
    if scale.is_date or not scale.counts_from_1970(activity.ends):
        return span
    dates = " to ".join(moment_texts(activity.ends, scale))
    return f"{span} ({dates})"


def _fullest_stretch(rows: Interactions, span: float) -> Interactions:
    """Return the longest run of these rows whose times differ by `span` at most."""
    run_ends = np.searchsorted(rows.time, rows.time + span, "right")
    run_lengths = run_ends - np.arange(len(rows))
    first = int(run_lengths.argmax())
    return rows[first : run_ends[first]]


def _large_core_size(rows: Interactions) -> int:
    """Return the size of the largest core, or 0 if it is too small or reaches too few to matter."""
    import networkx

    graph = networkx.DiGraph(zip(rows.source, rows.target, strict=True))
    if rows.undirected:
        graph.add_edges_from(zip(rows.target, rows.source, strict=True))
    core: set[Label] = max(networkx.strongly_connected_components(graph), key=len, default=set())
    if len(core) < LEAST_CORE:
        return 0
    member = next(iter(core))  # they all reach the same nodes
    reached = networkx.descendants(graph, member)
    return len(core) if len(reached) >= _DENSE_SHARE * len(graph) else 0
