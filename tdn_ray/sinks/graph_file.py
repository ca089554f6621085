"""The live graph as a file for Gephi, Cytoscape and the like."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from tdn_ray.model.interactions import time_text
from tdn_ray.model.labels import Label
from tdn_ray.sinks.files import writing_whole
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.system.notices import SettingsError

if TYPE_CHECKING:
    import networkx

_EXTENSIONS = (".gexf", ".graphml")
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class GraphSink(Sink):
    """The last step's graph, with the attributes of `LiveGraph.to_networkx`."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _EXTENSIONS:
            kinds = " or ".join(_EXTENSIONS)
            raise SettingsError(f"--graph writes {kinds}. Give {path} one of those.")
        self._path = path

    def finish(self, ending: Ending) -> None:
        _write(ending.graph.to_networkx(ending.seeds), self._path)


def _write(graph: "networkx.DiGraph", path: Path) -> None:
    import networkx

    names, stored = _names(graph), networkx.DiGraph()
    for node, marks in graph.nodes(data=True):
        seed = marks["reached_by"]
        chance = marks.get("chance", float(seed is not None))
        stored.add_node(
            names[node], seed=marks["seed"], reached_by=names.get(seed, ""), chance=chance
        )
    for source, target, marks in graph.edges(data=True):
        if (expiry := marks.pop("expiry")) < math.inf:  # Gephi cannot read an infinite one
            marks = {"expiry": float(expiry)} | marks
        if "times" in marks:  # GraphML has no lists
            marks["times"] = " ".join(map(time_text, marks["times"]))
        stored.add_edge(names[source], names[target], **marks)
    with writing_whole(path) as file:
        if path.suffix.lower() == ".graphml":
            networkx.write_graphml_xml(stored, file)
            return
        writer = networkx.readwrite.gexf.GEXFWriter(stored)
        writer.graph_element.attrib.pop("name", None)  # the format has no such thing
        writer.write(file)


def _names(graph: "networkx.DiGraph") -> dict[Label, str]:
    """What XML cannot hold is spelled out. Labels that then look alike still stay apart."""
    taken = {node for node in graph if isinstance(node, str) and not _NOT_IN_XML.search(node)}
    names: dict[Label, str] = {node: node for node in taken}
    for node in graph:
        if node not in names:
            name = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(node))
            while name in taken:
                name += "'"
            names[node] = name
            taken.add(name)
    return names
