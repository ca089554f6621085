"""Greedy: k rounds of lazy greedy on the live graph, afresh for every answer.

It keeps at least (1 - 1/e) of the optimum, and does no work between answers.

A *piece* is the edges of some whole steps, and to *play* it is to apply those steps to the graph.
A node's *gain* is what it would add to the spread of the seeds so far.
"""

from collections.abc import Callable

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm, Replayable
from tdn_ray.kernels.compiler.jit import bind, entry
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer
from tdn_ray.kernels.sieve.greedy import answer_greedily
from tdn_ray.kernels.sieve.state import sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.measures.reach import Reach
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE


@entry
def _track(workspace: Workspace, gains: Array, cursor: PieceCursor) -> None:
    """Play the piece, and run greedy at each answer."""
    updater = workspace.updater
    scratch = workspace.scratch
    sieve = sieve_at(workspace.pool, 0)
    while next_answer(updater, cursor, scratch.tally.oracle_calls) != NONE:
        answer_greedily(updater.graph, sieve, scratch, gains, cursor)


def _room_for_gains(cursor: PieceCursor) -> Array:
    """Return an array with a place for each seed's gain, since a kernel cannot allocate one."""
    most_seeds = cursor.seeds.shape[1]
    return np.empty(most_seeds, np.int64)


class Greedy(Replayable):
    """Runs greedy under the paper's measure, which is the weight of the nodes that seeds reach."""

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        return bind(_track, self.workspace, _room_for_gains(cursor), cursor)

    def _run(self, cursor: PieceCursor) -> None:
        _track(self.workspace, _room_for_gains(cursor), cursor)


class GreedyAfterIncluded(CursorAlgorithm):
    """Runs greedy for a user who has some seeds already, with --include.

    The kernel that `Greedy` uses can only start from no seeds, so this class lets `Reach` choose.
    """

    def _run(self, cursor: PieceCursor) -> None:
        scratch = self.workspace.scratch
        tally = scratch.tally
        while next_answer(self.store.updater, cursor, int(tally["oracle_calls"])) != NONE:
            if self.store.node_count:  # on an empty graph, the answer is left with no seeds
                Reach(self.store, scratch).give_answer(cursor, self.settings.k, tally)
