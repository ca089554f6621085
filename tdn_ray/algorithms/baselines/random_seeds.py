"""Random: k live nodes, drawn afresh for every answer."""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.piece_cursor import Playback, next_wanted_report
from tdn_ray.kernels.rng import below, new_dice, shake
from tdn_ray.kernels.sieve.scoring import answer_with, list_nodes
from tdn_ray.kernels.sieve.workspace import Bench
from tdn_ray.model.arrays import Record
from tdn_ray.model.sentinels import NONE


@entry
def _track(bench: Bench, dice: Record, playback: Playback) -> None:
    graph, nodes = bench.network.graph, bench.scratch.found
    while next_wanted_report(bench.network, playback, bench.scratch.tally.oracle_calls) != NONE:
        shake(dice, graph.counts.now)
        count = list_nodes(graph, bench.scratch, nodes)
        size = min(bench.pool.heads[0].k, count)
        for position in range(size):
            drawn = position + below(dice, count - position)
            nodes[position], nodes[drawn] = nodes[drawn], nodes[position]
        answer_with(bench, nodes[:size], playback)


class RandomSeeds(Algorithm):
    def _run(self, playback: Playback) -> None:
        _track(self.bench, new_dice(self.settings.seed), playback)
