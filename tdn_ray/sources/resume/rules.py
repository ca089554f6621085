"""What an input's rows were taken to mean. A resumed run must take them to mean the same."""

from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import pyarrow as pa

from tdn_ray.model.options import changed_options, flag_of
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.queried_input import QueriedInput
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.spec import ReadSpec, TimeFindings
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.labels import DOUBTFUL_NAMES

# The others name columns or describe a file's layout, which may differ from one input to the next.
_ABOUT_MEANING = (
    *("reverse", "undirected", "bipartite", "project", "project_cap"),
    *("split_sources", "split_targets", "split_groups", "missing", "ignore_case", "node_labels"),
)
_ABOUT_COLUMNS = ("source", "target", "time", "lifetime_column", "chance_column", "count", "by")
# No two of its fields are alike, and each could be a day, a month or a year.
_PROBE = datetime(2003, 2, 1, 4, 5, 6, 700_000, timezone(timedelta(hours=8)))


class ReadingRules(NamedTuple):
    """The options, columns and ways of reading dates that gave the interactions so far.

    Attributes:
        options: those that decide a row's meaning, as text.
        column_options: those that name columns, as they were given.
        columns: the column of each role, counted from 0.
        header: the names of all the columns, or None.
        time_formats: each `--time-format` that has been used. None stands for detection.
        zones: the minutes ahead of UTC of each zone's name. Empty if they are not known.
    """

    options: dict[str, str]
    column_options: dict[str, str]
    columns: dict[str, int]
    header: list[str] | None
    time_formats: list[str | None]
    zones: dict[str, int]

    def followed_by(self, later: "ReadingRules") -> "ReadingRules":
        """Return the later rules, with the ways of reading dates that either has used."""
        time_formats = list(dict.fromkeys([*self.time_formats, *later.time_formats]))
        return later._replace(time_formats=time_formats, zones=self.zones | later.zones)


def rules_of(reader: Reader, earlier: ReadingRules | None = None) -> ReadingRules:
    """Return what a checkpoint stores of a reader's spec, which it has once it has read a row."""
    options = reader.options
    spec = reader.spec
    meaning = meaning_since(earlier.options, options) if earlier else options.meaning()
    tests = sorted(str(each._replace(column="")) for each in options.conditions)
    chosen = {name: meaning[name] for name in _ABOUT_MEANING}
    chosen["where"] = " ".join(tests)
    chosen["sql"] = "None"
    if isinstance(reader.input, QueriedInput):
        chosen["sql"] = reader.input.query.strip()
    if spec:
        chosen["target_prefix"] = spec.target_prefix or "None"
    return ReadingRules(
        options=chosen,
        column_options={name: meaning[name] for name in (*_ABOUT_COLUMNS, "where")},
        columns=_columns_by_role(spec, options) if spec else {},
        header=list(spec.header) if spec and spec.header else None,
        time_formats=[options.time_format],
        zones=dates.ZONES | options.zones,
    )


def meaning_since(earlier: dict[str, str], options: ReadOptions) -> dict[str, str]:
    """Return the options' meaning, less a change to `--missing` that only answers a question.

    A run that infers has stopped at any such label, or left its row out. So none was counted.
    """
    meaning = options.meaning()
    then = set(earlier.get("missing", "None").split(" ")) - {"None"}
    now = set(options.missing_labels)
    if options.infers and then < now <= then | DOUBTFUL_NAMES:
        meaning["missing"] = earlier["missing"]
    return meaning


def changed_meanings(then: ReadingRules, now: ReadingRules) -> list[str]:
    """Describe each way in which a row would now give another interaction."""
    changes = []
    for name, value in then.options.items():
        if name in now.options and value != now.options[name]:
            earlier = then.column_options.get(name, value)
            later = now.column_options.get(name, now.options[name])
            changes += changed_options({name: earlier}, {name: later})
    if changes:
        return changes
    for role in then.columns:
        if role in now.columns and not _is_same_column(then, now, role):
            changes.append(f"{_role_text(role)} {_name(then, role)} (now {_name(now, role)})")
    has_both = then.columns and now.columns
    if has_both and ("count" in then.columns) != ("count" in now.columns):
        changes.append("a column of counts" if "count" in then.columns else "no column of counts")
    return changes


def changed_dates(
    then: ReadingRules, found: TimeFindings, options: ReadOptions, found_now: TimeFindings
) -> list[str]:
    """Describe each way in which a date that was read would now be another time.

    A format that reads none of the earlier dates changes none, so a log may change its format.
    """
    changes = []
    for earlier in then.time_formats:
        if earlier == options.time_format:
            continue
        texts = [_PROBE.strftime(each) for each in (earlier, options.time_format) if each]
        for text in texts:
            times = {_time_of(text, earlier, found), _time_of(text, options.time_format, found_now)}
            if len(times - {dates.NOT_A_DATE}) > 1:
                changes += changed_options(
                    {"time_format": earlier}, {"time_format": options.time_format}
                )
                break
    for name, minutes in (dates.ZONES | options.zones).items():
        if then.zones.get(name, minutes) != minutes:
            changes.append(f"zone {name}={_offset(then.zones[name])} (now {_offset(minutes)})")
    return changes


def _columns_by_role(spec: ReadSpec, options: ReadOptions) -> dict[str, int]:
    """Return the column that each option picks, or would pick. `--where` may pick several."""
    columns = spec.columns
    by_role = {
        "source": columns.source,
        "target": columns.target,
        "time": columns.time[0] if columns.time else None,
        "lifetime_column": columns.lifetime,
        "chance_column": columns.chance,
        "count": columns.counts,
        "by": columns.group,
    }
    for condition, column in zip(options.conditions, columns.tested, strict=False):
        by_role[f"where {condition._replace(column='')}"] = column
    return {role: column for role, column in by_role.items() if column is not None}


def _is_same_column(then: ReadingRules, now: ReadingRules, role: str) -> bool:
    """Go by the column's name if both inputs have a header, and otherwise by its place."""
    if then.header and now.header:
        name = then.header[then.columns[role]]
        return name not in now.header or now.header[now.columns[role]] == name
    if then.columns[role] == now.columns[role]:
        return True
    is_asked_alike = then.column_options.items() <= now.column_options.items()
    return bool(now.header) and is_asked_alike


def _role_text(role: str) -> str:
    return flag_of(role.partition(" ")[0]).removeprefix("--")


def _name(rules: ReadingRules, role: str) -> str:
    column = rules.columns[role]
    return repr(rules.header[column]) if rules.header else f"in column {column + 1}"


def _time_of(text: str, time_format: str | None, found: TimeFindings) -> int:
    texts = pa.array([text])
    if time_format:
        return int(dates.parse_with_format(texts, time_format)[0])
    if found.year_first:
        texts = dates.with_year_first(texts)
    with suppress(dates.UndecidedDatesError):
        return int(dates.parse_dates(texts, found.day_first)[0])
    return dates.NOT_A_DATE


def _offset(minutes: int) -> str:
    hours, rest = divmod(abs(minutes), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"
