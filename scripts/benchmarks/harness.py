"""What the benchmarks share: running the command as a user does, and printing Markdown tables.

The driver is the process of the command itself. With workers, it has Ray's processes under it.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-P", "-m", "tdn_ray"]  # -P: do not import from the current folder
DISCARD_ANSWERS = ("--format", "jsonl", "-o", os.devnull)  # they are still worked out and written
MEGABYTE = 2**20
ROUNDS = 3  # the machine's speed wanders, so the sides of a comparison take turns this many times
_SAMPLE_SECONDS = 0.05
_LISTING_SECONDS = 1  # between two looks for new processes, which cost more than a sample


class Usage(NamedTuple):
    """What the driver and its descendants used, start-up included, as seen by sampling them."""

    cpu_seconds: float = 0
    serial_cpu_seconds: float = 0  # the part used by the driver, the gateway and the coordinator
    actor_megabytes: float = 0  # the largest of the shard actors' peaks, without shared pages
    shared_megabytes: float = 0  # the most shared pages that any of them has mapped
    coordinator_megabytes: float = 0
    driver_cpu_seconds: float = 0  # with the gateway's


class Measurement(NamedTuple):
    """The cost of one run of `tdn-ray track`."""

    seconds: float  # of the whole process
    stats: dict[str, Any]  # what `--stats` wrote
    usage: Usage  # all zeros, unless the run was sampled

    @property
    def megabytes(self) -> float:
        """The driver's peak resident memory."""
        return self.stats["peak_megabytes"]

    @property
    def tracking_seconds(self) -> float:
        """The time that the run took after start-up."""
        return self.stats["tracking_seconds"]


def measure(*arguments: object, samples_usage: bool = False, checkout: Path = ROOT) -> Measurement:
    """Run the `tdn-ray track` of `checkout` to its end. If it fails, exit with what it said.

    Sampling takes processor time of its own, so it is optional.
    """
    usage = Usage()
    with tempfile.NamedTemporaryFile() as stats_file, tempfile.TemporaryFile() as notices:
        command = [*COMMAND, "track", *map(str, arguments), "--stats", stats_file.name]
        started = time.perf_counter()
        with subprocess.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=notices,
            env={**os.environ, "PYTHONPATH": str(checkout)},
        ) as process:
            if samples_usage:
                usage = _sample_usage(psutil.Process(process.pid))
        seconds = time.perf_counter() - started
        if process.returncode:
            notices.seek(0)
            sys.exit(notices.read().decode())
        stats = json.loads(Path(stats_file.name).read_text())
    return Measurement(seconds, stats, usage)


def _sample_usage(driver: psutil.Process) -> Usage:
    """Sample the driver and its descendants until it ends.

    A process that ends earlier counts as it was last seen.
    """
    processes = [driver]
    listed_at = 0.0
    roles: dict[psutil.Process, str] = {driver: "driver"}
    cpu_seconds: dict[psutil.Process, float] = {}
    peak_bytes: dict[psutil.Process, int] = {}
    most_shared_bytes = 0
    while True:
        has_ended = driver.status() == psutil.STATUS_ZOMBIE  # which still has its final times
        if not has_ended and time.monotonic() > listed_at + _LISTING_SECONDS:
            processes = [driver, *driver.children(recursive=True)]
            listed_at = time.monotonic()
            for process in processes:
                roles[process] = roles.get(process) or _role_of(process)
        for process in processes:
            with suppress(psutil.Error):
                times = process.cpu_times()
                cpu_seconds[process] = times.user + times.system
                memory = process.memory_info()
                # Shared pages are libraries and Ray's object store, which a machine has only once.
                own_bytes = memory.rss - memory.shared
                peak_bytes[process] = max(peak_bytes.get(process, 0), own_bytes)
                if roles[process] == "actor":
                    most_shared_bytes = max(most_shared_bytes, memory.shared)
        if has_ended:
            usage = _usage_from(roles, cpu_seconds, peak_bytes)
            return usage._replace(shared_megabytes=most_shared_bytes / MEGABYTE)
        time.sleep(_SAMPLE_SECONDS)


def _usage_from(
    roles: dict[psutil.Process, str],
    cpu_seconds: dict[psutil.Process, float],
    peak_bytes: dict[psutil.Process, int],
) -> Usage:
    def seconds_of(*wanted: str) -> list[float]:
        return [cpu_seconds.get(process, 0) for process, role in roles.items() if role in wanted]

    def most_megabytes(wanted: str) -> float:
        peaks = [peak_bytes.get(process, 0) for process, role in roles.items() if role == wanted]
        return max(peaks, default=0) / MEGABYTE

    return Usage(
        cpu_seconds=sum(cpu_seconds.values()),
        serial_cpu_seconds=sum(seconds_of("driver", "gateway", "coordinator")),
        actor_megabytes=most_megabytes("actor"),
        coordinator_megabytes=most_megabytes("coordinator"),
        driver_cpu_seconds=sum(seconds_of("driver", "gateway")),
    )


def _role_of(process: psutil.Process) -> str:
    """Return what one of the driver's descendants is, or nothing if it is not yet one of ours."""
    with suppress(psutil.Error):
        if process.name().startswith("ray::Shard"):
            return "actor"
        if process.name().startswith("ray::Coord"):
            return "coordinator"
        if "gateway_process" in " ".join(process.cmdline()):
            return "gateway"
    return ""


def generate(path: Path, options: str) -> None:
    """Write a stream with `tdn-ray generate`."""
    subprocess.run([*COMMAND, "generate", *options.split(), "--output", path], check=True)


def warm_up(algorithms: Iterable[str], *options: str) -> None:
    """Run each algorithm briefly, so that no timed run has to compile its kernels."""
    for algorithm in algorithms:
        command = [*COMMAND, "demo", "--algorithm", algorithm, "--limit", "100", "--format", "csv"]
        subprocess.run([*command, *options], check=True, capture_output=True)


def describe_machine() -> str:
    return f"{os.cpu_count()} cores of {_cpu_name()}, Python {platform.python_version()}"


def _cpu_name() -> str:
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists():
        for line in cpu_info.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


def middle_and_range(ratios: Iterable[float]) -> list[str]:
    """Return the two cells that sum up the ratios of the rounds."""
    least, middle, most = sorted(ratios)
    return [f"{middle:.2f}", f"{least:.2f} to {most:.2f}"]


def print_header(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
