"""What every measure offers: the questions that can be asked about seeds on a live graph.

A *measure* is a way to value a set of seeds, and that value is their *spread*. A *candidate* is a
node that may be chosen as a seed. A *label id* is the small integer that stands for a node's name.
The *live* graph has the edges that have not expired, and the nodes at their ends. A *pair* is all
the live edges from one node to another.
"""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER


class Path(NamedTuple):
    """A way in which one node reaches another."""

    nodes: Array  # label ids, with both its ends
    chance: float | None = None  # that all its hops pass influence on, if the measure has chances
    times: list[float | None] | None = None  # of its interactions, if the measure follows time


class Measure(ABC):
    """Answers questions about a live graph, wherever that is held, until the graph changes.

    Its methods take and give nodes as label ids. Ids that are not live reach nothing. Spreads are
    whole numbers, as in an answer's record: with two decimals, a spread of 1.5 is given as 150.
    """

    @abstractmethod
    def spread(self, seeds: Array) -> int:
        """Return the value of these seeds together."""

    @abstractmethod
    def reached(self, seeds: Array) -> Array:
        """Return the nodes that count towards the seeds' spread."""

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        """Return the nodes that these seeds may reach, and the chance of each.

        Under a measure without chances, every node that is reached has a chance of 1.
        """
        nodes = self.reached(seeds)
        return nodes, np.ones(len(nodes))

    @abstractmethod
    def rank(self, seeds: Array) -> Array:
        """Return a RANKED record of each live seed's own figures, with the largest reach first."""

    @abstractmethod
    def path(self, source: int, target: int) -> Path | None:
        """Return the path that best shows how the source reaches the target, if there is any."""

    @abstractmethod
    def best_alone(self, k: int) -> tuple[Array, Array]:
        """Return the k candidates with the largest spreads of their own, and those spreads.

        A candidate whose spread is 0 is left out.
        """

    @abstractmethod
    def gains(self, seeds: Array, nodes: Array) -> Array:
        """Return what each of these nodes would add to the seeds. All must be live."""

    def tight_bound(self, k: int) -> int:
        """Return an upper bound on the spread of any k candidates.

        A measure that cannot prove a bound returns FOREVER, which is above every spread.
        """
        return FOREVER

    def pair_chances(self) -> list[tuple[int, int, float]]:
        """Return each live pair's source, target and chance, if the measure has chances."""
        return []

    def overlaps(self, seeds: Array) -> list[int]:
        """Return the spread that each two of these seeds share, in the order of `combinations`."""
        # What two seeds share is counted twice in the sum of their spreads, and once together.
        alone = {seed: self.spread(np.array([seed])) for seed in seeds.tolist()}
        return [
            alone[one] + alone[other] - self.spread(np.array([one, other]))
            for one, other in combinations(alone, 2)
        ]

    def core(self) -> Array:
        """Return the largest set of nodes that all reach each other.

        Under reach with no hop limit, all those nodes have the same spread, which can mislead.
        Other measures return an empty set.
        """
        return np.empty(0, np.int32)

    @abstractmethod
    def edge_count(self) -> int:
        """Return about how many edges are live."""

    @abstractmethod
    def edges(self, sources: Array | None = None) -> Array:
        """Return a copy of the live edges that start at these nodes, in the order that they came.

        With no `sources`, return them all. Only a graph file and `to_networkx` may ask for that.
        """

    @abstractmethod
    def live(self, nodes: Array) -> Array:
        """Return those of these nodes that are live."""

    @abstractmethod
    def is_candidate(self, node: int) -> bool:
        """Return whether this live node may be chosen as a seed."""
