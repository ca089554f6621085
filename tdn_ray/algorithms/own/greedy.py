"""Lazy greedy on the user's own objective, afresh for every answer.

A node's *gain* is what it would add to the spread of the seeds so far. Gains only fall as seeds are
added, so a gain from an earlier round is a bound, and only the best node's need be fresh.
"""

import heapq
from typing import NamedTuple

from tdn_ray.algorithms.algorithm import CursorAlgorithm
from tdn_ray.algorithms.own.answers import give_seeds
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer, without_rankings
from tdn_ray.measures.own.oracle import LatestOracle, Oracle
from tdn_ray.measures.own.views import LabelledGraph
from tdn_ray.model.constants import NONE
from tdn_ray.model.labels import Label


class Picks(NamedTuple):
    seeds: list[Label]
    upper_bound: int  # on the spread of the included nodes with any k candidates
    oracle_calls: int


def pick_greedily(oracle: Oracle, k: int, included: list[Label]) -> Picks:
    """Add up to k candidates to the included nodes. A tie goes to the eldest."""
    candidates = oracle.view.candidates
    seeds = list(included)
    # Each entry is a gain, negated, with its node's place and the number of seeds at the time.
    gains = [
        (-oracle.gain(node, seeds), place, len(seeds)) for place, node in enumerate(candidates)
    ]
    heapq.heapify(gains)
    calls = len(gains)
    bounds = [oracle.spread([*included, *candidates])]
    while gains and len(seeds) < len(included) + k:
        negated_gain, place, seed_count = heapq.heappop(gains)
        if seed_count < len(seeds):  # the gain is stale
            calls += 1
            heapq.heappush(gains, (-oracle.gain(candidates[place], seeds), place, len(seeds)))
            continue
        gain = -negated_gain
        # Rounding may hide half a unit of a spread, and a whole unit of a gain over some seeds.
        rounding = k if seeds else k // 2
        bounds.append(oracle.spread(seeds) + k * max(gain, 0) + rounding)
        if gain <= 0:
            break
        seeds.append(candidates[place])
    return Picks(seeds, min(bounds), calls)


class OwnGreedy(CursorAlgorithm):
    """Runs greedy on the whole live graph at each answer."""

    def _resume(self, state: State) -> None:
        assert self.settings.measure.own_function
        self._oracles = LatestOracle(self.settings.measure.own_function)

    def _run(self, cursor: PieceCursor) -> None:
        tally = self.workspace.scratch.tally
        unranked = without_rankings(cursor)  # the kernel would rank seeds by reach
        while True:
            due = next_answer(self.store.updater, unranked, int(tally["oracle_calls"]))
            if due == NONE:
                return
            if not self.store.node_count:
                continue
            graph = LabelledGraph(self.store.snapshot())
            oracle = self._oracles.on(graph.view())
            included = graph.attributes["label"][graph.attributes["is_included"]].tolist()
            picks = pick_greedily(oracle, self.settings.k, included)
            give_seeds(cursor, picks.seeds, graph, oracle)
            answer = cursor.answers[due]
            answer["score"] = answer["spread"]
            answer["upper_bound"] = picks.upper_bound
            tally["oracle_calls"] += picks.oracle_calls
