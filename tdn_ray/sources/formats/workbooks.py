"""A workbook's sheet as tab-separated text, in which titles and headers are found as usual.

The library, calamine, makes room for every cell up to the furthest that is filled, and ends its
process if it cannot. So the sheet is read in another process, with a limit on its memory.
"""

import csv
import io
import json
import os
import resource
import subprocess
import sys
from contextlib import suppress
from datetime import timedelta
from typing import IO, TYPE_CHECKING, NamedTuple, cast

import psutil

from tdn_ray.sources.formats.sheet_errors import unread_cells
from tdn_ray.sources.transport.archives import ByteSource, choose_member
from tdn_ray.system.notices import InputError
from tdn_ray.system.programs import python_calling

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

# The limits on memory and on a sheet's cells, filled or empty, grow with the size of the file.
_BASE_MEMORY = 250 << 20
_MEMORY_PER_FILE_BYTE = 300
_BASE_CELLS = 10**6
_CELLS_PER_FILE_BYTE = 50
_LEAST_ROUNDED_NUMBER = 10**15  # a spreadsheet keeps 15 digits
_STRAY_CELL = (
    "has a stray cell far from its table. Delete the rows and columns beyond the table, or save "
    "the sheet as CSV."
)


class Sheet(NamedTuple):
    """A sheet as text in UTF-8, with the numbers in it that may have lost their last digits."""

    text: bytes
    rounded_numbers: frozenset[str]


def read_sheet(source: ByteSource, name: str) -> Sheet:
    """Read a sheet in another process. `name` is what messages call the workbook."""
    command = python_calling(_write_sheet, json.dumps([name, source.member]))
    # With no memory left, the library would hang as it tried to print a backtrace.
    quiet = os.environ | {"RUST_BACKTRACE": "0"}
    done = subprocess.run(command, stdin=source.file, capture_output=True, env=quiet, check=False)
    if done.returncode:  # the process died, most likely at its limit on memory
        raise InputError(f"{name} is damaged, or {_STRAY_CELL}")
    # `_write_sheet` puts a line of JSON before the text. Its `fault` is None if all went well.
    first_line, _, text = done.stdout.partition(b"\n")
    fault, rounded = json.loads(first_line)
    if fault:
        raise InputError(fault)
    return Sheet(text, frozenset(rounded))


def _write_sheet(arguments: str) -> None:
    """Read the workbook on standard input, and write a sheet's text to standard output.

    This runs in the other process. `arguments` is a JSON list of the workbook's name for messages,
    and the value of --member. Before the text comes a line of JSON, which has the message about
    any fault, and the numbers that may have been rounded.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    name, member = json.loads(arguments)
    file = sys.stdin.buffer
    file_size = file.seek(0, os.SEEK_END)
    file.seek(0)
    _limit_memory(file_size)

    fault = None
    text = ""
    rounded: set[str] = set()
    try:
        sheet = _chosen_sheet(CalamineWorkbook.from_filelike(file), name, member)
        if sheet.height * sheet.width > _BASE_CELLS + _CELLS_PER_FILE_BYTE * file_size:
            raise InputError(f"{name} {_STRAY_CELL}")
        text = _text_of(_rows_of(sheet, file), rounded)
    except InputError as error:
        fault = str(error)
    except CalamineError as error:
        if "Cell limit" in str(error):
            fault = f"{name} {_STRAY_CELL}"
        else:
            fault = f"{name} is cut off or damaged ({error}). Download or export it again."
    first_line = json.dumps([fault, list(rounded)])
    sys.stdout.buffer.write(f"{first_line}\n{text}".encode())


def _limit_memory(file_size: int) -> None:
    """Limit this process to what a workbook of this size can need, and let it dump no core."""
    in_use = psutil.Process().memory_info().vms
    limit = in_use + _BASE_MEMORY + _MEMORY_PER_FILE_BYTE * file_size
    with suppress(ValueError, OSError):  # there is a lower limit already
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _chosen_sheet(workbook: "CalamineWorkbook", name: str, member: str | None) -> "CalamineSheet":
    """Return the sheet that `member` names, or else the only filled one. Raise if that is unclear.

    A hidden sheet counts only if no visible one is filled. If all are empty, the first is returned.
    """
    from python_calamine import SheetVisibleEnum

    titles = workbook.sheet_names
    loaded = {}
    if not member:  # all the sheets must be loaded, to see which are filled
        loaded = {title: workbook.get_sheet_by_name(title) for title in titles}
    filled = [title for title, sheet in loaded.items() if sheet.height]
    candidates = filled or titles[:1]
    visible = {
        sheet.name
        for sheet in workbook.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible
    }
    if visible.intersection(candidates):
        candidates = [title for title in candidates if title in visible]
    chosen = choose_member(titles, candidates, member, name, "sheet")
    return loaded.get(chosen) or workbook.get_sheet_by_name(chosen)


def _rows_of(sheet: "CalamineSheet", file: IO[bytes]) -> list[list[object]]:
    """Return a sheet's rows of cells.

    Empty rows at the top are kept, so that messages give the row numbers that the sheet shows.
    Errors and unsaved formulas, which the library leaves empty, are put back as text.
    """
    top, left = sheet.start or (0, 0)  # the library's rows begin at this cell
    rows: list[list[object]] = [[] for _ in range(top)]
    rows += cast(list[list[object]], sheet.to_python())
    for row_index, sheet_column, text in unread_cells(file, sheet.name):
        column = sheet_column - left
        if column < 0:  # left of the library's first column
            continue
        # The cell may lie beyond the library's last row or column, so make room for it.
        while len(rows) <= row_index:
            rows.append([])
        row = rows[row_index]
        width = max(column + 1, sheet.width)
        row += [""] * (width - len(row))
        row[column] = text
    return rows


def _text_of(rows: list[list[object]], rounded: set[str]) -> str:
    """Return the rows as tab-separated text. Add any number that may be rounded to `rounded`."""

    def cell_text(value: object) -> str:
        if isinstance(value, timedelta):
            value = value.total_seconds()
        if isinstance(value, bool) or not isinstance(value, float | int):
            return str(value)
        if value % 1 != 0:  # it is not a whole number
            return str(value)
        digits = str(int(value))  # the library gives 7 as 7.0
        if abs(value) >= _LEAST_ROUNDED_NUMBER:
            rounded.add(digits)
        return digits

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in rows:
        is_blank = row.count("") == len(row)
        writer.writerow(() if is_blank else map(cell_text, row))
    return text.getvalue()
