"""Cells that hold several values. Each value gets a row of its own, with the same place."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array
from tdn_ray.sources.table import Cells, Chunk

_LISTS = (list, np.ndarray)  # a tuple is more likely to be one node's name


def with_targets_apart(chunk: Chunk, column: int, separator: str | None) -> Chunk:
    def targets_in(cell: Any) -> list[Any]:
        if separator and isinstance(cell, str):
            return [part.strip() for part in cell.split(separator) if part.strip()] or [None]
        return values_in(cell)

    has_several = separator or has_lists(chunk.cells[column])
    return expanded(chunk, column, targets_in) if has_several else chunk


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
