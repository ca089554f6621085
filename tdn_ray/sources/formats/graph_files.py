"""A GEXF or GraphML file as a table, with a row for each time that an edge begins.

Times stay as text here. An edge's *starts* are the times at which it begins, and its `ends` are
those at which it stops. The time `ALWAYS` stands for a start that is not given. A *notice* is a
remark about the file that is shown to the user.
"""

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
from tdn_ray.sources.values.column_names import columns_named
from tdn_ray.sources.values.shapes import as_number, is_number, is_time
from tdn_ray.sources.values.zones import zone_named
from tdn_ray.system.notices import InputError, counted

_OWN_TIMES = "times"  # the attribute in which `--graph` lists an edge's times
_LIST_ITEM = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^|,;]+))""")  # in either quotes, or bare


def graph_table(source: ByteSource, name: str, bad_rows: BadRows, uses_labels: bool) -> Table:
    """Open a graph file. The rows are in the order of its edges.

    If it `uses_labels`, the nodes are named by their labels, and not by their ids.
    """
    with source.reading():
        xml = GraphXml(source.file, name)
    _move_own_times_to_starts(xml)
    # The names of the edges' attributes, in the order in which they first occur.
    keys = list(dict.fromkeys(key for edge in xml.edges for key in edge.values))
    if source.format == "GEXF" and xml.weight_name in keys:
        xml.defaults.setdefault(xml.weight_name, "1")  # GEXF's default weight
    notices: list[str] = []
    node_names = _names_of_nodes(xml, uses_labels, notices)
    time_parser = _TimeParser(_zone_of(xml, name))
    has_time_column = bool(columns_named("time", [*keys, *xml.defaults]))
    starts_by_edge = _starts_of_edges(xml, time_parser, has_time_column, notices)
    are_all_undirected = all(edge.is_undirected for edge in xml.edges)

    def rows() -> Iterator[dict[str, object]]:
        for edge, starts in zip(xml.edges, starts_by_edge, strict=True):
            source_id = edge.values["source"]
            target_id = edge.values["target"]
            first = node_names.get(source_id, source_id)
            second = node_names.get(target_id, target_id)
            # If all the edges are undirected, the table says so, and a row stands for both ways.
            needs_reverse = edge.is_undirected and not are_all_undirected
            for start in starts or [ALWAYS]:  # an edge with no start still gives a row
                values = _values_at(start, edge, xml, time_parser)
                yield values | {"source": first, "target": second}
                if needs_reverse:
                    yield values | {"source": second, "target": first}

    table = ObjectRows(numbered(rows()), str(source.format), bad_rows, keys)
    table.is_undirected = are_all_undirected
    table.notices = tuple(notices)
    return table


class _TimeParser:
    """Reads a file's times, which are numbers or ISO 8601 dates in its zone."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone

    def sort_key(self, time: str) -> float:
        """Return a number by which times sort in order.

        `ALWAYS` comes first. A text that is no time comes last, and is reported with its row.
        """
        if time == ALWAYS:
            return -math.inf
        if is_number(time):
            return as_number(time)
        moment = self._moment(time)
        return moment.timestamp() if moment else math.inf

    def spelled(self, time: str) -> str:
        """Return a date with its offset from UTC. Any other time stays as it is written."""
        moment = None if is_number(time) else self._moment(time)
        return moment.isoformat() if moment else time

    def _moment(self, time: str) -> datetime | None:
        """Parse a date, in the file's zone unless it has its own. Return None if it is no date."""
        # A date may have an offset and no time of day, which Python does not read.
        time = re.sub(r"^(\d{4}-\d\d-\d\d)(?=[-+Z])", r"\1T00:00", time)
        with suppress(ValueError):
            moment = datetime.fromisoformat(time)
            return moment.replace(tzinfo=moment.tzinfo or self._zone)
        return None


def _zone_of(xml: GraphXml, name: str) -> tzinfo:
    """Return the file's time zone, or UTC if it gives none. Raise if the zone is unknown."""
    zone = zone_named(xml.zone) if xml.zone else UTC
    if zone is None:
        raise InputError(
            f"{name} has the unknown time zone {quoted(xml.zone)}. Write it as +02:00."
        )
    return zone


def _move_own_times_to_starts(xml: GraphXml) -> None:
    """Turn each edge's attribute `times` into its starts, if tdn-ray's `--graph` wrote the file."""
    lists = [edge.values.get(_OWN_TIMES, "").split() for edge in xml.edges]
    are_times = all(times and all(map(is_time, times)) for times in lists)
    # In another program's file, `times` may be a count. In ours, every node has a `seed` attribute.
    is_ours = all("seed" in node.values for node in xml.nodes.values())
    if are_times and is_ours and not any(edge.starts for edge in xml.edges):
        for edge, times in zip(xml.edges, lists, strict=True):
            edge.starts = times
            del edge.values[_OWN_TIMES]


def _values_at(
    time: str, edge: Element, xml: GraphXml, time_parser: _TimeParser
) -> dict[str, object]:
    """Return an edge's attributes as they are at a time, with that time under the key "time".

    For `ALWAYS`, each attribute has the first value that the file gives it, and no time is added.
    """
    values: dict[str, Any] = xml.defaults | edge.values
    if time != ALWAYS:
        now = time_parser.sort_key(time)
        for name, changes in edge.changes.items():
            begun = [change for change in changes if time_parser.sort_key(change.start) <= now]
            if begun:
                latest = max(begun, key=lambda change: time_parser.sort_key(change.start))
                values[name] = latest.value
        values["time"] = time_parser.spelled(time)
    for name in xml.list_attributes & values.keys():
        values[name] = _items_in(values[name])
    return values


def _items_in(text: str) -> list[str]:
    """Part a list at |, a comma or a semicolon. GEXF 1.3 adds brackets, and may add quotes."""
    found = _LIST_ITEM.findall(text.strip().strip("[]"))
    items = ("".join(groups).strip() for groups in found)  # only one of the groups has text
    return [item for item in items if item]


def _names_of_nodes(xml: GraphXml, uses_labels: bool, notices: list[str]) -> dict[str, str]:
    """Return each node's name by its id, and add any remarks on the naming to `notices`.

    If it `uses_labels`, a node's name is its label, with its id added where labels are shared.
    Otherwise the result is empty, and the ids serve as names.
    """
    labels = {node: xml.label_of(node) for node in xml.nodes}
    # A node with no label has its id for one, so this is None if no node has a real label.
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


def _starts_of_edges(
    xml: GraphXml, time_parser: _TimeParser, has_time_column: bool, notices: list[str]
) -> list[list[str]]:
    """Return a list of starts for each edge.

    An edge that has always been there starts at the file's first time, and a remark on that is
    added to `notices`. Every list is empty if the file has no times. The same goes if no edge has
    a start of its own but an attribute is named like a time (`has_time_column`), since that
    attribute then gives the rows their times.
    """
    no_starts: list[list[str]] = [[]] * len(xml.edges)
    if has_time_column and not any(edge.has_own_start for edge in xml.edges):
        return no_starts
    starts_by_edge = [_starts_of(edge, xml, time_parser) for edge in xml.edges]
    known_starts = [start for starts in starts_by_edge for start in starts if start != ALWAYS]
    known_ends = [end for edge in xml.edges for end in edge.ends]
    if not (known_starts or known_ends):
        return no_starts

    graph_starts = [start for start in xml.graph.starts if start != ALWAYS]
    first_time = min((graph_starts or known_starts) + known_ends, key=time_parser.sort_key)
    untimed = sum(ALWAYS in starts for starts in starts_by_edge)
    if untimed:
        notices.append(
            f"the first time, {first_time}, is given to {counted(untimed, 'edge')} with no start."
        )
    result = []
    for starts in starts_by_edge:
        timed = (first_time if start == ALWAYS else start for start in starts)
        result.append(list(dict.fromkeys(timed)))
    return result


def _starts_of(edge: Element, xml: GraphXml, time_parser: _TimeParser) -> list[str]:
    """Return the times at which an edge begins.

    An edge with no start of its own begins whenever its values change. Failing that, it begins at
    the graph's timestamp, if the graph has one, or else once both its nodes are there.
    """
    if edge.has_own_start:
        return edge.starts
    change_times = [change.start for changes in edge.changes.values() for change in changes]
    if any(time != ALWAYS for time in change_times):
        return list(dict.fromkeys(change_times))  # without repeats
    node_starts = []
    for role in ("source", "target"):
        node = xml.nodes.get(edge.values[role])
        if node and node.starts:
            node_starts.append(min(node.starts, key=time_parser.sort_key))
    start = xml.timestamp or max(node_starts, key=time_parser.sort_key, default=ALWAYS)
    # An edge cannot begin after it has ended.
    return [min([start, *edge.ends], key=time_parser.sort_key)]
