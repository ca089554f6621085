"""What every measure offers: the questions that can be asked about seeds on a live graph."""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.greedy import best_alone
from tdn_ray.kernels.measures.objective import Objective, amount_type_of, gains_beside
from tdn_ray.kernels.measures.shortlist import new_shortlist, new_tally
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE


class Path(NamedTuple):
    """A way in which one node reaches another."""

    nodes: Array  # label ids, with both its ends
    chance: float | None = None  # that all of it works
    times: list[float | None] | None = None  # of its interactions


class Measure(ABC):
    """Says what seeds are worth on a store's graph. It is good until that graph changes.

    Its public methods take and give nodes as label ids, and spreads in the unit of an answer's.
    Ids that are not live reach nothing.
    """

    def __init__(self, store: GraphStore) -> None:
        self.store = store

    @abstractmethod
    def spread(self, seeds: Array) -> int:
        """Return the value of these seeds together."""

    @abstractmethod
    def reached(self, seeds: Array) -> Array:
        """Return the nodes that count towards the seeds' spread."""

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        """Return the nodes that these seeds may reach, and the chance of each."""
        nodes = self.reached(seeds)
        return nodes, np.ones(len(nodes))

    @abstractmethod
    def rank(self, seeds: Array) -> Array:
        """Return a RANKED for each of these live seeds, with the largest reach first."""

    @abstractmethod
    def path(self, source: int, target: int) -> Path | None:
        """Return the path that best shows how the source reaches the target, if there is any."""

    def best_alone(self, k: int) -> tuple[Array, Array]:
        """Return the k candidates with the largest spreads of their own, and those spreads.

        One with no spread at all is left out.
        """
        objective = self._as_objective()
        shortlist = new_shortlist(self.store.node_room, amount_type_of(objective))
        count = best_alone(objective, shortlist, k, new_tally())
        best = shortlist.best[:count]
        label_ids = self.store.ids_of(objective.network.slots[best["node"]])
        return label_ids, _rounded(best["gain"].copy(), objective)

    def gains(self, seeds: Array, nodes: Array) -> Array:
        """Return what each of these nodes would add to the seeds. All must be live."""
        objective = self._as_objective()
        node_of_slot = objective.network.node_of_slot
        network_seeds = node_of_slot[self.store.nodes_of(seeds)]
        network_nodes = node_of_slot[self.store.nodes_of(nodes)]
        gains: Array = np.empty(len(nodes), amount_type_of(objective))
        gains_beside(objective, network_seeds, network_nodes, gains)
        return _rounded(gains, objective)

    def tight_bound(self, k: int) -> int:
        """Return a spread that no k candidates exceed, or FOREVER if the measure proves none."""
        return FOREVER

    def pair_chances(self) -> list[tuple[int, int, float]]:
        """Return each live pair's source, target and chance, if the measure has chances."""
        return []

    def overlaps(self, seeds: Array) -> list[int]:
        """Return the spread that each two of these seeds share, in the order of `combinations`."""
        alone = {seed: self.spread(np.array([seed])) for seed in seeds.tolist()}
        return [
            alone[one] + alone[other] - self.spread(np.array([one, other]))
            for one, other in combinations(alone, 2)
        ]

    def core(self) -> Array:
        """Return the largest set of nodes that all reach each other.

        It is empty unless such a set can make this measure mislead.
        """
        return np.empty(0, np.int32)

    def edges(self) -> Array:
        """Return a copy of all the live edges, in the order in which they came."""
        return self.store.snapshot().arrivals

    def live(self, nodes: Array) -> Array:
        """Return those of these nodes that are live."""
        return nodes[self.store.nodes_of(nodes) != NONE]

    def is_candidate(self, node: int) -> bool:
        """Return whether this live node may be chosen as a seed."""
        return bool(self.store.updater.graph.nodes["is_candidate"][self._slot_of(node)])

    @abstractmethod
    def _as_objective(self) -> Objective:
        """Return the measure's objective on the graph, which must have a live edge."""

    def _slot_of(self, label_id: int) -> int:
        [slot] = self.store.nodes_of(np.array([label_id]))
        return int(slot)


def _rounded(amounts: Array, objective: Objective) -> Array:
    """Return these amounts in the unit of spreads, as the objective's `rounded` gives each."""
    if amounts.dtype.kind == "i":
        return amounts
    return (amounts * objective.scalars["scale"] + 0.5).astype(np.int64)
