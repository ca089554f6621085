"""The cores and memory that this process may really use, and what it has used."""

import ctypes
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


# In each version of control groups: the limit, the usage, and its part that the system can free.
_CGROUP_NAMES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def usable_cores() -> int:
    """Those that it may run on, or fewer if a container limits its processor time."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return max(1, min([cores, *map(round, _quotas())]))


def cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups, and those above them, whose limits apply too."""
    lines = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):  # version 2 names none
            group = Path(name.lstrip("/"))
            yield from (_CGROUPS / controllers / each for each in (group, *group.parents))


def _quotas() -> Iterator[float]:
    for folder in cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max"
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield quota / period


def available_bytes() -> int:
    """What the machine has free, or less if a container's limit is nearer."""
    available = psutil.virtual_memory().available
    for folder in cgroup_folders("memory"):
        for *files, cache in _CGROUP_NAMES:
            with suppress(OSError, ValueError):  # no such file, or "max"
                limit, used = (int((folder / name).read_text()) for name in files)
                available = min(available, limit - used + _statistic(folder, cache))
    return max(available, 0)


def _statistic(folder: Path, name: str) -> int:
    with suppress(OSError):
        if found := re.search(rf"^{name} (\d+)", (folder / "memory.stat").read_text(), re.M):
            return int(found[1])
    return 0


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    # On Linux the figure of `getrusage` would start from the parent's peak.
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return round(int(found[1]) / 2**10, 1)
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 1)


def return_free_memory() -> None:
    """glibc keeps what is freed from the middle of its heap until it is asked for it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def keep_free_memory(size: int) -> None:
    """Keep up to `size` freed bytes for reuse. glibc would return them, and new pages are slow."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_TRIM_THRESHOLD, size)
        set_option(_M_MMAP_THRESHOLD, size // 2)
