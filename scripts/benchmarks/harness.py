"""What the benchmarks share: running the command as a user does, and printing tables."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

COMMAND = [sys.executable, "-m", "tdn_ray"]


class Measurement(NamedTuple):
    seconds: float  # of the whole process
    megabytes: float  # its peak resident memory
    stats: dict[str, Any]


def measure(*arguments: object) -> Measurement:
    """Run `tdn-ray track` to its end."""
    with tempfile.NamedTemporaryFile() as stats, tempfile.TemporaryFile() as notices:
        command = [*COMMAND, "track", *map(str, arguments), "--stats", stats.name]
        started = time.perf_counter()
        done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=notices)
        seconds = time.perf_counter() - started
        if done.returncode:
            notices.seek(0)
            sys.exit(notices.read().decode())
        counts = json.loads(Path(stats.name).read_text())
    return Measurement(seconds, counts["peak_megabytes"], counts)


def warm_up(algorithms: Iterable[str]) -> None:
    for algorithm in algorithms:
        command = [*COMMAND, "demo", "--algorithm", algorithm, "--limit", "100"]
        subprocess.run(command, check=True, capture_output=True)


def describe_machine() -> str:
    cpus = Path("/proc/cpuinfo")
    lines = cpus.read_text().splitlines() if cpus.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cpu = names[0] if names else platform.machine()
    return f"{os.cpu_count()} cores of {cpu}, Python {platform.python_version()}"


def print_header(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
