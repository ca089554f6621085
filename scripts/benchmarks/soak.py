"""Checks that speed and memory hold steady while a long stream is piped through `track`.

The stream has ever-new labels, and there is an answer at each step. A run is cut into tenths by its
answers. It fails unless every answer comes, and the rate and each process's peak memory in the last
tenth are within 10% of those in the second. Memory may always differ by 2 MB.
"""

import argparse
import os
import select
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from subprocess import PIPE, Popen
from typing import IO, NamedTuple

import psutil
from harness import COMMAND, MEGABYTE, describe_machine, print_header, print_row


class Run(NamedTuple):
    interactions: int
    batch: int  # interactions in a step
    options: str


RUNS = {
    "anchored": Run(50_000_000, batch=1, options="--algorithm anchored"),
    # Its memory rises once, by a tenth, at some time in the first two minutes.
    "hist": Run(30_000_000, batch=1, options="--algorithm hist"),
    "ray": Run(25_000_000, batch=1, options="--algorithm anchored --workers 2"),
    # Packed actors meet at every step, so they need heavier ones.
    "ray-hist": Run(
        4_000_000,
        batch=1000,
        options="--algorithm hist --workers 2 --placement packed --lifetime geometric:0.1",
    ),
}
STREAM = "--nodes 5000 --tenure 20000"
# Long enough to release labels: a kernel compiled in mid-run would count as growth.
WARM_UP_INTERACTIONS = 500_000
TENTHS = 10
TOLERANCE = 0.1
# Ray's servers drift by a megabyte or so, which is more than the tolerance of the smallest. The
# drift can be a rise in every tenth, so only its size tells it from a leak.
MEMORY_NOISE_MEGABYTES = 2
SAMPLE_SECONDS = 0.2
# The processes that are watched besides the driver, which is the command's own, by their names.
RAY_ROLES = {
    "ray::Coordinator": "coordinator",
    "ray::ShardActor": "shard actor",
    "raylet": "raylet",
    "gcs_server": "GCS",
}


class Figure(NamedTuple):
    """A rate or a process's memory, through a run. The first tenth has start-up, and is ignored."""

    name: str
    by_tenth: list[float]
    noise: float  # a change of this size never fails the check

    @property
    def early(self) -> float:
        return self.by_tenth[1]

    @property
    def late(self) -> float:
        return self.by_tenth[-1]

    def is_steady(self) -> bool:
        allowed_change = max(TOLERANCE * self.early, self.noise)
        return abs(self.late - self.early) <= allowed_change


def rate_figure(rates: list[float]) -> Figure:
    return Figure("interactions/s", rates, noise=0)


def memory_figure(role: str, peak_megabytes: list[float]) -> Figure:
    return Figure(f"{role}, MB", peak_megabytes, noise=MEMORY_NOISE_MEGABYTES)


class Boundary(NamedTuple):
    """The moment at which a tenth begins or ends."""

    answers: int  # that had come by then
    time: float


def megabytes_by_role(driver: psutil.Process) -> Iterator[tuple[str, float]]:
    """Yield the role and the memory of each process that is watched.

    Shared pages are left out: they are libraries, and Ray's object store.
    """
    with suppress(psutil.Error):
        for process in (driver, *driver.children(recursive=True)):
            with suppress(psutil.Error):
                name, _, _ = process.name().partition(".")  # a busy actor's name ends in .method
                role = "driver" if process is driver else RAY_ROLES.get(name)
                if role:
                    memory = process.memory_info()
                    shared_bytes = getattr(memory, "shared", 0)  # only Linux reports it
                    yield role, (memory.rss - shared_bytes) / MEGABYTE


def count_arriving_lines(pipe: IO[bytes]) -> Iterator[int]:
    """Yield how many lines each read brings, with a 0 now and again while there are none."""
    while True:
        readable, _, _ = select.select([pipe], [], [], SAMPLE_SECONDS)
        if not readable:
            yield 0
            continue
        chunk = os.read(pipe.fileno(), MEGABYTE)
        if not chunk:
            return
        yield chunk.count(b"\n")


def watch(tracker: Popen[bytes], steps: int, batch: int) -> list[Figure]:
    """Follow a run to its end, and return its figures. Exit if it fails or an answer is missing."""
    assert tracker.stdout
    driver = psutil.Process(tracker.pid)
    answers = 0
    sampled_at = 0.0
    boundaries = [Boundary(answers=0, time=time.perf_counter())]
    peaks: defaultdict[str, list[float]] = defaultdict(lambda: [0.0] * TENTHS)
    for new_answers in count_arriving_lines(tracker.stdout):
        answers += new_answers
        now = time.perf_counter()
        next_boundary = steps * len(boundaries) / TENTHS
        if new_answers and answers >= next_boundary:
            boundaries.append(Boundary(answers, now))
        tenth = len(boundaries) - 1
        if tenth < TENTHS and now > sampled_at + SAMPLE_SECONDS:
            sampled_at = now
            for role, megabytes in megabytes_by_role(driver):
                peaks[role][tenth] = max(peaks[role][tenth], megabytes)
    status = tracker.wait()
    if status or answers != steps:
        sys.exit(f"{answers:,} of {steps:,} answers came, and the status is {status}.")
    rates = [
        batch * (end.answers - start.answers) / (end.time - start.time)
        for start, end in pairwise(boundaries)
    ]
    memory_figures = [memory_figure(role, megabytes) for role, megabytes in peaks.items()]
    return [rate_figure(rates), *memory_figures]


def measure(run: Run, steps: int) -> list[Figure]:
    """Pipe this many steps from `generate` through `track`, with checkpoints on."""
    generate = [*COMMAND, *f"generate -n {steps * run.batch} {STREAM}".split()]
    track = [*COMMAND, *f"track - --format jsonl --batch {run.batch} {run.options}".split()]
    with (
        tempfile.TemporaryDirectory() as folder,
        Popen(generate, stdout=PIPE) as source,
        Popen([*track, "--checkpoint", folder], stdin=source.stdout, stdout=PIPE) as tracker,
    ):
        return watch(tracker, steps, run.batch)


def soak(name: str, scale: float) -> bool:
    """Make one of the `RUNS` and print its figures. Return whether they all held steady."""
    run = RUNS[name]
    steps = int(run.interactions * scale) // run.batch
    measure(run, steps=WARM_UP_INTERACTIONS // run.batch)
    figures = measure(run, steps)
    for figure in figures:
        after_start_up = figure.by_tenth[1:]
        print_row(
            name,
            f"{steps * run.batch:,}",
            figure.name,
            f"{figure.early:,.0f}",
            f"{figure.late:,.0f}",
            f"{figure.late / figure.early - 1:+.1%}",
            f"{min(after_start_up):,.0f} to {max(after_start_up):,.0f}",
            "yes" if figure.is_steady() else "NO",
        )
    return all(figure.is_steady() for figure in figures)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RUNS, action="append", help="run just these")
    parser.add_argument("--scale", type=float, default=1, help="multiply the lengths by this")
    options = parser.parse_args()
    print(describe_machine())
    figure_columns = ("Figure", "Second tenth", "Last tenth", "Change", "Second to last", "Steady")
    print_header("Run", "Interactions", *figure_columns)
    verdicts = [soak(name, options.scale) for name in options.only or RUNS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
