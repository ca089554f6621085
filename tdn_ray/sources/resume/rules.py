"""What an input's rows were taken to mean. A resumed run must take them to mean the same."""

from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import pyarrow as pa

from tdn_ray.model.options import changed_options, flag_of
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.times import TimeFindings
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.values import dates

# The others name columns or describe a file's layout, which may differ from one input to the next.
_ABOUT_MEANING = (
    *("preset", "reverse", "undirected", "bipartite", "project", "project_cap"),
    *("split_targets", "split_groups", "missing", "node_labels"),
)
_ABOUT_COLUMNS = ("source", "target", "time", "lifetime_column", "chance_column", "by")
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


def rules_of(reader: Reader) -> ReadingRules:
    """Return a reader's rules. It knows its columns once it has read a row."""
    options = reader.options
    meaning = options.meaning()
    tests = sorted(str(each._replace(column="")) for each in options.conditions)
    return ReadingRules(
        options={name: meaning[name] for name in _ABOUT_MEANING} | {"where": " ".join(tests)},
        column_options={name: meaning[name] for name in (*_ABOUT_COLUMNS, "where")},
        columns=reader.columns_by_role,
        header=reader.header,
        time_formats=[options.time_format],
        zones=dates.ZONES | options.zones,
    )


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
