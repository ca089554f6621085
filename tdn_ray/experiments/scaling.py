"""Timing a run, by the clock and by processor time, and projecting it to many cores."""

import hashlib
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import WORKER_COUNTS, Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session
from tdn_ray.sinks.records.answer_lines import jsonl_lines

PROJECTED_CORES = (4, 8, 16, 32, 64, 128, 256)
MODEL_WORKERS, CHECK_WORKERS = 2, (4, 8)
LARGEST_ERROR = 0.25  # of a projection that is shown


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
    processor_seconds: float  # of the driver, the coordinator and the shard actors
    speed_up: float = 1.0
    efficiency: float = 1.0  # the speed-up for each core in use
    serial_share: float = 1.0  # the driver's and the coordinator's, over that in process
    repeated_work: float = 0.0  # all processor time over that in process, less 1
    model_error: float | None = None


class Measurement(NamedTuple):
    timing: Timing
    driver_cpu: float
    workload: Workload
    round_trip: float = 0.0  # of one of the coordinator's calls
    call_cpu: float = 0.0  # of that, the part on the coordinator's processor

    def compare_with(self, alone: Timing, cores: int | None) -> None:
        """Fill in the timing's ratios. `cores` is None on a cluster, where each worker has one."""
        timing, serial = self.timing, self.driver_cpu + self.workload.coordinator_cpu
        timing.speed_up = alone.seconds / timing.seconds
        timing.efficiency = timing.speed_up / min(timing.workers, cores or timing.workers)
        timing.serial_share = serial / alone.processor_seconds
        timing.repeated_work = timing.processor_seconds / alone.processor_seconds - 1


def measure_run(
    stream: Callable[[], Iterable[Interactions]],
    settings: Settings,
    execution: Execution,
    every: int,
    limit: int | None,
) -> Measurement:
    """Track the stream, formatting every answer as a run that writes them would."""
    launched, digest = time.perf_counter(), hashlib.sha256()
    with closing(Session(settings, execution)) as session:
        engine = cast(RayEngine, session.engine) if execution.worker_count else None

        def driver_cpu() -> float:
            return time.process_time() + (engine.gateway_cpu if engine else 0)

        started, cpu = time.perf_counter(), driver_cpu()
        for answers in answers_to(stream(), session, every, limit):
            digest.update(jsonl_lines(answers))
        seconds, cpu = time.perf_counter() - started, driver_cpu() - cpu
        shards, times = execution.shard_count(settings), (started - launched, seconds)
        timing = Timing(0, shards, "in process", *times, seconds, 0, 0, digest.hexdigest(), cpu)
        if not engine:
            return Measurement(timing, cpu, Workload())
        work, timing.placement = engine.workload, execution.placement
        timing.workers = len(work.actor_cpu)
        timing.compute = work.actor_busy / timing.workers
        timing.transfer = min(work.transfer, seconds - timing.compute)
        timing.waiting = seconds - timing.compute - timing.transfer
        timing.processor_seconds += work.coordinator_cpu + sum(work.actor_cpu.values())
        return Measurement(timing, cpu, work, *(engine.time_calls() if work.barriers else ()))


class Projection(NamedTuple):
    speed_ups: dict[int, float]  # by cores. Empty if it could not be checked, or failed the check.
    error: float | None  # the largest among its checks


def project(alone: Measurement, base: Measurement, checks: dict[int, Measurement]) -> Projection:
    """`checks` are runs on more workers than `base`, by the number that was asked for."""
    modelled, errors = modelled_seconds(base), []
    for workers, run in checks.items():
        errors.append(float(modelled[workers - 1] / seconds_with_cores(run, workers) - 1))
        run.timing.model_error = errors[-1]
    error = max(map(abs, errors), default=None)
    if error is None or error > LARGEST_ERROR:
        return Projection({}, error)
    one_core = alone.timing.processor_seconds
    return Projection({n: float(one_core / modelled[n - 1]) for n in PROJECTED_CORES}, error)


def seconds_with_cores(run: Measurement, cores: int) -> float:
    """What a run would have taken if no process had waited for a core, by its processor times."""
    work = run.workload
    actors = max(work.actor_cpu.values(), default=0)
    if work.barriers:
        actors = work.barrier_cpu + work.coordinator_cpu + _latency(run)
    return max(actors, run.driver_cpu, run.timing.processor_seconds / cores)


def modelled_seconds(run: Measurement) -> Array:
    """The time on each of WORKER_COUNTS workers, with as many cores."""
    work, measured = run.workload, run.timing.workers
    # An algorithm that could not use the workers it was given cannot use more.
    workers = WORKER_COUNTS if measured >= MODEL_WORKERS else np.ones_like(WORKER_COUNTS)
    repeated = work.repeated_cpu * _repeats(run, workers) / max(_repeats(run, measured), 1e-9)
    actors_cpu = sum(work.actor_cpu.values()) - work.repeated_cpu + repeated
    extra_calls = np.maximum(work.calls - work.calls[measured - 1], 0)
    coordinator = work.coordinator_cpu + extra_calls * run.call_cpu
    actors = np.maximum(actors_cpu / workers, work.indivisible_cpu)
    if work.barriers:  # the coordinator and its actors take turns
        actors = work.critical_path + repeated / workers + coordinator + _latency(run)
    crowded = (actors_cpu + coordinator + run.driver_cpu) / np.maximum(WORKER_COUNTS, 2)
    return np.maximum(np.maximum(actors, crowded), run.driver_cpu)


def _repeats(run: Measurement, workers: Array | int) -> Array | float:
    """How the work of keeping every actor's graph up to date grows, in some unit."""
    work = run.workload
    if work.barriers:
        return workers * 1.0  # each plays every edge
    if not work.missing_edges:
        return workers - 1.0  # all but one keep up with each piece
    # An actor lacks what came while the others had their turns, but at most the live graph.
    lacking = min(1, work.missing_edges / max(1, work.live_edges))
    return 1 - (1 - lacking) ** (workers - 1)


def _latency(run: Measurement) -> float:
    return run.workload.barriers * (run.round_trip - run.call_cpu)
