"""What IMM and TIM+ have in common: for each answer, they sample the live graph afresh.

Their papers say "reverse-reachable set" for what `sketches.py` calls a sketch, and here it is a
*set* for short. It holds the nodes whose influence gets through to a random node in one trial. A
*candidate* is a node that may be a seed, and a *pair* is all the live edges from a node to another.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm
from tdn_ray.algorithms.baselines.sketches import (
    add_sketches,
    count_covered,
    cover_greedily,
    new_index,
    with_room,
)
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer
from tdn_ray.kernels.rng import new_rng, reseed
from tdn_ray.kernels.sieve.scoring import answer_with, keep_candidates, list_nodes
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

EPSILON = 0.3  # as in the experiments of the sieves' paper, whatever --epsilon is


class Cover(NamedTuple):
    """Seeds that were chosen to be in many of a sample's sets."""

    seeds: Array
    influence: float  # as those same sets estimate it


class Sample:
    """A growing collection of reverse-reachable sets of one graph. Call `start` before all else."""

    def __init__(self, random_seed: int) -> None:
        self._index = new_index(new_rng(random_seed))

    def start(self, graph: Graph, nodes: Array) -> None:
        """Begin with no sets, on a graph with these live nodes.

        The draws then depend on the random seed, the graph's step and the order of `nodes`.
        """
        self._graph = graph
        self.node_count = len(nodes)
        self.pair_count = int(graph.counts["pairs"])
        self.candidate_count = int(graph.counts["candidates"])
        self._index = with_room(self._index, slots=len(graph.nodes), entries=len(nodes))
        index = self._index
        index.population[: len(nodes)] = nodes
        index.members["key"][nodes] = np.arange(len(nodes))  # what stands for each node in hashes
        index.counts["population"] = len(nodes)
        index.counts["drawn"] = 0
        reseed(index.rng, graph.counts["now"])
        self.clear()

    def clear(self) -> None:
        """Drop all the sets."""
        members = self._index.members
        members["first"] = NONE
        members["count"] = 0
        counts = self._index.counts
        counts["sketches"] = counts["entries"] = counts["allotted"] = 0

    def grow_to(self, wanted: float) -> None:
        """Draw sets until there are at least this many."""
        counts = self._index.counts
        wanted_sets = math.ceil(wanted)
        while counts["sketches"] < wanted_sets:
            # An entry is one node in one set. Each set takes at least one entry, and a set is drawn
            # only if there is room for it to hold every node.
            missing_sets = wanted_sets - counts["sketches"]
            entries = int(counts["entries"] + missing_sets + self.node_count)
            self._index = with_room(self._index, slots=0, entries=entries)  # no more nodes
            add_sketches(self._graph, self._index, wanted_sets)

    def greedy_cover(self, k: int) -> Cover:
        """Return the k candidates that greedy picks to be in the most sets."""
        seeds = np.empty(k, np.int32)
        covered = cover_greedily(self._graph, self._index, seeds)
        return Cover(seeds, self._as_influence(covered))

    def influence(self, seeds: Array) -> float:
        """Return the sets' estimate of these seeds' influence."""
        return self._as_influence(count_covered(self._index, seeds))

    @property
    def widths(self) -> Array:
        """The width of each set: the number of pairs that end in it."""
        return self._index.sketches["width"][: self._index.counts["sketches"]]

    @property
    def drawn(self) -> int:
        """The number of sets that have been drawn since `start`, with those that were dropped."""
        return int(self._index.counts["drawn"])

    def _as_influence(self, covered_sets: int) -> float:
        return self.node_count * covered_sets / int(self._index.counts["sketches"])


class SamplingAlgorithm(CursorAlgorithm):
    """An algorithm that chooses each answer's seeds from a new sample."""

    keeps_repeats = True

    def _resume(self, state: State) -> None:
        self._sample = Sample(self.settings.random_seed)

    def _run(self, cursor: PieceCursor) -> None:
        updater = self.workspace.updater
        graph = updater.graph
        scratch = self.workspace.scratch
        k = self.settings.k
        while next_answer(updater, cursor, oracle_calls=0) != NONE:
            node_count = list_nodes(graph, scratch, scratch.found)
            nodes = scratch.found[:node_count]
            if graph.counts["candidates"] <= k:  # there is no choice to make: all become seeds
                candidate_count = keep_candidates(graph, nodes)
                seeds = nodes[:candidate_count]
            else:
                self._sample.start(graph, nodes)
                seeds = self._choose(self._sample, k)
                scratch.tally["traversals"] += self._sample.drawn
            answer_with(self.workspace, seeds, cursor)

    @abstractmethod
    def _choose(self, sample: Sample, k: int) -> Array:
        """Return k of the candidates, of which there are more than k. The sample is empty."""


def log_choose(n: int, k: int) -> float:
    """Return the natural logarithm of the number of ways to choose k of n."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
