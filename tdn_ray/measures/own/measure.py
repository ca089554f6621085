"""The user's own objective as a `Measure`. That class says what each public method returns."""

from functools import cached_property

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.measures.measure import Path
from tdn_ray.measures.own.oracle import Oracle
from tdn_ray.measures.own.views import LabelledGraph
from tdn_ray.measures.store_measure import StoreMeasure
from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import Label
from tdn_ray.model.own_functions import OwnFunction
from tdn_ray.model.pieces import RANKED


class OwnMeasure(StoreMeasure):
    """Asks the function. That gives only numbers, so it lists no node as reached."""

    def __init__(self, store: GraphStore, function: OwnFunction) -> None:
        super().__init__(store)
        self._function = function

    def spread(self, seeds: Array) -> int:
        return self._oracle.spread(self._labels_of(seeds))

    def reached(self, seeds: Array) -> Array:
        return seeds[:0]

    def rank(self, seeds: Array) -> Array:
        return ranking(self._oracle, self._labels_of(seeds))

    def path(self, source: int, target: int) -> Path | None:
        return None

    def best_alone(self, k: int) -> tuple[Array, Array]:
        spreads = {node: self._oracle.spread([node]) for node in self._oracle.view.candidates}
        by_spread = sorted(
            spreads, key=spreads.__getitem__, reverse=True
        )  # equals keep their order
        best = [node for node in by_spread[:k] if spreads[node]]
        label_ids = np.array(self._graph.ids_of(best), np.int32)
        return label_ids, np.array([spreads[node] for node in best], np.int64)

    def gains(self, seeds: Array, nodes: Array) -> Array:
        seed_labels = self._labels_of(seeds)
        return np.array([self._oracle.gain(node, seed_labels) for node in self._labels_of(nodes)])

    @cached_property
    def _graph(self) -> LabelledGraph:
        return LabelledGraph(self.store.snapshot())

    @cached_property
    def _oracle(self) -> Oracle:
        return Oracle(self._function, self._graph.view())

    def _labels_of(self, label_ids: Array) -> list[Label]:
        return self._graph.labels_of(label_ids.tolist())


def ranking(oracle: Oracle, seeds: list[Label]) -> Array:
    """Return a RANKED for each seed, with the largest spread of its own first."""
    places = sorted(range(len(seeds)), key=lambda place: -oracle.spread([seeds[place]]))
    rows = []
    above: list[Label] = []
    for place in places:
        seed = seeds[place]
        adds = max(0, oracle.gain(seed, above))  # rounding may make it a unit less
        rows.append((place, oracle.graph.out_degree(seed), oracle.spread([seed]), adds))
        above.append(seed)
    return np.array(rows, RANKED)
