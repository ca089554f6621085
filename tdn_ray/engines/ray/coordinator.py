"""The coordinator actor: it owns the shard actors, and is all that the driver talks to."""

import os
import statistics
import time
from typing import Any, NamedTuple

import ray

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.memory import return_free_memory
from tdn_ray.engines.ray.actor_pool import ActorPool
from tdn_ray.engines.ray.cluster import ActorBudget
from tdn_ray.engines.ray.histogram_router import HistogramRouter
from tdn_ray.engines.ray.partitioner import AnswerPartitioner
from tdn_ray.engines.workload import Workload
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome


class PieceResult(NamedTuple):
    """A piece's outcome, with the state after it: the driver can recover from any of them."""

    outcome: Outcome
    state: State
    workload: Workload


class ActorLayout(NamedTuple):
    coordinator: int  # process ids
    actors: list[tuple[str, int]]  # with each one's node
    owners: dict[tuple[int, int], int]  # of each (instance's expiry, shard)


class Coordinator:
    _cpu = 0.0

    def start(
        self, settings: Settings, execution: Execution, snapshot: Snapshot, budget: ActorBudget
    ) -> None:
        self._settings, self._execution, self._pool = settings, execution, ActorPool(budget)
        self._pool.grow(actors_at_start(settings, execution))
        self.restore(snapshot)
        self._take_workload()

    def restore(self, snapshot: Snapshot) -> None:
        has_histogram = self._settings.traits.instances is Instances.HISTOGRAM
        plan = HistogramRouter if has_histogram else AnswerPartitioner
        self._plan = plan(self._pool, self._settings, self._execution, snapshot)
        return_free_memory()

    def submit(self, boxed_piece: list[Any], answer_steps: Array) -> PieceResult | None:
        """Returns the result if it is ready. If not, `collect` will.

        The piece's reference is in a list, so that Ray passes it on without fetching it.
        """
        finished = self._plan.submit(boxed_piece[0], answer_steps)
        return finished and PieceResult(*finished, self._take_workload())

    def collect(self) -> PieceResult:
        return PieceResult(*self._plan.collect(), self._take_workload())

    def layout(self, now: int) -> ActorLayout:
        actors = [(actor.node_id, actor.process_id) for actor in self._pool.actors]
        return ActorLayout(os.getpid(), actors, self._plan.owners(now))

    def time_calls(self) -> tuple[float, float]:
        """The seconds that an empty call takes there and back, and of them on our CPU."""
        timings = []
        for _ in range(50):
            started, cpu = time.perf_counter(), time.process_time()
            ray.get(self._pool.actors[0].handle.identify.remote())
            timings.append((time.perf_counter() - started, time.process_time() - cpu))
        clock, on_cpu = map(statistics.median, zip(*timings, strict=True))
        return clock, on_cpu

    def _take_workload(self) -> Workload:
        workload, self._pool.workload = self._pool.workload, Workload()
        cpu, self._cpu = self._cpu, time.process_time()
        workload.coordinator_cpu = self._cpu - cpu
        return workload
