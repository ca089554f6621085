"""A GEXF or GraphML file as a table, with a row for each time that an edge begins."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any

from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.formats.graph_xml import ALWAYS, Element, GraphXml
from tdn_ray.sources.formats.objects import ObjectRows, numbered
from tdn_ray.sources.table import Table
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.sources.values.names import columns_named
from tdn_ray.sources.values.shapes import as_number, is_number, is_time
from tdn_ray.sources.values.zones import zone_named
from tdn_ray.system.notices import InputError, counted

_OWN_TIMES = "times"  # the attribute in which `--graph` lists an edge's times


def graph_table(source: ByteSource, name: str, bad_rows: BadRows, uses_labels: bool) -> Table:
    """Open a graph file. The rows are in the order of its edges."""
    with source.reading():
        xml = GraphXml(source.file, name)
    _take_listed_times(xml)
    keys = [*dict.fromkeys(key for edge in xml.edges for key in edge.values)]
    if source.format == "GEXF" and xml.weight_name in keys:
        xml.defaults.setdefault(xml.weight_name, "1")
    notices: list[str] = []
    names = _names_of_nodes(xml, uses_labels, notices)
    clock = _Clock(_zone_of(xml, name))
    has_time_column = bool(columns_named("time", [*keys, *xml.defaults]))
    times = _times_of_edges(xml, clock, has_time_column, notices)
    is_undirected = all(edge.is_undirected for edge in xml.edges)

    def rows() -> Iterator[dict[str, Any]]:
        for edge, starts in zip(xml.edges, times, strict=True):
            ends = [names.get(edge.values[end], edge.values[end]) for end in ("source", "target")]
            pairs = [ends, ends[::-1]] if edge.is_undirected and not is_undirected else [ends]
            for start in starts or [ALWAYS]:
                values = _values_at(start, edge, xml, clock)
                for first, second in pairs:
                    yield values | {"source": first, "target": second}

    table = ObjectRows(numbered(rows()), str(source.format), bad_rows, keys)
    table.is_undirected = is_undirected
    table.notices = tuple(notices)
    return table


class _Clock:
    """Reads a file's times, which are numbers or ISO 8601 dates in its zone."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone

    def order(self, time: str) -> float:
        """Return a key to sort by. What is no time comes last, and its own row will say so."""
        if time == ALWAYS:
            return -math.inf
        if is_number(time):
            return as_number(time)
        moment = self._moment(time)
        return moment.timestamp() if moment else math.inf

    def spelled(self, time: str) -> str:
        moment = None if is_number(time) else self._moment(time)
        return moment.isoformat() if moment else time

    def _moment(self, time: str) -> datetime | None:
        # A date may have an offset and no clock.
        time = re.sub(r"^(\d{4}-\d\d-\d\d)(?=[-+Z])", r"\1T00:00", time)
        with suppress(ValueError):
            moment = datetime.fromisoformat(time)
            return moment.replace(tzinfo=moment.tzinfo or self._zone)
        return None


def _zone_of(xml: GraphXml, name: str) -> tzinfo:
    zone = zone_named(xml.zone) if xml.zone else UTC
    if zone is None:
        raise InputError(
            f"{name} has the unknown time zone {quoted(xml.zone)}. Write it as +02:00."
        )
    return zone


def _take_listed_times(xml: GraphXml) -> None:
    """Give each edge the times that it lists, if all do so and none has a time of its own."""
    lists = [edge.values.get(_OWN_TIMES, "").split() for edge in xml.edges]
    are_times = all(times and all(map(is_time, times)) for times in lists)
    # Another program may mean by it how many times. Our own files mark their seeds.
    is_ours = all("seed" in node.values for node in xml.nodes.values())
    if are_times and is_ours and not any(edge.times for edge in xml.edges):
        for edge, times in zip(xml.edges, lists, strict=True):
            edge.times = times
            del edge.values[_OWN_TIMES]


def _values_at(time: str, edge: Element, xml: GraphXml, clock: _Clock) -> dict[str, Any]:
    values: dict[str, Any] = xml.defaults | edge.values
    if time != ALWAYS:
        now = clock.order(time)
        for name, changes in edge.changes.items():
            begun = [each for each in changes if clock.order(each.start) <= now]
            if begun:
                values[name] = max(begun, key=lambda each: clock.order(each.start)).value
        values["time"] = clock.spelled(time)
    for name in xml.lists & values.keys():
        values[name] = _items_in(values[name])
    return values


def _items_in(text: str) -> list[str]:
    """Part a list at |, a comma or a semicolon. GEXF 1.3 adds brackets, and may add quotes."""
    items = re.findall(r"""\s*(?:"([^"]*)"|'([^']*)'|([^|,;]+))""", text.strip().strip("[]"))
    return [item for item in ("".join(each).strip() for each in items) if item]


def _names_of_nodes(xml: GraphXml, uses_labels: bool, notices: list[str]) -> dict[str, str]:
    labels = {node: xml.label_of(node) for node in xml.nodes}
    example = next((label for node, label in labels.items() if label != node), None)
    if not uses_labels:
        if example:
            notices.append(
                f"its nodes have labels, such as {quoted(example)}. To name them by those and not "
                "by their ids, give --node-labels."
            )
        return {}
    if not example:
        notices.append("its nodes have no labels, so their ids are used.")
    shared = [label for label, count in Counter(labels.values()).items() if count > 1]
    if shared:
        notices.append(
            f"some nodes share a label, such as {quoted(shared[0])}, so their ids are added."
        )
    needs_id = set(shared)
    return {
        node: f"{label} ({node})" if label in needs_id else label for node, label in labels.items()
    }


def _times_of_edges(
    xml: GraphXml, clock: _Clock, has_time_column: bool, notices: list[str]
) -> list[list[str]]:
    """Return each edge's starts. What has always been there begins at the file's first time."""
    if has_time_column and not any(any(edge.times) for edge in xml.edges):
        return [[]] * len(xml.edges)
    times = [_starts_of(edge, xml, clock) for edge in xml.edges]
    starts = [time for each in times for time in each if time != ALWAYS]
    ends = [time for edge in xml.edges for time in edge.ends]
    if not (starts or ends):
        return [[]] * len(xml.edges)
    opening = [*filter(None, xml.graph.times)] or starts
    first = min([*opening, *ends], key=clock.order)
    if untimed := sum(ALWAYS in each for each in times):
        notices.append(
            f"the first time, {first}, is given to {counted(untimed, 'edge')} with no start."
        )
    return [[*dict.fromkeys(time or first for time in each)] for each in times]


def _starts_of(edge: Element, xml: GraphXml, clock: _Clock) -> list[str]:
    """An edge with no time of its own is there once both its nodes are, or else from the start."""
    if any(edge.times):
        return edge.times
    changes = [each.start for changes in edge.changes.values() for each in changes]
    if any(changes):
        return [*dict.fromkeys(changes)]
    nodes = (xml.nodes.get(edge.values[end]) for end in ("source", "target"))
    firsts = [min(node.times, key=clock.order) for node in nodes if node and node.times]
    start = xml.moment or max(firsts, key=clock.order, default=ALWAYS)
    return [min([start, *edge.ends], key=clock.order)]
