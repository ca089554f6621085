"""`top`: `track`, with defaults that are fitted to the data.

A *record* is a row of output for one seed of one answer. A *peak* is an earlier time at which the
data was far busier than at its end.
"""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from tdn_ray.algorithms.settings import LAST, Settings
from tdn_ray.api.commands import run_for
from tdn_ray.api.frames import library_like, seed_frame
from tdn_ray.api.options import TopOptions, takes_options
from tdn_ray.api.reading import stream_for_run
from tdn_ray.model.answers import SeedRecord
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.options import as_arguments, as_path, group_from, options_in
from tdn_ray.model.times import moment_texts
from tdn_ray.run.options import Limit
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.overview import OverviewSink
from tdn_ray.sinks.records.sink import gives_records
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.profile.defaults import advice_on_chance, fitted_options
from tdn_ray.sources.profile.peak import Peak, earlier_peak
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log


@takes_options(TopOptions)
def top(data: Any, /, **options: Any) -> Any:
    """Find who matters in this data, as `tdn-ray top` does. Return a frame with a row per seed.

    `data` is anything that `read_interactions` takes. The seeds are the nodes that together reach
    the most others within two hops. Each interaction is taken to pass influence on one time in
    ten, and that chance fades as the interaction ages. The fade's half-life and the length of a
    step are fitted to the data, and so is the chance if the network is dense. An option that you
    give replaces the value that `top` would choose for it.

    The frame has the seeds at the last step. With `every` or `report`, it has those at earlier
    steps too. Its columns are the fields of a `SeedRecord`. With `by`, each group has rows of its
    own, and a `group` column names the group.

    If `data` is a polars or Arrow frame, so is the result. Otherwise the result is a pandas frame,
    or a polars or Arrow one if pandas is not installed. Integer ids stay integers. The ids in a
    text file become integers if all of them are written as integers.

    A description of what was measured, and a list of the nodes that reach most by themselves, go to
    the `tdn_ray` logger at the level INFO.

    >>> import pyarrow
    >>> rows = pyarrow.table({"source": [1, 1, 2], "target": [2, 3, 4]})
    >>> top(rows, k=1).select(["rank", "seed", "reach"]).to_pylist()
    [{'rank': 1, 'seed': 1, 'reach': 1.21}]

    Raises:
        SettingsError, InputError, RunError: as `track` does.
    """
    run = _TopRun(data, options, checks_ids=True)
    records = run.execute(returns_records=True)
    if peak := run.earlier_peak():
        keywords = _as_keywords(run.fitted | {"until": peak.until})
        log.warning(f"{peak.description} To see who mattered then, add {keywords}.")
    additions = _as_keywords(run.added_options) or "nothing"
    log.info(f"For the same from track, add {additions} to your options.")
    return seed_frame(records, library_like(data), run.has_integer_ids, run.settings)


def print_top(inputs: list[str], options: Mapping[str, Any]) -> None:
    """Run `top` for the command line, where the answer is printed or written and not returned."""
    data = inputs[0] if len(inputs) == 1 else inputs
    run = _TopRun(data, options, checks_ids=False)
    run.execute(returns_records=False)
    if peak := run.earlier_peak():
        # The suggested command leaves out the outputs, so that it would not overwrite this run's.
        outputs = {each.name for each in options_in(OutputOptions)}
        kept = {name: value for name, value in options.items() if name not in outputs}
        command = _command("top", inputs, kept | run.fitted | {"until": peak.until})
        log.warning(f"\n{peak.description} To see who mattered then:\n  {command}")
    track_command = _command("track", inputs, {**options, **run.added_options})
    log.info(f"\nThe same with track:\n  {track_command}")


class _TopRun:
    """A run of `track` with fitted options. Making one reads the input once, to fit them.

    Attributes:
        fitted: the options for the measure, the steps and the lifetime that suit the data.
        added_options: all that `track` would need beside the user's own options. These are the
            fitted ones, and any that say which records to write.
        has_integer_ids: whether labels that were read as text are all integers. It is worked out
            only with `checks_ids`.
    """

    def __init__(self, data: Any, given: Mapping[str, Any], checks_ids: bool) -> None:
        given = {name: value for name, value in given.items() if value is not None}
        for_records = _options_for_records(given)
        self._stream, run_options = stream_for_run(data, given | for_records)
        self._limit = group_from(Limit, given).limit
        self._activity = Activity()
        are_integers = checks_ids  # stays true for as long as every label read is an integer
        for rows in self._batches():
            self._activity.add(rows)
            if are_integers:
                are_integers = self._has_only_integers(rows)
        # Input with types of its own gives integers as integers, so it has none to convert.
        self.has_integer_ids = are_integers and not self._stream.findings.has_types

        self.fitted = fitted_options(self._activity, given | asdict(self._stream.options))
        self.added_options = for_records | self.fitted
        self._options = run_options | self.added_options
        is_grouped = self._stream.options.by is not None
        self.settings = replace(group_from(Settings, self._options), is_grouped=is_grouped)

    def execute(self, returns_records: bool) -> list[SeedRecord]:
        """Track the input, and log any advice about the fitted chance or the edges' direction.

        With `returns_records`, return the seeds' records, and print them only if the options ask
        for that. Otherwise return an empty list.
        """
        records: list[SeedRecord] = []
        activity = self._activity
        last_time = None
        if activity.count and activity.has_times:
            _first_time, last_time = moment_texts(activity.ends, activity.scale)
        sink = partial(OverviewSink, as_of=last_time, gathered=records if returns_records else None)
        run_for(self._stream, self._options, sink).execute()
        if advice := advice_on_chance(self.fitted):
            log.warning(f"\n{advice}")
        if activity.count:
            _tell_of_direction(self._stream)
        return records

    def earlier_peak(self) -> Peak | None:
        """Return a time that was far busier than the end of the data, or None.

        A peak is looked for only if `top` chose the lifetime and answers for the end alone. The
        user may then not know that the answer leaves the busy time out.
        """
        chose_lifetime = "lifetime" in self.added_options
        answers_only_at_end = self._options.get("every") in (None, LAST)
        if not (chose_lifetime and answers_only_at_end):
            return None
        peak = earlier_peak(self._activity, self.settings, self._batches)
        if peak and self._options.get("report"):
            other = " The report has the peak of the seeds' spread, which may be at another time."
            return peak._replace(description=peak.description + other)
        return peak

    def _batches(self) -> Iterable[Interactions]:
        """Read the input from its start, up to any limit. A pipe is kept, to be read again."""
        read_from_start = self._stream.repeatable()
        return RowSource(read_from_start(), self._limit)

    def _has_only_integers(self, rows: Interactions) -> bool:
        """Whether every label in these rows is written as an integer, but for prefixed targets."""
        if not rows.source.spells_integers():
            return False
        if self._stream.findings.target_prefix:  # then the targets stay text in any case
            return True
        return rows.target.spells_integers()


def _options_for_records(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that make `track` write a record for each seed, as `top` does.

    The records are for the last step alone, unless an option asks for earlier answers too. A text
    table has no records, so for that output there are no options to add.
    """
    if not gives_records(given.get("format"), as_path(given.get("output"))):
        return {}
    about_earlier_steps = ("every", "report", "events", "instances", "changes_only", "split_output")
    if any(given.get(name) for name in about_earlier_steps):
        return {"per_seed": True}
    return {"per_seed": True, "every": LAST}


def _command(name: str, inputs: list[str], options: Mapping[str, Any]) -> str:
    return shlex.join(["tdn-ray", name, *inputs, *as_arguments(options)])


def _as_keywords(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def _tell_of_direction(stream: InputStream) -> None:
    """Say which way influence was taken to run, unless the input showed that."""
    if not stream.findings.knows_direction:
        meaning = stream.findings.description.get("meaning", "")
        log.info(
            f"\nThis takes it that {meaning}. If the first is the one who replies or rates, "
            "add --reverse. For contacts, add --undirected."
        )
