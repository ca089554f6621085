"""Timing a run, by the clock and by processor time, and projecting it to many cores.

A *projection* comes from a model of one run on MODEL_WORKERS workers. It is checked against runs on
more workers. Those may have shared cores, so they are judged by their processor times. All times
are in seconds, and a name with `cpu` in it is a processor time.

On Ray, the *driver* is the process that reads the stream. It hands out a *piece* of the stream at a
time, and may call Ray through a *gateway* process. The workers are *actors*. Under some placements
a *coordinator* directs them, and a *barrier* is a round of calls for which it waits. *Repeated*
work is what the actors do to keep their own copies of the graph up to date.
"""

import hashlib
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import WORKER_COUNTS, Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import EngineOnRay
from tdn_ray.experiments.timeline import Timeline
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session
from tdn_ray.sinks.records.answer_lines import jsonl_lines
from tdn_ray.system.notices import InputError

PROJECTED_CORES = (4, 8, 16, 32, 64, 128, 256)
MODEL_WORKERS = 2
CHECK_WORKERS = (4, 8)
LARGEST_ERROR = 0.25  # of a projection that is shown

# Names the runs that share a line in a plot, and a projection. It is their number of shards, or
# else words.
Series: TypeAlias = int | str


@dataclass
class Timing:
    """The times of one run, as `scale` reports them.

    Attributes:
        workers: 0 in process. Under dedicated placement, the actors that the run came to have.
        shards: the parts into which the thresholds were split.
        placement: the option's value, or "in process".
        start_up: the time until the run could take its first row.
        seconds: the time from then to the end. Compute, waiting and transfer add up to it.
        compute: the time for which the average actor was busy.
        waiting: the time for which the average actor had nothing to do.
        transfer: the time that went on moving data while nothing else went on.
        answers_digest: a hash of all the answers.
        processor_seconds: the processor time of the driver, the coordinator and the shard actors.
        speed_up: the `seconds` in process, over this run's.
        efficiency: the speed-up for each core in use.
        serial_share: the driver's and the coordinator's processor time, over that in process.
        repeated_work: all processor time over that in process, less 1.
        model_error: the model's relative error for this run, if the run was a check on the model.
        actor_shares: each actor's share of the shard actors' processor time.
        series: the same as `shards`, unless those follow the number of workers.
    """

    workers: int
    shards: int
    placement: str
    start_up: float
    seconds: float
    compute: float
    waiting: float
    transfer: float
    answers_digest: str
    processor_seconds: float
    speed_up: float = 1.0
    efficiency: float = 1.0
    serial_share: float = 1.0
    repeated_work: float = 0.0
    model_error: float | None = None
    actor_shares: list[float] = field(default_factory=list)
    series: Series = 1


class Measurement(NamedTuple):
    """A run's timing, with the further figures that the model needs."""

    timing: Timing
    driver_cpu: float  # including the gateway's
    workload: Workload
    round_trip: float = 0.0  # the time of one of the coordinator's calls to an actor
    call_cpu: float = 0.0  # the part of that which is spent on the coordinator's processor
    timeline: Timeline | None = None  # of the actors, if the execution was traced

    def compare_with(self, alone: Timing, cores: int | None) -> None:
        """Fill in the timing's ratios to the run in process.

        `alone` is that run's timing. `cores` is the number on this machine, or None on a cluster,
        where each worker has one.
        """
        timing = self.timing
        cores_in_use = min(timing.workers, cores) if cores else timing.workers
        serial_cpu = self.driver_cpu + self.workload.coordinator_cpu
        timing.speed_up = alone.seconds / timing.seconds
        timing.efficiency = timing.speed_up / cores_in_use
        timing.serial_share = serial_cpu / alone.processor_seconds
        timing.repeated_work = timing.processor_seconds / alone.processor_seconds - 1


def measure_run(
    stream: Callable[[], Iterable[Interactions]],
    settings: Settings,
    execution: Execution,
    every: int,
    limit: int | None,
) -> Measurement:
    """Time a run on the batches that `stream` gives, or on their first `limit` interactions.

    It answers at every `every`th step, and formats each answer as a run that writes them would.
    """
    digest = hashlib.sha256()
    launched = time.perf_counter()
    with closing(Session(settings, execution)) as session:
        timeline = Timeline() if execution.is_traced else None
        session.spans = timeline or session.spans
        engine = cast(EngineOnRay, session.engine) if execution.worker_count else None
        started = time.perf_counter()
        cpu_at_start = _driver_cpu_so_far(engine)
        for answers in answers_to(stream(), session, every, limit):
            digest.update(jsonl_lines(answers))
        seconds = time.perf_counter() - started
        driver_cpu = _driver_cpu_so_far(engine) - cpu_at_start
        if not session.position.interactions:
            raise InputError("There are no interactions to time a run on. Check the input.")

        timing = Timing(
            workers=0,
            shards=execution.shard_count(settings),
            placement="in process",
            start_up=started - launched,
            seconds=seconds,
            compute=seconds,
            waiting=0,
            transfer=0,
            answers_digest=digest.hexdigest(),
            processor_seconds=driver_cpu,
            series=series_of(settings, execution),
        )
        if not engine:
            return Measurement(timing, driver_cpu, Workload())
        work = engine.workload
        timing = _with_actors(timing, work, execution.placement)
        if not work.barriers:  # no coordinator waited for calls, so their time is not needed
            return Measurement(timing, driver_cpu, work, timeline=timeline)
        round_trip, call_cpu = engine.time_calls()
        return Measurement(timing, driver_cpu, work, round_trip, call_cpu, timeline)


def series_of(settings: Settings, execution: Execution) -> Series:
    if execution.has_shard_for_each_worker(settings):
        return "one for each worker"
    return execution.shard_count(settings)


def _driver_cpu_so_far(engine: EngineOnRay | None) -> float:
    """Return the processor time of this process, and of any gateway that calls Ray for it."""
    gateway_cpu = engine.gateway_cpu if engine else 0
    return time.process_time() + gateway_cpu


def _with_actors(timing: Timing, work: Workload, placement: str) -> Timing:
    """Complete the driver's own timing of a run on Ray with what the actors did."""
    workers = len(work.actor_cpu)
    compute = work.actor_busy / workers
    transfer = min(work.transfer, timing.seconds - compute)  # so that `waiting` is not negative
    remote_cpu = work.coordinator_cpu + sum(work.actor_cpu.values())
    return replace(
        timing,
        workers=workers,
        placement=placement,
        compute=compute,
        waiting=timing.seconds - compute - transfer,
        transfer=transfer,
        processor_seconds=timing.processor_seconds + remote_cpu,
        actor_shares=work.actor_shares,
    )


class Projection(NamedTuple):
    """The speed-ups that the model expects on more cores, and how far it was out when checked."""

    speed_ups: dict[int, float]  # by cores. Empty if it could not be checked, or failed the check.
    error: float | None  # the largest among its checks


def project(alone: Measurement, base: Measurement, checks: dict[int, Measurement]) -> Projection:
    """Project the run `base` to many cores, as speed-ups over the run in process, `alone`.

    `checks` are runs on more workers than `base`, by the number that was asked for. Each gets its
    `model_error` filled in.
    """
    modelled = modelled_seconds(base)  # the time on n workers is at n - 1
    errors = []
    for workers, run in checks.items():
        error = float(modelled[workers - 1] / _seconds_with_cores(run, workers) - 1)
        run.timing.model_error = error
        errors.append(abs(error))
    largest_error = max(errors, default=None)
    if largest_error is None or largest_error > LARGEST_ERROR:
        return Projection({}, largest_error)
    one_core_seconds = alone.timing.processor_seconds
    speed_ups = {cores: float(one_core_seconds / modelled[cores - 1]) for cores in PROJECTED_CORES}
    return Projection(speed_ups, largest_error)


def _seconds_with_cores(run: Measurement, cores: int) -> float:
    """Return what a run would have taken on this many cores, going by its processor times."""
    work = run.workload
    if work.barriers:  # the coordinator takes turns with the busiest actor of each round
        actor_seconds = work.barrier_cpu + work.coordinator_cpu + _latency(run)
    else:
        actor_seconds = max(work.actor_cpu.values(), default=0)
    return max(actor_seconds, run.driver_cpu, run.timing.processor_seconds / cores)


def modelled_seconds(run: Measurement) -> Array:
    """Return the time that a run would take on each of WORKER_COUNTS workers, with as many cores.

    That is the longest of three: the actors' time, the driver's, and all the processor time shared
    evenly among the cores.
    """
    work = run.workload
    measured_workers = run.timing.workers
    # An algorithm that could not use the workers it was given cannot use more.
    workers = WORKER_COUNTS if measured_workers >= MODEL_WORKERS else np.ones_like(WORKER_COUNTS)

    # Scale the repeated work, and the coordinator's calls, to each number of workers.
    measured_repeats = max(_repeats(work, measured_workers), 1e-9)  # never 0, to divide by
    repeated_cpu = work.repeated_cpu * _repeats(work, workers) / measured_repeats
    actors_cpu = sum(work.actor_cpu.values()) - work.repeated_cpu + repeated_cpu
    measured_calls = work.calls[measured_workers - 1]  # the calls on n workers are at n - 1
    extra_calls = np.maximum(work.calls - measured_calls, 0)
    coordinator_cpu = work.coordinator_cpu + extra_calls * run.call_cpu

    if work.barriers:  # the coordinator and its actors take turns
        # The critical path is the time of all the rounds, if their tasks are evenly spread.
        repeated_by_each = repeated_cpu / workers
        actor_seconds = work.critical_path + repeated_by_each + coordinator_cpu + _latency(run)
    else:  # the actors share the work evenly, as far as it can be divided
        actor_seconds = np.maximum(actors_cpu / workers, work.indivisible_cpu)
    all_cpu = actors_cpu + coordinator_cpu + run.driver_cpu
    cores = np.maximum(WORKER_COUNTS, 2)  # with one worker, the driver gets a second core
    return np.maximum(np.maximum(actor_seconds, all_cpu / cores), run.driver_cpu)


def _repeats(work: Workload, workers: Array | int) -> Array | float:
    """Return the work of keeping this many actors' graphs up to date. Only its ratios matter."""
    if work.barriers:
        return workers * 1.0  # each actor adds every edge to its own graph
    if not work.missing_edges:
        return workers - 1.0  # one actor answers each piece, and the others only keep up with it
    # Here the actors take turns, and skip the pieces of the others. An actor is then sent the edges
    # that it missed, which are at most the whole live graph.
    share_lacking = min(1, work.missing_edges / max(1, work.live_edges))
    # If each skipped piece replaces that share of the graph, this is the share that an actor lacks
    # after all the other actors have had a turn.
    return 1 - (1 - share_lacking) ** (workers - 1)


def _latency(run: Measurement) -> float:
    """Return the time that the coordinator spends at barriers waiting for calls to travel."""
    return run.workload.barriers * (run.round_trip - run.call_cpu)
