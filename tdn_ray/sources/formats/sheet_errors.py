"""The cells of an Excel sheet that the workbook library gives as empty, although they are not."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

# It stands for a formula whose value was not saved, and is written as Excel writes its errors.
NO_VALUE = "#FORMULA!"


def unread_cells(file: IO[bytes], sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row and column, from 0, and the text of each error and each unsaved formula."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        path = _path_of(archive, sheet)
        content = archive.read(path) if path else b""
    if not re.search(rb"""t=["']e["']|<(?:\w+:)?f[ >/]""", content):
        return
    row_number = -1
    for row in ElementTree.fromstring(content).iterfind(".//{*}sheetData/{*}row"):
        row_number = int(row.get("r", row_number + 2)) - 1
        column = -1
        for cell in row.iterfind("{*}c"):
            column = _column_in(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            if text := _unread_text(cell):
                yield row_number, column, text


def _unread_text(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or NO_VALUE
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
    for each in workbook.iterfind(".//{*}sheet"):
        if each.get("name") == sheet:
            [link] = (value for key, value in each.items() if key.endswith("}id"))
            return posixpath.join("/xl", targets[link]).lstrip("/")
    return None


def _column_in(reference: str) -> int:
    number = 0
    for letter in filter(str.isalpha, reference.upper()):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
