"""BasicReduction, the paper's Algorithm 2: a SieveADN instance for each expiry.

The instance that answers at step t is fed, step by step, the edges that live until t. They are all
still live at t, so its feeding can wait until then. That gives the paper's answers, (1/2 - epsilon)
of the optimum, with one instance in memory instead of L, and none for steps that get no answer.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.sieve_adn import feed_logged, start
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_wanted_answer
from tdn_ray.kernels.sieve.grid import Grid, new_grid
from tdn_ray.kernels.sieve.proposals import propose_best
from tdn_ray.kernels.sieve.state import sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE


@entry
def _track(workspace: Workspace, grid: Grid, shards: Array, cursor: PieceCursor) -> None:
    graph, sieve = workspace.updater.graph, sieve_at(workspace.pool, 0)
    edges, counts, eldest = graph.edges, graph.counts, 0
    while (
        next_wanted_answer(workspace.updater, cursor, workspace.scratch.tally.oracle_calls) != NONE
    ):
        while eldest < counts.logged and edges[eldest].expiry < counts.now:
            eldest += 1
        for shard in shards:
            start(graph, sieve, workspace.scratch, grid, shard)
            sieve.head.until = counts.now
            first = eldest
            while first < counts.logged:
                beyond = first + 1
                if edges[first].expiry >= counts.now:
                    sieve.head.born_by = edges[first].born
                    while beyond < counts.logged and edges[beyond].born == edges[first].born:
                        beyond += 1
                    feed_logged(workspace, grid, sieve, first, beyond)
                first = beyond
            propose_best(graph, sieve, cursor)


class BasicReduction(Algorithm):
    def _resume(self, state: State) -> None:
        self._grid = new_grid(self.settings.k, self.settings.epsilon, self.assignment.shards)

    def _run(self, cursor: PieceCursor) -> None:
        _track(self.workspace, self._grid, np.array(self.assignment.mine, np.int64), cursor)
