"""Timing one run, by the clock and by processor time."""

import hashlib
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, cast

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.model.interactions import Interactions
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session
from tdn_ray.sinks.records.answer_lines import jsonl_lines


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
        timing.workers = len(engine.layout().actors)
        timing.compute = work.actor_busy / timing.workers
        timing.transfer = min(work.transfer, seconds - timing.compute)
        timing.waiting = seconds - timing.compute - timing.transfer
        timing.processor_seconds += work.coordinator_cpu + sum(work.actor_cpu.values())
        return Measurement(timing, cpu, work, *(engine.time_calls() if work.barriers else ()))
