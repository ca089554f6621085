"""`--graph`: the last step's live graph, as a file for Gephi, Cytoscape and the like."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from tdn_ray.model.labels import Label
from tdn_ray.model.times import time_text
from tdn_ray.sinks.files.writing import writing_whole
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.text.safety import spelled_out
from tdn_ray.system.notices import SettingsError

if TYPE_CHECKING:
    import networkx

_EXTENSIONS = (".gexf", ".graphml")
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class GraphSink(Sink):
    """Writes the last step's graph, with the attributes of `LiveGraph.to_networkx`."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _EXTENSIONS:
            kinds = " or ".join(_EXTENSIONS)
            raise SettingsError(f"--graph writes {kinds}. Give {path} one of those.")
        self._path = path

    def finish(self, ending: Ending) -> None:
        graph = ending.graph.to_networkx(ending.seeds)
        _write(_storable(graph), self._path)


def _write(graph: "networkx.DiGraph", path: Path) -> None:
    import networkx

    with writing_whole(path) as file:
        if path.suffix.lower() == ".graphml":
            networkx.write_graphml_xml(graph, file)
        else:
            writer = networkx.readwrite.gexf.GEXFWriter(graph)
            writer.graph_element.attrib.pop("name", None)  # GEXF gives a graph no name
            writer.write(file)


def _storable(graph: "networkx.DiGraph") -> "networkx.DiGraph":
    """Return a copy with only such names and attributes as the formats can hold."""
    import networkx

    names = _xml_names(graph)
    copy = networkx.DiGraph()
    for node, attributes in graph.nodes(data=True):
        reached_by = attributes["reached_by"]  # a seed, or None, which the formats cannot hold
        # Under a measure with no chances, a node is reached either for certain or not at all.
        default_chance = 0.0 if reached_by is None else 1.0
        copy.add_node(
            names[node],
            seed=attributes["seed"],
            reached_by=names.get(reached_by, ""),
            chance=attributes.get("chance", default_chance),
        )
    for source, target, attributes in graph.edges(data=True):
        stored = dict(attributes)
        if stored["expiry"] < math.inf:
            stored["expiry"] = float(stored["expiry"])
        else:  # Gephi cannot read an infinite one
            del stored["expiry"]
        if "times" in stored:  # GraphML has no lists
            stored["times"] = " ".join(map(time_text, stored["times"]))
        copy.add_edge(names[source], names[target], **stored)
    return copy


def _xml_names(graph: "networkx.DiGraph") -> dict[Label, str]:
    """Return a distinct name for each node, with what XML cannot hold spelled out.

    A label that needs no change keeps its name. Any other has apostrophes added to its name
    until no other node has that name.
    """
    taken = {node for node in graph if isinstance(node, str) and not _NOT_IN_XML.search(node)}
    names: dict[Label, str] = {node: node for node in taken}
    for node in graph:
        if node not in names:
            name = _NOT_IN_XML.sub(lambda found: spelled_out(found[0]), str(node))
            while name in taken:
                name += "'"
            names[node] = name
            taken.add(name)
    return names
