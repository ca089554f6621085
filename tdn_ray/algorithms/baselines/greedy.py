"""Greedy: k rounds of lazy greedy on the live graph, afresh for every answer.

It keeps at least (1 - 1/e) of the optimum, and does no work between reports.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.piece_cursor import Playback, next_wanted_report
from tdn_ray.kernels.sieve.greedy import answer_greedily
from tdn_ray.kernels.sieve.state import sieve_at
from tdn_ray.kernels.sieve.workspace import Bench
from tdn_ray.model.arrays import Array
from tdn_ray.model.sentinels import NONE


@entry
def _track(bench: Bench, gains: Array, playback: Playback) -> None:
    sieve = sieve_at(bench.pool, 0)
    while next_wanted_report(bench.network, playback, bench.scratch.tally.oracle_calls) != NONE:
        answer_greedily(bench.network.graph, sieve, bench.scratch, gains, playback)


class Greedy(Algorithm):
    def _run(self, playback: Playback) -> None:
        _track(self.bench, np.empty(playback.seeds.shape[1], np.int64), playback)
