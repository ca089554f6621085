"""Parses a GEXF or GraphML file: its edges with their attributes and times, and its nodes' labels.

The rest of the file is ignored, so a mistake there does no harm. XML entities are never expanded:
a file that declares one is refused.

An *attribute* is one that the file declares for its nodes or its edges, which are then its *owner*.
It has an id, and a *title*, which is its readable name. What XML itself calls a tag's attributes is
here `given`. A *spell* is GEXF's word for an interval in which something exists.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.parsers import expat

from tdn_ray.sources.values.timesets import is_unbounded, times_in_set, times_named_in
from tdn_ray.system.notices import InputError

ALWAYS = ""  # the start of something that has always been there
_STARTS = ("start", "startopen", "timestamp", "timestamps", "intervals")
_ENDS = ("end", "endopen")
_LABEL_NAMES = ("label", "name")
_BUILT_IN_VALUES = ("weight", "label", "kind", "type")  # a GEXF edge has these in its own tag
# The tags that say how something is drawn. A spell inside one is not that of its node or edge.
_DRAWING_TAGS = ("color", "position", "size", "shape", "thickness")
_IS_UNDIRECTED = {"directed": False, "undirected": True, "mutual": True}  # by an edge's type
_IS_UNDIRECTED |= {"true": False, "1": False, "false": True, "0": True}  # by GraphML's `directed`


class TimedValue(NamedTuple):
    """A value that an attribute has from some time on."""

    start: str
    value: str


@dataclass(slots=True)
class Element:
    """A node, an edge or the graph."""

    values: dict[str, str] = field(default_factory=dict)  # of its attributes, by name
    starts: list[str] = field(default_factory=list)  # the times at which it begins
    ends: list[str] = field(default_factory=list)  # the times at which it stops
    changes: dict[str, list[TimedValue]] = field(default_factory=dict)  # of its values, by name
    is_undirected: bool = False  # of a node or the graph: whether the edges in it are, by default
    has_spells: bool = False

    @property
    def has_own_start(self) -> bool:
        """Whether any of its starts is other than `ALWAYS`, which is empty."""
        return any(self.starts)


class GraphXml:
    """The graph in a file, which is parsed whole when this object is made."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.graph = Element()
        self.zone = ""  # the time zone, if the file gives one
        self.timestamp: str | None = None  # if the whole graph is one slice of time
        self.nodes: dict[str, Element] = {}
        self.edges: list[Element] = []
        self.defaults: dict[str, str] = {}  # of the edges' attributes, by name
        self.list_attributes: set[str] = set()  # the names of the edge attributes that are lists
        self._name = name
        self._graph_count = 0  # not counting those inside nodes
        self._declaring_for = "edge"  # the owner of the GEXF attributes that are being declared
        self._titles: dict[tuple[str, str], str] = {}  # of attributes, by owner and id
        self._last_edge_attribute: str | None = None  # whose default may come next
        self._open_elements: list[tuple[str, Element]] = []  # open nodes and edges, with tags
        self._open_drawing_tags = 0
        self._text: list[str] = []  # since the last tag
        # A tag whose text is wanted sets this to a function that stores the text.
        self._take_text: Callable[[str], object] | None = None
        self._parser = expat.ParserCreate()
        self._parse(file)
        if self._graph_count != 1:
            raise InputError(f"{name} holds {self._graph_count} graphs. Export just one.")

    @property
    def weight_name(self) -> str:
        """The name of GEXF's own weight, which a file may declare under another title."""
        return self._title("edge", "weight")

    def label_of(self, node: str) -> str:
        """Return a node's label or name, or else its id."""
        values = self.nodes[node].values if node in self.nodes else {}
        labels = (values.get(name, "").strip() for name in _LABEL_NAMES)
        return next(filter(None, labels), node)

    def _parse(self, file: IO[bytes]) -> None:
        parser = self._parser
        parser.StartElementHandler = self._on_opening_tag
        parser.EndElementHandler = self._on_closing_tag
        parser.CharacterDataHandler = self._text.append
        parser.buffer_text = True
        parser.EntityDeclHandler = lambda *_: self._refuse("it declares an entity")
        try:
            parser.ParseFile(file)
        except InputError:  # a handler's own refusal, which must not be reported as damage
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(
                f"{self._name} is cut off or damaged ({error}). Export it again, in UTF-8."
            ) from None

    def _on_opening_tag(self, tag: str, given: dict[str, str]) -> None:
        """Note what an opening tag says. Tags that are not named here are ignored."""
        tag = tag.rpartition(":")[2]  # without its namespace
        # The tag belongs to the innermost open node or edge, or else to the graph.
        owner, element = self._open_elements[-1] if self._open_elements else ("", self.graph)
        self._flush_text()
        if tag in _DRAWING_TAGS:
            self._open_drawing_tags += 1
        elif tag == "graph":
            self._start_graph(given, element, is_inner=bool(self._open_elements))
        elif tag == "node":
            self._open_elements.append((tag, self._add_node(given, element)))
        elif tag == "edge":
            self._open_elements.append((tag, self._add_edge(given, element)))
        elif tag == "hyperedge":
            self._refuse("it has a hyperedge")
        elif tag == "attributes":  # GEXF
            self._declaring_for = given.get("class", "")
        elif tag == "attribute":  # GEXF
            self._declare(self._declaring_for, given)
        elif tag == "key":  # GraphML
            self._declare(given.get("for", "all"), given)
        elif tag == "default" and self._last_edge_attribute:
            name = self._last_edge_attribute
            self._take_text = lambda text: self.defaults.update({name: text})
        elif tag in ("spell", "slice") and not self._open_drawing_tags:
            _add_spell(element, given)
        elif tag == "attvalue":  # GEXF
            key = given.get("for") or given.get("id", "")
            _add_value(element, self._title(owner, key), given)
        elif tag in ("data", "NodeLabel"):  # GraphML, and yEd's kind of it
            title = self._title(owner, given.get("key", "label"))
            self._take_text = lambda text: element.values.setdefault(title, text)

    def _on_closing_tag(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]  # without its namespace
        self._flush_text()
        if tag in _DRAWING_TAGS:
            self._open_drawing_tags -= 1
        elif tag in ("node", "edge"):
            self._open_elements.pop()

    def _flush_text(self) -> None:
        """Give the text since the last tag to `_take_text`, if that is set.

        Every tag calls this, so an element's text is only what precedes its first child.
        """
        if self._take_text:
            self._take_text("".join(self._text).strip())
        self._take_text = None
        self._text.clear()

    def _start_graph(self, given: dict[str, str], element: Element, is_inner: bool) -> None:
        """Note a graph's default direction on `element`, and the outer graph's times and zone.

        A graph `is_inner` if it is nested in a node or an edge, which is then the `element`.
        """
        kind = given.get("defaultedgetype") or given.get("edgedefault")
        element.is_undirected = kind != "directed"
        if not is_inner:
            self._graph_count += 1
            self.zone = given.get("timezone", "")
            self.timestamp = given.get("timestamp")
            element.starts = _starts_in(given)

    def _declare(self, owner: str, given: dict[str, str]) -> None:
        """Note the title of an attribute whose owner is "node", "edge" or "all"."""
        key = given.get("id", "")
        title = given.get("title") or given.get("attr.name") or key
        # The name of the attribute to which a `default` tag that follows would apply.
        self._last_edge_attribute = title if owner in ("edge", "all") else None
        if self._last_edge_attribute:
            self._titles["edge", key] = title
            if given.get("type", "").startswith("list"):
                self.list_attributes.add(title)
        if owner != "edge":
            self._titles["node", key] = title.lower()  # to match `_LABEL_NAMES` in any case

    def _title(self, owner: str, key: str) -> str:
        """Return the title of the attribute with this id, or the id if it was not declared."""
        return self._titles.get((owner, key), key)

    def _add_node(self, given: dict[str, str], parent: Element) -> Element:
        node = Element(starts=_starts_in(given), is_undirected=parent.is_undirected)
        if "label" in given:
            node.values["label"] = given["label"]
        self.nodes[given.get("id", "")] = node
        return node

    def _add_edge(self, given: dict[str, str], parent: Element) -> Element:
        """Add and return the edge that a tag describes. `parent` gives its default direction."""
        # GEXF gives the direction in `type`, and GraphML in `directed`.
        kind = (given.get("type") or given.get("directed", "")).lower()
        values = {end: given.get(end, "") for end in ("source", "target")}
        values |= {name: given[name] for name in _BUILT_IN_VALUES if name in given}
        if "weight" in values:  # the file may have declared it under another title
            values[self.weight_name] = values.pop("weight")
        # `type` is dropped if it is a direction. networkx may write an ordinary attribute there.
        if kind in _IS_UNDIRECTED:
            values.pop("type", None)
        edge = Element(values, starts=_starts_in(given), ends=_ends_in(given))
        edge.is_undirected = _IS_UNDIRECTED.get(kind, parent.is_undirected)
        self.edges.append(edge)
        return edge

    def _refuse(self, cause: str) -> None:
        line = self._parser.CurrentLineNumber
        raise InputError(
            f"{self._name}, line {line}: {cause}, which is not read. Export its edges as CSV."
        )


def _add_spell(element: Element, given: dict[str, str]) -> None:
    """Add a spell's start and end to those of its node or edge."""
    if not element.has_spells:  # spells take the place of any start in its own tag
        element.starts = []
        element.has_spells = True
    element.starts += _starts_in(given) or [ALWAYS]
    element.ends += _ends_in(given)


def _add_value(element: Element, name: str, given: dict[str, str]) -> None:
    """Give an element a value, and note from when it holds, if the tag has times."""
    value = given.get("value", "")
    element.values.setdefault(name, value)  # of several values over time, this keeps the first
    starts = _starts_in(given)
    if not starts and _ends_in(given):  # the value holds from the beginning until that end
        starts = [ALWAYS]
    for start in starts:
        element.changes.setdefault(name, []).append(TimedValue(start, value))


def _starts_in(given: dict[str, str]) -> list[str]:
    """Return the times at which a tag says that something begins."""
    starts = []
    for key in _STARTS:
        if given.get(key):
            starts += times_in_set(given[key], has_intervals=key == "intervals")
    return [ALWAYS if is_unbounded(time) else time for time in starts]


def _ends_in(given: dict[str, str]) -> list[str]:
    """Return the times at which a tag says that something ends, less any that are infinite."""
    ends = [given[key] for key in _ENDS if given.get(key)]
    starts_and_ends = times_named_in(given.get("intervals", ""))
    ends += starts_and_ends[1::2]  # they alternate, beginning with a start
    return [time for time in ends if not is_unbounded(time)]
