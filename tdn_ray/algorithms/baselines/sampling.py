"""What IMM and TIM+ have in common: for each answer, they sample the live graph afresh."""

import math
from abc import abstractmethod

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.baselines.sketches import add_sketches, max_cover, new_index, with_room
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_wanted_answer
from tdn_ray.kernels.rng import new_rng, reseed
from tdn_ray.kernels.sieve.scoring import answer_with, keep_candidates, list_nodes
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

EPSILON = 0.3  # as in the paper's experiments, whatever the sieves' epsilon is


class Sample:
    """A growing collection of reverse-reachable sets of one graph."""

    def __init__(self, random_seed: int) -> None:
        self._index = new_index(new_rng(random_seed))

    def start(self, graph: Graph, nodes: Array) -> None:
        self._graph, self.nodes, self.pairs = graph, len(nodes), int(graph.counts["pairs"])
        self.candidates = int(graph.counts["candidates"])
        index = self._index = with_room(self._index, len(graph.nodes), len(nodes))
        index.population[: len(nodes)], index.members["key"][nodes] = nodes, np.arange(len(nodes))
        index.counts["population"], index.counts["drawn"] = len(nodes), 0
        reseed(index.rng, graph.counts["now"])
        self.clear()

    def clear(self) -> None:
        members, counts = self._index.members, self._index.counts
        members["first"], members["count"] = NONE, 0
        counts["sketches"] = counts["entries"] = counts["allotted"] = 0

    def grow_to(self, wanted: float) -> None:
        counts = self._index.counts
        while counts["sketches"] < wanted:
            entries = counts["entries"] + math.ceil(wanted) - counts["sketches"] + self.nodes
            self._index = with_room(self._index, 0, int(entries))
            add_sketches(self._graph, self._index, math.ceil(wanted))

    def best_seeds(self, k: int) -> tuple[Array, float]:
        """Greedy's k seeds, and their estimated influence."""
        seeds = np.empty(k, np.int32)
        return seeds, self._scaled(max_cover(self._graph, self._index, seeds, False))

    def influence(self, seeds: Array) -> float:
        return self._scaled(max_cover(self._graph, self._index, seeds, True))

    @property
    def widths(self) -> Array:
        """For each set, the number of pairs that end in it."""
        return self._index.sketches["width"][: self._index.counts["sketches"]]

    @property
    def drawn(self) -> int:
        return int(self._index.counts["drawn"])

    def _scaled(self, covered: int) -> float:
        return self.nodes * covered / int(self._index.counts["sketches"])


class SamplingAlgorithm(Algorithm):
    keeps_repeats = True

    def _resume(self, state: State) -> None:
        self._sample = Sample(self.settings.random_seed)

    def _run(self, cursor: PieceCursor) -> None:
        updater, scratch, k = self.workspace.updater, self.workspace.scratch, self.settings.k
        while next_wanted_answer(updater, cursor, 0) != NONE:
            seeds = scratch.found[: list_nodes(updater.graph, scratch, scratch.found)]
            if updater.graph.counts["candidates"] <= k:
                seeds = seeds[: keep_candidates(updater.graph, seeds)]
            else:
                self._sample.start(updater.graph, seeds)
                seeds = self._choose(self._sample, k)
                scratch.tally["traversals"] += self._sample.drawn
            answer_with(self.workspace, seeds, cursor)

    @abstractmethod
    def _choose(self, sample: Sample, k: int) -> Array:
        """k of the candidates, of which there are more than k."""


def log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
