"""Cells that hold several values. Each value gets a row of its own, with the same place."""

import ast
import json
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import from_arrow
from tdn_ray.sources.meaning.labels import tidy_label
from tdn_ray.sources.table import Cells, Chunk

_LISTS = (list, np.ndarray)  # a tuple is more likely to be one node's name


_ITEM = r"""u?'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?|None|null|nan"""
_NUMPY_ITEM = re.compile(rf"np\.\w+\(({_ITEM})\)")
# As Python, JSON and numpy write one. The last has no commas.
_WRITTEN_LIST = re.compile(rf"[\[{{]\s*(?:(?:{_ITEM})(?:\s*,\s*|\s+|(?=[\]}}])))*[\]}}]")


def with_values_apart(chunk: Chunk, column: int, separator: str | None) -> Chunk:
    def values(cell: Any) -> list[Any]:
        if separator and isinstance(cell, str):
            return [part.strip() for part in cell.split(separator) if part.strip()] or [None]
        return values_in(cell)

    has_several = separator or has_lists(chunk.cells[column])
    return expanded(chunk, column, values) if has_several else chunk


def is_written_list(cell: object) -> bool:
    is_bracketed = isinstance(cell, str) and cell[:1] + cell[-1:] in ("[]", "{}") and cell != "{}"
    return is_bracketed and bool(_WRITTEN_LIST.fullmatch(_NUMPY_ITEM.sub(r"\1", str(cell))))


def with_lists_read(cells: Cells) -> Cells:
    """Text that spells a list becomes one."""
    if isinstance(cells, pa.Array):
        is_text = str(cells.type) in ("string", "large_string", "string_view")
        if not (is_text and _may_have_brackets(cells)):
            return cells
    elif not any(cell.__class__ is str and cell[:1] in "[{" for cell in cells):
        return cells
    if not any(are_lists := [*map(is_written_list, values := cells.tolist())]):
        return cells
    read = (_items_in(x) if is_list else x for x, is_list in zip(values, are_lists, strict=True))
    return np.fromiter(read, object, len(values))


def _may_have_brackets(texts: pa.Array) -> bool:
    """A look at the bytes is quickest."""
    data = from_arrow(texts.cast(pa.large_string())).used_bytes().tobytes()
    return b"[" in data or b"{" in data


def _items_in(text: str) -> list[object]:
    return [*map(_item, re.findall(_ITEM, _NUMPY_ITEM.sub(r"\1", text)))]


def _item(text: str) -> object:
    if text[-1] not in "'\"":
        return text if text[-1].isdigit() else None  # a number stays as it is written
    inside = text.removeprefix("u")[1:-1]
    for read in (json.loads, ast.literal_eval) if "\\" in inside else ():
        with suppress(ValueError, SyntaxError), warnings.catch_warnings(action="ignore"):
            return tidy_label(read(text))
    return tidy_label(inside)


def values_in(cell: Any) -> list[Any]:
    return list(cell) if isinstance(cell, _LISTS) else [cell]


def expanded(chunk: Chunk, column: int, split: Callable[[Any], list[Any]]) -> Chunk:
    lists = list(map(split, chunk.cells[column].tolist()))
    rows = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.int64))
    cells = {each: taken(values, rows) for each, values in chunk.cells.items() if each != column}
    cells[column] = np.fromiter((value for values in lists for value in values), object)
    return Chunk(cells, chunk.places[rows])


def with_both_directions(chunk: Chunk, ends: list[int], are_undirected: Array) -> Chunk:
    """Each undirected row is followed by its reverse."""
    rows = np.repeat(np.arange(len(are_undirected)), 1 + are_undirected)
    is_reverse = np.diff(rows, prepend=-1) == 0
    cells = {each: taken(values, rows) for each, values in chunk.cells.items()}
    source, target = (np.fromiter(cells[each].tolist(), object) for each in ends)
    cells[ends[0]], cells[ends[1]] = np.where(is_reverse, [target, source], [source, target])
    return Chunk(cells, chunk.places[rows])


def has_lists(cells: Cells) -> bool:
    if isinstance(cells, pa.Array):
        return "List" in type(cells.type).__name__
    return any(issubclass(kind, _LISTS) for kind in set(map(type, cells)))


def taken(cells: Cells, rows: Array) -> Cells:
    if isinstance(cells, pa.Array) and pa.types.is_string_view(cells.type):
        cells = cells.cast(pa.string())  # Arrow cannot take from a view
    try:
        return cells.take(rows)
    except pa.ArrowNotImplementedError:  # nor from a list of views
        return np.fromiter(cells.tolist(), object)[rows]
