"""GEXF and GraphML, through networkx."""

import io
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.bytes.archives import ByteSource
from tdn_ray.sources.meaning.conventions import times_in_set
from tdn_ray.sources.table import Table
from tdn_ray.sources.tables.objects import ObjectRows, numbered
from tdn_ray.system.notices import InputError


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
