"""Times workers on Ray against the in-process engine, with an answer written after every step.

A gain is how many times as fast the work goes as in one process. The gain of two separate runs at
once is what a second core is worth on this machine, and a share is the workers' gain over that.
The machine's speed wanders, so most figures come from rounds in which the sides take turns.
"""

import hashlib
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from harness import (
    DISCARD_ANSWERS,
    ROUNDS,
    Measurement,
    Usage,
    generate,
    measure,
    middle_and_range,
    print_header,
    print_row,
    warm_up,
)
from inputs import BY_COLUMN, HIGGS, LARGE_GRAPH_P, SMALL_GRAPH_P, write_repeated

SHARE_COLUMNS = ("In process", "2 workers gain", "Two runs gain", "Share", "Range of three")


class Case(NamedTuple):
    """A run on the Higgs stream, repeated some times over, with geometric lifetimes."""

    name: str
    options: str
    p: float
    max_lifetime: int | None
    repeats: int


def _small(name: str, options: str, repeats: int = 1, max_lifetime: int | None = None) -> Case:
    """Return a case that keeps about 1,000 edges live."""
    return Case(name, options, SMALL_GRAPH_P, max_lifetime, repeats)


def _large(name: str, options: str, repeats: int = 1) -> Case:
    """Return a case that keeps about 50,000 edges live."""
    return Case(name, options, LARGE_GRAPH_P, max_lifetime=200_000, repeats=repeats)


SPEED_UPS = (
    _small("`hist`, small", options=""),
    _large("`hist`, large, first 100,000", "--limit 100000"),
    _large("`anchored`, large, 4 times", "--algorithm anchored", repeats=4),
    _small("`basic`, small, L = 1000", "--algorithm basic", max_lifetime=1000),
)
SEPARATE_RUNS = _large("Two separate runs at once", "--algorithm anchored")
MANY_WORKERS = _large("`anchored`, large, 8 times", "--algorithm anchored", repeats=8)
AUTOMATIC = (
    _small("`anchored`, small", "--algorithm anchored"),
    _large("`anchored`, large, 16 times", "--algorithm anchored", repeats=16),
    _small("`basic`, small, L = 1000, 3 times", "--algorithm basic", repeats=3, max_lifetime=1000),
)
# The name of each measure, its options, and the steps between two of its answers.
MEASURES = (("Mean spread", "--chance 0.1", 50), ("Time order", "--time-respecting", 200))


class SpeedUp(NamedTuple):
    """The tracking seconds of the same run in process and on two workers."""

    alone: float
    on_workers: float

    @property
    def gain(self) -> float:
        return self.alone / self.on_workers


class ShareRound(NamedTuple):
    """One round's gain of two workers, and that of two separate runs."""

    workers: SpeedUp
    two_runs_gain: float

    @property
    def share(self) -> float:
        return self.workers.gain / self.two_runs_gain


def time_workers(data: Path) -> None:
    if not HIGGS.is_in(data):
        print(f"\nWorkers are not timed: {HIGGS.file} is not in --data.")
        return
    warm_up(["hist", "anchored", "basic"], "--workers", "2")
    warm_up(["hist"], "--workers", "2", "--placement", "packed")
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "in.csv"

        print_header("After start-up", "In process", "2 workers", "Speed-up", "Range of three")
        for case in SPEED_UPS:
            _write_input(case, data, stream)
            print_speed_up(case.name, stream, _options_of(case))
        generate(stream, "-n 600000 --nodes 200000 --tenure 1000000")
        heavy_steps = ["--batch", "20000", "--lifetime", "geometric:0.1"]
        print_speed_up("`hist`, heavy steps", stream, heavy_steps)
        _print_gain_of_two_runs(data, stream)

        print_header("Processor time", "In process", "Driver and coordinator", "All processes")
        _print_processor_time(data, stream)
        _print_cost_of_sharing_cores(data, stream)

        print_header("Whole process", "In process", "--workers auto", "Speed-up")
        for case in AUTOMATIC:
            _write_input(case, data, stream)
            _print_automatic_speed_up(case.name, stream, _options_of(case))


def time_workers_on_measures(data: Path) -> None:
    if not HIGGS.is_in(data):
        print(f"\nWorkers are not timed: {HIGGS.file} is not in --data.")
        return
    print_header("After start-up", *SHARE_COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "in.csv"
        for name, measure_options, every in MEASURES:
            warm_up(["greedy"], *measure_options.split(), "--workers", "2")
            case = _large(name, f"{measure_options} --every {every}")
            _write_input(case, data, stream)
            print_share(name, stream, _options_of(case))


def _write_input(case: Case, data: Path, stream: Path) -> None:
    write_repeated(stream, HIGGS.read(data), case.p, case.repeats, case.max_lifetime)


def _options_of(case: Case) -> list[str]:
    return [*BY_COLUMN, *case.options.split()]


def run_alone_and_on_workers(
    stream: Path, options: Sequence[str], workers: int | str, samples_usage: bool = False
) -> tuple[Measurement, Measurement]:
    """Run in process, and then with workers. Exit if their answers differ."""
    output = stream.with_name("out.jsonl")
    arguments = (stream, *options, "--output", output)
    alone = measure(*arguments, "--workers", 0, samples_usage=samples_usage)
    expected_digest = _digest_and_delete(output)
    on_workers = measure(*arguments, "--workers", workers, samples_usage=samples_usage)
    if _digest_and_delete(output) != expected_digest:
        raise SystemExit(f"The answers with --workers {workers} differ from those without.")
    return alone, on_workers


def _digest_and_delete(output: Path) -> bytes:
    with output.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").digest()
    output.unlink()  # or the next run would have to find fresh memory for its own
    return digest


def run_at_once(
    count: int, stream: Path, options: Sequence[str], samples_usage: bool = False
) -> list[Measurement]:
    """Make the same run in `count` separate processes, side by side."""
    arguments = (stream, *options, *DISCARD_ANSWERS)
    with ThreadPoolExecutor(count) as pool:
        runs = [pool.submit(measure, *arguments, samples_usage=samples_usage) for _ in range(count)]
    return [run.result() for run in runs]


def print_speed_up(name: str, stream: Path, options: Sequence[str]) -> None:
    """Print the gain of two workers, with the times of the middle round."""
    rounds = [_time_two_workers(stream, options) for _ in range(ROUNDS)]
    _, middle, _ = sorted(rounds, key=lambda each: each.gain)
    gain_cells = middle_and_range([each.gain for each in rounds])
    print_row(name, f"{middle.alone:.1f} s", f"{middle.on_workers:.1f} s", *gain_cells)


def _time_two_workers(stream: Path, options: Sequence[str]) -> SpeedUp:
    alone, on_workers = run_alone_and_on_workers(stream, options, workers=2)
    return SpeedUp(alone.tracking_seconds, on_workers.tracking_seconds)


def _print_automatic_speed_up(name: str, stream: Path, options: Sequence[str]) -> None:
    alone, automatic = run_alone_and_on_workers(stream, options, workers="auto")
    gain = alone.seconds / automatic.seconds
    print_row(name, f"{alone.seconds:.1f} s", f"{automatic.seconds:.1f} s", f"{gain:.2f}")


def _print_gain_of_two_runs(data: Path, stream: Path) -> None:
    _write_input(SEPARATE_RUNS, data, stream)
    options = _options_of(SEPARATE_RUNS)
    gains = []
    for _ in range(ROUNDS):
        alone = measure(stream, *options, *DISCARD_ANSWERS).seconds
        two_at_once = max(run.seconds for run in run_at_once(2, stream, options))
        gains.append(2 * alone / two_at_once)
    print_row(SEPARATE_RUNS.name, "", "", *middle_and_range(gains))


def _print_processor_time(data: Path, stream: Path) -> None:
    """Print the processor time of a run on eight workers, over that of the run in process.

    Start-up is left out. It is what the same command takes on a few rows.
    """

    def usage_alone_and_on_workers() -> tuple[Usage, Usage]:
        options = _options_of(MANY_WORKERS)
        alone, on_ray = run_alone_and_on_workers(stream, options, workers=8, samples_usage=True)
        return alone.usage, on_ray.usage

    _write_input(MANY_WORKERS, data, stream)
    alone, on_workers = usage_alone_and_on_workers()
    _keep_first_lines(stream, 100)
    start_up_alone, start_up_on_workers = usage_alone_and_on_workers()

    alone_seconds = alone.cpu_seconds - start_up_alone.cpu_seconds
    serial_seconds = on_workers.serial_cpu_seconds - start_up_on_workers.serial_cpu_seconds
    all_seconds = on_workers.cpu_seconds - start_up_on_workers.cpu_seconds
    print_row(
        f"{MANY_WORKERS.name}, 8 workers",
        f"{alone_seconds:.1f} s",
        f"{serial_seconds / alone_seconds:.3f}",
        f"{all_seconds / alone_seconds:.3f}",
    )


def _keep_first_lines(path: Path, count: int) -> None:
    with path.open() as file:
        text = "".join(islice(file, count))
    path.write_text(text)


def _print_cost_of_sharing_cores(data: Path, stream: Path) -> None:
    """Print what sharing the cores and their caches costs, with no Ray and no repeated work."""
    _write_input(SEPARATE_RUNS, data, stream)
    options = _options_of(SEPARATE_RUNS)
    alone = measure(stream, *options, *DISCARD_ANSWERS, samples_usage=True).usage.cpu_seconds
    runs = run_at_once(8, stream, options, samples_usage=True)
    sharing = fmean(run.usage.cpu_seconds for run in runs)
    print_row("Each of eight separate runs at once", f"{alone:.1f} s", "", f"{sharing / alone:.3f}")


def print_share(name: str, stream: Path, options: Sequence[str]) -> None:
    """Print the `SHARE_COLUMNS`, for the round with the middle share."""
    rounds = [_time_share_round(stream, options) for _ in range(ROUNDS)]
    _, middle, _ = sorted(rounds, key=lambda each: each.share)
    print_row(
        name,
        f"{middle.workers.alone:.1f} s",
        f"{middle.workers.gain:.2f}",
        f"{middle.two_runs_gain:.2f}",
        *middle_and_range([each.share for each in rounds]),
    )


def _time_share_round(stream: Path, options: Sequence[str]) -> ShareRound:
    workers = _time_two_workers(stream, options)
    two_at_once = fmean(run.tracking_seconds for run in run_at_once(2, stream, options))
    return ShareRound(workers, two_runs_gain=2 * workers.alone / two_at_once)
