"""Greedy on the mean spread, under a chance or a fade.

It works afresh for each answer, from a plain log of the live interactions. So it keeps no adjacency
lists, adding an interaction costs almost nothing, and the graph can be split into parts. It takes
*row pieces*, which have the interactions of some whole steps in a compact form.
"""

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.measures.mean.parts import OnePart, Parts
from tdn_ray.measures.mean.spread import MeanSpread
from tdn_ray.measures.specs import MeanSpreadSpec
from tdn_ray.model.pieces import NO_OUTCOME, RANKED, Outcome, blank_answers


class MeanGreedy:
    """Runs greedy on a graph's parts, wherever those are."""

    def __init__(self, settings: Settings, parts: Parts) -> None:
        self.parts = parts
        self._settings = settings

    def process(self, piece: RowPiece) -> Outcome:
        """Add a piece's rows, and answer at its answer steps."""
        self.parts.add(piece)
        if not len(piece.answer_steps):
            return NO_OUTCOME

        answers = blank_answers(piece.answer_steps)
        are_ranked = piece.figures.are_ranked(piece.answer_steps)  # one flag, or one for each
        answers["is_ranked"] = are_ranked
        wants_rankings = are_ranked is not False
        most_seeds = min(self._settings.most_seeds, self.parts.id_count)
        seeds = np.zeros((len(answers), most_seeds), np.int32)
        ranked = np.zeros(seeds.shape if wants_rankings else (0, 0), RANKED)
        self.parts.answer_greedily(self._settings.k, answers, seeds, ranked)

        used_columns = answers["size"].max()
        oracle_calls = int(answers["oracle_calls"][-1])
        return Outcome(
            answers=answers,
            seeds=seeds[:, :used_columns],
            oracle_calls=oracle_calls,
            traversals=oracle_calls,  # each gain takes a search of its own
            ranked=ranked[:, :used_columns] if wants_rankings else None,
        )

    def measure_at(self, step: int) -> MeanSpread:
        """Return the measure at a step, which must not be before the last piece's `keep_from`."""
        return MeanSpread(self.parts, step)


def hops_and_scale(settings: Settings) -> tuple[int, int]:
    """Return the two numbers by which a graph's parts know the measure."""
    measure = settings.measure
    assert isinstance(measure, MeanSpreadSpec)
    return measure.hops, measure.scale


def one_part_for(settings: Settings) -> OnePart:
    return OnePart(*hops_and_scale(settings))
