"""Ranking an answer's seeds by their own reach, with what each adds to those above it."""

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.adjacency import GraphUpdater
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, new_cursor, next_wanted_answer
from tdn_ray.kernels.graph.search import Search, audience, new_search, new_stamp, search_from
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.answers import RANKED
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece


def rank_seeds(store: GraphStore, seeds: Array) -> Array:
    """A RANKED for each of these live label ids, in rank."""
    ranked = np.empty(len(seeds), RANKED)
    _rank(store.updater, new_search(store.node_room), store.nodes_of(seeds), ranked)
    return ranked


class SeedRanker:
    """Ranks every answer's seeds. It follows the pieces on a graph of its own, on any engine."""

    def __init__(self, store: GraphStore) -> None:
        self._store, self._search = store, new_search(store.node_room)

    def rank(self, piece: Piece, outcome: Outcome) -> Array:
        """Row `i` starts with a RANKED for each seed of answer `i`."""
        store = self._store
        store.reserve(piece.arrivals, piece.attributes)
        if store.node_room > len(self._search.found):
            self._search = new_search(store.node_room)
        ranked = np.zeros(outcome.seeds.shape, RANKED)
        cursor = new_cursor(piece, 0)._replace(seeds=np.array(outcome.seeds, order="C"))
        cursor.answers["size"] = outcome.answers["size"]
        _rank_each(store.updater, self._search, cursor, ranked)
        return ranked


@entry
def _rank_each(updater: GraphUpdater, search: Search, cursor: PieceCursor, ranked: Array) -> None:
    while next_wanted_answer(updater, cursor, 0) != NONE:
        answer = cursor.upcoming.answer
        seeds = cursor.seeds[answer][: cursor.answers[answer].size]
        for place in range(len(seeds)):
            seeds[place] = updater.node_of_id[seeds[place]]
        _rank(updater, search, seeds, ranked[answer])


@entry
def _rank(updater: GraphUpdater, search: Search, seeds: Array, ranked: Array) -> None:
    graph, ranking, size = updater.graph, search.ranking, len(seeds)
    for place in range(size):
        reach = 0
        for node in search.found[: search_from(graph, search, seeds[place : place + 1], NONE)]:
            reach += graph.nodes[node].weight
        heap.put(ranking[place], -reach, place, place)
    heap.heapify(ranking, size)
    claim = new_stamp(search)
    # Under a hop limit, a node that is claimed may still lead to some that are not.
    barrier = NONE if graph.counts.hops else claim
    for seed in ranked[: len(seeds)]:
        place = ranking[0].item
        seed.place, seed.reach, seed.adds = place, -ranking[0].key, 0
        seed.direct = audience(graph, seeds[place])
        size = heap.pop(ranking, size)
        for node in search.found[: search_from(graph, search, seeds[place : place + 1], barrier)]:
            seed.adds += graph.nodes[node].weight * (search.sightings[node].claim != claim)
            search.sightings[node].claim = claim
