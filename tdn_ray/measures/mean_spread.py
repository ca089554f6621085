"""The mean weight reached within one or two hops, when each interaction works by chance.

A *pair* is a source and a target, with the chance that any of their live interactions works. Public
methods take label ids. In private methods, a node is its number in the loaded `Cascade`.
"""

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.cascade import Cascade, new_cascade
from tdn_ray.measures.detailed import DetailedMeasure
from tdn_ray.measures.measure import Path
from tdn_ray.model.arrays import Array, ranges


class MeanSpread(DetailedMeasure[Cascade]):
    """The exact mean spread of an independent cascade that stops at the store's hop limit."""

    def __init__(self, store: GraphStore, scale: int) -> None:
        """Give each spread as the mean weight times `scale`, rounded to a whole number."""
        super().__init__(store, new_cascade(store.node_room, store.edge_room, scale))

    def path(self, source: int, target: int) -> Path | None:
        """Return the likeliest path. Of equally likely ones, it is the shortest."""
        start, end = self._nodes_of(np.array([source, target])).tolist()
        first_chances = self._chances_from(start)
        # Begin with the direct path, whose chance is 0 if there is no such pair.
        best_nodes = [start, end]
        best_chance = first_chances.get(end, 0)
        if self.store.hops == 2:
            last_pairs = self._pairs[self._pairs["target"] == end]
            for middle, last_chance in last_pairs[["source", "chance"]].tolist():
                chance = first_chances.get(middle, 0) * last_chance
                if chance > best_chance:
                    best_nodes = [start, middle, end]
                    best_chance = chance
        if not best_chance:
            return None
        return Path(self._ids_of(best_nodes), best_chance)

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        seed_nodes = np.unique(self._nodes_of(seeds))
        nodes = seed_nodes
        chances = np.ones(len(seed_nodes))
        for _ in range(self.store.hops):
            nodes, chances = self._after_one_hop(seed_nodes, nodes, chances)
        is_possible = chances > 0
        return self._ids_of(nodes[is_possible]), chances[is_possible]

    def pair_chances(self) -> list[tuple[int, int, float]]:
        pairs = self._pairs
        sources = self._ids_of(pairs["source"]).tolist()
        targets = self._ids_of(pairs["target"]).tolist()
        return list(zip(sources, targets, pairs["chance"].tolist(), strict=True))

    def _after_one_hop(self, seeds: Array, nodes: Array, chances: Array) -> tuple[Array, Array]:
        """Return the nodes that may be active after one more hop, and the chance of each.

        `nodes` are those that may be active so far, with their `chances`. `seeds` surely are.
        """
        starts = self._loaded.table.starts
        pair_counts = starts[nodes + 1] - starts[nodes]
        pairs = self._pairs[ranges(starts[nodes], pair_counts)]
        # Each pair is a try at its target. Each seed gets a try that cannot fail.
        try_targets = np.append(seeds, pairs["target"])
        try_chances = np.append(np.ones(len(seeds)), chances.repeat(pair_counts) * pairs["chance"])
        targets, target_of_try = np.unique(try_targets, return_inverse=True)
        # A node is active unless all its tries fail. Logarithms keep the digits of a small chance.
        with np.errstate(divide="ignore"):
            log_all_fail = np.bincount(target_of_try, weights=np.log1p(-try_chances))
        return targets, -np.expm1(log_all_fail)

    def _nodes_reached(self, seeds: Array) -> Array:
        """Return the nodes that these have any chance at all of reaching."""
        possible = self._pairs[self._pairs["chance"] > 0]
        reached = seeds
        for _ in range(self.store.hops):
            is_source_reached = np.isin(possible["source"], reached)
            reached = np.union1d(reached, possible["target"][is_source_reached])
        return reached

    @property
    def _pairs(self) -> Array:
        """The live pairs with their chances, sorted by source."""
        return self._loaded.table.pairs[: self._loaded.network.counts["pairs"]]

    def _chances_from(self, node: int) -> dict[int, float]:
        """Return the chance of each pair that starts at this node, by its target."""
        starts = self._loaded.table.starts
        pairs = self._pairs[starts[node] : starts[node + 1]]
        return dict(pairs[["target", "chance"]].tolist())
