"""Random: k live candidates, drawn afresh for every answer."""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.baselines.node_order import NodeOrder, new_order, nth_candidate, update
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_wanted_answer
from tdn_ray.kernels.rng import below, new_rng, reseed
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.scoring import answer_with
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Record
from tdn_ray.model.constants import NONE


@entry
def _track(workspace: Workspace, order: NodeOrder, rng: Record, cursor: PieceCursor) -> None:
    graph, scratch = workspace.updater.graph, workspace.scratch
    while next_wanted_answer(workspace.updater, cursor, scratch.tally.oracle_calls) != NONE:
        update(graph, order)
        reseed(rng, graph.counts.now)
        size = min(workspace.pool.heads[0].k, graph.counts.candidates)
        _shuffle_front(scratch, rng, size, graph.counts.candidates)
        for position in range(size):
            scratch.found[position] = nth_candidate(graph, order, scratch.found[position])
        answer_with(workspace, scratch.found[:size], cursor)


@inline
def _shuffle_front(scratch: Scratch, rng: Record, size: int, count: int) -> None:
    """Put in `scratch.found` the first `size` of the numbers below `count`, by Fisher and Yates."""
    numbers, stamp = scratch.found, new_stamp(scratch)
    for position in range(size):
        drawn = position + below(rng, count - position)
        for place in (position, drawn):
            if scratch.visits[place].stamp != stamp:  # the array is filled only where it is used
                scratch.visits[place].stamp, numbers[place] = stamp, place
        numbers[position], numbers[drawn] = numbers[drawn], numbers[position]


class RandomSeeds(Algorithm):
    def _run(self, cursor: PieceCursor) -> None:
        edges = int(self.store.updater.graph.counts["logged"]) + len(cursor.arrivals)
        order = new_order(edges, self.store.node_room)
        _track(self.workspace, order, new_rng(self.settings.random_seed), cursor)
