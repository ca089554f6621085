"""Workers against the in-process engine, with an answer written after every step."""

import hashlib
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from harness import Measurement, generate, measure, print_header, print_row, warm_up
from streams import HIGGS, write_repeated

SMALL, LARGE = 0.001, 0.00002  # geometric lifetimes that keep 1,000 and 50,000 edges live
BY_COLUMN = ("--step", "1", "--lifetime", "column")


class Stream(NamedTuple):
    p: float
    repeats: int = 1
    longest: int | None = None


class Case(NamedTuple):
    name: str
    stream: Stream
    options: str


SPEED_UPS = (
    Case("`hist`, small", Stream(SMALL), ""),
    Case("`hist`, large, first 100,000", Stream(LARGE, 1, 200_000), "--limit 100000"),
    Case("`anchored`, large, 4 times", Stream(LARGE, 4, 200_000), "--algorithm anchored"),
    Case("`basic`, small, L = 1000", Stream(SMALL, longest=1000), "--algorithm basic"),
)
MEASURES = (
    Case("Mean spread", Stream(LARGE, 1, 200_000), "--chance 0.1 --every 50"),
    Case("Time order", Stream(LARGE, 1, 200_000), "--time-respecting --every 200"),
)
SHARE_COLUMNS = "In process", "2 workers gain", "Two runs gain", "Share", "Range of three"
HEAVY_STEPS = "--batch 20000 --lifetime geometric:0.1"
CEILING = Case("Two separate runs at once", Stream(LARGE, 1, 200_000), "--algorithm anchored")
MANY_WORKERS = Case("`anchored`, large, 8 times", Stream(LARGE, 8, 200_000), "--algorithm anchored")
WHOLE_PROCESS = (
    Case("`anchored`, small", Stream(SMALL), "--algorithm anchored"),
    Case("`anchored`, large, 16 times", Stream(LARGE, 16, 200_000), "--algorithm anchored"),
    Case("`basic`, small, L = 1000, 3 times", Stream(SMALL, 3, 1000), "--algorithm basic"),
)


class Runs:
    def __init__(self, data: Path, folder: Path) -> None:
        self._data, self._folder = data, folder
        self.input = folder / "in.csv"

    def options_for(self, case: Case) -> list[str]:
        """Write the case's input, too."""
        write_repeated(self._data / HIGGS, self.input, *case.stream)
        return [*BY_COLUMN, *case.options.split()]

    def compare(
        self, options: list[str], *workers: object, counts_cpu: bool = False
    ) -> list[Measurement]:
        """In process, and then with each number of workers. Their outputs must be the same."""
        output, runs, digests = self._folder / "out.jsonl", [], set()
        for count in (0, *workers):
            arguments = (self.input, *options, "--output", output, "--workers", count)
            runs.append(measure(*arguments, counts_cpu=counts_cpu))
            with output.open("rb") as file:
                digests.add(hashlib.file_digest(file, "sha256").digest())
            output.unlink()  # or the next run would have to find fresh memory for its own
            if len(digests) > 1:
                raise SystemExit(f"The answers with --workers {count} differ from those without.")
        return runs


def print_speed_up(name: str, runs: Runs, options: list[str]) -> None:
    """The machine's speed wanders, so the two sides take turns, and the middle pair is shown."""
    pairs = [[run.stats["tracking_seconds"] for run in runs.compare(options, 2)] for _ in range(3)]
    pairs.sort(key=lambda pair: pair[0] / pair[1])
    least, middle, most = (f"{alone / on_ray:.2f}" for alone, on_ray in pairs)
    print_row(name, *(f"{each:.1f} s" for each in pairs[1]), middle, f"{least} to {most}")


def print_ceiling(runs: Runs) -> None:
    """What a second core is worth on this machine: two runs that share nothing, side by side."""
    run = partial(
        measure, runs.input, *runs.options_for(CEILING), "--format", "jsonl", "-o", os.devnull
    )
    ratios = []
    for _ in range(3):
        alone = run().seconds
        with ThreadPoolExecutor() as pool:
            together = max(each.seconds for each in pool.map(lambda _: run(), range(2)))
        ratios.append(2 * alone / together)
    least, middle, most = (f"{ratio:.2f}" for ratio in sorted(ratios))
    print_row(CEILING.name, "", "", middle, f"{least} to {most}")


def print_processor_time(runs: Runs) -> None:
    """Start-up is what the same command takes on a few rows."""
    options = runs.options_for(MANY_WORKERS)
    alone, on_ray = runs.compare(options, 8, counts_cpu=True)
    with runs.input.open() as file:
        few_rows = "".join(islice(file, 100))
    runs.input.write_text(few_rows)
    start_alone, start_on_ray = runs.compare(options, 8, counts_cpu=True)
    seconds = alone.cpu - start_alone.cpu
    serial, total = on_ray.serial_cpu - start_on_ray.serial_cpu, on_ray.cpu - start_on_ray.cpu
    shares = (f"{each / seconds:.3f}" for each in (serial, total))
    print_row(f"{MANY_WORKERS.name}, 8 workers", f"{seconds:.1f} s", *shares)


def print_crowding(runs: Runs) -> None:
    """What sharing the cores and their caches costs, with no Ray and no repeated work."""
    options = (*runs.options_for(CEILING), "--format", "jsonl", "-o", os.devnull)
    run = partial(measure, runs.input, *options, counts_cpu=True)
    alone = run().cpu
    with ThreadPoolExecutor(8) as pool:
        crowded = fmean(each.cpu for each in pool.map(lambda _: run(), range(8)))
    print_row("Each of eight separate runs at once", f"{alone:.1f} s", "", f"{crowded / alone:.3f}")


def print_automatic(runs: Runs) -> None:
    print_header("Whole process", "In process", "--workers auto", "Speed-up")
    for case in WHOLE_PROCESS:
        alone, automatic = (run.seconds for run in runs.compare(runs.options_for(case), "auto"))
        print_row(case.name, f"{alone:.1f} s", f"{automatic:.1f} s", f"{alone / automatic:.2f}")


def time_workers_on_measures(data: Path) -> None:
    if not (data / HIGGS).exists():
        print(f"\nWorkers are not timed: {HIGGS} is not in --data.")
        return
    print_header("After start-up", *SHARE_COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(data, Path(scratch))
        for case in MEASURES:
            warm_up(["greedy"], *case.options.split()[:-2], "--workers", "2")
            print_share(case.name, runs, runs.options_for(case))


def print_share(name: str, runs: Runs, options: list[str]) -> None:
    """Each round times one run, two workers and two separate runs, so they meet one machine."""
    rounds = sorted((_gains(runs, options) for _ in range(3)), key=lambda each: each[1] / each[2])
    least, middle, most = (f"{workers / apart:.2f}" for _, workers, apart in rounds)
    seconds, *gains = rounds[1]
    print_row(name, f"{seconds:.1f} s", *(f"{x:.2f}" for x in gains), middle, f"{least} to {most}")


def _gains(runs: Runs, options: list[str]) -> tuple[float, float, float]:
    alone, on_ray = (run.stats["tracking_seconds"] for run in runs.compare(options, 2))
    run = partial(measure, runs.input, *options, "--format", "jsonl", "-o", os.devnull)
    with ThreadPoolExecutor() as pool:
        together = fmean(each.stats["tracking_seconds"] for each in pool.map(lambda _: run(), "ab"))
    return alone, alone / on_ray, 2 * alone / together


def time_workers(data: Path) -> None:
    if not (data / HIGGS).exists():
        print(f"\nWorkers are not timed: {HIGGS} is not in --data.")
        return
    warm_up(("hist", "anchored", "basic"), "--workers", "2")
    warm_up(["hist"], "--workers", "2", "--placement", "packed")
    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(data, Path(scratch))
        print_header("After start-up", "In process", "2 workers", "Speed-up", "Range of three")
        for case in SPEED_UPS:
            print_speed_up(case.name, runs, runs.options_for(case))
        generate(runs.input, "-n 600000 --nodes 200000 --tenure 1000000")
        print_speed_up("`hist`, heavy steps", runs, HEAVY_STEPS.split())
        print_ceiling(runs)

        print_header("Processor time", "In process", "Driver and coordinator", "All processes")
        print_processor_time(runs)
        print_crowding(runs)

        print_automatic(runs)
