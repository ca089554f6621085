"""Columns that a table has only by implication: fields inside its cells, and its folders' names."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, product
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import MOST_INTERACTIONS_A_ROW, Cells, Chunk, Table
from tdn_ray.sources.values.cells import as_text
from tdn_ray.sources.values.lists import as_written, expanded
from tdn_ray.system.notices import InputError

_ITEMS_LOOKED_AT = 3
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class _Added(NamedTuple):
    name: str
    base: int  # the column from which it is made
    make: Callable[[Cells], Cells]
    path: tuple[str, ...] = ()  # within its base


def partitions_of(file: Path, top: Path | None) -> dict[str, str]:
    """Hive, Spark and Arrow name a folder after the value of a column, as in `date=2024-01-01`."""
    folders = (file.relative_to(top) if top and file.is_relative_to(top) else file).parent.parts
    pairs = (map(unquote, each.split("=", 1)) for each in folders if "=" in each[1:])
    return {name: "" if value == _NO_PARTITION else value for name, value in pairs}


def with_more_columns(table: Table, options: ReadOptions, partitions: Mapping[str, str]) -> Table:
    """A field inside a cell is added only if an option names it, as in `user.id`."""
    names, added, end_lists = table.names or [], [], set()
    for name in dict.fromkeys(x for x in options.column_names() if x not in names):
        if outer := [each for each in names if name.startswith(f"{each}.")]:
            base = names.index(max(outer, key=len))
            has_lists = any(row[base].startswith("[") for row in table.sample)
            path = tuple(name[len(names[base]) + 1 :].split("."))
            added.append(_Added(name, base, partial(_inner_cells, path, has_lists), path=path))
            if name in (options.source, options.target) and any(
                "[" in x[base] for x in table.sample
            ):
                end_lists.add(base)
    for name, value in partitions.items() if names else ():
        if name not in names:
            added.append(_Added(name, 0, partial(_repeated, value)))
    return _WiderTable(table, added, end_lists) if added else table


class _WiderTable(Table):
    def __init__(self, table: Table, added: list[_Added], end_lists: set[int]) -> None:
        """`end_lists` are the columns whose lists hold sources or targets."""
        vars(self).update(vars(table), has_types=table.has_types)
        self._table, self._added = table, dict(enumerate(added, table.width))
        self._end_lists = end_lists
        self.names = [*(table.names or []), *(each.name for each in added)]
        self.width = len(self.names)
        self.added_columns = len(added)
        more = (as_text(self.first_cells(column)).tolist() for column in self._added)
        self.sample = [[*row, *cells] for row, *cells in zip(table.sample, *more, strict=True)]

    def first_cells(self, column: int) -> Cells:
        if column in self._added:
            added = self._added[column]
            return added.make(self._table.first_cells(added.base))
        return self._table.first_cells(column)

    @property
    def is_between_rows(self) -> bool:
        return self._table.is_between_rows

    def describe(self) -> str:
        return self._table.describe()

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        added = {each: self._added[each] for each in columns if each in self._added}
        bases = [added[each].base if each in added else each for each in columns]
        for chunk in self._table.chunks(bases, [end for end in ends if end not in added]):
            if chunk:
                for base in self._end_lists:
                    paths = sorted(x.path for x in added.values() if x.base == base and x.path)
                    chunk = expanded(chunk, base, partial(_apart, paths)) if paths[1:] else chunk
                chunk.cells.update({x: y.make(chunk.cells[y.base]) for x, y in added.items()})
            yield chunk


def inner_names(table: Table, column: int) -> list[str]:
    """Return the names of the fields inside a column's cells, such as `mentions.id`."""

    def paths_in(value: Any) -> Iterator[str]:
        value = _structured(value)
        if isinstance(value, list | np.ndarray):
            for each in value[:_ITEMS_LOOKED_AT]:
                yield from paths_in(each)
        elif isinstance(value, Mapping):
            for key, inner in value.items():
                yield from [f".{key}{path}" for path in paths_in(inner)] or [f".{key}"]

    if not (table.names and any("{" in row[column] for row in table.sample)):
        return []
    paths = (path for cell in table.first_cells(column).tolist() for path in paths_in(cell))
    return [table.names[column] + path for path in dict.fromkeys(paths)]


def _apart(paths: list[tuple[str, ...]], value: Any) -> list[Any]:
    """A copy for each object in a list that several paths enter, so its fields stay together."""
    value = _structured(value)
    if len(paths) < 2:
        return [value]
    if isinstance(value, list | np.ndarray):
        return [copy for each in value for copy in _apart(paths, each)]
    if not isinstance(value, Mapping):
        return [value]
    choices = {
        key: _apart([path[1:] for path in group], value.get(key))
        for key, group in groupby(filter(None, paths), lambda path: path[0])
    }
    if math.prod(map(len, choices.values())) > MOST_INTERACTIONS_A_ROW:
        raise InputError(
            f"The lists in one row would give over {MOST_INTERACTIONS_A_ROW:,} interactions, which "
            "is the most that a row may give. Shorten them."
        )
    return [dict(zip(choices, each, strict=True)) for each in product(*choices.values())]


def _repeated(value: str, cells: Cells) -> Cells:
    return pa.repeat(value, len(cells))


def _inner_cells(path: tuple[str, ...], has_lists: bool, cells: Cells) -> Cells:
    """A row that lacks a list has none of its values, and so is no bad row."""
    while path and isinstance(cells, pa.StructArray) and cells.type.get_field_index(path[0]) >= 0:
        cells, path = pc.struct_field(cells, [path[0]]), path[1:]
    if not path:
        return cells
    has_lists |= "List" in type(getattr(cells, "type", None)).__name__
    values: Iterator[Any] = (
        [] if has_lists and isinstance(x, NoneType | float) else _inside(x, path)
        for x in cells.tolist()
    )
    return np.fromiter(values, object, len(cells))


def _structured(value: Any) -> Any:
    """A CSV file has its objects as text."""
    return as_written(value) if isinstance(value, str) and value[:1] in ("[", "{") else value


def _inside(value: Any, path: tuple[str, ...]) -> Any:
    value = _structured(value) if path else value
    if path and isinstance(value, list | np.ndarray):
        found = (_inside(each, path) for each in value)
        return [x for each in found for x in (each if isinstance(each, list) else [each])]
    if path:
        return _inside(value.get(path[0]), path[1:]) if isinstance(value, Mapping) else None
    return value
