"""The coordinator actor, which holds HistApprox's histogram while shard actors hold instances."""

import os
import statistics
import time
from typing import Any

import ray

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.histogram_router import HistogramRouter
from tdn_ray.engines.ray.actors.pool import ActorBudget, ActorPool, PooledActor
from tdn_ray.engines.ray.actors.protocol import ActorLayout, PieceResult, Pingable
from tdn_ray.engines.ray.runtime.calls import RayCalls
from tdn_ray.system.machine import return_free_memory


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
        self._pool = ActorPool(RayCalls(), settings.algorithm, budget, actors)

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
        costs = Costs(tasks["feed"] + tasks["fork"], tasks["answer"], piece.arrival_steps)
        return PieceResult(outcome, state, time.perf_counter() - started, costs, workload)

    def layout(self) -> ActorLayout:
        actors = [(actor.node_id, actor.process_id) for actor in self._pool.actors]
        return ActorLayout(os.getpid(), actors, self._router.owners())

    def time_calls(self) -> tuple[float, float]:
        """The seconds that an empty call takes there and back, and of them on our CPU."""
        timings = []
        for _ in range(50):
            started, cpu = time.perf_counter(), time.process_time()
            ray.get(self._pool.actors[0].handle.identify.remote())
            timings.append((time.perf_counter() - started, time.process_time() - cpu))
        clock, on_cpu = map(statistics.median, zip(*timings, strict=True))
        return clock, on_cpu
