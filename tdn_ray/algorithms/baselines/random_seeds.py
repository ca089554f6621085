"""Random: k live candidates, drawn afresh for every answer."""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_wanted_answer
from tdn_ray.kernels.rng import below, new_rng, reseed
from tdn_ray.kernels.sieve.scoring import answer_with, keep_candidates, list_nodes
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Record
from tdn_ray.model.sentinels import NONE


@entry
def _track(workspace: Workspace, rng: Record, cursor: PieceCursor) -> None:
    graph, nodes = workspace.updater.graph, workspace.scratch.found
    while (
        next_wanted_answer(workspace.updater, cursor, workspace.scratch.tally.oracle_calls) != NONE
    ):
        reseed(rng, graph.counts.now)
        count = keep_candidates(graph, nodes[: list_nodes(graph, workspace.scratch, nodes)])
        size = min(workspace.pool.heads[0].k, count)
        for position in range(size):
            drawn = position + below(rng, count - position)
            nodes[position], nodes[drawn] = nodes[drawn], nodes[position]
        answer_with(workspace, nodes[:size], cursor)


class RandomSeeds(Algorithm):
    def _run(self, cursor: PieceCursor) -> None:
        _track(self.workspace, new_rng(self.settings.seed), cursor)
