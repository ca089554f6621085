"""Drawing the best answer of each part of a run, before its graph is gone."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from tdn_ray.model.answers import Answer, Answers, Drawing
from tdn_ray.model.arrays import Array
from tdn_ray.model.node_lists import amount
from tdn_ray.session.live_graph import LiveGraph

DRAWN_SEEDS = 8
_MOST_PARTS, _AUDIENCE_EACH, _MOST_SHARED = 6, 11, 24


class Peaks:
    """The parts have equal numbers of steps. As the run grows, they merge in pairs."""

    def __init__(self) -> None:
        self._drawings: list[Drawing] = []
        self._part_steps = 1

    def after(self, answers: Answers, draw_one: Callable[[Answer], Drawing]) -> tuple[Drawing, ...]:
        """The drawings so far, once any of these that is the best of its part has been drawn."""
        steps, spreads = answers.records["step"], answers.records["spread"]
        while steps[-1] > _MOST_PARTS * self._part_steps:
            self._part_steps *= 2
        best = {self._part(each.step): each for each in sorted(self._drawings, key=_merit)}
        for part in np.unique(parts := (steps - 1) // self._part_steps).tolist():
            row = int(np.where(parts == part, spreads, -1).argmax())
            answer = answers[row : row + 1].last
            if answer.spread > (best[part].spread if part in best else 0):
                best[part] = draw_one(answer)
        self._drawings = [best[part] for part in sorted(best)]
        return tuple(self._drawings)

    def _part(self, step: int) -> int:
        return (step - 1) // self._part_steps


def draw(answer: Answer, graph: LiveGraph) -> Drawing:
    """The graph must have all that the seeds reached at that answer."""
    seeds, measure = graph.ranking(answer.seeds), graph.measure
    labels, decimals = graph.labels, graph.decimals
    ids = labels.find([seed.label for seed in seeds[:DRAWN_SEEDS]])
    pairs = zip(combinations(range(len(ids)), 2), measure.overlaps(ids), strict=True)
    overlaps = [(*pair, amount(shared, decimals)) for pair, shared in pairs if shared > 0]
    newest_first = measure.store.snapshot().arrivals[::-1]
    targets = (newest_first["target"][newest_first["source"] == seed] for seed in ids)
    sample = _sample([each[np.sort(np.unique(each, return_index=True)[1])] for each in targets])
    audience = list(zip(labels.decode(np.array([*sample], np.int32)), sample.values(), strict=True))
    return Drawing(answer.step, answer.spread, seeds, audience, overlaps)


def _merit(drawing: Drawing) -> tuple[float, int]:
    return drawing.spread, -drawing.step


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
