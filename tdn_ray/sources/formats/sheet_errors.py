"""Finds the cells of an Excel sheet that the workbook library wrongly gives as empty.

Those are errors, and formulas whose values were not saved. In a sheet's XML, a cell is a `c`, with
its value in a `v` and its formula in an `f`. Its attribute `t` is its type, which is "e" for an
error. The attribute `r` is a cell's reference, such as "B7", or a row's number from 1.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

# It stands for a formula whose value was not saved, and is written as Excel writes its errors.
NO_VALUE = "#FORMULA!"
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ >/]""")


def unread_cells(file: IO[bytes], sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row and column, from 0, and the text of each error and each unsaved formula."""
    if not zipfile.is_zipfile(file):  # an old .xls workbook has no XML to look at
        return
    with zipfile.ZipFile(file) as archive:
        path = _path_of(archive, sheet)
        content = archive.read(path) if path else b""
    if not _ERROR_OR_FORMULA.search(content):  # this quick search saves parsing most sheets
        return
    # A row or a cell with no reference comes straight after the previous one. Both counts start at
    # -1, so that the first row and the first cell get 0.
    row_index = -1
    for row in ElementTree.fromstring(content).iterfind(".//{*}sheetData/{*}row"):
        row_index = int(row.attrib["r"]) - 1 if "r" in row.attrib else row_index + 1
        column = -1
        for cell in row.iterfind("{*}c"):
            column = _column_in(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            if text := _unread_text(cell):
                yield row_index, column, text


def _unread_text(cell: ElementTree.Element) -> str | None:
    """Return a cell's error, or NO_VALUE for an unsaved formula, or None for any other cell."""
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or NO_VALUE
    # A formula of a text type with an empty `v` was saved: its value is the empty text.
    gives_empty_text = cell.get("t") in ("str", "inlineStr") and value is not None
    is_unsaved = cell.find("{*}f") is not None and not value and not gives_empty_text
    return NO_VALUE if is_unsaved else None


def _path_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """Return where a sheet is in an .xlsx file. Other kinds of workbook give None."""
    try:
        workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    except KeyError:
        return None
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in workbook.iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            # The attribute is `r:id`, whose namespace varies. Its target may be a relative path.
            [link_id] = (value for key, value in entry.items() if key.endswith("}id"))
            return posixpath.join("/xl", targets[link_id]).lstrip("/")
    return None


def _column_in(reference: str) -> int:
    """Return the column, from 0, of a reference such as AB7."""
    number = 0  # the letters are digits in base 26, with A as 1
    for letter in filter(str.isalpha, reference.upper()):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
