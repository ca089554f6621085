"""The coordinator actor: it owns the shard actors, and is all that the driver talks to."""

import os
import statistics
import time
from typing import Any, NamedTuple

import ray

from tdn_ray.algorithms.algorithm import State
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.memory import return_free_memory
from tdn_ray.engines.ray.actor_pool import ActorPool
from tdn_ray.engines.ray.cluster import Allowance
from tdn_ray.engines.ray.histogram_router import HistRouter
from tdn_ray.engines.ray.partitioner import Dealer
from tdn_ray.engines.workload import Workload
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome


class Delivery(NamedTuple):
    """A piece's outcome, with the state after it: the driver can recover from any delivery."""

    outcome: Outcome
    state: State
    workload: Workload


class Roster(NamedTuple):
    coordinator: int  # process ids
    actors: list[tuple[str, int]]  # with each one's node
    homes: dict[tuple[int, int], int]  # of each (instance's expiry, shard)


class Coordinator:
    _cpu = 0.0

    def start(
        self, settings: Settings, execution: Execution, snapshot: Snapshot, allowance: Allowance
    ) -> None:
        self._settings, self._execution, self._pool = settings, execution, ActorPool(allowance)
        self._pool.grow(actors_at_start(settings, execution))
        self.restore(snapshot)
        self._take_workload()

    def restore(self, snapshot: Snapshot) -> None:
        plan = HistRouter if self._settings.algorithm == "hist" else Dealer
        self._plan = plan(self._pool, self._settings, self._execution, snapshot)
        return_free_memory()

    def submit(self, boxed_piece: list[Any], report_steps: Array) -> Delivery | None:
        """Returns the delivery if it is ready. If not, `collect` will.

        The piece's reference is in a list, so that Ray passes it on without fetching it.
        """
        finished = self._plan.submit(boxed_piece[0], report_steps)
        return finished and Delivery(*finished, self._take_workload())

    def collect(self) -> Delivery:
        return Delivery(*self._plan.collect(), self._take_workload())

    def roster(self, now: int) -> Roster:
        actors = [(member.node_id, member.process_id) for member in self._pool.members]
        return Roster(os.getpid(), actors, self._plan.homes(now))

    def time_calls(self) -> tuple[float, float]:
        """The seconds that an empty call takes there and back, and of them on our CPU."""
        timings = []
        for _ in range(50):
            started, cpu = time.perf_counter(), time.process_time()
            ray.get(self._pool.members[0].handle.greet.remote())
            timings.append((time.perf_counter() - started, time.process_time() - cpu))
        clock, on_cpu = map(statistics.median, zip(*timings, strict=True))
        return clock, on_cpu

    def _take_workload(self) -> Workload:
        workload, self._pool.workload = self._pool.workload, Workload()
        cpu, self._cpu = self._cpu, time.process_time()
        workload.coordinator_cpu = self._cpu - cpu
        return workload
