"""The router, which plays pieces through a policy. The package's docstring has the terms."""

from functools import partial

import numpy as np

from tdn_ray.algorithms.algorithm import class_named
from tdn_ray.algorithms.routing.host import InstanceHost
from tdn_ray.algorithms.routing.instance_set import InstanceSet
from tdn_ray.algorithms.routing.placers import BalancingPlacer, DedicatedPlacer, Placer, RoundPlacer
from tdn_ray.algorithms.routing.policy import Policy
from tdn_ray.algorithms.routing.pool import HostPool
from tdn_ray.algorithms.routing.shards import Shards
from tdn_ray.algorithms.routing.surveys import Surveyor
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.piece_cursor import new_cursor, play_until
from tdn_ray.kernels.graph.store import GraphSnapshot, GraphStore
from tdn_ray.model.arrays import Array
from tdn_ray.model.instances import by_answer, instance_records
from tdn_ray.model.pieces import ARRIVAL, Outcome, Piece, merge


class InstanceRouter:
    """Runs the settings' algorithm, and has the hosts of a pool do all the work on instances."""

    def __init__(
        self,
        settings: Settings,
        pool: HostPool,
        store: GraphStore,
        state: State,
        shard_count: int = 1,
        is_dedicated: bool = False,
    ) -> None:
        """Start from a graph and a saved state. If `is_dedicated`, a host has one shard at most."""
        self._store = store
        self._shards = Shards(pool, store, partial(new_host, settings, shard_count))
        self._placer = _placer_class(settings, pool, is_dedicated)(self._shards, shard_count)
        surveyor = None
        if settings.measure.own_function:
            surveyor = Surveyor(self._shards, self._placer, shard_count)
        self._instances = InstanceSet(self._shards, self._placer, shard_count, surveyor)
        values = {}
        for instance in state.get("instances", []):
            self._instances.adopt(instance)
            values[instance["expiry"]] = instance["value"]
        policy_class: type[Policy] = class_named(settings.traits.policy)
        self._policy = policy_class(settings, self._instances, values)
        self._shards.synchronize()

    def process(self, piece: Piece) -> tuple[Outcome, State]:
        """Play a piece. Return its outcome, and the algorithm's state afterwards."""
        self._shards.begin_piece(piece)
        own_outcome = self._play(piece)
        outcomes = self._shards.end_piece()
        state = self._wait_for_state()
        return merge([own_outcome, *(each.value for each in outcomes)]), state

    def take_whole_graph(self) -> State:
        """Take every live edge as new at this step, and return the state. It must have none."""
        self._shards.begin_piece(Piece(np.empty(0, ARRIVAL), np.empty(0, np.int64)))
        self._policy.take_step(self._store.expiries())
        self._shards.end_piece()
        return self._wait_for_state()

    def instances(self) -> Array:
        """Return an INSTANCE for each instance at the present step."""
        return instance_records(self._policy.values())

    def _wait_for_state(self) -> State:
        """Wait until the hosts have done all their tasks, and return the algorithm's state."""
        exports = [self._instances.export(expiry) for expiry in self._instances.expiries]
        self._shards.synchronize()
        instances = [join_shards([shard.value for shard in shards]) for shards in exports]
        return {"instances": instances} if instances else {}

    def _play(self, piece: Piece) -> Outcome:
        """Take the policy through a piece's steps, and return the router's part of the outcome.

        That part gives the graph's size and any instances at each answer. The seeds are the hosts'.
        """
        self._store.reserve(piece.arrivals, piece.attributes)
        updater = self._store.updater
        cursor = new_cursor(piece, most_seeds=0)
        row_of_step = {step: row for row, step in enumerate(piece.answer_steps.tolist())}
        instances = []
        for step in np.union1d(piece.arrivals["born"], piece.answer_steps).tolist():
            self._placer.before_step(step)
            first_arrival = cursor.upcoming["arrival"]
            play_until(updater, cursor, step)
            arrivals = cursor.arrivals[first_arrival : cursor.upcoming["arrival"]]
            self._policy.take_step(np.unique(arrivals["expiry"]).tolist())
            if step in row_of_step and self._store.node_count:
                self._policy.answer()
                answer = cursor.answers[row_of_step[step]]
                answer["live_nodes"] = updater.graph.counts["nodes"]
                answer["live_edges"] = updater.graph.counts["pairs"]
            if step in row_of_step and piece.figures.instances:
                instances.append(self.instances())
        listed = by_answer(instances) if piece.figures.instances else None
        return Outcome(cursor.answers, cursor.seeds, oracle_calls=0, traversals=0, instances=listed)


def new_host(settings: Settings, shard_count: int, graph: GraphSnapshot) -> InstanceHost:
    """Return a host for the settings' measure, with this graph and no shards."""
    name = ".own.host:OwnHost" if settings.measure.own_function else ".routing.reach_host:ReachHost"
    return class_named(name)(settings, graph, shard_count)


def _placer_class(settings: Settings, pool: HostPool, is_dedicated: bool) -> type[Placer]:
    if is_dedicated:
        return DedicatedPlacer
    if pool.size == 1:
        return Placer
    return RoundPlacer if settings.measure.own_function else BalancingPlacer
