"""The live graph as a user's own function sees it: in networkx, with labels for nodes.

A *view* is the live edges that were born by one step and live until another. A *pair* is a source
and a target, with all the edges between them. A *candidate* is a node that may be a seed.
"""

from collections.abc import Iterable
from typing import NamedTuple

import networkx
import numpy as np

from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label


class View(NamedTuple):
    """A view's nodes and pairs. Their order depends on the stream alone, as answers must."""

    nodes: list[Label]  # eldest first
    candidates: list[Label]  # in the same order
    pairs: list[tuple[Label, Label]]  # by source and then by target, in that order too

    def to_networkx(self) -> "networkx.DiGraph[Label]":
        """Return a new graph whose nodes and edges cannot be changed."""
        graph: networkx.DiGraph[Label] = networkx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.pairs)
        return networkx.freeze(graph)


class LabelledGraph:
    """A copy of the live graph at one step, from which views are taken.

    Attributes:
        attributes: a record for each live node, eldest first, with its label and its label id.
    """

    def __init__(self, graph: GraphSnapshot) -> None:
        self.attributes = graph.attributes
        self._edges = graph.arrivals
        label_ids = graph.label_ids.tolist()
        labels = graph.attributes["label"].tolist() if label_ids else []
        self._labels = np.array(labels, object)
        self._label_of_id: dict[int, Label] = dict(zip(label_ids, labels, strict=True))
        self._id_of_label: dict[Label, int] = dict(zip(labels, label_ids, strict=True))
        # A node's *place* is its number among the live nodes, eldest first. Each edge gets a number
        # for its pair, which sorts by the places of its ends.
        place_of_id = np.zeros(max(label_ids, default=0) + 1, np.int64)
        place_of_id[graph.label_ids] = np.arange(len(labels))
        sources = place_of_id[self._edges["source"]]
        targets = place_of_id[self._edges["target"]]
        self._pair_numbers = sources * len(labels) + targets

    def labels_of(self, label_ids: Iterable[int]) -> list[Label]:
        """Return the labels of those of these ids that are live."""
        return [self._label_of_id[each] for each in label_ids if each in self._label_of_id]

    def ids_of(self, labels: Iterable[Label]) -> list[int]:
        return [self._id_of_label[label] for label in labels]

    def view(self, until: int = 0, born_by: int = FOREVER) -> View:
        """Return a view. By default it is the whole live graph."""
        pair_numbers = self._pairs_in(until, born_by)
        if not len(pair_numbers):
            return View([], [], [])
        sources, targets = np.divmod(pair_numbers, len(self._labels))
        places = np.union1d(sources, targets)
        candidates = places[self.attributes["is_candidate"][places]]
        return View(
            nodes=self._labels[places].tolist(),
            candidates=self._labels[candidates].tolist(),
            pairs=list(zip(self._labels[sources], self._labels[targets], strict=True)),
        )

    def pair_count(self, until: int, born_by: int = FOREVER) -> int:
        return len(self._pairs_in(until, born_by))

    def steps_with_new_pairs(self, until: int) -> list[int]:
        """Return, in order, the steps at which a pair joined the view that lives until a step."""
        are_lasting = self._edges["expiry"] >= until
        # Edges are in order of arrival, and `unique` finds the first edge of each pair.
        _, first_edges = np.unique(self._pair_numbers[are_lasting], return_index=True)
        return np.unique(self._edges["born"][are_lasting][first_edges]).tolist()

    def _pairs_in(self, until: int, born_by: int) -> Array:
        are_in_view = (self._edges["expiry"] >= until) & (self._edges["born"] <= born_by)
        return np.unique(self._pair_numbers[are_in_view])
