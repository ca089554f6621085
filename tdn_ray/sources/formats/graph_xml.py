"""The edges of a GEXF or GraphML file, with their attributes and times, and the nodes' labels.

It looks at nothing else, so that nothing else can be at fault. It expands no entity.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from tdn_ray.sources.detect.conventions import times_in_set
from tdn_ray.system.notices import InputError

_STARTS = ("start", "startopen", "timestamp", "timestamps", "intervals")
_LABEL_NAMES = ("label", "name")
_MARKS = ("weight", "label", "kind", "type")  # of a GEXF edge, beside its attributes
_IS_UNDIRECTED = {"directed": False, "undirected": True, "mutual": True}  # by an edge's type
_IS_UNDIRECTED |= {"true": False, "false": True}  # by GraphML's `directed`
ALWAYS = ""  # as the time at which something begins


@dataclass(slots=True)
class Element:
    """A node, an edge or the graph."""

    values: dict[str, str] = field(default_factory=dict)
    times: list[str] = field(default_factory=list)  # at which it begins
    value_times: list[str] = field(default_factory=list)  # at which one of its values does
    is_undirected: bool = False  # of a node or the graph: whether the edges in it are, by default
    has_spells: bool = False


class GraphXml:
    def __init__(self, file: IO[bytes], name: str) -> None:
        self.graph, self.zone = Element(), ""
        self.moment: str | None = None  # if the whole graph is one slice of time
        self.nodes: dict[str, Element] = {}
        self.edges: list[Element] = []
        self.defaults: dict[str, str] = {}  # of the edges' attributes, by name
        self._name, self._graphs, self._owner = name, 0, "edge"
        self._titles: dict[tuple[str, str], str] = {}  # of attributes, by owner and id
        self._declared: str | None = None  # the edge attribute whose default may come next
        self._open: list[tuple[str, Element]] = []  # nodes may hold others
        self._text: list[str] = []
        self._take_text: Callable[[str], object] | None = None
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.buffer_text = self._text.append, True
        parser.EntityDeclHandler = lambda *_: self._refuse("it declares an entity")
        try:
            parser.ParseFile(file)
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(
                f"{name} is cut off or damaged ({error}). Export it again, in UTF-8."
            ) from None
        if self._graphs != 1:
            raise InputError(f"{name} holds {self._graphs} graphs. Export just one.")

    def label_of(self, node: str) -> str:
        values = self.nodes[node].values if node in self.nodes else {}
        return next(filter(None, (values.get(name, "").strip() for name in _LABEL_NAMES)), node)

    def _start(self, tag: str, given: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        owner, element = self._open[-1] if self._open else ("", self.graph)
        self._end_text()
        if tag == "graph":
            kind = given.get("defaultedgetype") or given.get("edgedefault")
            element.is_undirected = kind != "directed"
            if not owner:
                self._graphs, self.zone = self._graphs + 1, given.get("timezone", "")
                element.times, self.moment = _starts_in(given), given.get("timestamp")
        elif tag == "node":
            self._open.append((tag, self._new_node(given, element)))
        elif tag == "edge":
            self._open.append((tag, self._new_edge(given, element)))
        elif tag == "hyperedge":
            self._refuse("it has a hyperedge")
        elif tag == "attributes":
            self._owner = given.get("class", "")
        elif tag in ("attribute", "key"):
            self._declare(given.get("for", "all") if tag == "key" else self._owner, given)
        elif tag == "default" and (name := self._declared):
            self._take_text = lambda text: self.defaults.update({name: text})
        elif tag in ("spell", "slice"):
            if not element.has_spells:  # they take the place of its own start
                element.times, element.has_spells = [], True
            element.times += _starts_in(given) or [ALWAYS]
        elif tag == "attvalue":
            title = self._title(owner, given.get("for") or given.get("id", ""))
            element.values.setdefault(title, given.get("value", ""))
            element.value_times += _starts_in(given)
        elif tag in ("data", "NodeLabel"):  # the second is yEd's
            title = self._title(owner, given.get("key", "label"))
            self._take_text = lambda text: element.values.setdefault(title, text)

    def _end(self, tag: str) -> None:
        self._end_text()
        if tag.rpartition(":")[2] in ("node", "edge"):
            self._open.pop()

    def _end_text(self) -> None:
        """An element's text is what comes before its first child."""
        if self._take_text:
            self._take_text("".join(self._text).strip())
        self._take_text = None
        self._text.clear()

    def _declare(self, owner: str, given: dict[str, str]) -> None:
        key = given.get("id", "")
        title = given.get("title") or given.get("attr.name") or key
        self._declared = title if owner in ("edge", "all") else None
        self._titles["edge", key] = self._declared or self._titles.get(("edge", key), key)
        if owner != "edge":
            self._titles["node", key] = title.lower()

    def _title(self, owner: str, key: str) -> str:
        return self._titles.get((owner, key), key)

    def _new_node(self, given: dict[str, str], parent: Element) -> Element:
        labels = {"label": given["label"]} if "label" in given else {}
        node = Element(labels, _starts_in(given), is_undirected=parent.is_undirected)
        self.nodes[given.get("id", "")] = node
        return node

    def _new_edge(self, given: dict[str, str], parent: Element) -> Element:
        """networkx writes an attribute named `type` where the direction belongs."""
        kind = (given.get("type") or given.get("directed", "")).lower()
        values = {end: given.get(end, "") for end in ("source", "target")}
        values |= {name: given[name] for name in _MARKS if name in given}
        if kind in _IS_UNDIRECTED:
            values.pop("type", None)
        edge = Element(values, _starts_in(given))
        edge.is_undirected = _IS_UNDIRECTED.get(kind, parent.is_undirected)
        self.edges.append(edge)
        return edge

    def _refuse(self, cause: str) -> None:
        line = self._parser.CurrentLineNumber
        raise InputError(
            f"{self._name}, line {line}: {cause}, which is not read. Export its edges as CSV."
        )


def _starts_in(given: dict[str, str]) -> list[str]:
    cells = ((given[key], key == "intervals") for key in _STARTS if given.get(key))
    times = (time.strip() for cell in cells for time in times_in_set(*cell))
    return [ALWAYS if "inf" in time.lower() else time for time in times]
