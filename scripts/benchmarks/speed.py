"""Times the trackers, as whole processes that write an answer after every interaction."""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import networkx as nx
import numpy as np
from certificates import time_certificates
from detailed import time_peers, time_shapes
from first_run import time_first_runs
from group_degree import time_group_degree
from groups import time_groups
from growth import time_growth
from harness import ROOT, describe_machine, measure, print_header, print_row, warm_up
from measures import time_measures
from parallel import BY_COLUMN, time_workers, time_workers_on_measures
from service import time_service
from streams import C2Q, HEADER, HIGGS, read_whole, synthetic_stream, write_rows
from windows import time_windows
from yardstick import greedy_spread

from tdn_ray.model.interactions import concatenate

K = 10
SAMPLES = 12
ALGORITHMS = ("hist", "anchored", "greedy")


class Case(NamedTuple):
    name: str
    file: str | None
    preset: str | None
    p: float = 0.001
    limit: int | None = None
    greedy_every: int = 1  # greedy after every step would take minutes, so it is timed on a sample


CASES = (
    Case("generated", None, None, limit=100_000, greedy_every=5),
    Case("Higgs", HIGGS, "higgs", greedy_every=20),
    Case("MathOverflow c2q", C2Q, "stackexchange"),
    Case("Higgs, first 150,000", HIGGS, "higgs", p=0.00002, limit=150_000, greedy_every=200),
    Case("MathOverflow c2q", C2Q, "stackexchange", p=0.00002, greedy_every=100),
)


def write_case(case: Case, data: Path, path: Path) -> tuple[int, dict[int, nx.DiGraph]]:
    """Write the stream with its lifetimes. Returns its length, and live graphs at even steps."""
    if case.file:
        rows = read_whole(data / case.file, case.preset)[: case.limit]
    else:
        rows = concatenate(synthetic_stream(case.limit or 0, 5_000, 20_000))
    with path.open("w") as file:
        file.write(HEADER)
        steps, lifetimes = np.arange(1, len(rows) + 1), write_rows(file, rows, case.p)
    graphs = {}
    samples = SAMPLES if case.p < 0.001 else 8 * SAMPLES
    for now in np.linspace(1, len(rows), samples).astype(int).tolist():
        live = (steps <= now) & (now < steps + lifetimes)
        graphs[now] = nx.DiGraph(zip(rows.source[live], rows.target[live], strict=True))
    return len(rows), graphs


def time_case(case: Case, data: Path, folder: Path) -> None:
    stream, run = folder / "stream.csv", folder / "run.jsonl"
    steps, graphs = write_case(case, data, stream)
    live_edges = f"{max(len(graph.edges) for graph in graphs.values()):,}"
    started = time.perf_counter()
    best = {now: greedy_spread(graph, K) for now, graph in graphs.items()}
    yardstick = len(graphs) / (time.perf_counter() - started)
    del graphs
    print_row(case.name, live_edges, "networkx greedy", f"{yardstick:.3g}", 1, "1", "")
    for algorithm in ALGORITHMS:
        options = (*BY_COLUMN, "--algorithm", algorithm, "-k", K)
        if algorithm == "greedy" and case.greedy_every > 1:
            sampled = measure(stream, *options, "--every", case.greedy_every)
            idle = measure(stream, *options)
            rate = steps / (idle.seconds + case.greedy_every * (sampled.seconds - idle.seconds))
            name = f"greedy (1 step in {case.greedy_every})"
            print_row(
                "",
                "",
                name,
                f"{rate:,.0f}",
                f"{rate / yardstick:,.0f}",
                "",
                f"{sampled.megabytes:.0f}",
            )
            continue
        result = measure(stream, *options, "--output", run)
        with run.open() as lines:
            answers = [json.loads(line) for now, line in enumerate(lines, 1) if now in best]
        quality = [answer["spread"] / best[answer["step"]] for answer in answers]
        rate = steps / result.seconds
        print_row(
            "",
            "",
            algorithm,
            f"{rate:,.0f}",
            f"{rate / yardstick:,.0f}",
            f"{mean(quality):.3f} ({min(quality):.2f})",
            f"{result.megabytes:.0f}",
        )


def time_streams(data: Path) -> None:
    print_header(
        "Stream", "Live edges", "Algorithm", "Answers/s", "Times networkx", "Quality (least)", "MB"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for case in CASES:
            if case.file and not (data / case.file).exists():
                print_row(case.name, f"skipped: {case.file} is not in --data")
            else:
                time_case(case, data, Path(scratch))


def time_beside(other: Path, data: Path) -> None:
    """One core may be a third slower than the next, so the two take turns on the same one."""
    print_header("Stream", "p", "Algorithm", "This checkout", "The other", "Ratio on two cores")
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(4) as pool:
        stream = Path(scratch) / "stream.csv"

        def processor_seconds(options: tuple[object, ...], place: tuple[int, Path]) -> float:
            os.sched_setaffinity(0, place[:1])  # of this thread, and so of the run that it starts
            with tempfile.NamedTemporaryFile(suffix=".jsonl") as run:
                return measure(*options, "-o", run.name, counts_cpu=True, checkout=place[1]).cpu

        for case, algorithm in product(CASES, ALGORITHMS):
            if case.file and not (data / case.file).exists():
                continue
            write_case(case, data, stream)
            every = case.greedy_every if algorithm == "greedy" else 1
            options = (stream, *BY_COLUMN, "--algorithm", algorithm, "-k", K, "--every", every)
            for limit in (("--limit", 100), ()):  # the first compiles
                run = partial(processor_seconds, (*options, *limit))
                seconds = list(pool.map(run, product(cores, (ROOT, other))))
            ours, theirs = seconds[::2], seconds[1::2]
            ratios = ", ".join(f"{one / two:.2f}" for one, two in zip(ours, theirs, strict=True))
            times = (f"{mean(each):.2f} s" for each in (ours, theirs))
            print_row(case.name, case.p, algorithm, *times, ratios)


PARTS: dict[str, Callable[[Path], None]] = {
    "streams": time_streams,
    "growth": lambda _: time_growth(ALGORITHMS),
    "windows": time_windows,
    "measures": time_measures,
    "peers": time_peers,
    "group-degree": time_group_degree,
    "certificates": time_certificates,
    "first-run": lambda _: time_first_runs(),
    "shapes": lambda _: time_shapes(),
    "groups": time_groups,
    "service": time_service,
    "workers": time_workers,
    "measure-workers": time_workers_on_measures,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("TDN_RAY_DATA", ".")
    parser.add_argument("--data", type=Path, default=folder, help="a folder of SNAP downloads")
    parser.add_argument("--only", choices=PARTS, help="run just this part")
    parser.add_argument(
        "--beside", type=Path, help="time the streams and first runs beside another checkout"
    )
    options = parser.parse_args()
    print(describe_machine())
    if options.beside:
        if options.only != "first-run":
            time_beside(options.beside.resolve(), options.data)
        if options.only != "streams":
            time_first_runs(options.beside.resolve())
        return
    warm_up(ALGORITHMS)
    for name, time_part in PARTS.items():
        if options.only in (None, name):
            time_part(options.data)


if __name__ == "__main__":
    main()
