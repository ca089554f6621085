"""Algorithms under the measures that need each interaction's details: its chance, or its time.

A *measure* is a way to count the spread of some seeds. `settings.measure` names one, and its method
`on` returns an object that works that measure out on a live graph.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm, class_named
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.measures.detailed import DetailedMeasure
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Piece


class MeasuredGreedy(CursorAlgorithm):
    """Runs lazy greedy on the chosen measure, afresh for every answer."""

    keeps_repeats = True
    _measure: DetailedMeasure[Any] | None = None  # kept for as long as its arrays fit the graph

    def _run(self, cursor: PieceCursor) -> None:
        if not self._measure or not self._measure.has_room:  # none yet, or it is too small
            measure = self.settings.measure.on(self.store)
            assert isinstance(measure, DetailedMeasure)  # `class_of` picks this class for no other
            self._measure = measure
        self._measure.answer_greedily(cursor, self.settings.k, self.workspace.scratch.tally)


class Rescored(CursorAlgorithm):
    """Runs a baseline that picks seeds its own way, and scores those by the chosen measure.

    The baseline shares the graph. It is stopped at each answer, so that the seeds are scored on the
    graph of that step.
    """

    keeps_repeats = True

    def _resume(self, state: State) -> None:
        baseline = class_named(self.settings.traits.implementation)
        settings = replace(self.settings, certify=False)  # this class certifies, once
        self._baseline = baseline(settings, self.store, self.assignment, state)

    def _run(self, cursor: PieceCursor) -> None:
        answers = cursor.answers
        tally = self.workspace.scratch.tally
        # Cut the piece's edges after each answer's step. The last part has the edges that come
        # after all the answers, and so has no answer.
        part_ends = cursor.arrivals["born"].searchsorted(answers["step"], "right")
        for index, arrivals in enumerate(np.split(cursor.arrivals, part_ends)):
            due = answers[index : index + 1]  # a view of the part's answer, if it has one
            outcome = self._baseline.process(Piece(arrivals, due["step"]))
            tally["oracle_calls"] += outcome.oracle_calls
            tally["traversals"] += outcome.traversals
            if len(outcome.answers):
                # Take the baseline's answer, but keep the request for a ranking, and count the
                # oracle calls from the start of the whole piece.
                outcome.answers["is_ranked"] = due["is_ranked"]
                due[:] = outcome.answers
                due["oracle_calls"] = tally["oracle_calls"]
                if len(outcome.seeds[0]):
                    measure = self.settings.measure.on(self.store)
                    score_seeds(measure, cursor, index, outcome.seeds[0])


def score_seeds(measure: Measure, cursor: PieceCursor, index: int, seeds: Array) -> None:
    """Give the answer at `index` these seeds, with their spread and any ranking."""
    answer = cursor.answers[index]
    answer["score"] = 0
    if not len(seeds):
        return
    spread = measure.spread(seeds)
    answer["score"] = spread
    answer["spread"] = spread
    answer["size"] = len(seeds)
    cursor.seeds[index, : len(seeds)] = seeds
    if answer["is_ranked"]:
        cursor.ranked[index, : len(seeds)] = measure.rank(seeds)
