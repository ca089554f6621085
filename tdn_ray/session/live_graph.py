"""Questions about a session's live graph, asked and answered in labels.

The *measure* works out spreads. It knows nodes by integer ids, and counts in whole *units*, which
`from_units` turns into the user's amounts. A *candidate* is a node that may be a seed. A node's
*reach* is its spread by itself. A *pair* is a source and a target, with all the edges between them.
"""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_can_gather
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer, Audience, Explanation, RankedSeed, Ranking, ReachedNode
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label, other_spelling
from tdn_ray.model.node_lists import from_units
from tdn_ray.model.pieces import times_in
from tdn_ray.model.times import EPOCH

if TYPE_CHECKING:
    import networkx

_ROUNDING = 1 + 1e-12  # two chances within this ratio are equal
_BYTES_AN_EDGE = 700  # of a copy in networkx, with its share of the nodes
_ASK_FOR_LESS = "Ask for the seeds' audience instead, or use a shorter lifetime"


class Core(NamedTuple):
    """Nodes that all reach each other."""

    size: int
    spread: int  # in the measure's units


class LiveGraph:
    """Puts questions to a measure, and translates its ids and units to labels and amounts.

    It is a view of the session's graph, so it is valid only until the session takes another step.
    """

    def __init__(
        self, measure: Measure, labels: LabelTable, settings: Settings, has_dates: bool
    ) -> None:
        self.measure = measure
        self.labels = labels
        self.decimals = settings.measure.decimals
        self._settings = settings
        self._has_dates = has_dates

    def spread(self, seeds: list[Label]) -> int | float:
        return from_units(self.measure.spread(self.labels.find(seeds)), self.decimals)

    def reached(self, seeds: list[Label]) -> set[Label]:
        self._settings.measure.check_has_audience()
        return set(self.labels.decode(self.measure.reached(self.labels.find(seeds))))

    def ranking(self, seeds: list[Label]) -> list[RankedSeed]:
        """Return these live seeds with the largest reach first, each with its own figures."""
        direct_decimals = self._settings.measure.direct_decimals
        ranked = self.measure.rank(self.labels.find(seeds))
        figures = ranked.tolist()  # each is a RANKED as a tuple, where `place` indexes `seeds`
        return Ranking(
            RankedSeed(
                label=seeds[place],
                reach=from_units(reach, self.decimals),
                adds=from_units(adds, self.decimals),
                direct=from_units(direct, direct_decimals),
            )
            for place, direct, reach, adds in figures
        )

    def certified(self, answer: Answer) -> Answer:
        """Return `answer` with as tight an upper bound as the measure can prove.

        The answer must be that of this graph's step.
        """
        is_tight_already = self._settings.certify or answer.spread == answer.upper_bound
        if is_tight_already:
            return answer
        units = self.measure.tight_bound(self._settings.k)
        if units == FOREVER:  # the measure proves no bound
            return answer
        bound = from_units(units, self.decimals)
        if answer.upper_bound is not None:  # the algorithm has proved a bound of its own
            bound = min(bound, answer.upper_bound)
        return replace(answer, upper_bound=bound)

    def best_alone(self, seeds: list[Label]) -> list[RankedSeed]:
        """Return the candidates that reach most by themselves, with ties going to the seeds.

        The list has one node more than an answer may have seeds, to show whether the last place is
        tied. A node's `adds` is what it would add to the seeds.
        """
        count = self._settings.most_seeds + 1
        best_ids, _ = self.measure.best_alone(count)
        contenders = list(dict.fromkeys([*seeds, *self.labels.decode(best_ids)]))
        seed_set = set(seeds)
        by_reach = sorted(
            self.ranking(contenders), key=lambda node: (-node.reach, node.label not in seed_set)
        )
        best = by_reach[:count]

        others = [node.label for node in best if node.label not in seed_set]
        gain_of = {}  # a seed has no entry, since it adds nothing to the seeds
        if others:  # `gains` may take a pass over the graph, even for no nodes
            gains = self.measure.gains(self.labels.find(seeds), self.labels.find(others))
            gain_of = dict(zip(others, gains.tolist(), strict=True))
        return [
            replace(node, adds=from_units(gain_of.get(node.label, 0), self.decimals))
            for node in best
        ]

    def tied_for_lead(self, most: int) -> int:
        """Count the candidates that share the largest spread of their own, up to `most`."""
        _, spreads = self.measure.best_alone(most)
        return int(np.count_nonzero(spreads == spreads.max(initial=0)))

    def audience(self, seeds: list[Label]) -> Audience:
        """Return the nodes that these live seeds reach, the likeliest first.

        Each comes with its chance of being reached, and the seed that is most likely to reach it.
        """
        self._settings.measure.check_has_audience()
        if not seeds:
            return Audience()
        ranked_seeds = [seed.label for seed in self.ranking(seeds)]
        seed_ids = self.labels.find(ranked_seeds)
        nodes, chances = self.measure.chances(seed_ids)
        seed_ranks = self._likeliest_seeds(seed_ids)[nodes].tolist()
        labels = self.labels.decode(nodes).tolist()
        rows = zip(labels, map(_rounded, chances.tolist()), seed_ranks, strict=True)

        def sort_key(row: tuple[Label, float, int]) -> tuple[float, int, bool, str, bool]:
            """Sort by chance, then by seed, with the seed itself first, and then by label."""
            label, chance, rank = row
            # Labels may be integers or text, so they are compared as text, with 1 before "1".
            return -chance, rank, label != ranked_seeds[rank], str(label), isinstance(label, str)

        return Audience(
            ReachedNode(label, chance, ranked_seeds[rank])
            for label, chance, rank in sorted(rows, key=sort_key)
        )

    def explain(self, label: Label, seeds: list[Label]) -> Explanation:
        """Return a node's own figures, what it adds to the seeds, and how each seed reaches it."""
        measure = self.measure
        live_ids = measure.live(self.labels.find([label]))
        if not len(live_ids):
            return Explanation(label)
        node = int(live_ids[0])
        seed_ids = self.labels.find([seed.label for seed in self.ranking(seeds)])

        # These are by seed. Only some measures give a path a chance, or times.
        paths = {}
        chances = {}
        times = {}
        for seed_id in seed_ids[seed_ids != node].tolist():
            path = measure.path(seed_id, node)
            if path is None:
                continue
            labels = self.labels.decode(path.nodes).tolist()
            seed = labels[0]
            paths[seed] = labels
            if path.chance:
                chances[seed] = _rounded(path.chance)
            if path.times:
                times[seed] = self._as_dates_if_any(path.times)

        [figures] = self.ranking([label])
        gain = measure.spread(np.append(seed_ids, live_ids)) - measure.spread(seed_ids)
        return Explanation(
            label,
            is_live=True,
            is_candidate=measure.is_candidate(node),
            is_seed=label in seeds,
            direct=figures.direct,
            reach=figures.reach,
            adds=from_units(gain, self.decimals),
            paths=paths,
            chances=chances,
            times=times,
        )

    def core_reached_by(self, seeds: list[Label], least: int) -> Core | None:
        """Return the largest core, or None if it has under `least` nodes or no seed reaches it."""
        core = self.measure.core()  # to reach one of its nodes is to reach them all
        if len(core) < least or core[0] not in self.measure.reached(self.labels.find(seeds)):
            return None
        return Core(size=len(core), spread=self.measure.spread(core))

    def live_spellings(self, labels: list[Label]) -> dict[Label, Label]:
        """Return the other spelling of each label that is live only in that spelling.

        A label of digits has two spellings: as text, and as an integer.
        """
        others = {}
        for label in labels:
            other = other_spelling(label)
            if other is not None:
                others[label] = other
        if not others:
            return {}
        live_ids = self.measure.live(self.labels.find([*others, *others.values()]))
        live = set(self.labels.decode(live_ids))
        return {
            label: other for label, other in others.items() if other in live and label not in live
        }

    def to_networkx(self, seeds: list[Label] | None = None) -> "networkx.DiGraph":
        """Return a copy of the whole graph.

        If `seeds` are given, each node says whether it is a seed, and which seed reaches it.
        """
        import networkx

        check_can_gather(
            self.measure.edge_count(), _BYTES_AN_EDGE, "The whole graph", _ASK_FOR_LESS
        )
        graph = networkx.DiGraph()
        edges = self.measure.edges()
        self._add_edges(graph, edges)
        self._add_pair_chances(graph)
        if self._settings.measure.follows_times:
            self._add_times(graph, edges)
        if seeds is not None:
            self._add_seeds(graph, seeds)
            if self._settings.measure.is_mean:  # a node is reached only with some chance
                self._add_node_chances(graph, seeds)
        return graph

    def _likeliest_seeds(self, seeds: Array) -> Array:
        """Return for each label id the place in `seeds` of the seed most likely to reach it.

        Ties go to the earlier seed. A seed always gets its own place.
        """
        best_chances = np.zeros(self.labels.capacity)
        places = np.zeros(self.labels.capacity, np.int64)
        for place in range(len(seeds)):
            nodes, chances = self.measure.chances(seeds[[place]])
            are_likelier = chances > best_chances[nodes] * _ROUNDING
            best_chances[nodes[are_likelier]] = chances[are_likelier]
            places[nodes[are_likelier]] = place
        places[seeds] = np.arange(len(seeds))
        return places

    def _add_edges(self, graph: "networkx.DiGraph", edges: Array) -> None:
        """Add one edge for each pair. Edges go in by expiry, so a pair keeps its latest expiry."""
        edges = edges[edges["expiry"].argsort(kind="stable")]
        sources = self.labels.decode(edges["source"])
        targets = self.labels.decode(edges["target"])
        expiries = [math.inf if step == FOREVER else step for step in edges["expiry"].tolist()]
        graph.add_weighted_edges_from(zip(sources, targets, expiries, strict=True), weight="expiry")

    def _add_pair_chances(self, graph: "networkx.DiGraph") -> None:
        """Give each edge its pair's chance, if the measure has chances."""
        pairs = self.measure.pair_chances()
        if not pairs:
            return
        source_ids, target_ids, chances = zip(*pairs, strict=True)
        sources = self.labels.decode(np.array(source_ids))
        targets = self.labels.decode(np.array(target_ids))
        for source, target, chance in zip(sources, targets, chances, strict=True):
            graph.add_edge(source, target, chance=_rounded(chance))

    def _add_times(self, graph: "networkx.DiGraph", edges: Array) -> None:
        """Give each edge a list of the times of its pair's interactions."""
        sources = self.labels.decode(edges["source"])
        targets = self.labels.decode(edges["target"])
        times = self._as_dates_if_any(times_in(edges))
        for source, target, time in zip(sources, targets, times, strict=True):
            graph.edges[source, target].setdefault("times", []).append(time)

    def _add_seeds(self, graph: "networkx.DiGraph", seeds: list[Label]) -> None:
        """Mark the seeds, and give each node the highest seed in rank that reaches it."""
        graph.add_nodes_from(list(graph), seed=False, reached_by=None)
        graph.add_nodes_from(seeds, seed=True)
        for seed in reversed(self.ranking(seeds)):  # so that a higher seed overwrites a lower
            reached = self.measure.reached(self.labels.find([seed.label]))
            graph.add_nodes_from(self.labels.decode(reached), reached_by=seed.label)

    def _add_node_chances(self, graph: "networkx.DiGraph", seeds: list[Label]) -> None:
        """Give each node its chance of being reached by the seeds."""
        graph.add_nodes_from(list(graph), chance=0.0)
        if seeds:
            nodes, chances = self.measure.chances(self.labels.find(seeds))
            for label, chance in zip(self.labels.decode(nodes), chances.tolist(), strict=True):
                graph.nodes[label]["chance"] = _rounded(chance)

    def _as_dates_if_any(self, times: list[float | None]) -> list[float | datetime | None]:
        """Return these times as dates if the input had dates, and otherwise as they are."""
        if not self._has_dates:
            return list(times)
        return [None if time is None else EPOCH + timedelta(microseconds=time) for time in times]


def _rounded(chance: float) -> float:
    """Drop a chance's last digits, which come only from the rounding of floats."""
    return float(f"{chance:.12g}")
