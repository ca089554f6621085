"""A GEXF or GraphML file as a table, with a row for each time that an edge begins."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.formats.graph_xml import ALWAYS, Element, GraphXml
from tdn_ray.sources.formats.objects import ObjectRows, numbered
from tdn_ray.sources.table import Table
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.sources.values.names import as_number, columns_named, is_number
from tdn_ray.system.notices import InputError, counted


def graph_table(source: ByteSource, name: str, bad_rows: BadRows, uses_labels: bool) -> Table:
    """Its rows are in the file's order."""
    with source.reading():
        xml = GraphXml(source.file, name)
    doubts: list[str] = []
    keys = [*dict.fromkeys(key for edge in xml.edges for key in edge.values)]
    has_time_column = bool(columns_named("time", [*keys, *xml.defaults]))
    names = _names_of_nodes(xml, uses_labels, doubts)
    times = _times_of_edges(xml, has_time_column, doubts)
    zone = _zone_named(xml.zone, name) if xml.zone else None
    is_undirected = all(edge.is_undirected for edge in xml.edges)

    def rows() -> Iterator[dict[str, Any]]:
        for edge, starts in zip(xml.edges, times, strict=True):
            ends = [names.get(edge.values[end], edge.values[end]) for end in ("source", "target")]
            pairs = [ends, ends[::-1]] if edge.is_undirected and not is_undirected else [ends]
            for time in [{"time": _in_zone(each, zone)} for each in starts] or [{}]:
                for source, target in pairs:
                    yield (xml.defaults | edge.values | time | {"source": source, "target": target})

    table = ObjectRows(numbered(rows()), str(source.format), bad_rows, keys)
    table.is_undirected, table.doubts = is_undirected, (*doubts,)
    return table


def _names_of_nodes(xml: GraphXml, uses_labels: bool, doubts: list[str]) -> dict[str, str]:
    labels = {node: xml.label_of(node) for node in xml.nodes}
    example = next((label for node, label in labels.items() if label != node), None)
    if example and not uses_labels:
        doubts.append(
            f"its nodes have labels, such as {quoted(example)}. To name them by those and not by "
            "their ids, give --node-labels."
        )
    if uses_labels and not example:
        doubts.append("its nodes have no labels, so their ids are used.")
    counts = Counter(labels.values())
    if uses_labels and (shared := [label for label, count in counts.items() if count > 1]):
        doubts.append(
            f"some nodes share a label, such as {quoted(shared[0])}, so their ids are added."
        )
    return {x: f"{y} ({x})" if counts[y] > 1 else y for x, y in labels.items() if uses_labels}


def _times_of_edges(xml: GraphXml, has_time_column: bool, doubts: list[str]) -> list[list[str]]:
    """An edge with no time of its own is there once both its nodes are, or else from the start."""
    if has_time_column and not any(any(edge.times) for edge in xml.edges):
        return [[]] * len(xml.edges)

    def starts_of(edge: Element) -> list[str]:
        for own in (edge.times, [*dict.fromkeys(edge.value_times)]):
            if any(own):
                return own
        ends = (xml.nodes.get(edge.values[end]) for end in ("source", "target"))
        firsts = [min(node.times, key=_order) for node in ends if node and node.times]
        return [xml.moment or max(firsts, key=_order, default=ALWAYS)]

    times = [*map(starts_of, xml.edges)]
    if not (known := [time for each in times for time in each if time != ALWAYS]):
        return [[]] * len(xml.edges)
    first = min([*filter(None, xml.graph.times)] or known, key=_order)
    if untimed := sum(ALWAYS in each for each in times):
        doubts.append(
            f"the first time, {first}, is given to {counted(untimed, 'edge')} with no start."
        )
    return [[*dict.fromkeys(time or first for time in each)] for each in times]


def _order(time: str) -> tuple[bool, float, str]:
    """Dates are in ISO 8601, so their text sorts them."""
    return (True, as_number(time), "") if is_number(time) else (time != ALWAYS, 0, time)


def _zone_named(text: str, name: str) -> tzinfo:
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", text):
            minutes = 60 * int(offset[2]) + int(offset[3] or 0)
            return timezone(timedelta(minutes=int(f"{offset[1]}{minutes}")))
        return UTC if text in ("Z", "UTC", "GMT") else ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{name} has the unknown time zone {quoted(text)}. Write it as +02:00."
        ) from None


def _in_zone(time: str, zone: tzinfo | None) -> str:
    with suppress(ValueError):  # the time's own row will say so
        if zone and not is_number(time):
            moment = datetime.fromisoformat(time)
            return moment.replace(tzinfo=moment.tzinfo or zone).isoformat()
    return time
