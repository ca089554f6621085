"""The paper's measure: the weight of the nodes that live edges lead to, within any hop limit.

Callers name nodes by label id. A live node's *slot* is its place in the graph's array of nodes.
A *candidate* is a node that may be a seed. The `Measure` class says what each question returns.
"""

from itertools import combinations

import numpy as np

from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.graph.search import new_search, rank, search_from
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.certificate import tight_bound
from tdn_ray.kernels.measures.greedy import give_answer
from tdn_ray.kernels.measures.reachability import (
    Reachability,
    drop_dominated_candidates,
    new_reachability,
)
from tdn_ray.kernels.measures.shortlist import new_shortlist
from tdn_ray.kernels.sieve.components import largest_component
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.measures.measure import Path
from tdn_ray.measures.store_measure import CompiledMeasure
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import RANKED


class Reach(CompiledMeasure):
    """Answers questions about reach.

    A question about given seeds searches the live graph itself. A question about all the
    candidates first copies the graph into a `Reachability`, the form on which greedy runs.
    """

    def __init__(self, store: GraphStore, scratch: Scratch | None = None) -> None:
        """Measure the store's graph. An algorithm may lend its `scratch`, which spares memory."""
        super().__init__(store)
        self._graph = store.updater.graph
        self._scratch = scratch
        self._search = new_search(store.node_room)

    def spread(self, seeds: Array) -> int:
        weights = self._graph.nodes["weight"]
        return int(weights[self._slots_reached(seeds)].sum())

    def reached(self, seeds: Array) -> Array:
        return self.store.ids_of(self._slots_reached(seeds))

    def rank(self, seeds: Array) -> Array:
        ranked = np.empty(len(seeds), RANKED)
        rank(self._graph, self._search, self.store.nodes_of(seeds), ranked)
        return ranked

    def path(self, source: int, target: int) -> Path | None:
        """Return a shortest path, or None if the source does not reach the target."""
        found = self._slots_reached(np.array([source]))
        places_of_target = np.flatnonzero(found == self._slot_of(target))
        if not len(places_of_target):
            return None
        [place] = places_of_target
        # Walk back to the source. For each place in `found`, the search has left in `parents` the
        # place of the node that led there. The source has NONE.
        slots_backwards = []
        while place != NONE:
            slots_backwards.append(found[place])
            place = self._search.parents[place]
        slots = np.array(slots_backwards[::-1], np.int32)
        return Path(self.store.ids_of(slots))

    def overlaps(self, seeds: Array) -> list[int]:
        """Return the weight that each two of these seeds both reach.

        This takes one search for each seed. The base class would also search for each two seeds.
        """
        slot_count = int(self._graph.counts["slots"])
        weights = self._graph.nodes["weight"][:slot_count]
        reached_by_seed = np.zeros((len(seeds), slot_count), bool)
        for place, is_reached in enumerate(reached_by_seed):
            is_reached[self._slots_reached(seeds[place : place + 1])] = True
        return [int(weights[one & other].sum()) for one, other in combinations(reached_by_seed, 2)]

    def tight_bound(self, k: int) -> int:
        if not self.store.node_count:
            return 0
        reachability = self._as_objective()
        drop_dominated_candidates(reachability)
        return tight_bound(reachability, k)

    def give_answer(self, cursor: PieceCursor, k: int, tally: Record) -> None:
        """Fill in the cursor's answer for the graph's present step.

        Its seeds are any nodes of --include, and then greedy's k picks. `tally` counts the work.
        """
        room = self.store.node_room
        shortlist = new_shortlist(room)
        objective = self._as_objective()
        give_answer(objective, shortlist, min(k, room), self._graph, cursor, tally)

    def core(self) -> Array:
        if self.store.hops:  # 0 is for no hop limit. Under a limit there is no core.
            return super().core()
        return largest_component(self.store, self._scratch)

    def _as_objective(self) -> Reachability:
        return new_reachability(self.store, self._scratch)

    def _slots_reached(self, seeds: Array) -> Array:
        """Return the slots that these label ids reach. The next search writes over the array."""
        starts = self.store.nodes_of(seeds)
        count = search_from(self._graph, self._search, starts, barrier=NONE)
        return self._search.found[:count]
