"""Algorithms under a measure that depends on each interaction's details."""

from dataclasses import replace
from typing import Any

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm, class_named
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.measures.detailed import DetailedMeasure
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Piece


class MeasuredGreedy(Algorithm):
    """Lazy greedy, afresh for every answer."""

    keeps_repeats = True
    _measure: DetailedMeasure[Any] | None = None

    def _run(self, cursor: PieceCursor) -> None:
        if not (self._measure and self._measure.has_room):
            measure = self.settings.measure.on(self.store)
            assert isinstance(measure, DetailedMeasure)
            self._measure = measure
        self._measure.answer_greedily(cursor, self.settings.k, self.workspace.scratch.tally)


class Rescored(Algorithm):
    """A baseline that picks seeds its own way. It is stopped at each answer to be scored."""

    keeps_repeats = True

    def _resume(self, state: State) -> None:
        baseline = class_named(self.settings.traits.implementation)
        settings = replace(self.settings, certify=False)  # that is done here, once
        self._baseline = baseline(settings, self.store, self.assignment, state)

    def _run(self, cursor: PieceCursor) -> None:
        steps, tally = cursor.answers["step"], self.workspace.scratch.tally
        parts = np.split(cursor.arrivals, cursor.arrivals["born"].searchsorted(steps, "right"))
        for index, arrivals in enumerate(parts):
            due = np.s_[index : index + 1]  # the last part has no answer
            outcome = self._baseline.process(
                Piece(arrivals, steps[due]), cursor.answers["wanted"][due]
            )
            tally["oracle_calls"] += outcome.oracle_calls
            tally["traversals"] += outcome.traversals
            if len(outcome.answers):
                outcome.answers["is_ranked"] = cursor.answers["is_ranked"][due]
                cursor.answers[due] = outcome.answers
                cursor.answers["oracle_calls"][index] = tally["oracle_calls"]
                self._score(cursor, index, outcome.seeds[0])

    def _score(self, cursor: PieceCursor, index: int, seeds: Array) -> None:
        if len(seeds):
            measure, answer = self.settings.measure.on(self.store), cursor.answers[index]
            cursor.seeds[index, : len(seeds)] = seeds
            answer["score"] = answer["spread"] = measure.spread(seeds)
            if answer["is_ranked"]:
                cursor.ranked[index, : len(seeds)] = measure.rank(seeds)
