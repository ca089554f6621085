"""Files that a library reads whole: workbooks and JSON lists."""

import csv
import io
from collections.abc import Iterator
from datetime import timedelta

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.bytes.archives import ByteSource, choose_member
from tdn_ray.sources.table import Table
from tdn_ray.sources.tables.objects import JSON, ObjectRows, numbered
from tdn_ray.system.notices import InputError

_ROWS_A_CHUNK = 10_000


def sheet_as_text(source: ByteSource, name: str) -> Iterator[bytes]:
    """Tab-separated, so that titles, headers and labels are found as in the sheet's export."""
    from python_calamine import CalamineError, CalamineWorkbook

    with source.reading(CalamineError):
        workbook = CalamineWorkbook.from_filelike(source.file)
        sheets = {each: workbook.get_sheet_by_name(each) for each in workbook.sheet_names}
    filled = [each for each, sheet in sheets.items() if sheet.height] or list(sheets)[:1]
    sheet = sheets[choose_member(list(sheets), filled, source.member, name, "sheet")]
    rows = sheet.to_python(skip_empty_area=False)  # so that a line's number is its row's
    margin = sheet.start[1] if sheet.start else 0
    for first in range(0, len(rows), _ROWS_A_CHUNK):
        cells = (map(_cell_text, row[margin:]) for row in rows[first : first + _ROWS_A_CHUNK])
        csv.writer(
            text := io.StringIO(), delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL
        ).writerows(cells)
        yield text.getvalue().encode()


def _cell_text(value: object) -> str:
    value = value.total_seconds() if isinstance(value, timedelta) else value
    is_whole = isinstance(value, float) and value.is_integer()
    return f"{value:.0f}" if is_whole else str(value)


def json_list_table(source: ByteSource, name: str, bad_rows: BadRows, wanted: list[str]) -> Table:
    try:
        with source.reading():
            rows = JSON.decode(source.file.read().decode("utf-8-sig"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut off or is not JSON in UTF-8 ({error}). Mend it.") from None
    return ObjectRows(numbered(rows), "a JSON list", bad_rows, wanted)
