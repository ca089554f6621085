"""What an input's rows were taken to mean. A resumed run must take them to mean the same.

In these functions `then` is from the checkpoint, and `now` is from this run. A column's *role* is
the option that picks it, such as "source". Options are compared as text, in which "None" is unset.
A reader's *spec* is all that it has decided about how to read its table, such as which column has
each role.
"""

from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import pyarrow as pa

from tdn_ray.model.conditions import Condition
from tdn_ray.model.options import changed_options, flag_of
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.queried_input import QueriedInput
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.spec import ReadSpec, TimeFindings
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.labels import DOUBTFUL_NAMES

# The options that must not change. The others name columns or describe a file's layout, which may
# differ from one input to the next.
_ABOUT_MEANING = (
    "reverse",
    "undirected",
    "bipartite",
    "project",
    "project_cap",
    "split_sources",
    "split_targets",
    "split_groups",
    "missing",
    "ignore_case",
    "node_labels",
)
_ABOUT_COLUMNS = ("source", "target", "time", "lifetime_column", "chance_column", "count", "by")
# A date on which to try formats. Its fields all differ, and each could be a day, a month or a year.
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
    """Return the rules by which a reader reads. The columns are missing until it has a spec.

    Give the checkpoint's rules as `earlier` to overlook the change that `meaning_since` allows.
    """
    options = reader.options
    spec = reader.spec
    meaning = meaning_since(earlier.options, options) if earlier else options.meaning()
    must_not_change = {name: meaning[name] for name in _ABOUT_MEANING}
    must_not_change["where"] = " ".join(sorted(map(_without_column, options.conditions)))
    if isinstance(reader.input, QueriedInput):
        must_not_change["sql"] = reader.input.query.strip()
    else:
        must_not_change["sql"] = "None"
    if spec:
        must_not_change["target_prefix"] = spec.target_prefix or "None"
    return ReadingRules(
        options=must_not_change,
        column_options={name: meaning[name] for name in (*_ABOUT_COLUMNS, "where")},
        columns=_columns_by_role(spec, options) if spec else {},
        header=list(spec.header) if spec and spec.header else None,
        time_formats=[options.time_format],
        zones=dates.ZONES | options.zones,
    )


def meaning_since(earlier: dict[str, str], options: ReadOptions) -> dict[str, str]:
    """Return `options.meaning()`, for comparing with the `earlier` meaning from a checkpoint.

    One change is overlooked: adding to `--missing` a label, such as NA, that we ask the user about.
    A run that infers has stopped at any such label, or has left its row out. So no interaction
    with that label has been counted.
    """
    meaning = options.meaning()
    labels_then = set(earlier.get("missing", "None").split(" ")) - {"None"}
    labels_now = set(options.missing_labels)
    added = labels_now - labels_then
    only_adds_doubtful_names = labels_then < labels_now and added <= DOUBTFUL_NAMES
    if options.infers and only_adds_doubtful_names:
        meaning["missing"] = earlier["missing"]
    return meaning


def changed_meanings(then: ReadingRules, now: ReadingRules) -> list[str]:
    """Describe each way in which a row would now give another interaction."""
    return _changed_options(then, now) or _changed_columns(then, now)


def _changed_options(then: ReadingRules, now: ReadingRules) -> list[str]:
    changes = []
    for name, value in then.options.items():
        if name in now.options and value != now.options[name]:
            # --where is shown as it was given, with its columns.
            earlier = then.column_options.get(name, value)
            later = now.column_options.get(name, now.options[name])
            changes += changed_options({name: earlier}, {name: later})
    return changes


def _changed_columns(then: ReadingRules, now: ReadingRules) -> list[str]:
    if not then.columns or not now.columns:  # one of the runs has read no row
        return []
    changes = []
    for role in then.columns:
        if role in now.columns and not _is_same_column(then, now, role):
            earlier = _column_text(then, role)
            later = _column_text(now, role)
            changes.append(f"{_role_text(role)} {earlier} (now {later})")
    had_counts = "count" in then.columns
    has_counts = "count" in now.columns
    if had_counts != has_counts:
        changes.append("a column of counts" if had_counts else "no column of counts")
    return changes


def changed_dates(
    then: ReadingRules, found_then: TimeFindings, options: ReadOptions, found_now: TimeFindings
) -> list[str]:
    """Describe each way in which a date that was read would now be another time.

    `found_then` and `found_now` are what each run has detected of its dates, such as whether the
    day comes first. A new format that cannot read the earlier dates at all is no change, so a log
    may change its format.
    """
    changes = []
    format_now = options.time_format
    for format_then in then.time_formats:
        if _formats_disagree(format_then, found_then, format_now, found_now):
            changes += changed_options({"time_format": format_then}, {"time_format": format_now})
    for name, minutes in (dates.ZONES | options.zones).items():
        if name in then.zones and then.zones[name] != minutes:
            earlier = _offset_text(then.zones[name])
            changes.append(f"zone {name}={earlier} (now {_offset_text(minutes)})")
    return changes


def _formats_disagree(
    format_then: str | None,
    found_then: TimeFindings,
    format_now: str | None,
    found_now: TimeFindings,
) -> bool:
    """Return whether a date written in either format is read by both, as different times."""
    if format_then == format_now:
        return False
    for time_format in filter(None, (format_then, format_now)):
        text = _PROBE.strftime(time_format)
        time_then = _time_of(text, format_then, found_then)
        time_now = _time_of(text, format_now, found_now)
        is_read_by_both = dates.NOT_A_DATE not in (time_then, time_now)
        if is_read_by_both and time_then != time_now:
            return True
    return False


def _without_column(condition: Condition) -> str:
    """Return a condition of --where as text, less its column. Columns are compared by role."""
    return str(condition._replace(column=""))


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
        by_role[f"where {_without_column(condition)}"] = column
    return {role: column for role, column in by_role.items() if column is not None}


def _is_same_column(then: ReadingRules, now: ReadingRules, role: str) -> bool:
    """Compare a role's columns: by name if both inputs have a header, and otherwise by place."""
    if then.header and now.header:
        name_then = then.header[then.columns[role]]
        name_now = now.header[now.columns[role]]
        # If the old name is gone, the column is taken to have been renamed, which is no change.
        was_renamed = name_then not in now.header
        return was_renamed or name_now == name_then
    if then.columns[role] == now.columns[role]:
        return True
    # A new header may move a role, so long as the options that name columns are as they were.
    has_same_options = then.column_options.items() <= now.column_options.items()
    return bool(now.header) and has_same_options


def _role_text(role: str) -> str:
    """Return the flag of a role, without its dashes. A role of --where ends in its condition."""
    option, _, _ = role.partition(" ")
    return flag_of(option).removeprefix("--")


def _column_text(rules: ReadingRules, role: str) -> str:
    column = rules.columns[role]
    return repr(rules.header[column]) if rules.header else f"in column {column + 1}"


def _time_of(text: str, time_format: str | None, found: TimeFindings) -> int:
    """Read one date with this format, or by detection if there is none."""
    texts = pa.array([text])
    if time_format:
        return int(dates.parse_with_format(texts, time_format)[0])
    if found.year_first:
        texts = dates.with_year_first(texts)
    with suppress(dates.UndecidedDatesError):
        return int(dates.parse_dates(texts, found.day_first)[0])
    return dates.NOT_A_DATE


def _offset_text(minutes: int) -> str:
    hours, rest = divmod(abs(minutes), 60)
    sign = "-" if minutes < 0 else "+"
    return f"{sign}{hours:02}:{rest:02}"
