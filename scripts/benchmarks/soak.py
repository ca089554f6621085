"""Pipes generated interactions with ever-new labels through `track`, with an answer after each.

Fails unless rate and peak memory in the last tenth are within 10% of those in the second.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any, BinaryIO, cast

import psutil
from harness import COMMAND, describe_machine, print_header, print_row, warm_up

from tdn_ray.io.synthetic import write_synthetic

RUNS = {
    "anchored": (50_000_000, ["--algorithm", "anchored"]),
    "hist": (10_000_000, ["--algorithm", "hist"]),
    "ray": (8_000_000, ["--algorithm", "anchored", "--workers", "2"]),
}
TOLERANCE = 0.1


class WatchedPipe:
    """The tracker's standard input. A pipe holds little, so writing keeps pace with tracking."""

    def __init__(self, process: "subprocess.Popen[Any]", count: int) -> None:
        self._pipe, self._count, self._rows = cast(BinaryIO, process.stdin), count, 0
        self._process, self._since = psutil.Process(process.pid), time.perf_counter()
        self.rows, self.seconds = [0] * 10, [0.0] * 10
        self.megabytes: list[dict[str, float]] = [{} for _ in range(10)]

    def write(self, lines: bytes) -> None:
        self._pipe.write(lines)
        tenth, rows, now = (
            min(9, 10 * self._rows // self._count),
            lines.count(b"\n"),
            time.perf_counter(),
        )
        self.rows[tenth] += rows
        self.seconds[tenth] += now - self._since
        self._rows, self._since = self._rows + rows, now
        for process in (self._process, *self._process.children(recursive=True)):
            with suppress(psutil.Error):
                role = "driver" if process is self._process else process.name().partition(".")[0]
                if role == "driver" or role.startswith(("ray::Shard", "ray::Coord")):
                    memory = process.memory_info()  # less Ray's object store, which all share
                    own = (memory.rss - getattr(memory, "shared", 0)) / 2**20
                    peaks = self.megabytes[tenth]
                    peaks[role] = max(peaks.get(role, 0), own)


def soak(name: str, scale: float) -> bool:
    count, options = int(RUNS[name][0] * scale), RUNS[name][1]
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "track", "-", "--format", "jsonl", "--checkpoint", folder, *options]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
            pipe = WatchedPipe(process, count)
            write_synthetic(cast(BinaryIO, pipe), count, nodes=5_000, tenure=20_000, seed=0)
    figures = {"interactions/s": [pipe.rows[tenth] / pipe.seconds[tenth] for tenth in (1, 9)]}
    for role in pipe.megabytes[1]:
        figures[f"MB, {role}"] = [pipe.megabytes[tenth][role] for tenth in (1, 9)]
    for what, (early, late) in figures.items():
        print_row(
            name, f"{count:,}", what, f"{early:,.0f}", f"{late:,.0f}", f"{late / early - 1:+.1%}"
        )
    is_flat = all(abs(late / early - 1) <= TOLERANCE for early, late in figures.values())
    return is_flat and not process.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RUNS, action="append", help="run just these")
    parser.add_argument("--scale", type=float, default=1, help="multiply the lengths by this")
    options = parser.parse_args()
    print(describe_machine())
    warm_up(("anchored", "hist"))
    print_header("Run", "Interactions", "Figure", "Second tenth", "Last tenth", "Change")
    verdicts = [soak(name, options.scale) for name in options.only or RUNS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
