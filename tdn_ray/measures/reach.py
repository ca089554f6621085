"""The paper's measure: the weight of the nodes that live edges lead to, within any hop limit."""

from itertools import combinations

import numpy as np

from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.graph.search import new_search, rank, search_from
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.certificate import tight_bound
from tdn_ray.kernels.measures.greedy import give_answer, new_shortlist
from tdn_ray.kernels.measures.objective import new_sorter
from tdn_ray.kernels.measures.reachability import Reachability, drop_outdone, new_reachability
from tdn_ray.kernels.sieve.components import core_of
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.measures.measure import Measure, Path
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import RANKED


class Reach(Measure):
    def __init__(self, store: GraphStore, scratch: Scratch | None = None) -> None:
        """An algorithm may lend its `scratch`, which spares memory in looking for a core."""
        super().__init__(store)
        self._graph, self._scratch = store.updater.graph, scratch
        self._search = new_search(store.node_room)

    def spread(self, seeds: Array) -> int:
        return int(self._graph.nodes["weight"][self._slots_reached(seeds)].sum())

    def reached(self, seeds: Array) -> Array:
        return self.store.ids_of(self._slots_reached(seeds))

    def rank(self, seeds: Array) -> Array:
        ranked = np.empty(len(seeds), RANKED)
        rank(self._graph, self._search, self.store.nodes_of(seeds), ranked)
        return ranked

    def path(self, source: int, target: int) -> Path | None:
        """A shortest one."""
        found, path = self._slots_reached(np.array([source])), []
        place = next(iter(np.flatnonzero(found == self._slot(target))), NONE)
        while place != NONE:
            path.append(found[place])
            place = self._search.parents[place]
        return Path(self.store.ids_of(np.array(path[::-1], np.int32))) if path else None

    def overlaps(self, seeds: Array) -> list[int]:
        """With one search for each seed, and none for each pair."""
        slots = int(self._graph.counts["slots"])
        are_reached, weights = (
            np.zeros((len(seeds), slots), bool),
            self._graph.nodes["weight"][:slots],
        )
        for place, row in enumerate(are_reached):
            row[self._slots_reached(seeds[[place]])] = True
        return [int(weights[one & other].sum()) for one, other in combinations(are_reached, 2)]

    def tight_bound(self, k: int) -> int:
        if not self.store.node_count:
            return 0
        drop_outdone(reachability := self._as_objective())
        return tight_bound(reachability, k)

    def give_answer(self, cursor: PieceCursor, k: int, tally: Record) -> None:
        """Give the answer that is due with any included nodes, and greedy's k picks after them."""
        room = self.store.node_room
        shortlist = new_shortlist(room, np.int64)
        sorter = new_sorter(room, np.int64)
        objective = self._as_objective()
        give_answer(objective, shortlist, sorter, min(k, room), self._graph, cursor, tally)

    def core(self) -> Array:
        return super().core() if self.store.hops else core_of(self.store, self._scratch)

    def _as_objective(self) -> Reachability:
        return new_reachability(self.store, self._scratch)

    def _slots_reached(self, seeds: Array) -> Array:
        count = search_from(self._graph, self._search, self.store.nodes_of(seeds), NONE)
        return self._search.found[:count]
