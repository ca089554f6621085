"""Answers, their seeds or a ranking, as a data frame."""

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
from tdn_ray.model.interactions import EPOCH
from tdn_ray.model.labels import other_spelling
from tdn_ray.model.options import check_choice
from tdn_ray.model.seed_events import SeedEvent
from tdn_ray.sources.values.units import epoch_tick
from tdn_ray.system.notices import InputError

Columns: TypeAlias = dict[str, list[Any]]

_LIBRARIES = ("pandas", "polars", "pyarrow")
_DATE = pa.timestamp("us", "UTC")
# For a column with no values to go by. The others hold whole numbers.
_USUAL_TYPES = {
    "seeds": pa.list_(pa.string()),
    "seed": pa.string(),
    "label": pa.string(),
    "node": pa.string(),
    "group": pa.string(),
    "date": _DATE,
}
_MAY_BE_UNKNOWN = ("date", "rank", "direct", "reach", "adds")


def to_frame(
    answers: Iterable[Answer | SeedRecord | RankedSeed | ReachedNode | SeedEvent],
    library: str = "pandas",
    *,
    dates: bool = False,
    per_seed: bool = False,
) -> Any:
    """A frame with a row for each answer and a column for each of its fields.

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
    if isinstance(rows[0], RankedSeed) if rows else isinstance(answers, Ranking):
        columns = _columns(rows, ("label", "direct", "reach", "adds"))
        return _frame({"rank": [*range(1, len(rows) + 1)]} | columns, library, {})
    if isinstance(rows[0], ReachedNode) if rows else isinstance(answers, Audience):
        return _frame(_columns(rows, ReachedNode._fields), library, {"chance": pa.float64()})
    if rows and isinstance(rows[0], SeedEvent):
        names = [field.name for field in fields(SeedEvent)]
        columns = _columns(rows, names[:-1] if rows[0].group is None else names)
    elif isinstance(rows[0], SeedRecord) if rows else isinstance(answers, SeedRecords):
        columns = _seed_columns(rows)
    else:
        columns = _seed_columns(rows) if per_seed else _fields_of(rows, Answer)
    if dates:
        if (moments := as_datetimes(columns["time"])) is None:
            raise InputError("These times do not seem to count from 1970. Leave out `dates`.")
        columns["time"] = moments
    return _frame(columns, library, {"time": _DATE} if dates else {})


def library_like(data: Any) -> str:
    """That of this frame, or else the first that is installed."""
    own = type(data).__module__.partition(".")[0]
    return own if own in _LIBRARIES else next(filter(find_spec, _LIBRARIES))


def seed_frame(
    records: list[SeedRecord], library: str, has_integer_ids: bool, settings: Settings
) -> Any:
    """If it `has_integer_ids`, they have been read as text, and are made integers again."""
    columns = _fields_of(records, GroupSeedRecord if settings.is_grouped else SeedRecord)
    if has_integer_ids:
        numbers = [other_spelling(seed) for seed in columns["seed"]]
        columns["seed"] = columns["seed"] if None in numbers else numbers
    means = ("direct", "reach", "adds", "spread") if settings.measure.is_mean else ()
    return _frame(columns, library, dict.fromkeys(means, pa.float64()))


def _columns(rows: list[Any], names: Iterable[str]) -> Columns:
    return {name: [getattr(row, name) for row in rows] for name in names}


def _fields_of(rows: list[Any], usual: Any) -> Columns:
    """Those of the first row's own kind, which may have a group."""
    kind = type(rows[0]) if rows and isinstance(rows[0], usual) else usual
    return _columns(rows, (field.name for field in fields(kind)))


def _seed_columns(rows: list[Any]) -> Columns:
    """Return a column for each field of a `SeedRecord`, from such records or from answers."""
    has_groups = bool(rows) and isinstance(rows[0], GroupSeedRecord | GroupAnswer)
    names = [field.name for field in fields(GroupSeedRecord if has_groups else SeedRecord)]
    if not rows or isinstance(rows[0], SeedRecord):
        return _columns(rows, names)

    answer_of_seed = [answer for answer in rows for _ in answer.seeds]
    known = _columns(answer_of_seed, [name for name in names if hasattr(rows[0], name)])
    known["seed"] = [seed for answer in rows for seed in answer.seeds]
    dates = as_datetimes(known["time"])
    if dates is not None:
        known["date"] = dates
    unknown = [None] * len(answer_of_seed)
    return {name: known.get(name, unknown) for name in names}


def _frame(columns: Columns, library: str, types: dict[str, pa.DataType]) -> Any:
    """`types` are for the columns that have no values, in place of the usual ones."""
    types, module = _USUAL_TYPES | types, import_module(library)
    blank = {
        name: pa.nulls(len(values), types.get(name, pa.int64()))
        for name, values in columns.items()
        if not values or (name in _MAY_BE_UNKNOWN and all(value is None for value in values))
    }
    if library == "pandas":
        return module.DataFrame(columns | {name: x.to_pandas() for name, x in blank.items()})
    table = pa.table(
        {
            name: blank[name] if name in blank else _typed(name, values)
            for name, values in columns.items()
        }
    )
    return module.from_arrow(table) if library == "polars" else table


def _typed(name: str, values: list[Any]) -> pa.Array:
    """Labels that have no one type become text."""
    if name not in ("seed", "label", "node", "seeds"):
        return pa.array(values)
    for kind in (pa.string(), pa.int64(), pa.uint64()):
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values, pa.list_(kind) if name == "seeds" else kind)
    return pa.array([[*map(str, each)] if name == "seeds" else str(each) for each in values])


def as_datetimes(times: list[Any]) -> list[datetime | None] | None:
    """None if they do not seem to count from 1970."""
    ticks = {epoch_tick(time) for time in times if isinstance(time, int | float)}
    if not ticks:
        return times
    if len(ticks) > 1 or not (tick := ticks.pop()):
        return None
    return [
        time and EPOCH + timedelta(microseconds=round(Fraction(time) * tick * 10**6))
        for time in times
    ]
