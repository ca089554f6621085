"""The coordinator actor, which holds HistApprox's histogram while shard actors hold instances.

A step takes two barriers, however many lifetime groups it holds: one for the values after the
feed, and one for the values of the new indices. Other tasks travel with the next barrier.
"""

import itertools
import statistics
import time
from statistics import fmean
from typing import Any

import numpy as np
import ray

from tdn_ray.algorithms import histogram as policy
from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.balancer import Balancer
from tdn_ray.engines.ray.actors.pool import ActorBudget, ActorPool, PooledActor, TaskResult
from tdn_ray.engines.ray.actors.protocol import PieceResult, Pingable
from tdn_ray.engines.ray.actors.shard_actor import Key
from tdn_ray.engines.ray.runtime.calls import RayCalls
from tdn_ray.kernels.graph.piece_cursor import new_cursor, play_until
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece, arrival_steps, merge
from tdn_ray.system.machine import return_free_memory


class HistogramRouter:
    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: Snapshot
    ) -> None:
        self._pool, self._settings = pool, settings
        self._is_dedicated = execution.placement == "dedicated"
        self._shards = range(execution.shard_count(settings))
        self._store = GraphStore(snapshot.graph)
        self._owners: dict[Key, PooledActor] = {}
        self._steps: dict[PooledActor, int] = {}  # how far each actor has been told to play
        self._piece: Any = None
        self._balancer: Balancer[PooledActor] = Balancer()
        self._configure(pool.actors)
        instances = snapshot.state.get("instances", [])
        self._histogram = policy.restored_histogram(settings.epsilon, instances)
        for slot, instance in enumerate(instances):
            for shard in self._shards:
                self._owners[slot, shard] = self._owner_for(None)
                self._assign((slot, shard), "adopt", instance)
        pool.synchronize()

    def process(self, piece: Piece, stored: Any) -> tuple[Outcome, State]:
        """`stored` is the piece's reference in the object store."""
        self._piece = stored
        for actor in self._pool.actors:
            actor.assign("begin", stored)
        counts = self._play(piece)
        outcomes = [self._at_now(actor).assign("end") for actor in self._pool.actors]
        instances = [
            [self._assign((slot, shard), "export") for shard in self._shards]
            for slot in self._indices["slot"].tolist()
        ]
        self._pool.synchronize()
        state = {"instances": [join_shards([t.value for t in shards]) for shards in instances]}
        return merge([counts, *(each.value for each in outcomes)]), state

    @property
    def _indices(self) -> Array:
        return self._histogram.indices[: self._histogram.counts["size"]]

    def _play(self, piece: Piece) -> Outcome:
        """Algorithm 3's loop. Returns the answers with their counts, for the actors to fill in."""
        self._store.reserve(piece.arrivals, piece.attributes)
        updater, cursor = self._store.updater, new_cursor(piece, 0)
        counts, answers, due = updater.graph.counts, cursor.answers, 0
        for step in np.union1d(piece.arrivals["born"], piece.answer_steps).tolist():
            if not self._is_dedicated:
                self._rebalance(step)
            first = cursor.upcoming["arrival"]
            play_until(updater, cursor, step)
            policy.shift(self._histogram, step)
            self._release_dropped()
            if first < cursor.upcoming["arrival"]:
                self._process_edges(cursor.arrivals[first : cursor.upcoming["arrival"]])
            if due < len(answers) and answers["step"][due] == step:
                for slot in self._indices["slot"][:1].tolist():
                    for shard in self._shards:
                        self._assign((slot, shard), "answer")
                answers["live_nodes"][due] = counts["nodes"]
                answers["live_edges"][due] = counts["pairs"]
                due += 1
        return Outcome(answers, cursor.seeds, 0, 0)

    def _process_edges(self, arrivals: Array) -> None:
        self._histogram = policy.with_room(self._histogram, len(arrivals), self._store.most_spread)
        longest = arrivals["expiry"].max()
        fed = self._indices[: np.searchsorted(self._indices["expiry"], longest, "right")]
        slots = fed["slot"].tolist()
        feeds = {key: self._assign(key, "feed") for key in itertools.product(slots, self._shards)}
        if feeds:
            self._pool.synchronize()
            fed["value"] = [max(feeds[slot, s].value for s in self._shards) for slot in slots]
            seconds = [fmean(feeds[slot, s].cpu_seconds for s in self._shards) for slot in slots]
            self._balancer.note_feeds(fed["expiry"] - self._store.now + 1, seconds)
        if probes := self._fork(policy.plan_new_indices(self._histogram, arrivals)):
            self._pool.synchronize()
            for stops, result in probes:
                stops["value"] = np.maximum(stops["value"], result.value)
        self._fork(policy.reduce_redundancy(self._histogram))
        policy.drop_unwanted(self._histogram)
        self._release_dropped()

    def _rebalance(self, step: int) -> None:
        """Move shards, by their small state, from busy actors to idle ones.

        The adoptions travel with the feeds of `step`, so they use time that would be spent waiting.
        """
        expiries = dict(self._indices[["slot", "expiry"]].tolist())
        indices = {key: expiries[key[0]] - step + 1 for key in self._owners}
        if moves := self._balancer.plan(self._pool.actors, self._owners, indices):
            states = {key: self._assign(key, "export") for key in moves}
            self._pool.synchronize()
            for key, owner in moves.items():
                self._owners[key].assign("release", key)
                self._owners[key] = owner
            adoptions = [self._assign(key, "adopt", states[key].value) for key in moves]
            self._balancer.note_adoptions(adoptions)

    def _fork(self, count: int) -> list[tuple[Array, TaskResult]]:
        """Assign the forks that the policy has listed. Returns each one's stops and values."""
        forks = []
        for source_slot, slot, first, beyond in self._histogram.forks[:count].tolist():
            stops = self._indices[first:beyond]
            for shard in self._shards:
                source = None if source_slot == NONE else (source_slot, shard)
                owner = self._owners[slot, shard] = self._owner_for(source)
                if source and owner is not self._owners[source]:
                    state = self._assign(source, "export")
                    self._pool.synchronize()
                    source = (slot, shard)
                    self._assign(source, "adopt", state.value)
                result = self._at_now(owner).assign(
                    "fork", source, (slot, shard), stops["expiry"].tolist(), is_movable=True
                )
                forks.append((stops, result))
        return forks

    def _owner_for(self, source: Key | None) -> PooledActor:
        """The actor for a new shard, which is a copy of `source` if that is given."""
        if source and not self._is_dedicated:
            return self._owners[source]
        owners = list(self._owners.values())
        emptiest = min(self._pool.actors, key=owners.count)
        if self._is_dedicated and emptiest in owners:
            first = len(self._pool.actors)
            self._pool.grow_to(first + 2 * len(self._shards))
            [emptiest, *_] = self._configure(self._pool.actors[first:])
        return emptiest

    def _configure(self, actors: list[PooledActor]) -> list[PooledActor]:
        assignment = ShardAssignment(len(self._shards), ())
        snapshot = Snapshot(self._store.snapshot(), {})
        for actor in actors:
            actor.assign("host_instances", self._settings, assignment, snapshot)
            if self._piece is None:
                self._steps[actor] = self._store.now
            else:
                actor.assign("begin", self._piece)
        return actors

    def _release_dropped(self) -> None:
        kept = set(self._indices["slot"].tolist())
        for key in [key for key in self._owners if key[0] not in kept]:
            self._owners.pop(key).assign("release", key)

    def _assign(self, key: Key, method: str, *arguments: Any) -> TaskResult:
        return self._at_now(self._owners[key]).assign(method, key, *arguments, is_movable=True)

    def _at_now(self, actor: PooledActor) -> PooledActor:
        if self._steps.get(actor) != self._store.now:
            self._steps[actor] = self._store.now
            actor.assign("play_until", self._store.now)
        return actor


class Coordinator(Pingable):
    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        budget: ActorBudget,
        actors: list[PooledActor],
    ) -> None:
        """It borrows the driver's actors, and starts more if each shard needs its own."""
        self._settings, self._execution = settings, execution
        self._pool = ActorPool(RayCalls(), settings.kernel_set, budget, actors)

    def restore(self, snapshot: Snapshot) -> None:
        self._router = HistogramRouter(self._pool, self._settings, self._execution, snapshot)
        return_free_memory()
        self._pool.take_workload()
        self._cpu = time.process_time()

    def process(self, boxed_piece: list[Any]) -> PieceResult:
        """The piece's reference is in a list, so that it can be passed on to the actors."""
        started, piece = time.perf_counter(), ray.get(boxed_piece[0])
        outcome, state = self._router.process(piece, boxed_piece[0])
        workload, before, self._cpu = self._pool.take_workload(), self._cpu, time.process_time()
        workload.coordinator_cpu = self._cpu - before
        tasks = workload.task_cpu
        costs = Costs(tasks["feed"] + tasks["fork"], tasks["answer"], arrival_steps(piece.arrivals))
        return PieceResult(outcome, state, time.perf_counter() - started, costs, workload)

    def time_calls(self) -> tuple[float, float]:
        """The seconds that an empty call takes there and back, and of them on our CPU."""
        timings = []
        for _ in range(50):
            started, cpu = time.perf_counter(), time.process_time()
            ray.get(self._pool.actors[0].handle.identify.remote())
            timings.append((time.perf_counter() - started, time.process_time() - cpu))
        clock, on_cpu = map(statistics.median, zip(*timings, strict=True))
        return clock, on_cpu
