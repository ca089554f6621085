"""Finds the layouts of the *side files*, which options such as `--weights` and `--exclude` name.

Such a file is a table of nodes' weights, or a list of labels. Its *layout* is its delimiter, its
columns' names and the line on which its rows start. A first line such as `sep=;` is Excel's *hint*
of the delimiter, and is no row.
"""

import re

from tdn_ray.sources.detect.text.layout import without_hint
from tdn_ray.sources.formats.dialect import Dialect, Layout, is_comment
from tdn_ray.sources.options import DELIMITERS, ReadOptions
from tdn_ray.sources.values.shapes import is_missing, is_number

NODE_NAMES = ("node", "label", "id", "name", "user", "account")
WEIGHT_NAMES = ("weight", "weights", "w")
_NO_DELIMITER = "\x1f"  # a character that no line is expected to have


def weights_layout(lines: list[str], options: ReadOptions) -> Layout:
    """Return the layout of a table of nodes and their weights, which may have a header."""
    lines, hinted_delimiter = without_hint(lines)
    given = options.delimiter or hinted_delimiter
    delimiters = [given] if given else list(DELIMITERS.values())
    delimiter = max(delimiters, key=lambda delimiter: _merit(lines, delimiter))
    dialect = Dialect(delimiter)
    rows_by_line = _rows_by_line(lines, delimiter)
    rows = list(rows_by_line.values())
    header_position = _position_of_header(rows)
    if header_position is None:
        return Layout(dialect, names=None, start=1 if hinted_delimiter else 0, rows=rows, width=2)
    names = rows[header_position]
    header_line = list(rows_by_line)[header_position]
    return Layout(
        dialect, names, start=header_line + 1, rows=rows[header_position + 1 :], width=len(names)
    )


def labels_layout(lines: list[str], options: ReadOptions) -> Layout:
    """Return the layout of a list with a label on each line.

    A comma or a semicolon is part of a label, unless it is given or hinted as the delimiter, or
    ends every line, as it may in a spreadsheet's export.
    """
    lines, hinted_delimiter = without_hint(lines)
    delimiter = options.delimiter or hinted_delimiter or _trailing_delimiter(lines) or _NO_DELIMITER
    rows = list(_rows_by_line(lines, delimiter).values())
    return Layout(
        Dialect(delimiter), names=None, start=1 if hinted_delimiter else 0, rows=rows, width=1
    )


def has_usual_name(names: list[str]) -> bool:
    """Return whether any of the names is usual for a column of nodes or of weights."""
    return any(name.casefold() in NODE_NAMES + WEIGHT_NAMES for name in names)


def _trailing_delimiter(lines: list[str]) -> str | None:
    filled = [line.strip() for line in lines if line.strip()]
    for delimiter in ",;":
        if filled and all(line.endswith(delimiter) for line in filled):
            return delimiter
    return None


def _rows_by_line(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    """Return the fields of each line that is not blank or a comment, by its number from 0."""
    dialect = Dialect(delimiter)
    rows = {}
    for number, line in enumerate(lines):
        if is_comment(line):
            continue
        if fields := dialect.split(line):
            rows[number] = fields
    return rows


def _merit(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Return a key by which the best delimiter sorts last.

    The key is how many lines the delimiter splits into fields with a number among them, and then
    how many it splits at all.
    """
    split = [row for row in _rows_by_line(lines, delimiter).values() if len(row) > 1]
    with_numbers = [row for row in split if any(map(is_number, row))]
    return len(with_numbers), len(split)


def _position_of_header(rows: list[list[str]]) -> int | None:
    """Return the position of the header, or None if there is none.

    Only the first row that has several cells can be the header.
    """
    for position, row in enumerate(rows):
        if len(row) <= 1:
            continue
        # Any rows above this one have a single cell. They pass for titles only if this row has a
        # usual name. If it has none, they are bad rows, and the data has begun.
        if position > 0 and not has_usual_name(row):
            return None
        return position if _is_header(row) else None
    return None


def _is_header(row: list[str]) -> bool:
    """Return whether a row is a header. A row with a missing or mistyped weight is not one."""
    if row == ["", "0"]:  # a pandas Series with no names
        return True
    names = [cell for cell in row if cell]
    if any(is_number(name) or is_missing(name) or _is_no_word(name) for name in names):
        return False
    return has_usual_name(names) or not any(name[0].isdigit() for name in names)


def _is_no_word(cell: str) -> bool:
    """Return whether a cell is such as `$5`, `(5)`, or a spreadsheet's `#DIV/0!`."""
    return not any(map(str.isalpha, cell)) or bool(re.fullmatch("#.*[!?]", cell))
