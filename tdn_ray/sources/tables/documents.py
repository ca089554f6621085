"""Files that a library reads whole: workbooks, JSON lists, GEXF and GraphML."""

import csv
import io
from collections.abc import Iterator
from datetime import timedelta
from typing import Any
from xml.etree import ElementTree

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.bytes.archives import ByteSource, choose_member
from tdn_ray.sources.meaning.conventions import times_in_set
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


def graph_table(source: ByteSource, name: str, bad_rows: BadRows) -> Table:
    """Its rows are in the file's order."""
    import networkx

    with source.reading(ElementTree.ParseError):
        root = ElementTree.parse(source.file).getroot()
    if (graphs := len(root.findall(".//{*}graph"))) != 1:
        raise InputError(f"{name} holds {graphs} graphs. Export just one.")
    ends, starts = [], []
    for number, edge in enumerate(root.iterfind(".//{*}edge")):
        edge.set("id", str(number))  # or edges that share an id would become one
        ends.append({end: edge.get(end) for end in ("source", "target")})
        starts.append(_starts_of(edge))
    _remove_times(root)
    text = io.BytesIO(ElementTree.tostring(root))
    try:
        if source.format == "GEXF":
            graph = networkx.read_gexf(text)
            edges = {int(data.pop("id")): data for *_, data in graph.edges(data=True)}
        else:
            graph = networkx.read_graphml(text, force_multigraph=True)
            edges = {key: data for *_, key, data in graph.edges(keys=True, data=True)}
    except (networkx.NetworkXException, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {name} ({error}). Export its edges as CSV.") from None

    def rows() -> Iterator[dict[str, Any]]:
        for number, (pair, times) in enumerate(zip(ends, starts, strict=True)):
            row = graph.graph.get("edge_default", {}) | edges.get(number, {}) | pair
            yield from [row | {"time": time} for time in times] or [row]

    table = ObjectRows(numbered(rows()), str(source.format), bad_rows)
    table.is_undirected = not graph.is_directed()
    return table


def _starts_of(edge: ElementTree.Element) -> list[str]:
    """The times at which a GEXF edge begins. networkx knows only some ways of writing them."""
    spans = edge.findall(".//{*}spell") or [edge]
    cells = (span.get(key) for span in spans for key in ("start", "timestamp", "timestamps"))
    return [time for cell in cells if cell for time in times_in_set(cell)]


def _remove_times(root: ElementTree.Element) -> None:
    """networkx would stop at those that it does not know."""
    for element in list(root.iter()):
        for key in ("start", "end", "timeformat"):
            element.attrib.pop(key, None)
        for spells in element.findall("{*}spells"):
            element.remove(spells)
