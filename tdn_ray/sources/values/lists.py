"""Cells that hold several values: real lists, and texts that spell one, such as `['a', 'b']`.

Each value gets a row of its own, with the same *place*: the line or row number in the input.
`Cells` are one column's values, and a `Chunk` is some rows of a table, by column.
"""

import ast
import json
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum, auto

import numpy as np
import pyarrow as pa

from tdn_ray.sources.options import WHITESPACE
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.cells import bytes_of, taken
from tdn_ray.sources.values.labels import tidy_label
from tdn_ray.sources.values.shapes import mostly

_LIST_TYPES = (list, np.ndarray)  # a tuple is more likely to be one node's name
_UNREADABLE = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)
# An item of a written list: a text in either kind of quotes, a number, or a word for no value.
_ITEM = r"""u?'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?|None|null|nan"""
_NUMPY_ITEM = re.compile(rf"np\.\w+\(({_ITEM})\)")  # such as np.int64(7)
_OPENING = r"(?:[\[{]|c\()"
_CLOSING = r"[\]})]"
_AFTER_ITEM = rf"(?:\s*,\s*|\s+|(?={_CLOSING}))"  # numpy puts no commas
# A list or a set, as Python, JSON, R or numpy writes it. The last two forms are empty ones.
_WRITTEN_LIST = re.compile(
    rf"{_OPENING}\s*(?:(?:{_ITEM}){_AFTER_ITEM})*{_CLOSING}|set\(\)|character\(0\)"
)
_BARE_LIST = re.compile(r"""\[[^][{}'"]*\]""")  # one whose items have no quotes
_COORDINATES = re.compile(r"\[[-\d., ]+\]")


class Lists(Enum):
    """Which texts in a column are lists."""

    NONE = auto()
    # Only those with quotes or several items, since `[]` or `[007]` may be someone's name.
    CLEAR = auto()
    ALL = auto()  # any that Python, JSON, R or numpy would write
    BARE = auto()  # even `[bo, cy]` and `[di]`, as Spark writes them

    @classmethod
    def in_sample(cls, cells: list[str]) -> "Lists":
        """Decide which texts are lists, from a column's first cells."""
        filled = [cell for cell in cells if cell]
        if mostly(bool(_BARE_LIST.fullmatch(cell)) for cell in filled):
            # If ALL cannot read some cell that has several items, then the items lack quotes.
            with_commas = (cell for cell in filled if ", " in cell)
            if any(cls.ALL.items_in(cell) is None for cell in with_commas):
                return cls.BARE
        are_mostly_lists = mostly(cls.ALL.items_in(cell) is not None for cell in filled)
        # One clear list shows that the column has lists, so that `[]` and `[007]` are lists too.
        if are_mostly_lists or any(map(cls.CLEAR.items_in, filled)):
            return cls.ALL
        return cls.CLEAR

    def items_in(self, cell: object) -> list[object] | None:
        """Return the items of the list that a cell spells, or None if it is no list."""
        if not isinstance(cell, str) or not cell.endswith(("]", "}", ")")) or cell == "{}":
            return None
        text = _NUMPY_ITEM.sub(r"\1", cell)  # drop the type that numpy writes round an item
        if _WRITTEN_LIST.fullmatch(text):
            items = [] if text == "character(0)" else re.findall(_ITEM, text)  # R's empty list
            is_clear = len(items) > 1 or "'" in text or '"' in text
            if self == Lists.CLEAR and not is_clear:
                return None
            return list(map(_parse_item, items))
        if self == Lists.BARE and _BARE_LIST.fullmatch(cell):
            return list(map(tidy_label, cell[1:-1].split(",")))
        return None


def are_coordinates(ends: list[list[str]]) -> bool:
    """Return whether both ends of most rows are such lists as [0, 1], which then name nodes.

    `ends` has each row's source and target.
    """
    return mostly(all(map(_COORDINATES.fullmatch, pair)) for pair in ends)


def split_text(text: str, separator: str) -> list[str]:
    """Return the parts of a cell, less any empty ones. A part in quotes is not cut."""
    between = r"\s" if separator == WHITESPACE else re.escape(separator)
    if '"' in text:
        quoted_or_no_separator = f'"[^"]*"|(?!{between}).'
        parts = re.findall(f"(?s)((?:{quoted_or_no_separator})*)(?:{between}|$)", text)
    else:
        parts = re.split(between, text)
    return [part.strip() for part in parts if part.strip()]


def with_lists_read(cells: Cells, lists: Lists) -> Cells:
    """Return the cells, with a real list in place of each text that spells one."""
    if lists == Lists.NONE or not _may_spell_lists(cells):
        return cells
    values = cells.tolist()
    items_by_row = list(map(lists.items_in, values))
    if items_by_row.count(None) == len(items_by_row):
        return cells
    pairs = zip(values, items_by_row, strict=True)
    new_cells = (cell if items is None else items for cell, items in pairs)
    return np.fromiter(new_cells, object, len(values))


def with_collections_as_lists(cells: Cells) -> Cells:
    """Return the cells, with a list in place of each tuple or set.

    This is for a column of categories, such as `--where` and `--by` read. A tuple may be the name
    of one node, but would hardly be the name of one category.
    """
    collections = (tuple, set, frozenset)
    if isinstance(cells, pa.Array) or not _has_any_of(collections, cells):
        return cells
    as_lists = (list(cell) if isinstance(cell, collections) else cell for cell in cells)
    return np.fromiter(as_lists, object, len(cells))


def as_written(text: str) -> object:
    """Return the value that JSON or Python wrote as this text, or else the text itself."""
    for read in (json.loads, ast.literal_eval):
        with suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
            return read(text)
    return text


def values_in(cell: object) -> list[object]:
    """Return the items of a list, or else the cell as the only value."""
    return list(cell) if isinstance(cell, _LIST_TYPES) else [cell]


def expanded(chunk: Chunk, column: int, split: Callable[[object], Sequence[object]]) -> Chunk:
    """Return a row for each value that `split` finds in a column. The other cells are repeated."""
    lists = list(map(split, chunk.cells[column].tolist()))
    lengths = np.fromiter(map(len, lists), np.int64)
    rows = np.repeat(np.arange(len(lists)), lengths)
    result = {other: taken(cells, rows) for other, cells in chunk.cells.items() if other != column}
    result[column] = np.fromiter((value for values in lists for value in values), object)
    return Chunk(result, chunk.places[rows])


def has_lists(cells: Cells) -> bool:
    """Return whether any cell is a real list, and not merely a text that spells one."""
    if isinstance(cells, pa.Array):
        return "List" in type(cells.type).__name__  # Arrow has several types of list
    return _has_any_of(_LIST_TYPES, cells)


def _has_any_of(types: tuple[type, ...], cells: Cells) -> bool:
    present = set(map(type, cells))
    return any(issubclass(cell_type, types) for cell_type in present)


def _may_spell_lists(cells: Cells) -> bool:
    """Return whether any text has a list's brackets. This is far quicker than reading each."""
    if not isinstance(cells, pa.Array):
        return any(cell.__class__ is str and cell[-1:] in "]})" for cell in cells)
    if str(cells.type) not in ("string", "large_string", "string_view"):
        return False
    data = bytes_of(cells.cast(pa.large_string()))
    # R writes a list as a call, and Python writes an empty set as one.
    has_calls = b"(" in data and any(call in data for call in (b"c(", b"set()", b"character(0)"))
    return has_calls or b"[" in data or b"{" in data


def _parse_item(text: str) -> object:
    """Return the label that an item of a written list spells, or None for a word such as null."""
    is_quoted = text[-1] in "'\""
    if not is_quoted:
        return text if text[-1].isdigit() else None  # a number stays as it is written
    inside_quotes = text.removeprefix("u")[1:-1]  # Python 2 writes a text as u'bo'
    if "\\" in inside_quotes:
        unescaped = as_written(text)
        if unescaped is not text:  # `as_written` gives back a text that it cannot read
            return tidy_label(unescaped)
    return tidy_label(inside_quotes)
