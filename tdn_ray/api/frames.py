"""Answers as a data frame."""

from collections.abc import Iterable
from dataclasses import fields
from importlib import import_module
from typing import Any

from tdn_ray.model.answers import Answer
from tdn_ray.model.checks import check_choice


def to_frame(answers: Iterable[Answer], library: str = "pandas") -> Any:
    """A frame with a row for each answer and a column for each of its fields.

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
    columns = {field.name: [getattr(row, field.name) for row in rows] for field in fields(Answer)}
    if library == "pandas":
        return module.DataFrame(columns)
    if len({type(label) for seeds in columns["seeds"] for label in seeds}) > 1:
        columns["seeds"] = [list(map(str, seeds)) for seeds in columns["seeds"]]
    table = import_module("pyarrow").table(columns)
    return module.from_arrow(table) if library == "polars" else table
