"""What the benchmarks share: running the command as a user does, and printing tables."""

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
COMMAND = [sys.executable, "-P", "-m", "tdn_ray"]  # -P: the current folder chooses no package
_SAMPLE_SECONDS, _LISTING_SECONDS = 0.05, 1


class Measurement(NamedTuple):
    seconds: float  # of the whole process
    megabytes: float  # its peak resident memory
    stats: dict[str, Any]
    cpu: float  # seconds of processor time in every process, start-up included
    serial_cpu: float  # of that, the driver's, the gateway's and the coordinator's
    actor_megabytes: float  # the largest of the shard actors' peaks


def measure(*arguments: object, counts_cpu: bool = False, checkout: Path = ROOT) -> Measurement:
    """Run `tdn-ray track` to its end. Counting processor time takes some, so it is optional."""
    with tempfile.NamedTemporaryFile() as stats, tempfile.TemporaryFile() as notices:
        command = [*COMMAND, "track", *map(str, arguments), "--stats", stats.name]
        started = time.perf_counter()
        with subprocess.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=notices,
            env={**os.environ, "PYTHONPATH": str(checkout)},
        ) as process:
            sampled = _sample(psutil.Process(process.pid)) if counts_cpu else (0, 0, 0)
        seconds = time.perf_counter() - started
        if process.returncode:
            notices.seek(0)
            sys.exit(notices.read().decode())
        counts = json.loads(Path(stats.name).read_text())
    return Measurement(seconds, counts["peak_megabytes"], counts, *sampled)


def _sample(driver: psutil.Process) -> tuple[float, float, float]:
    """Sample a process and its descendants until it ends. A sample stands for any that is gone."""
    used, serial, family, listed_at = {}, {driver}, [driver], 0.0
    actor_bytes = 0
    while True:
        has_ended = driver.status() == psutil.STATUS_ZOMBIE
        if not has_ended and time.monotonic() > listed_at + _LISTING_SECONDS:
            family, listed_at = [driver, *driver.children(recursive=True)], time.monotonic()
            for each in family:
                with suppress(psutil.Error):
                    is_gateway = "gateway_process" in " ".join(each.cmdline())
                    serial |= (
                        {each} if is_gateway or each.name().startswith("ray::Coord") else set()
                    )
        for each in family:
            with suppress(psutil.Error):
                used[each] = sum(each.cpu_times()[:2])
                if each.name().startswith("ray::Shard"):
                    actor_bytes = max(actor_bytes, each.memory_info().rss)
        if has_ended:
            return sum(used.values()), sum(used.get(x, 0) for x in serial), actor_bytes / 2**20
        time.sleep(_SAMPLE_SECONDS)


def generate(path: Path, options: str) -> None:
    subprocess.run([*COMMAND, "generate", *options.split(), "--output", path], check=True)


def warm_up(algorithms: Iterable[str], *options: str) -> None:
    for algorithm in algorithms:
        command = [*COMMAND, "demo", "--algorithm", algorithm, "--limit", "100", "--format", "csv"]
        subprocess.run([*command, *options], check=True, capture_output=True)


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
