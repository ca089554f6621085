"""A workbook's sheet as tab-separated text, in which titles and headers are found as usual.

Another process reads it, with a limit on its memory. The library makes room for every cell up to
the furthest that is filled, and ends its process if it cannot.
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
from typing import IO, Any, NamedTuple

import psutil

from tdn_ray.sources.formats.sheet_errors import unread_cells
from tdn_ray.sources.transport.archives import ByteSource, choose_member
from tdn_ray.system.notices import InputError
from tdn_ray.system.programs import python_calling

_LEAST_ROOM, _ROOM_A_BYTE = 250 << 20, 300  # of the file
_LEAST_CELLS, _CELLS_A_BYTE = 10**6, 50  # that may be empty
_EXACT_NUMBERS = 10**15  # a spreadsheet keeps 15 digits
_STRAY_CELL = (
    "has a stray cell far from its table. Delete the rows and columns beyond the table, or save "
    "the sheet as CSV."
)


class Sheet(NamedTuple):
    text: bytes
    rounded_numbers: frozenset[str]


def read_sheet(source: ByteSource, name: str) -> Sheet:
    command = python_calling(_write_sheet, json.dumps([name, source.member]))
    # With no memory left, the library would hang as it tried to print a backtrace.
    quiet = os.environ | {"RUST_BACKTRACE": "0"}
    done = subprocess.run(command, stdin=source.file, capture_output=True, env=quiet, check=False)
    if done.returncode:
        raise InputError(f"{name} is damaged, or {_STRAY_CELL}")
    opening, _, text = done.stdout.partition(b"\n")
    fault, rounded = json.loads(opening)
    if fault:
        raise InputError(fault)
    return Sheet(text, frozenset(rounded))


def _write_sheet(arguments: str) -> None:
    """From standard input to standard output, after a line of JSON."""
    from python_calamine import CalamineError, CalamineWorkbook

    (name, member), file = json.loads(arguments), sys.stdin.buffer
    size = file.seek(0, os.SEEK_END)
    room = psutil.Process().memory_info().vms + _LEAST_ROOM + _ROOM_A_BYTE * size
    with suppress(ValueError, OSError):  # there is a lower limit already
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
    file.seek(0)
    fault, text = None, ""
    rounded: set[str] = set()
    try:
        sheet = _chosen_sheet(CalamineWorkbook.from_filelike(file), name, member)
        if sheet.height * sheet.width > _LEAST_CELLS + _CELLS_A_BYTE * size:
            raise InputError(f"{name} {_STRAY_CELL}")
        text = _text_of(_rows_of(sheet, file), rounded)
    except InputError as error:
        fault = str(error)
    except CalamineError as error:
        damage = f"is cut off or damaged ({error}). Download or export it again."
        fault = f"{name} {_STRAY_CELL if 'Cell limit' in str(error) else damage}"
    sys.stdout.buffer.write(f"{json.dumps([fault, [*rounded]])}\n{text}".encode())


def _chosen_sheet(workbook: Any, name: str, member: str | None) -> Any:
    """Return the sheet that was named, or else the only one that is filled and can be seen."""
    from python_calamine import SheetVisibleEnum

    names = workbook.sheet_names
    sheets = {} if member else {each: workbook.get_sheet_by_name(each) for each in names}
    filled = [each for each, sheet in sheets.items() if sheet.height] or names[:1]
    shown = {x.name for x in workbook.sheets_metadata if x.visible == SheetVisibleEnum.Visible}
    filled = [each for each in filled if each in shown] or filled
    chosen = choose_member(names, filled, member, name, "sheet")
    return sheets.get(chosen) or workbook.get_sheet_by_name(chosen)


def _rows_of(sheet: Any, file: IO[bytes]) -> list[list[object]]:
    """Return the cells from the first row on, so that a line's number is its row's."""
    top, left = sheet.start or (0, 0)
    rows: list[list[object]] = [*([] for _ in range(top)), *sheet.to_python()]
    for row, column, text in unread_cells(file, sheet.name):
        if column >= left:
            rows += ([] for _ in range(row + 1 - len(rows)))
            rows[row] += [""] * (max(column - left + 1, sheet.width) - len(rows[row]))
            rows[row][column - left] = text
    return rows


def _text_of(rows: list[list[object]], rounded: set[str]) -> str:
    def cell_text(value: object) -> str:
        value = value.total_seconds() if isinstance(value, timedelta) else value
        if not isinstance(value, float | int) or isinstance(value, bool) or value % 1:
            return str(value)
        if abs(value) >= _EXACT_NUMBERS:
            rounded.add(str(int(value)))
        return str(int(value))

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(map(cell_text, row) if row.count("") < len(row) else () for row in rows)
    return text.getvalue()
