"""How time an interaction and memory grow with the live graph, and with k."""

import multiprocessing
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from harness import print_header, print_row
from streams import synthetic_stream

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.run.loop import answers_to
from tdn_ray.session.single import SingleSession
from tdn_ray.system.machine import peak_megabytes

SIZES_AND_KS = ((10**3, 10), (10**4, 10), (10**5, 10), (10**6, 10), (10**4, 30), (10**4, 100))
SECONDS = 3


def steady_state(algorithm: str, live: int, k: int) -> str:
    """Fill the graph in one step, and time the single-interaction steps that follow.

    Geometric lifetimes have no memory, so that is the graph of a stream that has run for long.
    """
    settings = Settings(k=k, algorithm=algorithm, lifetime=f"geometric:{1 / live}", step=1)
    session, steps = SingleSession(settings, Execution()), 0
    stream = synthetic_stream(live + 10**7, nodes=5 * live, tenure=20 * live)
    timed = (replace(rows, time=np.maximum(rows.time, live)) for rows in stream)
    answers = answers_to(timed, session, every=1)
    next(answers)
    started = time.perf_counter()
    while time.perf_counter() < started + SECONDS:
        steps += len(next(answers))
    return f"{(time.perf_counter() - started) / steps * 1e6:,.1f} us, {peak_megabytes():,.0f} MB"


def time_growth(algorithms: Sequence[str]) -> None:
    print_header("Live edges", "k", *algorithms)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh_process:
        for live, k in SIZES_AND_KS:
            cells = [
                fresh_process.submit(steady_state, each, live, k).result() for each in algorithms
            ]
            print_row(f"{live:,}", k, *cells)
