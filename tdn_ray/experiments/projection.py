"""Projecting a run on two workers to many cores, and checking that by processor time."""

from typing import NamedTuple

import numpy as np

from tdn_ray.engines.costs import WORKER_COUNTS
from tdn_ray.experiments.scaling import Measurement
from tdn_ray.model.arrays import Array

PROJECTED_CORES = (4, 8, 16, 32, 64, 128, 256)
MODEL_WORKERS, CHECK_WORKERS = 2, (4, 8)
LARGEST_ERROR = 0.25  # of a projection that is shown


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
    actors = actors_cpu / workers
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
