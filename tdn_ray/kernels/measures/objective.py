"""What greedy and the rankings need of a measure, and the figures that follow from that alone.

An *amount* is a spread or a gain in units of weight, as a whole number or as a float. An answer
has whole numbers of a unit that may be finer, which `rounded` gives.

A *network* is a copy of the live graph, with a *link* for each live edge. A node is its number
there. A node's *gain* is what it would add to the spread of the seeds. To *measure* a gain is to
work it out exactly, which costs more than to *bound* it.
"""

from typing import Any, NamedTuple, Protocol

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

    def rounded(self, amount: Any) -> int:
        """Return an amount in the unit of an answer's spread."""


class TrackedObjective(Objective, Protocol):
    """An objective that is loaded again for each answer, as the graph changes."""

    def load(self, graph: Graph, details: Array) -> None:
        """Work out what the objective needs beyond its network, which has just been filled.

        `details` has the chance and the time of each edge, by its index in the graph.
        """

    def audience(self, node: int) -> int:
        """Return how many nodes are one hop from this one, for `direct` in a ranking."""


class Coverage(Objective, Protocol):
    """An objective whose value is the weight of the nodes that any seed reaches.

    Its amounts are whole numbers.
    """

    @property
    def missed(self) -> Array:
        """What reaching each node would gain."""

    @property
    def words(self) -> Array:
        """Each node's word: the bits of the starts that reached it in the last `scan`."""

    def scan(self, starts: Array) -> None:
        """Give each start a bit, and leave in `words` those that reach each node."""


def new_scalars(amount_type: type, batch: int, tolerance: float = 0, scale: int = 1) -> Record:
    """Return the record for an objective's `scalars`. `amount_type` is np.int64 or np.float64."""
    layout = fields(
        spread=amount_type,  # of the seeds
        work=np.int64,  # the links looked at to measure gains, since greedy last picked a seed
        batch=np.int64,  # how many gains cost no more to measure than one
        tolerance=np.float64,  # a gain within this share of its bound differs only by rounding
        scale=np.int64,  # the units of an answer's spread in a unit of weight
    )
    scalars = new_record(layout)
    scalars["batch"] = batch
    scalars["tolerance"] = tolerance
    scalars["scale"] = scale
    return scalars


def amount_type_of(objective: Objective) -> type:
    return type(objective.scalars["spread"])


@by_reference
class Sorter(NamedTuple):
    """Room for putting seeds in order."""

    entries: Array  # a heap
    nodes: Array
    amounts: Array


def new_sorter(nodes: int, amount_type: type) -> Sorter:
    return Sorter(
        entries=np.empty(nodes, heap.ENTRY),
        nodes=np.empty(nodes, np.int32),
        amounts=np.empty(nodes, amount_type),
    )


@entry
def load(objective: TrackedObjective, graph: Graph, details: Array) -> None:
    """Load the graph as it stands into the objective, in place of any earlier graph."""
    fill_network(objective.network, graph)
    objective.load(graph, details)


@entry
def spread_of(objective: Objective, sorter: Sorter, seeds: Array) -> int:
    """Make these distinct nodes the objective's only seeds, and return their spread.

    They are added in ascending order, so that the order given cannot change the last digit.
    """
    entries = sorter.entries
    size = len(seeds)
    for place in range(size):
        heap.put(entries[place], key=seeds[place], tie=0, item=seeds[place])
    heap.heapify(entries, size)
    ascending = sorter.nodes[: len(seeds)]
    for place in range(len(seeds)):
        ascending[place] = entries[0].item
        size = heap.pop(entries, size)

    objective.clear()
    objective.add_seeds(ascending)
    return objective.rounded(objective.scalars.spread)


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
def rank(
    objective: TrackedObjective, sorter: Sorter, seeds: Array, spread: int, ranked: Array
) -> None:
    """Fill `ranked` with the seeds in order of their own reach, and what each adds to those above.

    `spread` is the spread of all the seeds together. The `adds` are rounded so as to sum to it.
    """
    entries = sorter.entries
    size = len(seeds)
    objective.clear()
    objective.measure_gains(seeds, sorter.amounts)
    for place in range(size):
        reach = objective.rounded(sorter.amounts[place])
        heap.put(entries[place], key=-reach, tie=place, item=place)
    heap.heapify(entries, size)

    spread_above = 0
    for row in ranked[: len(seeds)]:
        place = entries[0].item
        row.place = place
        row.reach = -entries[0].key
        row.direct = objective.audience(seeds[place])
        size = heap.pop(entries, size)

        objective.add_seeds(seeds[place : place + 1])
        # The last seed brings the total to exactly `spread`, and no earlier one may exceed it.
        spread_so_far = spread
        if size:  # some seeds are still to come
            spread_so_far = min(objective.rounded(objective.scalars.spread), spread)
        row.adds = spread_so_far - spread_above
        spread_above = spread_so_far
