"""Workers against the in-process engine, with an answer written after every step."""

import filecmp
import tempfile
from pathlib import Path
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
HEAVY_STEPS = "--batch 20000 --lifetime geometric:0.1"
MANY_WORKERS = Case("`anchored`, large, 8 times", Stream(LARGE, 8, 200_000), "--algorithm anchored")
WHOLE_PROCESS = (
    Case("`anchored`, small", Stream(SMALL), "--algorithm anchored"),
    Case("`anchored`, large, 16 times", Stream(LARGE, 16, 200_000), "--algorithm anchored"),
)


class Runs:
    def __init__(self, data: Path, folder: Path) -> None:
        self._data, self.folder = data, folder

    def compare(self, case: Case, *workers: object) -> list[Measurement]:
        path = self.folder / "in.csv"
        write_repeated(self._data / HIGGS, path, *case.stream)
        return self.on_file(path, [*BY_COLUMN, *case.options.split()], *workers)

    def on_file(self, path: Path, options: list[str], *workers: object) -> list[Measurement]:
        """In process, and then with each number of workers. Their outputs must be the same."""
        first, other = self.folder / "first.jsonl", self.folder / "other.jsonl"
        runs = [measure(path, *options, "--output", first)]
        for count in workers:
            runs.append(measure(path, *options, "--output", other, "--workers", count))
            if not filecmp.cmp(first, other, shallow=False):
                raise SystemExit(f"The answers with --workers {count} differ from those without.")
            other.unlink()
        first.unlink()
        return runs


def print_speed_up(name: str, runs: list[Measurement]) -> None:
    alone, on_ray = (run.stats["tracking_seconds"] for run in runs)
    start_up = runs[1].stats["start_up_seconds"]
    print_row(name, *(f"{x:.1f} s" for x in (alone, on_ray, start_up)), f"{alone / on_ray:.2f}")


def time_workers(data: Path) -> None:
    if not (data / HIGGS).exists():
        print(f"\nWorkers are not timed: {HIGGS} is not in --data.")
        return
    warm_up(("hist", "anchored", "basic"), "--workers", "2")
    warm_up(["hist"], "--workers", "2", "--placement", "packed")
    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(data, Path(scratch))
        print_header("Case", "In process", "2 workers", "Start-up", "Speed-up")
        for case in SPEED_UPS:
            print_speed_up(case.name, runs.compare(case, 2))
        generate(path := runs.folder / "in.csv", "-n 600000 --nodes 200000 --tenure 1000000")
        print_speed_up("`hist`, heavy steps", runs.on_file(path, HEAVY_STEPS.split(), 2))

        print_header("Case", "In process", "Driver and coordinator", "All processes")
        alone, on_ray = runs.compare(MANY_WORKERS, 8)
        shares = (on_ray.serial_cpu / alone.cpu, on_ray.cpu / alone.cpu)
        name = f"{MANY_WORKERS.name}, 8 workers"
        print_row(name, f"{alone.cpu:.1f} s", *(f"{share:.3f}" for share in shares))

        print_header("Whole process", "In process", "2 workers", "auto", "auto's speed-up")
        for case in WHOLE_PROCESS:
            seconds = [run.seconds for run in runs.compare(case, 2, "auto")]
            times = (f"{each:.1f} s" for each in seconds)
            print_row(case.name, *times, f"{seconds[0] / seconds[2]:.2f}")
