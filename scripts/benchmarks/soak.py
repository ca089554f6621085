"""Pipes generated interactions with ever-new labels through `track`, with an answer at each step.

Fails unless every answer comes, and rate and peak memory in the last tenth are within 10% of those
in the second.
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
from harness import COMMAND, describe_machine, print_header, print_row


class Run(NamedTuple):
    interactions: int
    batch: int
    options: str


RUNS = {
    "anchored": Run(50_000_000, 1, "--algorithm anchored"),
    # Its memory rises once, by a tenth, at some time in the first two minutes.
    "hist": Run(30_000_000, 1, "--algorithm hist"),
    "ray": Run(25_000_000, 1, "--algorithm anchored --workers 2"),
    # Packed actors meet at every step, so they need heavier ones.
    "ray-hist": Run(
        4_000_000, 1000, "--algorithm hist --workers 2 --placement packed --lifetime geometric:0.1"
    ),
}
STREAM = "--nodes 5000 --tenure 20000"
# Long enough to release labels: a kernel compiled in mid-run would count as growth.
WARM_UP_INTERACTIONS = 500_000
TOLERANCE = 0.1
SAMPLE_SECONDS = 0.2
RAY_ROLES = {
    "ray::Coordinator": "coordinator",
    "ray::ShardActor": "shard actor",
    "raylet": "raylet",
    "gcs_server": "GCS",
}


def megabytes_by_role(driver: psutil.Process) -> Iterator[tuple[str, float]]:
    """Shared pages are left out: they are libraries, and Ray's object store."""
    with suppress(psutil.Error):
        for process in (driver, *driver.children(recursive=True)):
            with suppress(psutil.Error):
                name, memory = process.name().partition(".")[0], process.memory_info()
                if role := "driver" if process is driver else RAY_ROLES.get(name):
                    yield role, (memory.rss - getattr(memory, "shared", 0)) / 2**20


def lines_as_they_come(pipe: IO[bytes]) -> Iterator[int]:
    """How many lines each read brings, with a 0 now and again while there are none."""
    while True:
        if not select.select([pipe], [], [], SAMPLE_SECONDS)[0]:
            yield 0
        elif chunk := os.read(pipe.fileno(), 1 << 20):
            yield chunk.count(b"\n")
        else:
            return


def watch(tracker: Popen[bytes], steps: int, batch: int) -> dict[str, list[float]]:
    """Each figure, in each tenth of the answers."""
    assert tracker.stdout
    driver, answers, sampled = psutil.Process(tracker.pid), 0, 0.0
    marks = [(0, time.perf_counter())]  # where each tenth begins, and the last one ends
    peaks: defaultdict[str, list[float]] = defaultdict(lambda: [0.0] * 10)
    for lines in lines_as_they_come(tracker.stdout):
        answers, now = answers + lines, time.perf_counter()
        if 10 * answers >= len(marks) * steps and lines:
            marks.append((answers, now))
        if now > sampled + SAMPLE_SECONDS and len(marks) <= 10:
            sampled, tenth = now, len(marks) - 1
            for role, megabytes in megabytes_by_role(driver):
                peaks[role][tenth] = max(peaks[role][tenth], megabytes)
    if tracker.wait() or answers != steps:
        sys.exit(f"{answers:,} of {steps:,} answers came, and the status is {tracker.returncode}.")
    rates = [
        batch * (beyond - first) / (ended - began)
        for (first, began), (beyond, ended) in pairwise(marks)
    ]
    return {"interactions/s": rates} | {f"{role}, MB": each for role, each in peaks.items()}


def measure(run: Run, steps: int) -> dict[str, list[float]]:
    generate = [*COMMAND, *f"generate -n {steps * run.batch} {STREAM}".split()]
    track = [*COMMAND, *f"track - --format jsonl --batch {run.batch} {run.options}".split()]
    with (
        tempfile.TemporaryDirectory() as folder,
        Popen(generate, stdout=PIPE) as source,
        Popen([*track, "--checkpoint", folder], stdin=source.stdout, stdout=PIPE) as tracker,
    ):
        return watch(tracker, steps, run.batch)


def soak(name: str, scale: float) -> bool:
    run = RUNS[name]
    steps = int(run.interactions * scale) // run.batch
    measure(run, WARM_UP_INTERACTIONS // run.batch)
    figures = measure(run, steps)
    changes = {what: tenths[-1] / tenths[1] - 1 for what, tenths in figures.items()}
    for what, (_, *tenths) in figures.items():
        ends, span = (tenths[0], tenths[-1]), f"{min(tenths):,.0f} to {max(tenths):,.0f}"
        cells = (*(f"{each:,.0f}" for each in ends), f"{changes[what]:+.1%}", span)
        print_row(name, f"{steps * run.batch:,}", what, *cells)
    return all(abs(change) <= TOLERANCE for change in changes.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RUNS, action="append", help="run just these")
    parser.add_argument("--scale", type=float, default=1, help="multiply the lengths by this")
    options = parser.parse_args()
    print(describe_machine())
    print_header(
        "Run", "Interactions", "Figure", "Second tenth", "Last tenth", "Change", "Second to last"
    )
    verdicts = [soak(name, options.scale) for name in options.only or RUNS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
