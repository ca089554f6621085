"""Cells that hold several values. Each value gets a row of its own, with the same place."""

import ast
import json
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Any

import numpy as np
import pyarrow as pa

from tdn_ray.model.byte_strings import from_arrow
from tdn_ray.sources.options import WHITESPACE
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.cells import taken
from tdn_ray.sources.values.labels import tidy_label
from tdn_ray.sources.values.shapes import mostly

_LISTS = (list, np.ndarray)  # a tuple is more likely to be one node's name
_UNREADABLE = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)
_ITEM = r"""u?'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?|None|null|nan"""
_NUMPY_ITEM = re.compile(rf"np\.\w+\(({_ITEM})\)")
# As Python, JSON, R and numpy write one. The last has no commas.
_WRITTEN_LIST = re.compile(
    rf"(?:[\[{{]|c\()\s*(?:(?:{_ITEM})(?:\s*,\s*|\s+|(?=[\]}})])))*[\]}})]|set\(\)|character\(0\)"
)
_BARE_LIST = re.compile(r"""\[[^][{}'"]*\]""")
_COORDINATES = re.compile(r"\[[-\d., ]+\]")


class Lists(Enum):
    """Which texts in a column are lists."""

    NONE = auto()
    CLEAR = auto()  # those with quotes or several numbers. `[]` or `[007]` may be someone's name.
    ALL = auto()
    BARE = auto()  # even `[bo, cy]` and `[di]`, as Spark writes them

    @classmethod
    def in_sample(cls, cells: list[str]) -> "Lists":
        cells = [*filter(None, cells)]
        if mostly(bool(_BARE_LIST.fullmatch(x)) for x in cells) and any(
            ", " in x and cls.ALL.items_in(x) is None for x in cells
        ):
            return cls.BARE
        are_lists = mostly(cls.ALL.items_in(x) is not None for x in cells)
        return cls.ALL if are_lists or any(map(cls.CLEAR.items_in, cells)) else cls.CLEAR

    def items_in(self, cell: object) -> list[object] | None:
        if not (isinstance(cell, str) and cell.endswith(("]", "}", ")")) and cell != "{}"):
            return None
        if _WRITTEN_LIST.fullmatch(text := _NUMPY_ITEM.sub(r"\1", cell)):
            found = [] if text == "character(0)" else re.findall(_ITEM, text)
            is_clear = len(found) > 1 or "'" in text or '"' in text
            return [*map(_item, found)] if is_clear or self != Lists.CLEAR else None
        if self == Lists.BARE and _BARE_LIST.fullmatch(cell):
            return [*map(tidy_label, cell[1:-1].split(","))]
        return None


def are_coordinates(ends: list[list[str]]) -> bool:
    """Where both ends of the rows are such lists as [0, 1], those are the names of nodes."""
    return mostly(all(map(_COORDINATES.fullmatch, pair)) for pair in ends)


def split_text(text: str, separator: str) -> list[str]:
    """Return the parts of a cell, less any empty ones. A part in quotes is not cut."""
    between = r"\s" if separator == WHITESPACE else re.escape(separator)
    if '"' in text:
        parts = re.findall(rf'(?s)((?:"[^"]*"|(?!{between}).)*)(?:{between}|$)', text)
    else:
        parts = re.split(between, text)
    return [part.strip() for part in parts if part.strip()]


def with_lists_read(cells: Cells, lists: Lists) -> Cells:
    """Text that spells a list becomes one."""
    if lists == Lists.NONE:
        return cells
    if isinstance(cells, pa.Array):
        is_text = str(cells.type) in ("string", "large_string", "string_view")
        if not (is_text and _may_have_brackets(cells)):
            return cells
    elif not any(cell.__class__ is str and cell[-1:] in "]})" for cell in cells):
        return cells
    found = [*map(lists.items_in, values := cells.tolist())]
    if found.count(None) == len(found):
        return cells
    read = (cell if items is None else items for cell, items in zip(values, found, strict=True))
    return np.fromiter(read, object, len(values))


def with_collections_as_lists(cells: Cells) -> Cells:
    """For a column of kinds or groups, which no tuple or set would name."""
    kinds = (tuple, set, frozenset)
    if isinstance(cells, pa.Array) or not any(issubclass(x, kinds) for x in set(map(type, cells))):
        return cells
    return np.fromiter(([*x] if isinstance(x, kinds) else x for x in cells), object, len(cells))


def _may_have_brackets(texts: pa.Array) -> bool:
    """A look at the bytes is quickest."""
    data = from_arrow(texts.cast(pa.large_string())).used_bytes().tobytes()
    has_calls = b"(" in data and any(x in data for x in (b"c(", b"set()", b"character(0)"))
    return has_calls or b"[" in data or b"{" in data


def _item(text: str) -> object:
    if text[-1] not in "'\"":
        return text if text[-1].isdigit() else None  # a number stays as it is written
    inside = text.removeprefix("u")[1:-1]
    read = as_written(text) if "\\" in inside else text
    return tidy_label(inside if read is text else read)


def as_written(text: str) -> object:
    """The value that JSON or Python wrote as this text, or else the text."""
    for read in (json.loads, ast.literal_eval):
        with suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
            return read(text)
    return text


def values_in(cell: Any) -> list[Any]:
    return list(cell) if isinstance(cell, _LISTS) else [cell]


def expanded(chunk: Chunk, column: int, split: Callable[[Any], list[Any]]) -> Chunk:
    lists = list(map(split, chunk.cells[column].tolist()))
    rows = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.int64))
    cells = {each: taken(values, rows) for each, values in chunk.cells.items() if each != column}
    cells[column] = np.fromiter((value for values in lists for value in values), object)
    return Chunk(cells, chunk.places[rows])


def has_lists(cells: Cells) -> bool:
    if isinstance(cells, pa.Array):
        return "List" in type(cells.type).__name__
    return any(issubclass(kind, _LISTS) for kind in set(map(type, cells)))
