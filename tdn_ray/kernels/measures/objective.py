"""What greedy and the rankings need of a measure, and the figures that follow from that alone.

An *amount* is a spread or a gain, as a whole number of the units in which weights are counted.

A *network* is a copy of the live graph, with a *link* for each live edge. A node is its number
there. A node's *gain* is what it would add to the spread of the seeds. To *measure* a gain is to
work it out exactly, which costs more than to *bound* it.
"""

from typing import NamedTuple, Protocol

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.measures.network import Network, fill_network
from tdn_ray.model.arrays import Array, Record, fields, new_record


class Objective(Protocol):
    """A monotone submodular function of a network's nodes, with the seeds taken so far.

    Its methods are kernels, which Python must not call.
    """

    @property
    def network(self) -> Network: ...

    @property
    def scalars(self) -> Record:
        """The numbers that every objective has. `new_scalars` lists them."""

    def clear(self) -> None:
        """Start again with no seeds."""

    def add_seeds(self, nodes: Array) -> None:
        """Make these nodes seeds, and bring `scalars.spread` up to date."""

    def measure_gains(self, nodes: Array, gains: Array) -> None:
        """Put in `gains` what each of these nodes, by itself, would add to the seeds."""

    def bound_gains(self, bounds: Array) -> None:
        """Put in `bounds` an upper bound on every node's gain, in a few passes over the network."""


class TrackedObjective(Objective, Protocol):
    """An objective that is loaded again for each answer, as the graph changes."""

    def load(self, graph: Graph, details: Array) -> None:
        """Work out what the objective needs beyond its network, which has just been filled.

        `details` has the chance and the time of each edge, by its index in the graph.
        """

    def audience(self, node: int) -> int:
        """Return how many nodes are one hop from this one, for `direct` in a ranking."""


class Coverage(Objective, Protocol):
    """An objective whose value is the weight of the nodes that any seed reaches."""

    @property
    def missed(self) -> Array:
        """What reaching each node would gain."""

    @property
    def words(self) -> Array:
        """Each node's word: the bits of the starts that reached it in the last `scan`."""

    def scan(self, starts: Array) -> None:
        """Give each start a bit, and leave in `words` those that reach each node."""


def new_scalars(batch: int) -> Record:
    """Return the record for an objective's `scalars`."""
    layout = fields(
        spread=np.int64,  # of the seeds
        work=np.int64,  # the links looked at to measure gains, since greedy last picked a seed
        batch=np.int64,  # how many gains cost no more to measure than one
    )
    scalars = new_record(layout)
    scalars["batch"] = batch
    return scalars


@by_reference
class Sorter(NamedTuple):
    """Room for putting seeds in order."""

    entries: Array  # a heap
    amounts: Array


def new_sorter(nodes: int) -> Sorter:
    return Sorter(entries=np.empty(nodes, heap.ENTRY), amounts=np.empty(nodes, np.int64))


@entry
def load(objective: TrackedObjective, graph: Graph, details: Array) -> None:
    """Load the graph as it stands into the objective, in place of any earlier graph."""
    fill_network(objective.network, graph)
    objective.load(graph, details)


@entry
def spread_of(objective: Objective, seeds: Array) -> int:
    """Make these distinct nodes the objective's only seeds, and return their spread."""
    objective.clear()
    objective.add_seeds(seeds)
    return objective.scalars.spread


@entry
def gains_beside(objective: Objective, seeds: Array, nodes: Array, gains: Array) -> None:
    """Put in `gains` what each of the nodes would add to `seeds`.

    `seeds` replace any seeds that the objective had.
    """
    objective.clear()
    objective.add_seeds(seeds)
    batch = objective.scalars.batch
    for first in range(0, len(nodes), batch):
        objective.measure_gains(nodes[first : first + batch], gains[first:])


@entry
def rank(objective: TrackedObjective, sorter: Sorter, seeds: Array, ranked: Array) -> None:
    """Fill `ranked` with the seeds by their own reach, and what each adds to those above it."""
    entries = sorter.entries
    size = len(seeds)
    objective.clear()
    objective.measure_gains(seeds, sorter.amounts)
    for place in range(size):
        heap.put(entries[place], key=-sorter.amounts[place], tie=place, item=place)
    heap.heapify(entries, size)

    for row in ranked[: len(seeds)]:
        place = entries[0].item
        row.place = place
        row.reach = -entries[0].key
        row.direct = objective.audience(seeds[place])
        size = heap.pop(entries, size)

        spread_above = objective.scalars.spread
        objective.add_seeds(seeds[place : place + 1])
        row.adds = objective.scalars.spread - spread_above
