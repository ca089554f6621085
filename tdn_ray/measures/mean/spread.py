"""The mean weight reached within one or two hops, when each interaction works by chance.

A *pair* is a source and a target, with the chance that any of their live interactions works. A
node's *age* is where it first appears among the live interactions. Whatever is summed or tied here
goes by age, so no result depends on label ids, or on how many parts the graph is in.
"""

import numpy as np

from tdn_ray.kernels.cascade import search
from tdn_ray.kernels.cascade.graph import ChanceGraph
from tdn_ray.kernels.cascade.rows import RowPiece, rows_from
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.measures.mean.holder import Pairs, PartHolder
from tdn_ray.measures.mean.parts import OnePart, Parts
from tdn_ray.measures.measure import Measure, Path
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import RANKED, without_labels


class MeanSpread(Measure):
    """The exact mean spread of an independent cascade that stops at the hop limit.

    It is about one step. It shares the parts' working memory with answers and with other measures,
    and loads the parts at its own step whenever they stand at another.
    """

    def __init__(self, parts: Parts, step: int) -> None:
        self._parts = parts
        self._step = step

    def spread(self, seeds: Array) -> int:
        distinct = np.unique(self.live(seeds))
        return search.spread_of(self._graph, self._parts.search_for(len(distinct)), distinct)

    def reached(self, seeds: Array) -> Array:
        """Return the nodes that the seeds have any chance at all of reaching."""
        nodes, _ = self.chances(seeds)
        return nodes

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        distinct = self._eldest_first(np.unique(self.live(seeds)))
        nodes = distinct
        chances = np.ones(len(nodes))
        for _ in range(self._graph.totals.hops):
            by_part = self._parts.ask(PartHolder.after_one_hop, distinct, nodes, chances)
            nodes, ages, chances = map(np.concatenate, zip(*by_part, strict=True))
            order = ages.argsort(kind="stable")
            nodes = nodes[order]
            chances = chances[order]
        return nodes, chances

    def rank(self, seeds: Array) -> Array:
        ranked = np.empty(len(seeds), RANKED)
        spread = self.spread(seeds)
        room = self._parts.search_for(len(seeds))
        search.rank(self._graph, room, self.live(seeds), spread, ranked)
        return ranked

    def best_alone(self, k: int) -> tuple[Array, Array]:
        graph = self._graph
        k = int(min(k, graph.totals.nodes))
        room = self._parts.search_for(k)
        count = search.best_alone(graph, room, k)
        best = room.shortlist.best
        return best.ids[:count].copy(), self._rounded(best.bounds[:count])

    def gains(self, seeds: Array, nodes: Array) -> Array:
        room = self._parts.search_for(max(len(seeds), len(nodes)))
        search.gains_beside(self._graph, room, self.live(seeds), self.live(nodes))
        return self._rounded(room.tries["gain"][: len(nodes)])

    def path(self, source: int, target: int) -> Path | None:
        """Return the likeliest path. Of equally likely ones, it is the shortest."""
        hops = self._graph.totals.hops
        first_pairs = _joined(self._parts.ask(PartHolder.pairs_from, np.array([source])))
        first_chances = _chances_by_node(first_pairs.targets, first_pairs.chances)
        best_nodes = [source, target]
        best_chance = first_chances.get(target, 0)
        if hops == 2:
            middles = self._eldest_first(first_pairs.targets)
            # Only the target's owner has any of these pairs, so they keep the middles' order.
            last_pairs = _joined(self._parts.ask(PartHolder.pairs_from, middles, target))
            last_chances = _chances_by_node(last_pairs.sources, last_pairs.chances)
            for middle, last_chance in last_chances.items():
                chance = first_chances[middle] * last_chance
                if chance > best_chance:
                    best_nodes = [source, middle, target]
                    best_chance = chance
        if not best_chance:
            return None
        return Path(np.array(best_nodes, np.int32), best_chance)

    def pair_chances(self) -> list[tuple[int, int, float]]:
        self._parts.graph_at(self._step)
        pairs = _joined(self._parts.ask(PartHolder.all_pairs))
        return list(zip(*(column.tolist() for column in pairs), strict=True))

    def edge_count(self) -> int:
        return self._parts.row_count

    def edges(self, sources: Array | None = None) -> Array:
        by_part = self._parts.ask(PartHolder.edges_from, self._step, sources)
        arrivals, serials = map(np.concatenate, zip(*by_part, strict=True))
        return arrivals.take(serials.argsort(kind="stable"))

    def live(self, nodes: Array) -> Array:
        label_ids = nodes.astype(np.int32)
        return label_ids[self._ages_of(label_ids) != NONE]

    def is_candidate(self, node: int) -> bool:
        self._parts.graph_at(self._step)
        return any(self._parts.ask(PartHolder.has_candidate, node))

    @property
    def _graph(self) -> ChanceGraph:
        return self._parts.graph_at(self._step)

    def _ages_of(self, label_ids: Array) -> Array:
        """Return each node's age, or NONE if it is not live."""
        self._parts.graph_at(self._step)
        return np.max(self._parts.ask(PartHolder.find_ages, label_ids), axis=0)

    def _eldest_first(self, label_ids: Array) -> Array:
        return label_ids[self._ages_of(label_ids).argsort()]

    def _rounded(self, amounts: Array) -> Array:
        """Return amounts in the unit of spreads, as `search.rounded` gives each."""
        totals = self._graph.totals
        return (amounts / totals.units * totals.scale + 0.5).astype(np.int64)


def parts_of(graph: GraphSnapshot, hops: int, scale: int) -> OnePart:
    """Return a snapshot's graph as one part. Each of its nodes is live, even one with no edge."""
    parts = OnePart(hops, scale)
    parts.holder.store.add_lone_nodes(graph.label_ids)
    attributes = without_labels(graph.attributes)
    parts.add(RowPiece(rows_from(graph.arrivals), np.empty(0, np.int64), attributes))
    return parts


def _joined(by_part: list[Pairs]) -> Pairs:
    return Pairs(*map(np.concatenate, zip(*by_part, strict=True)))


def _chances_by_node(nodes: Array, chances: Array) -> dict[int, float]:
    return dict(zip(nodes.tolist(), chances.tolist(), strict=True))
