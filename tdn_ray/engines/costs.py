"""What work on Ray has cost, and what it should cost under each placement."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from tdn_ray.model.arrays import Array

_STEP_SECONDS = 0.005  # the two barriers of a step under packed placement
_MOST_BUSY_WORKERS = 4  # a few large instances have most of a step's work
_IMBALANCE = 1.2


WORKER_COUNTS = np.arange(1, 257)
_REPEATED_TASKS = ("play_until", "keep_up", "skip_to")  # keeping an actor's own graph up to date


@dataclass
class Costs:
    """Processor seconds, if one process did the work."""

    upkeep: float = 0.0  # keeping the algorithm's state up to date
    answering: float = 0.0
    steps: int = 0  # with arrivals

    @property
    def total(self) -> float:
        return self.upkeep + self.answering

    def add(self, other: "Costs") -> None:
        self.upkeep += other.upkeep
        self.answering += other.answering
        self.steps += other.steps

    def replicated_seconds(self, workers: int) -> float:
        """Every worker does the upkeep, and they share the answers."""
        return self.upkeep + self.answering / workers

    def packed_seconds(self, workers: int) -> float:
        """The workers share the upkeep, and the one with the first instance answers."""
        upkeep = self.upkeep * min(1, _IMBALANCE / min(workers, _MOST_BUSY_WORKERS))
        return upkeep + self.answering + self.steps * _STEP_SECONDS


def _for_each_worker_count() -> Array:
    return np.zeros(len(WORKER_COUNTS))


@dataclass
class Workload:
    """Times are in seconds."""

    # Processor time: of each kind of task, and of each actor's whole process, by its number.
    task_cpu: defaultdict[str, float] = field(default_factory=partial(defaultdict, float))
    actor_cpu: defaultdict[int, float] = field(default_factory=partial(defaultdict, float))
    coordinator_cpu: float = 0.0
    actor_busy: float = 0.0  # by the clock, so it includes waiting for a core
    transfer: float = 0.0  # storing, sending and fetching, where nothing else goes on meanwhile
    missing_edges: int = 0  # sent to actors that skipped ahead
    live_edges: int = 0  # at those moments
    indivisible_cpu: float = 0.0  # under --by: of the group that took longest, in each piece
    barriers: int = 0  # rounds of calls for which the coordinator had to wait
    barrier_cpu: float = 0.0  # of the busiest actor in each
    # What those rounds would take on each of WORKER_COUNTS actors, with tasks evenly spread.
    critical_path: Array = field(default_factory=_for_each_worker_count)
    calls: Array = field(default_factory=_for_each_worker_count)

    @property
    def repeated_cpu(self) -> float:
        return sum(self.task_cpu[task] for task in _REPEATED_TASKS)

    @property
    def useful_cpu(self) -> float:
        return sum(self.task_cpu.values()) - self.repeated_cpu

    def add_barrier(self, tasks: Sequence[float], busiest: float) -> None:
        """Give the processor time of each task that any actor could have had."""
        self.barriers += 1
        self.barrier_cpu += busiest
        if tasks:
            self.critical_path += np.maximum(sum(tasks) / WORKER_COUNTS, max(tasks))
            self.calls += np.minimum(WORKER_COUNTS, len(tasks))

    def add(self, other: "Workload") -> None:
        for each in fields(self):
            ours, theirs = getattr(self, each.name), getattr(other, each.name)
            if isinstance(ours, dict):
                for key, seconds in theirs.items():
                    ours[key] += seconds
            else:
                setattr(self, each.name, ours + theirs)
