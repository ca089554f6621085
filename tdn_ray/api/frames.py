"""Answers, their seeds or a ranking, as a data frame.

A frame library tells a column's type from its values. A *blank* column has no values to go by,
since it is empty or all None, so this module gives it a type.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from datetime import datetime, timedelta
from fractions import Fraction
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeAlias

import pyarrow as pa

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import (
    Answer,
    Audience,
    GroupAnswer,
    GroupSeedRecord,
    RankedSeed,
    Ranking,
    ReachedNode,
    SeedRecord,
    SeedRecords,
)
from tdn_ray.model.labels import other_spelling
from tdn_ray.model.options import check_choice
from tdn_ray.model.seed_events import SeedEvent
from tdn_ray.model.times import EPOCH
from tdn_ray.sources.values.units import epoch_tick
from tdn_ray.system.notices import InputError

Columns: TypeAlias = dict[str, list[Any]]

_LIBRARIES = ("pandas", "polars", "pyarrow")
_DATE = pa.timestamp("us", "UTC")
# The types of blank columns, by name. Any other blank column holds whole numbers.
_USUAL_TYPES = {
    "seeds": pa.list_(pa.string()),
    "seed": pa.string(),
    "label": pa.string(),
    "node": pa.string(),
    "group": pa.string(),
    "date": _DATE,
}
_MAY_BE_UNKNOWN = ("date", "rank", "direct", "reach", "adds")  # columns that may be all None
_LABEL_COLUMNS = ("seed", "label", "node", "seeds")
_SPREAD_COLUMNS = ("direct", "reach", "adds", "spread")


def to_frame(
    answers: Iterable[Answer | SeedRecord | RankedSeed | ReachedNode | SeedEvent],
    library: str = "pandas",
    *,
    dates: bool = False,
    per_seed: bool = False,
) -> Any:
    """Return a frame with a row for each answer and a column for each of its fields.

    For a row for each seed of each answer, give it the records of `Tracker.run(per_seed=True)`, or
    give it plain answers and `per_seed`. Either way the columns are those of a `SeedRecord`. Plain
    answers do not hold `rank`, `direct`, `reach` or `adds`, so for them those columns are null.

    A `Tracker.ranking` gives a row for each seed: `rank`, `label`, `direct`, `reach` and `adds`.
    A `Tracker.audience`, or a list of `SeedEvent`s, gives a row for each item.

    With `dates`, times that count from 1970 become datetimes in UTC. Their size tells their unit.

    `library` is "pandas" or "polars", which you install yourself, or "pyarrow". In the last two a
    column has one type, so where labels are both strings and integers they all become strings.

    >>> from tdn_ray import Tracker
    >>> answers = Tracker(k=1).run([("alice", "bob"), ("bob", "carol")])
    >>> to_frame(answers, "pyarrow").select(["step", "seeds", "spread"]).to_pylist()
    [{'step': 1, 'seeds': ['alice'], 'spread': 2}, {'step': 2, 'seeds': ['alice'], 'spread': 3}]
    """
    check_choice("library", library, _LIBRARIES)
    if not find_spec(library):
        raise ImportError(f"Install {library}, or ask for library='pyarrow'.")
    rows: list[Any] = list(answers)
    kind = _kind_of_rows(answers, rows)
    if issubclass(kind, RankedSeed):
        ranks = {"rank": list(range(1, len(rows) + 1))}
        return _frame(ranks | _columns(rows, ("label", "direct", "reach", "adds")), library)
    if issubclass(kind, ReachedNode):
        return _frame(_columns(rows, ReachedNode._fields), library, {"chance": pa.float64()})

    if issubclass(kind, SeedEvent):
        columns = _columns(rows, _field_names(SeedEvent))
        if rows[0].group is None:  # the run has no groups
            del columns["group"]
    elif per_seed or issubclass(kind, SeedRecord):
        columns = _seed_columns(rows, kind)
    else:
        columns = _columns(rows, _field_names(kind))
    if not dates:
        return _frame(columns, library)

    moments = as_datetimes(columns["time"])
    if moments is None:
        raise InputError("These times do not seem to count from 1970. Leave out `dates`.")
    return _frame(columns | {"time": moments}, library, {"time": _DATE})


def library_like(data: Any) -> str:
    """Return the library that this data is a frame of, or else the first that is installed."""
    package, _, _ = type(data).__module__.partition(".")
    if package in _LIBRARIES:
        return package
    return next(library for library in _LIBRARIES if find_spec(library))


def seed_frame(
    records: list[SeedRecord], library: str, has_integer_ids: bool, settings: Settings
) -> Any:
    """Return a frame of a run's seed records. It has the run's columns even with no records.

    `has_integer_ids` says that the input's labels are integers that were read as text. The seeds
    are then made integers again.
    """
    from tdn_ray.sinks.records.formats import record_fields  # `to_frame` needs none of the sinks

    columns = _columns(records, record_fields(settings, per_seed=True))
    if has_integer_ids:
        integers = [other_spelling(seed) for seed in columns["seed"]]
        if None not in integers:  # None stands for a seed that spells no integer
            columns["seed"] = integers
    if (
        settings.measure.is_mean or settings.measure.own_function
    ):  # spreads are then not whole numbers
        return _frame(columns, library, dict.fromkeys(_SPREAD_COLUMNS, pa.float64()))
    return _frame(columns, library)


def as_datetimes(times: list[Any]) -> list[datetime | None] | None:
    """Return times as datetimes, or None if they do not all seem to count from 1970 in one unit."""
    # Each number's unit in seconds, guessed from its size. It is None if no unit is likely.
    units = {epoch_tick(time) for time in times if isinstance(time, int | float)}
    if not units:  # each is a datetime already, or is None
        return times
    seconds_in_unit, *other_units = units
    if other_units or seconds_in_unit is None:
        return None
    microseconds_in_unit = seconds_in_unit * 10**6
    moments: list[datetime | None] = []
    for time in times:
        if time is None:
            moments.append(None)
        else:
            microseconds = round(Fraction(time) * microseconds_in_unit)
            moments.append(EPOCH + timedelta(microseconds=microseconds))
    return moments


def _kind_of_rows(given: object, rows: list[Any]) -> type:
    """Return the class of the rows, or `Answer` if it is none that `to_frame` knows.

    With no rows, go by the class of `given`, the container that they came in.
    """
    if rows:
        is_known = isinstance(rows[0], Answer | SeedRecord | RankedSeed | ReachedNode | SeedEvent)
        return type(rows[0]) if is_known else Answer
    if isinstance(given, Ranking):
        return RankedSeed
    if isinstance(given, Audience):
        return ReachedNode
    if isinstance(given, SeedRecords):
        return SeedRecord
    return Answer


def _field_names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


def _columns(rows: list[Any], names: Iterable[str]) -> Columns:
    return {name: [getattr(row, name) for row in rows] for name in names}


def _seed_columns(rows: list[Any], kind: type) -> Columns:
    """Return a column for each field of a `SeedRecord`. `kind` is the class of the rows.

    Seed records give a row each. Answers give a row for each of their seeds, with None in the
    fields that an answer does not hold.
    """
    has_groups = issubclass(kind, GroupSeedRecord | GroupAnswer)
    names = _field_names(GroupSeedRecord if has_groups else SeedRecord)
    if issubclass(kind, SeedRecord):
        return _columns(rows, names)

    answer_of_seed = [answer for answer in rows for _ in answer.seeds]
    shared_names = [name for name in names if name in _field_names(kind)]
    known = _columns(answer_of_seed, shared_names)
    known["seed"] = [seed for answer in rows for seed in answer.seeds]
    dates = as_datetimes(known["time"])
    if dates is not None:
        known["date"] = dates
    unknown = [None] * len(answer_of_seed)
    return {name: known.get(name, unknown) for name in names}


def _frame(
    columns: Columns, library: str, blank_types: dict[str, pa.DataType] | None = None
) -> Any:
    """Return the columns as a pandas frame, a polars frame or a pyarrow table.

    `blank_types` has types, by column name, that are used only if that column is blank.
    """
    blanks = _typed_blanks(columns, blank_types or {})
    if library == "pandas":
        blank_series = {name: blank.to_pandas() for name, blank in blanks.items()}
        return import_module("pandas").DataFrame(columns | blank_series)
    table = _arrow_table(columns, blanks)
    if library == "polars":
        return import_module("polars").from_arrow(table)
    return table


def _typed_blanks(columns: Columns, blank_types: dict[str, pa.DataType]) -> dict[str, pa.Array]:
    """Return an array of nulls for each blank column, of the type given or else the usual one."""
    types = _USUAL_TYPES | blank_types
    blanks = {}
    for name, values in columns.items():
        if _is_blank(name, values):
            blanks[name] = pa.nulls(len(values), types.get(name, pa.int64()))
    return blanks


def _arrow_table(columns: Columns, blanks: dict[str, pa.Array]) -> pa.Table:
    """Return the columns as a table, with the arrays in `blanks` in place of the blank columns."""
    arrays = {}
    for name, values in columns.items():
        if name in blanks:
            arrays[name] = blanks[name]
        else:
            arrays[name] = _arrow_column(name, values)
    return pa.table(arrays)


def _is_blank(name: str, values: list[Any]) -> bool:
    """Whether a column has no values from which a library could tell its type."""
    if name in _MAY_BE_UNKNOWN:
        return all(value is None for value in values)
    return not values


def _arrow_column(name: str, values: list[Any]) -> pa.Array:
    """Return the values as one array. Labels that have no one type become text."""
    if name not in _LABEL_COLUMNS:
        return pa.array(values)
    has_lists = name == "seeds"
    # Take the first type that holds every label. uint64 is for integers too large for int64.
    for label_type in (pa.string(), pa.int64(), pa.uint64()):
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values, pa.list_(label_type) if has_lists else label_type)
    if has_lists:
        return pa.array([[str(seed) for seed in seeds] for seeds in values])
    return pa.array([str(label) for label in values])
