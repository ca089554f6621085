"""An account of the work done on Ray, small enough to keep for a run of any length."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from tdn_ray.model.arrays import Array

WORKER_COUNTS = np.arange(1, 257)


def _for_each_worker_count() -> Array:
    return np.zeros(len(WORKER_COUNTS))


@dataclass
class Workload:
    """Times are in seconds."""

    rounds: int = 0  # of calls from the coordinator to its actors
    barriers: int = 0  # those for which the coordinator had to wait before it could go on
    full_pieces: float = 0.0  # how many pieces there would be, if all were of the largest size
    actor_cpu: float = 0.0
    actor_busy: float = 0.0  # by the clock, so it includes waiting for a core
    coordinator_cpu: float = 0.0
    replay: float = 0.0  # to play the stream into one copy of the graph
    transfer: float = 0.0  # storing, sending and fetching, where nothing else goes on meanwhile
    # What the same tasks would take on each of WORKER_COUNTS actors, if they were evenly spread.
    critical_path: Array = field(default_factory=_for_each_worker_count)
    calls: Array = field(default_factory=_for_each_worker_count)

    def add_round(self, tasks: Sequence[tuple[float, int]]) -> None:
        """Each task is its CPU time, and the number of equal parts that it could be cut into."""
        self.rounds += 1
        if tasks:
            total, longest = sum(cpu for cpu, _ in tasks), max(cpu / parts for cpu, parts in tasks)
            self.critical_path += np.maximum(total / WORKER_COUNTS, longest)
            self.calls += np.minimum(WORKER_COUNTS, sum(parts for _, parts in tasks))

    def add(self, other: "Workload") -> None:
        for each in fields(self):
            setattr(self, each.name, getattr(self, each.name) + getattr(other, each.name))
