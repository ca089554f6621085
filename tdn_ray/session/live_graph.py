"""Questions about a session's live graph, asked and answered in labels."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer, Audience, Explanation, RankedSeed, Ranking, ReachedNode
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import EPOCH
from tdn_ray.model.labels import Label, other_spelling
from tdn_ray.model.node_lists import amount
from tdn_ray.model.pieces import times_in

if TYPE_CHECKING:
    import networkx

_ROUNDING = 1 + 1e-12  # two chances within this ratio are equal


class LiveGraph:
    """A view and no copy, so it is good only until the session moves."""

    def __init__(
        self, measure: Measure, labels: LabelTable, settings: Settings, has_dates: bool
    ) -> None:
        self.measure, self.labels, self._settings = measure, labels, settings
        self.decimals, self._has_dates = settings.measure.decimals, has_dates

    def spread(self, seeds: list[Label]) -> int | float:
        return amount(self.measure.spread(self.labels.find(seeds)), self.decimals)

    def reached(self, seeds: list[Label]) -> set[Label]:
        return set(self.labels.decode(self.measure.reached(self.labels.find(seeds))))

    def ranking(self, seeds: list[Label]) -> list[RankedSeed]:
        """The seeds must be live."""
        decimals, direct_decimals = self.decimals, self._settings.measure.direct_decimals
        return Ranking(
            RankedSeed(
                seeds[place],
                amount(reach, decimals),
                amount(adds, decimals),
                amount(direct, direct_decimals),
            )
            for place, direct, reach, adds in self.measure.rank(self.labels.find(seeds)).tolist()
        )

    def certified(self, answer: Answer) -> Answer:
        """The answer at this graph's step, with as tight a bound as can be had."""
        if self._settings.certify or answer.spread == answer.upper_bound:
            return answer
        if (units := self.measure.tight_bound(self._settings.k)) == FOREVER:
            return answer
        bound = amount(units, self.decimals)
        known = bound if answer.upper_bound is None else answer.upper_bound
        return replace(answer, upper_bound=min(bound, known))

    def best_alone(self, seeds: list[Label]) -> list[RankedSeed]:
        """Return the candidates that reach most by themselves, with ties going to the seeds.

        There is one more than an answer may have, to show whether the last place is tied. A node's
        `adds` is what it would add to the seeds.
        """
        count = self._settings.most_seeds + 1
        best, _ = self.measure.best_alone(count)
        nodes = self.ranking(list(dict.fromkeys([*seeds, *self.labels.decode(best)])))
        chosen = set(seeds)
        nodes = sorted(nodes, key=lambda node: (-node.reach, node.label not in chosen))[:count]
        others = [node.label for node in nodes if node.label not in chosen]
        adds = {}
        if others:  # this may take a pass over the graph
            gains = self.measure.gains(self.labels.find(seeds), self.labels.find(others))
            adds = dict(zip(others, gains.tolist(), strict=True))
        return [replace(x, adds=amount(adds.get(x.label, 0), self.decimals)) for x in nodes]

    def tied_for_lead(self, most: int) -> int:
        """Count the candidates that share the largest spread of their own, up to a limit."""
        _, spreads = self.measure.best_alone(most)
        return int(np.count_nonzero(spreads == spreads.max(initial=0)))

    def audience(self, seeds: list[Label]) -> Audience:
        """Return the nodes that these live seeds reach, the likeliest first."""
        if not seeds:
            return Audience()
        ranked = [seed.label for seed in self.ranking(seeds)]
        ids = self.labels.find(ranked)
        nodes, chances = self.measure.chances(ids)
        places = self._likeliest_seeds(ids)[nodes].tolist()
        labels = self.labels.decode(nodes).tolist()
        rows = zip(labels, map(_shown, chances.tolist()), places, strict=True)

        def order(row: tuple[Label, float, int]) -> tuple[float, int, bool, str, bool]:
            label, chance, place = row
            return -chance, place, label != ranked[place], str(label), isinstance(label, str)

        return Audience(
            ReachedNode(label, chance, ranked[place])
            for label, chance, place in sorted(rows, key=order)
        )

    def explain(self, label: Label, seeds: list[Label]) -> Explanation:
        measure = self.measure
        if not len(own := measure.live(self.labels.find([label]))):
            return Explanation(label)
        ids = self.labels.find([seed.label for seed in self.ranking(seeds)])
        node, [figures] = int(own[0]), self.ranking([label])
        found = (measure.path(seed, node) for seed in ids.tolist() if seed != node)
        paths = [(self.labels.decode(path.nodes).tolist(), path) for path in found if path]
        return Explanation(
            label,
            is_live=True,
            is_candidate=measure.is_candidate(node),
            is_seed=label in seeds,
            direct=figures.direct,
            reach=figures.reach,
            adds=amount(measure.spread(np.append(ids, own)) - measure.spread(ids), self.decimals),
            paths={nodes[0]: nodes for nodes, _ in paths},
            chances={nodes[0]: _shown(path.chance) for nodes, path in paths if path.chance},
            times={nodes[0]: self._times(path.times) for nodes, path in paths if path.times},
        )

    def core_reached_by(self, seeds: list[Label], least: int) -> tuple[int, int] | None:
        """The size of a core of at least so many nodes, and its spread in units of weight."""
        core = self.measure.core()
        if len(core) < least or core[0] not in self.measure.reached(self.labels.find(seeds)):
            return None
        return len(core), self.measure.spread(core)

    def live_spellings(self, labels: list[Label]) -> dict[Label, Label]:
        """For each label that is not live, its digits as text or as an integer, if that is live."""
        others = {each: other for each in labels if (other := other_spelling(each)) is not None}
        if not others:
            return {}
        ids = self.measure.live(self.labels.find([*others, *others.values()]))
        live = set(self.labels.decode(ids))
        return {each: other for each, other in others.items() if each not in live and other in live}

    def to_networkx(self, seeds: list[Label] | None = None) -> "networkx.DiGraph":
        """Given `seeds`, a node is `reached_by` the highest of them in rank that reaches it."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_weighted_edges_from(self._edges(), weight="expiry")
        if chances := self.measure.pair_chances():
            *ends, values = map(np.array, zip(*chances, strict=True))
            pairs = zip(*map(self.labels.decode, ends), map(_shown, values), strict=True)
            graph.add_weighted_edges_from(pairs, weight="chance")
        if self._settings.measure.follows_times:
            self._add_times(graph)
        if seeds is not None:
            graph.add_nodes_from(list(graph), seed=False, reached_by=None)
            graph.add_nodes_from(seeds, seed=True)
            for seed in reversed(self.ranking(seeds)):
                graph.add_nodes_from(self.reached([seed.label]), reached_by=seed.label)
            if self._settings.measure.is_mean:
                self._add_chances(graph, seeds)
        return graph

    def _likeliest_seeds(self, seeds: Array) -> Array:
        """Return by label id the place of the first seed that is most likely to reach it."""
        best = np.zeros(self.labels.capacity)
        places = np.zeros(self.labels.capacity, np.int64)
        for place in range(len(seeds)):
            nodes, chances = self.measure.chances(seeds[[place]])
            are_likelier = chances > best[nodes] * _ROUNDING
            best[nodes[are_likelier]] = chances[are_likelier]
            places[nodes[are_likelier]] = place
        places[seeds] = np.arange(len(seeds))
        return places

    def _add_chances(self, graph: "networkx.DiGraph", seeds: list[Label]) -> None:
        graph.add_nodes_from(list(graph), chance=0.0)
        if seeds:
            nodes, chances = self.measure.chances(self.labels.find(seeds))
            for label, chance in zip(self.labels.decode(nodes), chances.tolist(), strict=True):
                graph.nodes[label]["chance"] = _shown(chance)

    def _add_times(self, graph: "networkx.DiGraph") -> None:
        edges = self.measure.store.snapshot().arrivals
        ends = (self.labels.decode(edges[end]) for end in ("source", "target"))
        for source, target, time in zip(*ends, self._times(times_in(edges)), strict=True):
            graph.edges[source, target].setdefault("times", []).append(time)

    def _times(self, times: list[float | None]) -> list[float | datetime | None]:
        if not self._has_dates:
            return [*times]
        return [None if each is None else EPOCH + timedelta(microseconds=each) for each in times]

    def _edges(self) -> list[tuple[Label, Label, float]]:
        """Each as (source, target, expiry), by expiry. So a pair's last edge gives the pair's."""
        edges = self.measure.store.snapshot().arrivals
        edges = edges[edges["expiry"].argsort(kind="stable")]
        expiries = [math.inf if each == FOREVER else each for each in edges["expiry"].tolist()]
        sources, targets = (self.labels.decode(edges[end]) for end in ("source", "target"))
        return list(zip(sources, targets, expiries, strict=True))


def _shown(chance: float) -> float:
    """Without the last digits, which are those of rounding."""
    return float(f"{chance:.12g}")
