"""Drawing the best answer of each part of a run, before its graph is gone.

A *drawing* is what the report needs for its picture of an answer: the seeds, a sample of the nodes
that they point to, and how far their reaches overlap. The best answer has the largest spread.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from tdn_ray.model.answers import Answer, Answers, Drawing
from tdn_ray.model.arrays import Array
from tdn_ray.model.node_lists import from_units
from tdn_ray.session.live_graph import LiveGraph

DRAWN_SEEDS = 12
_MOST_PARTS = 6
# A drawn node is a seed's *own* if no other seed points to it, and otherwise it is *shared*.
_OWN_NODES_EACH = 11  # the most that are drawn for one seed
_MOST_SHARED_NODES = 24  # the most that are drawn for all the seeds together


class BestDrawings:
    """Keeps a drawing of the best answer in each part of a run.

    The parts have equal numbers of steps. As the run grows, they merge in pairs.
    """

    def __init__(self) -> None:
        self._drawings: list[Drawing] = []
        self._steps_a_part = 1

    def after(self, answers: Answers, draw_one: Callable[[Answer], Drawing]) -> tuple[Drawing, ...]:
        """Take the run's next answers into account, and return each part's best drawing so far.

        `draw_one` makes an answer's drawing. It is called only for an answer that beats the best of
        its part. A part in which every spread is 0 has no drawing.
        """
        steps = answers.records["step"]
        spreads = answers.records["spread"]
        while steps[-1] > _MOST_PARTS * self._steps_a_part:
            self._steps_a_part *= 2

        best_of_part: dict[int, Drawing] = {}
        for drawing in sorted(self._drawings, key=_worst_first):  # a better one replaces a worse
            best_of_part[(drawing.step - 1) // self._steps_a_part] = drawing

        parts = (steps - 1) // self._steps_a_part
        for part in np.unique(parts).tolist():
            spreads_in_part = np.where(parts == part, spreads, -1)  # -1 is below any spread
            best_row = int(spreads_in_part.argmax())
            answer = answers[best_row : best_row + 1].last
            spread_to_beat = best_of_part[part].spread if part in best_of_part else 0
            if answer.spread > spread_to_beat:
                best_of_part[part] = draw_one(answer)

        self._drawings = [best_of_part[part] for part in sorted(best_of_part)]
        return tuple(self._drawings)


def draw(answer: Answer, graph: LiveGraph) -> Drawing:
    """Return the drawing of an answer. `graph` must have every edge that the seeds reached."""
    seeds = graph.ranking(answer.seeds)
    drawn_ids = graph.labels.find([seed.label for seed in seeds[:DRAWN_SEEDS]])

    overlaps = []  # two seeds' places in `seeds`, and the spread that they share
    pairs = combinations(range(len(drawn_ids)), 2)
    for (one, other), shared in zip(pairs, graph.measure.overlaps(drawn_ids), strict=True):
        if shared > 0:
            overlaps.append((one, other, from_units(shared, graph.decimals)))

    edges = graph.measure.edges(drawn_ids)
    seeds_of_node = _sample([_newest_targets(edges, seed) for seed in drawn_ids])
    labels = graph.labels.decode(np.array(list(seeds_of_node), np.int32))
    audience = list(zip(labels, seeds_of_node.values(), strict=True))
    return Drawing(answer.step, answer.spread, seeds, audience, overlaps)


def _worst_first(drawing: Drawing) -> tuple[float, int]:
    """Sort by spread. Among equals, the earliest counts as the best."""
    return drawing.spread, -drawing.step


def _newest_targets(edges: Array, source: int) -> Array:
    """Return the nodes that a source points to, each once, with the latest edge's first."""
    targets = edges["target"][edges["source"] == source][::-1]
    _, first_places = np.unique(targets, return_index=True)
    return targets[np.sort(first_places)]


def _sample(audiences: list[Array]) -> dict[int, list[int]]:
    """Pick a few nodes from each seed's audience, and return the seeds that point to each.

    `audiences` has the nodes that each seed points to, and a seed is known by its place in that
    list. Some of the picked nodes are shared with other seeds, and some are not.
    """
    nodes, seed_counts = np.unique(np.concatenate(audiences), return_counts=True)
    shared_each = _MOST_SHARED_NODES // len(audiences)
    shared = []
    own = []
    for audience in audiences:
        are_shared = np.isin(audience, nodes[seed_counts > 1])
        shared += audience[are_shared][:shared_each].tolist()
        own += audience[~are_shared][:_OWN_NODES_EACH].tolist()
    return {
        node: [place for place, audience in enumerate(audiences) if node in audience]
        for node in shared + own
    }
