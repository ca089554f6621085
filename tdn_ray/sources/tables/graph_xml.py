"""The edges of a GEXF or GraphML file, with their attributes and times, and the nodes' labels.

It looks at nothing else, so that nothing else can be at fault. It expands no entity.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from tdn_ray.sources.meaning.conventions import times_in_set
from tdn_ray.system.notices import InputError

_STARTS = ("start", "startopen", "timestamp", "timestamps", "intervals")
_LABEL_NAMES = ("label", "name")
_MARKS = ("weight", "label", "kind")  # of a GEXF edge, beside its attributes


@dataclass(slots=True)
class Element:
    """A node, an edge or the graph."""

    values: dict[str, str] = field(default_factory=dict)
    times: list[str] = field(default_factory=list)  # at which it begins
    value_times: list[str] = field(default_factory=list)  # at which one of its values does
    is_undirected: bool = False


class GraphXml:
    def __init__(self, file: IO[bytes], name: str) -> None:
        self.graph, self.zone = Element(), ""
        self.nodes: dict[str, Element] = {}
        self.edges: list[Element] = []
        self.defaults: dict[str, str] = {}  # of the edges' attributes, by name
        self._name, self._graphs, self._owner = name, 0, "edge"
        self._titles: dict[tuple[str, str], str] = {}  # of attributes, by owner and id
        self._declared: str | None = None  # the edge attribute whose default may come next
        self._open: list[tuple[str, Element]] = []  # GEXF's nodes may hold others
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
        tag, (owner, element) = (
            tag.rpartition(":")[2],
            self._open[-1] if self._open else ("", Element()),
        )
        self._text.clear()
        if tag == "graph":
            self._graphs, self.zone = self._graphs + 1, given.get("timezone", "")
            kind = given.get("defaultedgetype") or given.get("edgedefault")
            self.graph = Element(times=_starts_in(given), is_undirected=kind != "directed")
        elif tag in ("node", "edge"):
            self._open.append(
                (tag, self._new_node(given) if tag == "node" else self._new_edge(given))
            )
        elif tag == "hyperedge":
            self._refuse("it has a hyperedge")
        elif tag == "attributes":
            self._owner = given.get("class", "")
        elif tag in ("attribute", "key"):
            self._declare(given.get("for", "all") if tag == "key" else self._owner, given)
        elif tag == "default" and (name := self._declared):
            self._take_text = lambda text: self.defaults.update({name: text})
        elif tag in ("spell", "slice"):
            element.times += _starts_in(given)
        elif tag == "attvalue":
            title = self._title(owner, given.get("for") or given.get("id", ""))
            element.values.setdefault(title, given.get("value", ""))
            element.value_times += _starts_in(given)
        elif tag in ("data", "NodeLabel"):  # the second is yEd's
            title = self._title(owner, given.get("key", "label"))
            self._take_text = lambda text: element.values.setdefault(title, text)

    def _end(self, tag: str) -> None:
        if self._take_text:
            self._take_text("".join(self._text).strip())
        self._take_text = None
        self._text.clear()
        if tag.rpartition(":")[2] in ("node", "edge"):
            self._open.pop()

    def _declare(self, owner: str, given: dict[str, str]) -> None:
        key = given.get("id", "")
        title = given.get("title") or given.get("attr.name") or key
        self._declared = title if owner in ("edge", "all") else None
        self._titles["edge", key] = self._declared or self._titles.get(("edge", key), key)
        if owner != "edge":
            self._titles["node", key] = title.lower()

    def _title(self, owner: str, key: str) -> str:
        return self._titles.get((owner, key), key)

    def _new_node(self, given: dict[str, str]) -> Element:
        labels = {"label": given["label"]} if "label" in given else {}
        node = self.nodes[given.get("id", "")] = Element(values=labels, times=_starts_in(given))
        return node

    def _new_edge(self, given: dict[str, str]) -> Element:
        kind = given.get("type") or {"true": "directed", "false": "undirected"}.get(
            given.get("directed", "")
        )
        values = {end: given.get(end, "") for end in ("source", "target")}
        values |= {name: given[name] for name in _MARKS if name in given}
        edge = Element(values, _starts_in(given))
        edge.is_undirected = kind.lower() != "directed" if kind else self.graph.is_undirected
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
    return [time for time in times if time and "inf" not in time.lower()]
