"""Drawing the best answer of each part of a run, before its graph is gone."""

from itertools import combinations

import numpy as np

from tdn_ray.kernels.graph.piece_cursor import new_cursor, play_until
from tdn_ray.kernels.graph.queries import GraphQueries
from tdn_ray.kernels.graph.ranking import rank_seeds
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.answers import Answer, Answers, Drawing, RankedSeed
from tdn_ray.model.arrays import Array
from tdn_ray.model.node_lists import amount
from tdn_ray.model.pieces import Piece
from tdn_ray.runs.labels import LabelTable

_MOST_PARTS, _MOST_SEEDS, _AUDIENCE_EACH, _MOST_SHARED = 6, 8, 11, 24


class PeakDrawer:
    """It follows the pieces on a graph of its own, on any engine.

    The parts have equal numbers of steps. As the run grows, they merge in pairs.
    """

    def __init__(self, store: GraphStore, drawings: list[Drawing]) -> None:
        self._store, self.drawings, self._part_steps = store, drawings, 1

    def follow(self, piece: Piece, block: Answers, labels: LabelTable) -> None:
        store, steps, spreads = self._store, block.records["step"], block.records["spread"]
        store.reserve(piece.arrivals, piece.attributes)
        cursor = new_cursor(piece, 0)
        while piece.last_step > _MOST_PARTS * self._part_steps:
            self._part_steps *= 2
        best = {self._part(each.step): each for each in sorted(self.drawings, key=_merit)}
        for part in np.unique(parts := (steps - 1) // self._part_steps).tolist():
            row = int(np.where(parts == part, spreads, -1).argmax())
            answer = block[row : row + 1].last
            if answer.spread > (best[part].spread if part in best else 0):
                play_until(store.updater, cursor, answer.step)
                best[part] = _draw(store, labels, answer, block.decimals)
        play_until(store.updater, cursor, piece.last_step)
        self.drawings = [best[part] for part in sorted(best)]

    def _part(self, step: int) -> int:
        return (step - 1) // self._part_steps


def _merit(drawing: Drawing) -> tuple[float, int]:
    return drawing.spread, -drawing.step


def _draw(store: GraphStore, labels: LabelTable, answer: Answer, decimals: int) -> Drawing:
    ids, graph = labels.find(answer.seeds), GraphQueries(store)
    ranked = rank_seeds(store, ids)[:_MOST_SEEDS]
    seeds = [
        RankedSeed(answer.seeds[place], amount(reach, decimals), amount(adds, decimals), direct)
        for place, direct, reach, adds in ranked.tolist()
    ]
    reached = [graph.reached(ids[place : place + 1]) for place in ranked["place"]]
    overlaps = [
        (one, other, amount(graph.weight(shared), decimals))
        for one, other in combinations(range(len(seeds)), 2)
        if len(shared := np.intersect1d(reached[one], reached[other], assume_unique=True))
    ]
    # Nodes are reached nearest first, and the seed itself is the nearest.
    direct = [nodes[1 : 1 + seed.direct] for nodes, seed in zip(reached, seeds, strict=True)]
    sample = _sample(direct)
    names = labels.decode(np.array(list(sample), np.int32))
    audience = list(zip(names, sample.values(), strict=True))
    return Drawing(answer.step, answer.spread, seeds, audience, overlaps)


def _sample(audiences: list[Array]) -> dict[int, list[int]]:
    """A few of each seed's own and a few that are shared, each with the seeds that point to it."""
    nodes, counts = np.unique(np.concatenate(audiences), return_counts=True)
    shared, own = [], []
    for audience in audiences:
        is_shared = np.isin(audience, nodes[counts > 1])
        shared += audience[is_shared][: _MOST_SHARED // len(audiences)].tolist()
        own += audience[~is_shared][:_AUDIENCE_EACH].tolist()
    return {
        node: [place for place, audience in enumerate(audiences) if node in audience]
        for node in shared + own
    }
