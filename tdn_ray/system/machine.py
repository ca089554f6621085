"""The cores and memory that this process may really use, and what it has used.

A container's limits are those of its control groups (cgroups). Linux has two versions of those,
whose files have different names.
"""

import ctypes
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

CGROUP_MEMBERSHIPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")
# The files that hold a group's quota of processor time and then its period, in each version.
_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])

# Options of `mallopt`, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


class _MemoryNames(NamedTuple):
    """What one version of control groups calls its figures for memory."""

    limits: tuple[str, ...]
    usage: str
    freeable: tuple[str, ...]  # the parts of the usage that Linux frees when it needs room


# Files in tmpfs and shared memory cannot be freed. They count as "file" and as "cache", but are on
# neither list of file pages.
_MEMORY_NAMES = (
    _MemoryNames(
        limits=("memory.max", "memory.high"),  # past the second, Linux slows a process to a crawl
        usage="memory.current",
        freeable=("active_file", "inactive_file", "slab_reclaimable"),
    ),
    _MemoryNames(
        # The second is the least limit of the groups above, which a container may not see.
        limits=("memory.limit_in_bytes", "hierarchical_memory_limit"),
        usage="memory.usage_in_bytes",
        freeable=("total_active_file", "total_inactive_file"),
    ),
)


def usable_cores() -> int:
    """Count the cores that this process may run on, or fewer if a container limits its time."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count()
    cores = cores or 1
    for quota in _quotas():
        cores = min(cores, round(quota))
    return max(1, cores)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield this process's control groups, and those above them, whose limits apply too."""
    if not CGROUP_MEMBERSHIPS.exists():
        return
    for line in CGROUP_MEMBERSHIPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        is_version_2 = not controllers  # it has one group for all controllers, and names none
        if is_version_2 or controller in controllers.split(","):
            own_group = Path(name.lstrip("/"))
            for group in (own_group, *own_group.parents):
                yield CGROUPS / controllers / group


def _quotas() -> Iterator[float]:
    """Yield each control group's limit on processor time, as a number of cores."""
    for folder in _cgroup_folders("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # no such file, or "max"
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:  # version 1 writes -1 for no limit
                    yield quota / period


def available_bytes() -> int:
    """Return the memory that the machine has free, or less if a container's limit is nearer."""
    available = psutil.virtual_memory().available
    for folder in _cgroup_folders("memory"):
        for names in _MEMORY_NAMES:
            room = _room_in_group(folder, names)
            if room is not None:
                available = min(available, room)
    return max(available, 0)


def _room_in_group(folder: Path, names: _MemoryNames) -> int | None:
    """Return the bytes that a control group can still take, or None if it has no limit."""
    figures = _numbers_in_files(folder, [*names.limits, names.usage]) | _statistics(folder)
    limits = [figures[name] for name in names.limits if name in figures]
    if not limits or names.usage not in figures:
        return None
    freeable = sum(figures.get(name, 0) for name in names.freeable)
    return min(limits) - figures[names.usage] + freeable


def _numbers_in_files(folder: Path, names: list[str]) -> dict[str, int]:
    numbers = {}
    for name in names:
        with suppress(OSError, ValueError):  # no such file, or "max"
            numbers[name] = int((folder / name).read_text())
    return numbers


def _statistics(folder: Path) -> dict[str, int]:
    """Read a control group's figures for memory, by name."""
    try:
        text = (folder / "memory.stat").read_text()
    except OSError:
        return {}
    return {name: int(value) for name, value in re.findall(r"^(\w+) (\d+)$", text, re.MULTILINE)}


def peak_megabytes() -> float:
    """Return the most memory that this process has had resident."""
    status = Path("/proc/self/status")
    # On Linux the figure of `getrusage` would start from the parent's peak.
    if status.exists():
        kilobytes = re.search(r"VmHWM:\s*(\d+) kB", status.read_text())
        if kilobytes:
            return round(int(kilobytes[1]) / 2**10, 1)
    # On macOS, which has no /proc, the figure is in bytes.
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 1)


def return_free_memory() -> None:
    """Give freed memory back to the system. Unasked, glibc keeps what is in mid-heap."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def keep_free_memory(size: int) -> None:
    """Keep up to `size` freed bytes for reuse. glibc would return them, and new pages are slow."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_TRIM_THRESHOLD, size)
        # A block above this threshold is mapped apart, and is always returned when it is freed.
        set_option(_M_MMAP_THRESHOLD, size // 2)
