"""Measures how time and memory grow with the live graph, by driving a session directly."""

import math
import multiprocessing
import random
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from harness import print_header, print_row
from inputs import SHAPES, synthetic_stream

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.model.interactions import Interactions, interactions_from_lists
from tdn_ray.model.labels import Label
from tdn_ray.model.times import TimeScale
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session
from tdn_ray.system.machine import peak_megabytes

# For `time_growth`
SIZES_AND_KS = ((10**3, 10), (10**4, 10), (10**5, 10), (10**6, 10), (10**4, 30), (10**4, 100))
STEADY_STATE_SECONDS = 3

# For `time_shapes` and `time_answers`
K = 10
CHANCE = 0.1
Measure = dict[str, Any]  # the settings that choose one
MEAN_SPREAD: Measure = {"chance": CHANCE}
TIME_ORDER: Measure = {"time_respecting": True}
WINDOWS = (5_000, 50_000, 500_000)
ROWS_AFTER_WINDOW = 50_000  # more than the tries can answer
TRIES = 3
TRY_SECONDS = 0.4


class Cost(NamedTuple):
    seconds: float  # for one answer
    megabytes: float  # the peak of the process


def _fresh_processes() -> ProcessPoolExecutor:
    """Return a pool that gives each task a new process, so that its peak memory is its own."""
    spawn = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(max_workers=1, mp_context=spawn, max_tasks_per_child=1)


def time_growth(algorithms: Sequence[str]) -> None:
    """Print what an interaction costs each algorithm, for several sizes of live graph and k."""
    print_header("Live edges", "k", *algorithms)
    with _fresh_processes() as pool:
        for live_edges, k in SIZES_AND_KS:
            cells = []
            for algorithm in algorithms:
                cost = pool.submit(_steady_state_cost, algorithm, live_edges, k).result()
                cells.append(f"{cost.seconds * 1e6:,.1f} us, {cost.megabytes:,.0f} MB")
            print_row(f"{live_edges:,}", k, *cells)


def _steady_state_cost(algorithm: str, live_edges: int, k: int) -> Cost:
    """Fill the graph in one step, and time the single-interaction steps that follow.

    Geometric lifetimes have no memory, so that is the graph of a stream that has run for long.
    """
    settings = Settings(k=k, algorithm=algorithm, lifetime=f"geometric:{1 / live_edges}", step=1)
    session = Session(settings, Execution())
    stream = synthetic_stream(live_edges + 10**7, nodes=5 * live_edges, tenure=20 * live_edges)
    # The first `live_edges` rows get the same time, and so make one step.
    batches = (replace(rows, time=np.maximum(rows.time, live_edges)) for rows in stream)
    answers = answers_to(batches, session, every=1)
    next(answers)
    steps = 0
    started = time.perf_counter()
    while time.perf_counter() < started + STEADY_STATE_SECONDS:
        steps += len(next(answers))
    seconds = time.perf_counter() - started
    return Cost(seconds / steps, peak_megabytes())


def time_shapes() -> None:
    """Print what an answer costs under the mean spread and in time order, on each plain shape."""
    window_columns = [f"{window:,} live" for window in WINDOWS]
    with _fresh_processes() as pool:
        for title, measure in (("Mean spread", MEAN_SPREAD), ("Time order", TIME_ORDER)):
            print_header(title, *window_columns, "Growth", "MB")
            for name in SHAPES:
                costs = [
                    pool.submit(_shape_cost, name, window, measure).result() for window in WINDOWS
                ]
                _print_shape_costs(name, costs)


def _print_shape_costs(name: str, costs: list[Cost]) -> None:
    times = [f"{cost.seconds * 1e3:,.2f} ms" for cost in costs]
    growth = [f"{larger.seconds / smaller.seconds:.1f}" for smaller, larger in pairwise(costs)]
    megabytes = [f"{cost.megabytes:.0f}" for cost in costs]
    print_row(name, *times, ", ".join(growth), ", ".join(megabytes))


def _shape_cost(name: str, window: int, measure: Measure) -> Cost:
    shape = SHAPES[name]
    rng = random.Random(0)
    length = 4 * window  # the other benchmarks of shapes also keep a quarter of the rows live
    pairs = (shape(row, length, rng) for row in range(1, window + ROWS_AFTER_WINDOW))
    sources, targets = zip(*pairs, strict=True)
    count = len(sources)
    rows = interactions_from_lists(
        sources, targets, times=range(count), lifetimes=[0] * count, scale=TimeScale()
    )
    seconds, _ = time_answers(rows, window, measure)
    return Cost(seconds, peak_megabytes())


def time_answers(rows: Interactions, window: int, measure: Measure) -> tuple[float, list[Label]]:
    """Fill a window with the first rows, and answer after each later row.

    Return the seconds for one answer in the best try, and the seeds when the window first was full.
    """
    session = Session(Settings(K, lifetime=f"window:{window}", **measure), Execution())
    filling = [answers for answers in answers_to([rows[:window]], session, every=window) if answers]
    first_seeds = filling[-1].last.seeds

    next_row = window
    rows_to_try = 1
    seconds_per_answer = []
    for _ in range(1 + TRIES):  # the first try only says how many answers to time
        started = time.perf_counter()
        batch = rows[next_row : next_row + rows_to_try]
        answered = sum(len(answers) for answers in answers_to([batch], session, every=1))
        seconds_per_answer.append((time.perf_counter() - started) / answered)
        next_row += answered
        rows_to_try = math.ceil(TRY_SECONDS / seconds_per_answer[-1])
    return min(seconds_per_answer[1:]), first_seeds
