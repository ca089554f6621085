"""Answers, or a ranking, as a data frame."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import datetime, timedelta
from fractions import Fraction
from importlib import import_module
from typing import Any

from tdn_ray.model.answers import Answer, RankedSeed, Ranking
from tdn_ray.model.interactions import EPOCH
from tdn_ray.model.options import check_choice
from tdn_ray.sources.meaning.times import epoch_tick
from tdn_ray.system.notices import InputError

_RANKING = ("label", "direct", "reach", "adds")


def to_frame(
    answers: Iterable[Answer] | Iterable[RankedSeed],
    library: str = "pandas",
    *,
    dates: bool = False,
) -> Any:
    """A frame with a row for each answer and a column for each of its fields.

    A `Tracker.ranking` gives a row for each seed: `rank`, `label`, `direct`, `reach` and `adds`.

    With `dates`, times that count from 1970 become datetimes in UTC. Their size tells their unit.

    `library` is "pandas" or "polars", which you install yourself, or "pyarrow". In the last two a
    column has one type, so where labels are both strings and integers they all become strings.

    >>> from tdn_ray import Tracker
    >>> answers = Tracker(k=1).run([("alice", "bob"), ("bob", "carol")])
    >>> to_frame(answers, "pyarrow").select(["step", "seeds", "spread"]).to_pylist()
    [{'step': 1, 'seeds': ['alice'], 'spread': 2}, {'step': 2, 'seeds': ['alice'], 'spread': 3}]
    """
    check_choice("library", library, ("pandas", "polars", "pyarrow"))
    try:
        module = import_module(library)
    except ImportError:
        raise ImportError(f"Install {library}, or ask for library='pyarrow'.") from None
    rows = list(answers)
    is_ranking = isinstance(rows[0], RankedSeed) if rows else isinstance(answers, Ranking)
    names = _RANKING if is_ranking else [field.name for field in fields(Answer)]
    columns: dict[str, list[Any]] = {"rank": [*range(1, len(rows) + 1)]} if is_ranking else {}
    columns |= {name: [getattr(row, name) for row in rows] for name in names}
    if dates and not is_ranking:
        columns["time"] = _as_datetimes(columns["time"])
    if library == "pandas":
        return module.DataFrame(columns)
    if len(set(map(type, columns.get("label", ())))) > 1:
        columns["label"] = list(map(str, columns["label"]))
    if len({type(label) for seeds in columns.get("seeds", ()) for label in seeds}) > 1:
        columns["seeds"] = [list(map(str, seeds)) for seeds in columns["seeds"]]
    table = import_module("pyarrow").table(columns)
    return module.from_arrow(table) if library == "polars" else table


def _as_datetimes(times: list[Any]) -> list[datetime | None]:
    ticks = {epoch_tick(time) for time in times if isinstance(time, int | float)}
    if not ticks:
        return times
    if len(ticks) > 1 or not (tick := ticks.pop()):
        raise InputError("These times do not seem to count from 1970. Leave out `dates`.")
    return [
        time and EPOCH + timedelta(microseconds=round(Fraction(time) * tick * 10**6))
        for time in times
    ]
