"""The layouts of the side files: a table of weights, and a list of labels."""

import re

from tdn_ray.sources.detect.text.layout import without_hint
from tdn_ray.sources.formats.dialect import COMMENT, Dialect, Layout
from tdn_ray.sources.options import DELIMITERS, ReadOptions
from tdn_ray.sources.values.shapes import is_missing, is_number

NODE_NAMES = ("node", "label", "id", "name", "user", "account")
WEIGHT_NAMES = ("weight", "weights", "w")
_NO_DELIMITER = "\x1f"


def weights_layout(lines: list[str], options: ReadOptions) -> Layout:
    lines, hinted = without_hint(lines)
    given = options.delimiter or hinted
    tables = {each: _rows(lines, each) for each in ([given] if given else DELIMITERS.values())}
    delimiter = max(tables, key=lambda each: _merit(list(tables[each].values())))
    numbers, rows = list(tables[delimiter]), list(tables[delimiter].values())
    # Lines with one cell are a title only above a header. Otherwise they are bad rows.
    top = next((position for position, row in enumerate(rows) if len(row) > 1), None)
    if top is not None and _is_header(rows[top]) and (not top or has_usual_name(rows[top])):
        return Layout(
            Dialect(delimiter), rows[top], numbers[top] + 1, rows[top + 1 :], len(rows[top])
        )
    return Layout(Dialect(delimiter), None, int(bool(hinted)), rows, 2)


def labels_layout(lines: list[str], options: ReadOptions) -> Layout:
    """A label may hold any delimiter, unless one ends every line, as a spreadsheet's can."""
    lines, hinted = without_hint(lines)
    filled = [line.strip() for line in lines if line.strip()]
    trailing = (each for each in ",;" if filled and all(line.endswith(each) for line in filled))
    delimiter = options.delimiter or hinted or next(trailing, _NO_DELIMITER)
    return Layout(
        Dialect(delimiter), None, int(bool(hinted)), list(_rows(lines, delimiter).values()), 1
    )


def _rows(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    return {
        number: fields
        for number, line in enumerate(lines)
        if not re.match(COMMENT, line.lstrip()) and (fields := Dialect(delimiter).split(line))
    }


def _merit(rows: list[list[str]]) -> tuple[int, int]:
    split = [row for row in rows if len(row) > 1]
    return sum(any(map(is_number, row)) for row in split), len(split)


def _is_header(row: list[str]) -> bool:
    """A row whose weight is missing or mistyped must not pass for one."""
    if row == ["", "0"]:  # a pandas Series with no names
        return True
    names = [cell for cell in row if cell]
    if any(is_number(x) or is_missing(x) or _is_no_word(x) for x in names):
        return False
    return has_usual_name(names) or not any(name[0].isdigit() for name in names)


def has_usual_name(names: list[str]) -> bool:
    return any(name.casefold() in NODE_NAMES + WEIGHT_NAMES for name in names)


def _is_no_word(cell: str) -> bool:
    """Such as `$5`, `(5)`, or a spreadsheet's `#DIV/0!`."""
    return not any(map(str.isalpha, cell)) or bool(re.fullmatch("#.*[!?]", cell))
