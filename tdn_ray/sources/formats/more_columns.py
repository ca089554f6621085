"""Columns that a table has only by implication: fields inside its cells, and its folders' names.

Such an *added* column is made from a *base* column. A field's *path* is the keys that lead to it
inside a cell: `mentions.user.id` has the base `mentions` and the path `("user", "id")`.
A *partition* is a column that a folder's name gives, as in `date=2024-01-01`.

*Cells* are a column's values in some rows, and a *chunk* has the cells of several columns. A
table's *sample* is its first rows, as text. An *end* is a column of sources or of targets.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, product
from pathlib import Path
from types import NoneType
from typing import NamedTuple, TypeAlias
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import MOST_INTERACTIONS_A_ROW, Cells, Chunk, Table, WrappedTable
from tdn_ray.sources.values.cells import as_text
from tdn_ray.sources.values.lists import as_written, expanded, has_lists
from tdn_ray.system.notices import InputError

_FieldPath: TypeAlias = tuple[str, ...]

_ITEMS_LOOKED_AT = 3  # of a list, for the names of their fields
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # what Hive writes in place of a missing value


class _AddedColumn(NamedTuple):
    name: str
    base: int  # the number of the base column
    make: Callable[[Cells], Cells]  # makes this column's cells from the base's
    path: _FieldPath = ()  # empty for a partition
    lists_nodes: bool = False  # whether it has the sources or the targets, from inside lists


def partitions_of(file: Path, top: Path | None) -> dict[str, str]:
    """Return the value of each partition in a file's path, by the partition's name.

    Hive, Spark and Arrow write such paths. If the file is under the folder `top`, only the folders
    below `top` count.
    """
    if top and file.is_relative_to(top):
        file = file.relative_to(top)
    partitions = {}
    for folder in file.parent.parts:
        if "=" in folder[1:]:  # with a name before it
            name, value = map(unquote, folder.split("=", 1))
            partitions[name] = "" if value == _NO_PARTITION else value
    return partitions


def with_more_columns(table: Table, options: ReadOptions, partitions: Mapping[str, str]) -> Table:
    """Return the table with its partitions, and with any inner fields that an option names."""
    names = table.names
    if not names:
        return table
    added = []
    for name in dict.fromkeys(options.column_names()):
        outer_names = [outer for outer in names if name.startswith(f"{outer}.")]
        if outer_names and name not in names:
            outer = max(outer_names, key=len)  # for `a.b.c`, the column `a.b` is nearer than `a`
            is_an_end = name in (options.source, options.target)
            added.append(_inner_column(table, name, outer, names.index(outer), is_an_end))
    for name, value in partitions.items():
        if name not in names:  # any base will do, since only its length is needed
            added.append(_AddedColumn(name, base=0, make=partial(_repeated, value)))
    return _WiderTable(table, added) if added else table


def inner_names(table: Table, column: int) -> list[str]:
    """Return the names of the fields inside a column's cells, such as `mentions.id`."""
    # A cell with fields has a brace in its text.
    if not table.names or not any("{" in row[column] for row in table.sample):
        return []
    cells = table.first_cells(column).tolist()
    suffixes = dict.fromkeys(suffix for cell in cells for suffix in _field_suffixes(cell))
    return [table.names[column] + suffix for suffix in suffixes]


class _WiderTable(WrappedTable):
    """A table with some added columns after its own."""

    def __init__(self, table: Table, added: list[_AddedColumn]) -> None:
        super().__init__(table)
        self._added = dict(enumerate(added, table.width))  # by column number
        self._bases_listing_nodes = {column.base for column in added if column.lists_nodes}

        self.names = [*(table.names or []), *(column.name for column in added)]
        self.width = len(self.names)
        self.added_columns = len(added)
        self.sample = [list(row) for row in table.sample]
        for column in self._added:
            texts = as_text(self.first_cells(column)).tolist()
            for row, text in zip(self.sample, texts, strict=True):
                row.append(text)
        self.has_tidy_labels = False  # nothing has tidied the added cells

    def first_cells(self, column: int) -> Cells:
        if column in self._added:
            added = self._added[column]
            return added.make(self._table.first_cells(added.base))
        return self._table.first_cells(column)

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        """Yield these columns, making each added one from its base. None means an idle input."""
        wanted = {column: self._added[column] for column in columns if column in self._added}
        own_columns = [wanted[column].base if column in wanted else column for column in columns]
        own_ends = [end for end in ends if end not in wanted]
        for chunk in self._table.chunks(own_columns, own_ends):
            yield None if chunk is None else self._widened(chunk, wanted)

    def _widened(self, chunk: Chunk, wanted: dict[int, _AddedColumn]) -> Chunk:
        """Return a chunk of the table's own cells with the `wanted` columns added."""
        # If several fields come from a list of nodes, each item first gets a row of its own.
        # Otherwise one item's node would be paired with another item's fields.
        for base in self._bases_listing_nodes:
            paths = [added.path for added in wanted.values() if added.base == base and added.path]
            if len(paths) > 1:
                chunk = expanded(chunk, base, partial(_one_for_each_item, sorted(paths)))
        made = {column: added.make(chunk.cells[added.base]) for column, added in wanted.items()}
        return Chunk(chunk.cells | made, chunk.places)


def _inner_column(table: Table, name: str, outer: str, base: int, is_an_end: bool) -> _AddedColumn:
    """Return the added column for an inner field, such as `mentions.user.id`.

    `outer` is the base column's name, such as `mentions`, and `base` is its number.
    """
    path = tuple(name.removeprefix(f"{outer}.").split("."))
    texts = [row[base] for row in table.sample]
    are_lists = any(text.startswith("[") for text in texts)
    have_lists_inside = any("[" in text for text in texts)
    make = partial(_inner_cells, path, are_lists)
    return _AddedColumn(name, base, make, path, lists_nodes=is_an_end and have_lists_inside)


def _field_suffixes(cell: object) -> list[str]:
    """Return the path of each innermost field of a cell, written as `.user.id`."""
    value = _structured(cell)
    suffixes = []
    if isinstance(value, list | np.ndarray):
        for item in value[:_ITEMS_LOOKED_AT]:
            suffixes += _field_suffixes(item)
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            inner_suffixes = _field_suffixes(inner) or [""]  # a plain value ends the path at `key`
            suffixes += [f".{key}{suffix}" for suffix in inner_suffixes]
    return suffixes


def _one_for_each_item(paths: list[_FieldPath], cell: object) -> list[object]:
    """Split a cell into copies, so that the fields of each item of a list stay together.

    A list is split if two or more of the `paths`, which must be sorted, lead through it. Each copy
    has one of the items in place of that list. Lists under different keys give a copy for each
    combination of their items.

    For the paths `id` and `n`, the cell `[{id: a, n: 1}, {id: b, n: 2}]` gives two copies:
    `{id: a, n: 1}` and `{id: b, n: 2}`.
    """
    value = _structured(cell)
    if len(paths) < 2:  # a single field has no other to stay with
        return [value]
    if isinstance(value, list | np.ndarray):
        return [copy for item in value for copy in _one_for_each_item(paths, item)]
    if not isinstance(value, Mapping):
        return [value]

    # Split the value under each key by the paths that go through the key, then combine the copies.
    copies_by_key = {}
    unfinished_paths = (path for path in paths if path)
    for key, paths_through_key in groupby(unfinished_paths, key=lambda path: path[0]):
        inner_paths = [path[1:] for path in paths_through_key]
        copies_by_key[key] = _one_for_each_item(inner_paths, value.get(key))
    if math.prod(map(len, copies_by_key.values())) > MOST_INTERACTIONS_A_ROW:
        raise InputError(
            f"The lists in one row would give over {MOST_INTERACTIONS_A_ROW:,} interactions, which "
            "is the most that a row may give. Shorten them."
        )
    combinations = product(*copies_by_key.values())
    return [dict(zip(copies_by_key, values, strict=True)) for values in combinations]


def _repeated(value: str, cells: Cells) -> Cells:
    """Return a column with this value in every row, as long as `cells`."""
    return pa.repeat(value, len(cells))


def _inner_cells(path: _FieldPath, are_lists: bool, cells: Cells) -> Cells:
    """Return the field at a path inside each cell.

    `are_lists` says whether the sample shows the base's cells to be lists.
    """
    # Follow the path through Arrow's structs, a whole column at a time. Any rest of the path is
    # followed below, cell by cell.
    while path and isinstance(cells, pa.StructArray) and cells.type.get_field_index(path[0]) >= 0:
        cells = pc.struct_field(cells, [path[0]])
        path = path[1:]
    if not path:
        return cells
    if isinstance(cells, pa.Array) and has_lists(cells):
        are_lists = True

    def values() -> Iterator[object]:
        for cell in cells.tolist():
            if are_lists and isinstance(cell, NoneType | float):  # pandas has NaN for no value
                yield []  # a row that lacks its list has no values, and so is no bad row
            else:
                yield _value_at(path, cell)

    return np.fromiter(values(), object, len(cells))


def _structured(cell: object) -> object:
    """Return the list or the object that a text spells, as in a CSV file. Other cells stay."""
    if isinstance(cell, str) and cell[:1] in ("[", "{"):
        return as_written(cell)
    return cell


def _value_at(path: _FieldPath, cell: object) -> object:
    """Return the field at a path, or None. A path through lists gives one flat list of fields."""
    if not path:
        return cell
    value = _structured(cell)
    if isinstance(value, list | np.ndarray):
        found: list[object] = []
        for item in value:
            inner = _value_at(path, item)
            if isinstance(inner, list):
                found += inner
            else:
                found.append(inner)
        return found
    if isinstance(value, Mapping):
        return _value_at(path[1:], value.get(path[0]))
    return None
