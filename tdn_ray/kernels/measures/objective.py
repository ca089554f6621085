"""What greedy and the rankings need of a measure, and the figures that follow from that alone."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.network import Network, gather
from tdn_ray.model.arrays import Array, Record, fields, new_record


class Objective(Protocol):
    """A monotone submodular function of a network's nodes, with the seeds taken so far.

    Its amounts are in units of weight, as whole numbers or as floats.
    """

    @property
    def network(self) -> Network: ...

    @property
    def terms(self) -> Record:
        """From `new_terms`."""

    def clear(self) -> None:
        """Start again with no seeds."""

    def add_seeds(self, nodes: Array) -> None: ...

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        """What each would add to the seeds, by itself."""

    def bound_gains(self, bounds: Array) -> None:
        """For every node, with a few passes over the network."""

    def rounded(self, amount: Any) -> int:
        """In the unit of an answer's spread."""


class TrackedObjective(Objective, Protocol):
    """One that greedy follows from answer to answer."""

    def load(self, graph: Graph, details: Array) -> None:
        """The network has just been gathered."""

    def audience(self, node: int) -> int:
        """A seed's `direct`."""


class Coverage(Objective, Protocol):
    """One whose value is the weight of the nodes that any seed reaches. Its amounts are whole."""

    @property
    def missed(self) -> Array:
        """By node: what reaching it would gain."""

    @property
    def words(self) -> Array:
        """By node, after `scan`."""

    def scan(self, starts: Array) -> None:
        """Give each start a bit, and leave in `words` those that reach each node."""


def new_terms(amount: type, batch: int, tolerance: float = 0, scale: int = 1) -> Record:
    terms = new_record(
        fields(
            spread=amount,  # of the seeds
            work=np.int64,  # the links that gains have looked at
            batch=np.int64,  # how many gains cost no more than one
            tolerance=np.float64,  # the share by which rounding may part a gain from a tight bound
            scale=np.int64,  # the units of an answer's spread in a unit of weight
        )
    )
    terms["batch"], terms["tolerance"], terms["scale"] = batch, tolerance, scale
    return terms


@by_reference
class Sorter(NamedTuple):
    """Room for putting seeds in order."""

    entries: Array
    nodes: Array
    amounts: Array


def new_sorter(nodes: int, amount: type) -> Sorter:
    return Sorter(np.empty(nodes, heap.ENTRY), np.empty(nodes, np.int32), np.empty(nodes, amount))


@entry
def load(objective: TrackedObjective, graph: Graph, details: Array) -> None:
    gather(graph, objective.network)
    objective.load(graph, details)


@entry
def spread_of(objective: Objective, sorter: Sorter, seeds: Array) -> int:
    """They must be distinct. They are sorted, so that their order cannot change the last digit."""
    entries, size = sorter.entries, len(seeds)
    for place in range(size):
        heap.put(entries[place], seeds[place], 0, seeds[place])
    heap.heapify(entries, size)
    for place in range(len(seeds)):
        sorter.nodes[place] = entries[0].item
        size = heap.pop(entries, size)
    objective.clear()
    objective.add_seeds(sorter.nodes[: len(seeds)])
    return objective.rounded(objective.terms.spread)


@entry
def gains_beside(objective: Objective, seeds: Array, nodes: Array, gains: Array) -> None:
    """Work out what each of the nodes would add to the seeds."""
    objective.clear()
    objective.add_seeds(seeds)
    batch = objective.terms.batch
    for first in range(0, len(nodes), batch):
        objective.measure_gains(nodes[first : first + batch], gains[first:])


@entry
def rank(
    objective: TrackedObjective, sorter: Sorter, seeds: Array, spread: int, ranked: Array
) -> None:
    """Order them by their own reach. What each adds is rounded so that the sum is their spread."""
    entries, size, before = sorter.entries, len(seeds), 0
    objective.clear()
    objective.measure_gains(seeds, sorter.amounts)
    for place in range(size):
        heap.put(entries[place], -objective.rounded(sorter.amounts[place]), place, place)
    heap.heapify(entries, size)
    for seed in ranked[: len(seeds)]:
        place = entries[0].item
        seed.place, seed.reach = place, -entries[0].key
        seed.direct = objective.audience(seeds[place])
        size = heap.pop(entries, size)
        objective.add_seeds(seeds[place : place + 1])
        so_far = min(objective.rounded(objective.terms.spread), spread) if size else spread
        seed.adds, before = so_far - before, so_far
