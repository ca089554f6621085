"""The instance host for the user's own objective. `InstanceHost` says what its methods do.

A shard is just its small state, and its view is taken from the live graph whenever it is fed. So
it costs next to nothing to move one to another host.
"""

from tdn_ray.algorithms.own.answers import give_seeds
from tdn_ray.algorithms.own.sieve import PlainSieve
from tdn_ray.algorithms.routing.host import InstanceHost, ShardKey, Survey
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import InstanceState
from tdn_ray.algorithms.state import Nodes
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.measures.own.oracle import LatestOracle, Oracle, is_surely_more
from tdn_ray.measures.own.views import LabelledGraph
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.node_lists import MOST_DECIMALS, amount_text
from tdn_ray.model.own_functions import OwnFunction
from tdn_ray.system.notices import FunctionError


class OwnHost(InstanceHost):
    """Holds shards of the plain sieve. One is fed only when its view has gained a pair of nodes."""

    def __init__(self, settings: Settings, graph: GraphSnapshot, shard_count: int) -> None:
        super().__init__(settings, graph, shard_count)
        assert settings.measure.own_function
        self._oracles = LatestOracle(settings.measure.own_function)
        self._sieves: dict[ShardKey, PlainSieve] = {}
        # The expiry of each shard's view. It is the key's, but for a copy that is yet to be forked.
        self._view_expiries: dict[ShardKey, int] = {}
        self._graph = LabelledGraph(graph)

    def play_until(self, step: int) -> None:
        super().play_until(step)
        self._graph = LabelledGraph(self._store.snapshot())

    def survey(self, expiry: int, part: int, part_count: int, is_for_feed: bool) -> Survey:
        if is_for_feed and not self._has_new_pair(expiry):
            return {}
        oracle = self._oracle_on(expiry)
        return {node: oracle.spread([node]) for node in oracle.view.candidates[part::part_count]}

    def feed(self, key: ShardKey, survey: Survey | None = None) -> int:
        expiry, _ = key
        sieve = self._sieves[key]
        if self._has_new_pair(expiry):
            oracle = self._oracle_on(expiry)
            oracle.learn(survey or {})
            self._feed(sieve, oracle)
        return sieve.value

    def fork(
        self,
        key: ShardKey,
        parent: ShardKey | None,
        expiries: list[int],
        surveys: list[Survey] | None = None,
    ) -> list[int]:
        sieve = self._new_sieve(key) if parent is None else self._sieves[parent].copy()
        pairs_seen = 0 if parent is None else self._graph.pair_count(self._view_expiries[parent])
        values = []
        for place, expiry in reversed(list(enumerate(expiries))):
            pair_count = self._graph.pair_count(expiry)
            if pair_count > pairs_seen:
                oracle = self._oracle_on(expiry)
                oracle.learn(surveys[place] if surveys else {})
                self._feed(sieve, oracle)
            pairs_seen = pair_count
            values.append(sieve.value)
        self._hold(key, sieve, expiries[0])
        return values[::-1]

    def replay(self, key: ShardKey) -> int:
        expiry, _ = key
        sieve = self._new_sieve(key)
        for step in self._graph.steps_with_new_pairs(expiry):
            self._feed(sieve, self._oracle_on(expiry, born_by=step))
        self._hold(key, sieve, expiry)
        return sieve.value

    def answer(self, key: ShardKey) -> None:
        expiry, _ = key
        now = self._store.now
        sieve = self._sieves[key]
        if not self._settings.refine:  # the seeds are the best on the instance's own view
            self._offer_best(sieve, self._oracle_on(expiry))
            return
        oracle = self._oracle_on(now)
        if self._graph.pair_count(now) > self._graph.pair_count(expiry):
            sieve = sieve.copy()
            self._feed(sieve, oracle)
        self._offer_best(sieve, oracle)
        answer = self._cursor.answers[self._cursor.upcoming["answer"]]
        answer["upper_bound"] = min(answer["upper_bound"], sieve.upper_bound(oracle))

    def export(self, key: ShardKey) -> InstanceState:
        expiry, _ = key
        sieve = self._sieves[key]
        return {
            "expiry": expiry,
            "delta": sieve.delta,
            "value": sieve.value,
            "sets": [
                (index, Nodes(self._graph.ids_of(seeds))) for index, seeds in sieve.sets.items()
            ],
        }

    def adopt(self, key: ShardKey, state: InstanceState) -> None:
        sieve = self._new_sieve(key)
        sieve.delta = state["delta"]
        sieve.value = state["value"]
        for index, label_ids in state["sets"]:
            if index % self._shard_count == sieve.shard:
                sieve.sets[index] = self._graph.labels_of(label_ids)
        self._hold(key, sieve, state["expiry"])

    def release(self, key: ShardKey) -> None:
        del self._sieves[key]
        del self._view_expiries[key]

    def _hold(self, key: ShardKey, sieve: PlainSieve, view_expiry: int) -> None:
        self._sieves[key] = sieve
        self._view_expiries[key] = view_expiry

    def _new_sieve(self, key: ShardKey) -> PlainSieve:
        _, shard = key
        return PlainSieve(self._settings.k, self._settings.epsilon, shard, self._shard_count)

    def _oracle_on(self, expiry: int, born_by: int = FOREVER) -> Oracle:
        return self._oracles.on(self._graph.view(expiry, born_by))

    def _has_new_pair(self, expiry: int) -> bool:
        """Whether this step has added a pair to the view of the instance with this expiry."""
        pairs_before = self._graph.pair_count(expiry, born_by=self._store.now - 1)
        return self._graph.pair_count(expiry) > pairs_before

    def _feed(self, sieve: PlainSieve, oracle: Oracle) -> None:
        self._workspace.scratch.tally["oracle_calls"] += sieve.feed(oracle)

    def _offer_best(self, sieve: PlainSieve, oracle: Oracle) -> None:
        """Make a sieve's best set the answer, unless that has a better. `oracle` is on its view."""
        answer = self._cursor.answers[self._cursor.upcoming["answer"]]
        index = sieve.best_index(oracle)
        if index is None:  # it has no thresholds
            answer["score"] = max(answer["score"], 0)
            return
        seeds = sieve.sets[index]
        score = oracle.spread(seeds)
        if (score, index) > (answer["score"], answer["threshold"]):
            answer["score"] = score
            answer["threshold"] = index
            give_seeds(self._cursor, seeds, self._graph, self._oracle_on(self._store.now))


def check_same_function(function: OwnFunction, graph: GraphSnapshot, state: InstanceState) -> None:
    """Raise an error unless the function gives a saved instance the value that it had."""
    labelled = LabelledGraph(graph)
    oracle = Oracle(function, labelled.view(state["expiry"]))
    value = max((oracle.spread(labelled.labels_of(ids)) for _, ids in state["sets"]), default=0)
    saved_value = state["value"]
    if is_surely_more(max(value, saved_value), min(value, saved_value)):
        raise FunctionError(
            f"Your function {function} has changed. It gives {amount_text(value, MOST_DECIMALS)} "
            f"for seeds that were worth {amount_text(saved_value, MOST_DECIMALS)} when they were "
            "saved. Use the function as it was, or start afresh."
        )
