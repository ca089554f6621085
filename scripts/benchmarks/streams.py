"""Times whole runs that answer after every interaction, beside networkx or another checkout.

The yardstick is lazy greedy in networkx, from scratch for each answer, as one would write it.
An answer's quality is its spread over the yardstick's.
"""

import heapq
import json
import os
import tempfile
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import networkx as nx
import numpy as np
from harness import ROOT, measure, print_header, print_row
from inputs import (
    BY_COLUMN,
    C2Q,
    HIGGS,
    LARGE_GRAPH_P,
    SMALL_GRAPH_P,
    Dataset,
    live_pairs,
    synthetic_stream,
    write_with_lifetimes,
)

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions, concatenate

K = 10
ALGORITHMS = ("hist", "anchored", "greedy")
# The yardstick answers at this many evenly spaced steps.
SMALL_GRAPH_SAMPLES = 96
LARGE_GRAPH_SAMPLES = 12


class Case(NamedTuple):
    """A stream to time the algorithms on."""

    name: str
    dataset: Dataset | None  # None for a generated stream
    p: float = SMALL_GRAPH_P  # of the geometric lifetimes
    limit: int | None = None  # on the number of rows
    greedy_every: int = 1  # greedy after every step would take minutes, so it is timed on a sample

    def read(self, data: Path) -> Interactions:
        if self.dataset:
            return self.dataset.read(data)[: self.limit]
        assert self.limit, "a generated stream needs a length"
        return concatenate(synthetic_stream(self.limit, nodes=5_000, tenure=20_000))


CASES = (
    Case("generated", dataset=None, limit=100_000, greedy_every=5),
    Case("Higgs", HIGGS, greedy_every=20),
    Case("MathOverflow c2q", C2Q),
    Case("Higgs, first 150,000", HIGGS, p=LARGE_GRAPH_P, limit=150_000, greedy_every=200),
    Case("MathOverflow c2q", C2Q, p=LARGE_GRAPH_P, greedy_every=100),
)


class Yardstick(NamedTuple):
    """What lazy greedy in networkx did at a sample of a stream's steps."""

    spreads: dict[int, int]  # by step
    rate: float  # answers a second
    most_live_edges: int


class Result(NamedTuple):
    """What one of our algorithms did on a stream."""

    name: str
    rate: float  # answers a second
    quality: str  # its mean and its least, if they were measured
    megabytes: float


def time_streams(data: Path) -> None:
    print_header(
        "Stream", "Live edges", "Algorithm", "Answers/s", "Times networkx", "Quality (least)", "MB"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for case in CASES:
            if case.dataset and not case.dataset.is_in(data):
                print_row(case.name, f"skipped: {case.dataset.file} is not in --data")
            else:
                _time_case(case, case.read(data), Path(scratch) / "stream.csv")


def _time_case(case: Case, rows: Interactions, stream: Path) -> None:
    """Write the rows to `stream`, and print a line for the yardstick and for each algorithm."""
    lifetimes = write_with_lifetimes(stream, rows, case.p)
    samples = LARGE_GRAPH_SAMPLES if case.p < SMALL_GRAPH_P else SMALL_GRAPH_SAMPLES
    yardstick = _time_yardstick(rows, lifetimes, samples)
    live_edges = f"{yardstick.most_live_edges:,}"
    print_row(case.name, live_edges, "networkx greedy", f"{yardstick.rate:.3g}", "1", "1", "")
    for algorithm in ALGORITHMS:
        if algorithm == "greedy" and case.greedy_every > 1:
            result = _estimate_greedy(stream, len(rows), case.greedy_every)
        else:
            result = _time_algorithm(algorithm, stream, len(rows), yardstick)
        rate = f"{result.rate:,.0f}"
        speed_up = f"{result.rate / yardstick.rate:,.0f}"
        print_row("", "", result.name, rate, speed_up, result.quality, f"{result.megabytes:.0f}")


def _track_arguments(stream: Path, algorithm: str) -> list[object]:
    return [stream, *BY_COLUMN, "--algorithm", algorithm, "-k", K]


def _time_algorithm(algorithm: str, stream: Path, steps: int, yardstick: Yardstick) -> Result:
    output = stream.with_name("run.jsonl")
    run = measure(*_track_arguments(stream, algorithm), "--output", output)
    qualities = []
    with output.open() as lines:
        for step, line in enumerate(lines, 1):
            if step in yardstick.spreads:
                qualities.append(json.loads(line)["spread"] / yardstick.spreads[step])
    quality = f"{mean(qualities):.3f} ({min(qualities):.2f})"
    return Result(algorithm, steps / run.seconds, quality, run.megabytes)


def _estimate_greedy(stream: Path, steps: int, every: int) -> Result:
    """Work out greedy's rate for an answer at each step, from a run that answers less often."""
    arguments = _track_arguments(stream, "greedy")
    sampled = measure(*arguments, "--every", every)
    last_answer_only = measure(*arguments)
    answering_seconds = sampled.seconds - last_answer_only.seconds
    seconds = last_answer_only.seconds + every * answering_seconds
    name = f"greedy (1 step in {every})"
    return Result(name, rate=steps / seconds, quality="", megabytes=sampled.megabytes)


def _time_yardstick(rows: Interactions, lifetimes: Array, samples: int) -> Yardstick:
    """Time the yardstick at evenly spaced steps. Building its graphs is not timed."""
    steps = np.linspace(1, len(rows), samples).astype(int).tolist()
    graphs = {step: nx.DiGraph(live_pairs(rows, lifetimes, step)) for step in steps}
    most_live_edges = max(len(graph.edges) for graph in graphs.values())
    started = time.perf_counter()
    spreads = {step: _greedy_spread(graph, K) for step, graph in graphs.items()}
    seconds = time.perf_counter() - started
    return Yardstick(spreads, len(graphs) / seconds, most_live_edges)


def _greedy_spread(graph: nx.DiGraph, k: int) -> int:
    """Return how many nodes lazy greedy's k seeds reach.

    Only a strongly connected component that nothing reaches can hold the best next pick.
    """
    components = nx.condensation(graph)
    members = nx.get_node_attributes(components, "members")
    queue = []  # with gains negated, so that the largest comes first
    for component, in_degree in components.in_degree:
        if in_degree == 0:
            below = nx.dfs_preorder_nodes(components, component)
            reach = {node for each in below for node in members[each]}
            queue.append((-len(reach), component, reach))
    heapq.heapify(queue)
    covered: set[Hashable] = set()
    picks = 0
    while queue and picks < k:
        negated_gain, component, reach = heapq.heappop(queue)
        reach -= covered
        if len(reach) == -negated_gain:  # its gain was up to date, so no other can be larger
            covered |= reach
            picks += 1
        else:
            heapq.heappush(queue, (-len(reach), component, reach))
    return len(covered)


def time_beside(other: Path, data: Path) -> None:
    """Print the processor time that this checkout and the `other` take on each stream."""
    print_header("Stream", "p", "Algorithm", "This checkout", "The other", "Ratio on two cores")
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "stream.csv"
        for case in CASES:
            if case.dataset and not case.dataset.is_in(data):
                continue
            write_with_lifetimes(stream, case.read(data), case.p)
            for algorithm in ALGORITHMS:
                every = case.greedy_every if algorithm == "greedy" else 1
                arguments = [*_track_arguments(stream, algorithm), "--every", every]
                run_both_checkouts(other, [*arguments, "--limit", 100])  # to compile
                ours, theirs = run_both_checkouts(other, arguments)
                ratios = [f"{one / two:.2f}" for one, two in zip(ours, theirs, strict=True)]
                times = [f"{mean(ours):.2f} s", f"{mean(theirs):.2f} s"]
                print_row(case.name, case.p, algorithm, *times, ", ".join(ratios))


def run_both_checkouts(other: Path, arguments: Sequence[object]) -> tuple[list[float], list[float]]:
    """Return this checkout's processor seconds on each of two cores, and then the other's.

    One core may be a third slower than the next, so the two checkouts share each core: all four
    runs go at once.
    """
    cores = sorted(os.sched_getaffinity(0))[:2]
    ours = []
    theirs = []
    with ThreadPoolExecutor(4) as pool:
        for core in cores:
            ours.append(pool.submit(_cpu_seconds_on_core, core, ROOT, arguments))
            theirs.append(pool.submit(_cpu_seconds_on_core, core, other, arguments))
    return [run.result() for run in ours], [run.result() for run in theirs]


def _cpu_seconds_on_core(core: int, checkout: Path, arguments: Sequence[object]) -> float:
    os.sched_setaffinity(0, [core])  # of this thread, and so of the run that it starts
    with tempfile.NamedTemporaryFile(suffix=".jsonl") as output:
        run = measure(*arguments, "-o", output.name, samples_usage=True, checkout=checkout)
    return run.usage.cpu_seconds
