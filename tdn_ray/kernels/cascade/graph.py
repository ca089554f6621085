"""What greedy needs of a graph under chances, and the case in which it is all in one part.

Nodes are given by their label ids, and amounts are whole numbers of a small unit. A node's *gain*
is what it would add to the spread of the seeds. To *measure* a gain is to work it out exactly. The
graph also keeps an upper *bound* on each node's gain, which costs less.
"""

from typing import NamedTuple, Protocol

from tdn_ray.kernels.cascade import bounds, gains, pairs
from tdn_ray.kernels.cascade.part import Part, find_ages, pairs_of, set_totals
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items
from tdn_ray.model.arrays import Array, Record


class ChanceGraph(Protocol):
    """The live graph at one step, with the seeds taken so far. Nodes must be live, unless noted.

    `Undivided` has kernels for methods, and only kernels may call those. The other kind has Python
    for methods, and asks its parts. Functions that are `portable` work on both.
    """

    @property
    def totals(self) -> Record:
        """The whole graph's counts at the step, and its unit. `part.py` lists them."""

    def load(self, step: int) -> None:
        """Become the graph of the interactions that are live at a step. `clear` must follow."""

    def list_included(self, label_ids: Array) -> None:
        """Put the nodes that the user has made seeds in `label_ids`, in any order."""

    def find_ages(self, label_ids: Array, ages: Array) -> None:
        """Put in `ages` where each node first appears, or NONE if it is not live."""

    def count_audiences(self, label_ids: Array, sizes: Array) -> None:
        """Put in `sizes` how many nodes each activates itself, in `units_in_a_member`."""

    def clear(self) -> None:
        """Start again with no seeds."""

    def try_seeds(self, label_ids: Array, tries: Array, are_kept: bool) -> None:
        """Measure each node's gain, into a TRY. With `are_kept`, make each a seed in its turn."""

    def reset_bounds(self) -> None:
        """Forget all the bounds, and which gains have been measured."""

    def tighten_bounds(self, method: int, total_missed: int) -> None:
        """Lower each node's bound to what a method of `bounds.py` proves with the present seeds."""

    def set_bounds(self, label_ids: Array, new_bounds: Array, seed_count: int) -> None:
        """Replace the bounds of nodes whose gains were measured when there were so many seeds."""

    def measured_in(self, label_id: int) -> int:
        """Return the `seed_count` that came with a node's bound, or NONE if there was none."""

    def list_highest(self, entries: Array) -> int:
        """List the nodes with the highest bounds, as `bounds.list_highest` does for one part."""


@by_reference
class Undivided(NamedTuple):
    """A `ChanceGraph` of one part, which has nothing to pool."""

    part: Part
    totals: Record  # the part's own record

    def load(self, step: int) -> None:
        pairs.fill_pairs(self.part, step)
        pairs.count_own_nodes(self.part)
        counts = self.part.counts
        set_totals(
            self.totals,
            counts.end_node,
            counts.pairs,
            counts.weight,
            counts.included,
            counts.leaves,
        )

    def list_included(self, label_ids: Array) -> None:
        copy_items(label_ids, 0, self.part.included, 0, self.totals.included)

    def find_ages(self, label_ids: Array, ages: Array) -> None:
        find_ages(self.part, label_ids, ages)

    def count_audiences(self, label_ids: Array, sizes: Array) -> None:
        gains.count_audiences(self.part, label_ids, sizes)

    def clear(self) -> None:
        gains.clear_seeds(self.part)

    def try_seeds(self, label_ids: Array, tries: Array, are_kept: bool) -> None:
        part = self.part
        for place in range(len(label_ids)):
            node = part.node_of_id[label_ids[place]]
            gains.try_seed(part, node, pairs_of(part, node), are_kept, tries[place])

    def reset_bounds(self) -> None:
        bounds.reset_bounds(self.part)

    def tighten_bounds(self, method: int, total_missed: int) -> None:
        for number in range(bounds.count_passes(self.totals, method)):
            bounds.make_pass(self.part, method, number)
        bounds.lower_bounds(self.part, method, total_missed)

    def set_bounds(self, label_ids: Array, new_bounds: Array, seed_count: int) -> None:
        part = self.part
        bounds.set_bounds(part, label_ids, new_bounds)
        for label_id in label_ids:
            part.measured_in[part.node_of_id[label_id]] = seed_count

    def measured_in(self, label_id: int) -> int:
        return self.part.measured_in[self.part.node_of_id[label_id]]

    def list_highest(self, entries: Array) -> int:
        return bounds.list_highest(self.part, entries)
