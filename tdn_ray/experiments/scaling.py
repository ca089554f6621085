"""Speed-up over workers, shards and placements: measured, and projected to more cores."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.workload import WORKER_COUNTS, Workload
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.outputs.records import jsonl_lines
from tdn_ray.runs.session import Session

PROJECTED_CORES = (4, 8, 16, 32, 64, 128, 256)


@dataclass
class Timing:
    """One run. Compute, waiting and transfer add up to `seconds`, for the average actor."""

    workers: int  # 0 in process; under dedicated placement, the actors that it came to
    shards: int
    placement: str
    start_up: float
    seconds: float
    compute: float
    waiting: float
    transfer: float
    answers_digest: str
    speed_up: float = 1.0
    efficiency: float = 1.0  # the speed-up for each core in use
    model_error: float | None = None


class ScalingModel(NamedTuple):
    """What a run on one worker shows about runs on more."""

    workload: Workload
    driver_cpu: float
    round_trip: float
    call_cpu: float  # the coordinator's, for each call

    def seconds(self) -> Array:
        """The time on each of WORKER_COUNTS workers, with as many cores."""
        work, workers = self.workload, WORKER_COUNTS
        calls = work.calls
        if not work.barriers:  # pieces are paced by time, so with more workers there are fewer
            calls = calls * np.maximum(1 / workers, work.full_pieces / max(work.rounds, 1))
        coordinator = work.coordinator_cpu + np.maximum(calls - calls[0], 0) * self.call_cpu
        actors = work.critical_path + work.replay * (1 - 1 / workers)  # each plays every edge
        if work.barriers:  # then the coordinator and its actors take turns
            actors = actors + coordinator + work.barriers * (self.round_trip - self.call_cpu)
        all_cpu = work.actor_cpu + (workers - 1) * work.replay + coordinator + self.driver_cpu
        # Even one worker has a second core for the driver, as in the run that was measured.
        crowded = all_cpu / np.maximum(workers, 2)
        return np.maximum.reduce(
            [actors, coordinator, crowded, np.full(len(workers), self.driver_cpu)]
        )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def time_run(
    stream: Callable[[], Iterable[Interactions]],
    settings: Settings,
    execution: Execution,
    every: int,
    limit: int | None,
) -> tuple[Timing, ScalingModel | None]:
    """Track the stream, formatting every answer as a run that writes them would."""
    launched, digest = time.perf_counter(), hashlib.sha256()
    with closing(Session(settings, execution)) as session:
        started, cpu = time.perf_counter(), time.process_time()
        for block in filter(None, session.follow(stream(), every, limit)):
            digest.update(jsonl_lines(block))
        seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
        shards, answers = execution.shard_count(settings), digest.hexdigest()
        if not execution.workers:
            return Timing(
                0, shards, "in process", started - launched, seconds, seconds, 0, 0, answers
            ), None
        from tdn_ray.engines.ray.engine import RayEngine

        engine = cast(RayEngine, session.engine)
        actors, work = len(engine.layout().actors), engine.workload
        compute = work.actor_busy / actors
        transfer = min(work.transfer, seconds - compute)
        split = (compute, seconds - compute - transfer, transfer)
        timing = Timing(
            actors, shards, execution.placement, started - launched, seconds, *split, answers
        )
        return timing, ScalingModel(work, cpu, *engine.time_calls())


def project(
    timings: list[Timing], models: dict[int, ScalingModel], cores: int | None
) -> dict[int, dict[int, float]]:
    """Fill in each timing's ratios. Returns the projected speed-up, by shards and then by cores.

    The first timing is the one in process. `cores` is None on a cluster, where each worker has one.
    """
    alone, projections = timings[0].seconds, {}
    predicted = {shards: model.seconds() for shards, model in models.items()}
    for timing in timings[1:]:
        timing.speed_up = alone / timing.seconds
        timing.efficiency = timing.speed_up / min(timing.workers, cores or timing.workers)
        if timing.placement == "packed" and timing.workers <= (cores or len(WORKER_COUNTS)):
            timing.model_error = predicted[timing.shards][timing.workers - 1] / timing.seconds - 1
    for shards, seconds in predicted.items():
        projections[shards] = {
            count: float(alone / seconds[count - 1]) for count in PROJECTED_CORES
        }
    return projections
