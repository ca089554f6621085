"""The mean weight reached within one or two hops, when each interaction works by chance."""

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.cascade import Cascade, new_cascade
from tdn_ray.measures.detailed import DetailedMeasure
from tdn_ray.measures.measure import Path
from tdn_ray.model.arrays import Array, ranges


class MeanSpread(DetailedMeasure[Cascade]):
    def __init__(self, store: GraphStore, scale: int) -> None:
        """Spreads are counted in units of which `scale` make a unit of weight."""
        super().__init__(store, new_cascade(store.node_room, store.edge_room, scale))

    def path(self, source: int, target: int) -> Path | None:
        """The likeliest. Of equals, it is the shortest."""
        start, end = self._nodes_of(np.array([source, target])).tolist()
        first = self._chances_from(start)
        paths = [([start, end], first.get(end, 0))]
        if self.store.hops == 2:
            last = self._pairs[self._pairs["target"] == end].tolist()
            paths += [([start, by, end], first.get(by, 0) * chance) for by, _, chance in last]
        nodes, chance = max(paths, key=lambda path: path[1])
        return Path(self._ids_of(nodes), chance) if chance else None

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        own = np.unique(self._nodes_of(seeds))
        nodes = own
        chances = np.ones(len(own))
        starts = self._loaded.table.starts
        for _ in range(self.store.hops):
            counts = starts[nodes + 1] - starts[nodes]
            pairs = self._pairs[ranges(starts[nodes], counts)]
            tries = np.append(np.ones(len(own)), chances.repeat(counts) * pairs["chance"])
            nodes, places = np.unique(np.append(own, pairs["target"]), return_inverse=True)
            with np.errstate(divide="ignore"):  # logarithms keep the digits of a small chance
                chances = -np.expm1(np.bincount(places, np.log1p(-tries)))
        return self._ids_of(nodes[chances > 0]), chances[chances > 0]

    def pair_chances(self) -> list[tuple[int, int, float]]:
        ends = (self._ids_of(self._pairs[end]).tolist() for end in ("source", "target"))
        return list(zip(*ends, self._pairs["chance"].tolist(), strict=True))

    def _reached(self, nodes: Array) -> Array:
        """With any chance at all."""
        possible = self._pairs[self._pairs["chance"] > 0]
        for _ in range(self.store.hops):
            nodes = np.union1d(nodes, possible["target"][np.isin(possible["source"], nodes)])
        return nodes

    @property
    def _pairs(self) -> Array:
        return self._loaded.table.pairs[: self._loaded.network.counts["pairs"]]

    def _chances_from(self, node: int) -> dict[int, float]:
        first, beyond = self._loaded.table.starts[node : node + 2]
        return dict(self._pairs[first:beyond][["target", "chance"]].tolist())
