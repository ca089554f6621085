"""What every measure offers."""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.greedy import best_alone, new_shortlist, new_tally
from tdn_ray.kernels.measures.objective import Objective, gains_beside
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE


class Path(NamedTuple):
    nodes: Array  # with both its ends
    chance: float | None = None  # that all of it works
    times: list[float | None] | None = None  # of its interactions


class Measure(ABC):
    """It speaks in label ids and the unit of spreads, and is good until its graph changes.

    Ids that are not live reach nothing.
    """

    def __init__(self, store: GraphStore) -> None:
        self.store = store

    @abstractmethod
    def spread(self, seeds: Array) -> int: ...

    @abstractmethod
    def reached(self, seeds: Array) -> Array:
        """The nodes that count towards that spread."""

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        """Return the nodes that these seeds may reach, and the chance of each."""
        nodes = self.reached(seeds)
        return nodes, np.ones(len(nodes))

    @abstractmethod
    def rank(self, seeds: Array) -> Array:
        """A RANKED for each of these live nodes, in rank."""

    @abstractmethod
    def path(self, source: int, target: int) -> Path | None:
        """The one that best shows how the target is reached."""

    def best_alone(self, k: int) -> tuple[Array, Array]:
        """Return the k candidates with the largest spreads of their own, and those spreads.

        One with no spread at all is left out.
        """
        objective = self._as_objective()
        shortlist = new_shortlist(self.store.node_room, type(objective.terms["spread"]))
        best = shortlist.taken[: best_alone(objective, shortlist, k, new_tally())]
        nodes = self.store.ids_of(objective.network.slots[best["item"]])
        return nodes, _in_units(-best["key"], objective)

    def gains(self, seeds: Array, nodes: Array) -> Array:
        """Return what each of these nodes would add to the seeds. All must be live."""
        objective = self._as_objective()
        numbers = objective.network.node_of_slot
        gains = np.empty(len(nodes), type(objective.terms["spread"]))
        slots_of = self.store.nodes_of
        gains_beside(objective, numbers[slots_of(seeds)], numbers[slots_of(nodes)], gains)
        return _in_units(gains, objective)

    def tight_bound(self, k: int) -> int:
        """No k candidates have a larger spread. It is FOREVER if the measure proves none."""
        return FOREVER

    def pair_chances(self) -> list[tuple[int, int, float]]:
        """Each live pair with its chance of passing influence on, if the measure has chances."""
        return []

    def overlaps(self, seeds: Array) -> list[int]:
        """For each pair of these, in the order of `combinations`, the spread that both have."""
        alone = {seed: self.spread(np.array([seed])) for seed in seeds.tolist()}
        return [
            alone[one] + alone[other] - self.spread(np.array([one, other]))
            for one, other in combinations(alone, 2)
        ]

    def core(self) -> Array:
        """The most nodes that all reach each other, if that can make this measure mislead."""
        return np.empty(0, np.int32)

    def edges(self) -> Array:
        """Return a copy of all the live edges, in the order in which they came."""
        return self.store.snapshot().arrivals

    def live(self, nodes: Array) -> Array:
        return nodes[self.store.nodes_of(nodes) != NONE]

    def is_candidate(self, node: int) -> bool:
        return bool(self.store.updater.graph.nodes["is_candidate"][self._slot(node)])

    @abstractmethod
    def _as_objective(self) -> Objective:
        """On the graph as it stands, which must have a live edge."""

    def _slot(self, node: int) -> int:
        return int(self.store.nodes_of(np.array([node]))[0])


def _in_units(amounts: Array, objective: Objective) -> Array:
    """Round as the objective does, to the unit of spreads."""
    if amounts.dtype.kind == "i":
        return amounts
    return (amounts * objective.terms["scale"] + 0.5).astype(np.int64)
