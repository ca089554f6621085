"""A process's memory, as the system sees it."""

import re
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from tdn_ray.engines.cores import cgroup_folders

# In each version of control groups: the limit, the usage, and its part that the system can free.
_CGROUP_NAMES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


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
