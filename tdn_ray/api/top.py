"""`top`: `track`, with defaults that are fitted to the data."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from tdn_ray.algorithms.settings import LAST, Settings
from tdn_ray.api.commands import run_for
from tdn_ray.api.frames import library_like, seed_frame
from tdn_ray.api.options import TopOptions, takes_options
from tdn_ray.api.reading import stream_for_run
from tdn_ray.model.answers import SeedRecord
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.interactions import moment_texts
from tdn_ray.model.options import as_arguments, as_path, group_from
from tdn_ray.run.options import Limit
from tdn_ray.sinks.records.overview import OverviewSink
from tdn_ray.sinks.records.sink import gives_records
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.profile.defaults import fitted_options
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.system.notices import log


@takes_options(TopOptions)
def top(data: Any, /, **options: Any) -> Any:
    """Who matters in this data? A frame with a row for each seed, as `tdn-ray top` writes them.

    `data` is anything that `read_interactions` takes. Seeds are those that together reach the most
    others within two hops, if each interaction passes influence on one time in ten and that chance
    fades. The half-life and the step are fitted to the data, and any option overrides its choice.
    What was measured, and who reaches most alone, go to the `tdn_ray` logger at the level INFO.

    The rows are for the last step, and with `every` or `report` for others too. The columns are
    those of a `SeedRecord`. A polars or Arrow frame gives one of its own kind. All else gives
    pandas, or if that is not installed, polars or Arrow. Integer ids stay integers, and so do a
    text file's if all of them are integers. With `by`, each group has its rows and a `group`.

    >>> import pyarrow
    >>> rows = pyarrow.table({"source": [1, 1, 2], "target": [2, 3, 4]})
    >>> top(rows, k=1).select(["rank", "seed", "reach"]).to_pylist()
    [{'rank': 1, 'seed': 1, 'reach': 1.21}]

    Raises:
        SettingsError, InputError, RunError: as `track` does.
    """
    records: list[SeedRecord] = []
    run = _TopRun(data, options, checks_ids=True)
    run.execute(records)
    keywords = ", ".join(f"{name}={value!r}" for name, value in run.chosen.items())
    log.info(f"For the same from track, add {keywords or 'nothing'} to your options.")
    return seed_frame(records, library_like(data), run.has_integer_ids, run.settings)


def print_top(inputs: list[str], options: Mapping[str, Any]) -> None:
    """`top` for the command line, where the answer is printed or written and not returned."""
    run = _TopRun(inputs if inputs[1:] else inputs[0], options, checks_ids=False)
    run.execute(None)
    command = ["tdn-ray", "track", *inputs, *as_arguments({**options, **run.chosen})]
    log.info(f"\nThe same with track:\n  {shlex.join(command)}")


class _TopRun:
    """Making one reads the input once, to fit the options."""

    def __init__(self, data: Any, given: Mapping[str, Any], checks_ids: bool) -> None:
        given = {name: value for name, value in given.items() if value is not None}
        self.chosen = _for_records(given)
        self._stream, implied = stream_for_run(data, given | self.chosen)
        self._activity, are_integers = Activity(), checks_ids
        for rows in RowSource(self._stream.repeatable()(), group_from(Limit, given).limit):
            self._activity.add(rows)
            ends = (
                [rows.source] if self._stream.findings.target_prefix else [rows.source, rows.target]
            )
            are_integers = are_integers and all(end.spells_integers() for end in ends)
        self.has_integer_ids = are_integers and not self._stream.findings.has_types
        self.chosen |= fitted_options(self._activity, given | asdict(self._stream.options))
        self._options = implied | self.chosen
        is_grouped = self._stream.options.by is not None
        self.settings = replace(group_from(Settings, self._options), is_grouped=is_grouped)

    def execute(self, gathered: list[SeedRecord] | None) -> None:
        activity, as_of = self._activity, None
        if activity.count and activity.has_times:
            as_of = moment_texts(activity.ends[1:], activity.scale)[0]
        sink = partial(OverviewSink, as_of=as_of, gathered=gathered)
        run_for(self._stream, self._options, sink).execute()
        if activity.count:
            _tell_of_direction(self._stream)
        if "lifetime" in self.chosen and self._options.get("every") in (None, LAST):
            _tell_of_peak(activity, self.settings)


def _for_records(given: Mapping[str, Any]) -> dict[str, Any]:
    """`track` would write every step's answer whole."""
    if not gives_records(given.get("format"), as_path(given.get("output"))):
        return {}
    wants_steps = any(map(given.get, ("every", "report", "events", "changes_only", "split_output")))
    return {"per_seed": True} | ({} if wants_steps else {"every": LAST})


def _tell_of_direction(stream: InputStream) -> None:
    meaning = stream.findings.description.get("meaning", "")
    if not stream.findings.knows_direction:
        log.info(
            f"\nThis takes it that {meaning}. If the first only responds to the second, as by a "
            "reply or a rating, add --reverse. For contacts, add --undirected."
        )


def _tell_of_peak(activity: Activity, settings: Settings) -> None:
    if not (activity.span and (width := settings.step_width)):
        return
    scale, slices = activity.scale, TimeSlices(width, settings.origin)
    length = parse_amount(str(settings.lifetime).partition(":")[2], "--lifetime")
    ticks = scale.in_ticks(length) if length.is_duration else length.size * scale.in_ticks(width)
    if peak := activity.peak(float(ticks) / 2):
        after = slices.starts(np.array([slices.number(peak.time, scale) + 1]), scale)
        until = moment_texts(after, scale)[0].removesuffix("T00:00:00Z")
        log.warning(
            f"\nActivity peaked just before {until}, when interactions were about "
            f"{math.floor(peak.ratio):,} times as frequent as at the end. To see who mattered "
            f"then, give --until {until}."
        )
