"""What work on Ray has cost, and what it should cost under each placement.

A *placement* is a way for workers to share the work. Under *replicated*, each worker keeps all of
the algorithm's state, and gives some of the answers. Under *packed*, each keeps a part of the
state. The *coordinator* is the process that hands out the work, and a *barrier* is a round of calls
to the workers for which it must wait. Each worker is a Ray *actor*. A *piece* is the edges of some
whole steps, with the steps at which answers are due.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.spans import Span

_STEP_SECONDS = 0.005  # the two barriers of a step under packed placement
_MOST_BUSY_WORKERS = 4  # a few large instances have most of a step's work
_IMBALANCE = 1.2  # the busiest worker's share of the upkeep, over an even share

WORKER_COUNTS = np.arange(1, 257)  # for which a run's time is projected
_REPEATED_TASKS = ("play_until", "keep_up", "skip_to")  # keeping an actor's own graph up to date


@dataclass
class Costs:
    """The processor seconds that some pieces would take in one process, by kind of work."""

    upkeep: float = 0.0  # keeping the algorithm's state up to date
    answering: float = 0.0
    steps: int = 0  # how many steps had an arriving edge

    @property
    def total(self) -> float:
        return self.upkeep + self.answering

    def add(self, other: "Costs") -> None:
        self.upkeep += other.upkeep
        self.answering += other.answering
        self.steps += other.steps

    def replicated_seconds(self, workers: int) -> float:
        """Return the pieces' time if every worker does the upkeep, and they share the answers."""
        return self.upkeep + self.answering / workers

    def packed_seconds(self, workers: int) -> float:
        """Return the pieces' time if the workers share the upkeep, and one of them answers."""
        busy_workers = min(workers, _MOST_BUSY_WORKERS)
        busiest_share = min(1, _IMBALANCE / busy_workers)
        upkeep = self.upkeep * busiest_share
        return upkeep + self.answering + self.steps * _STEP_SECONDS


def _for_each_worker_count() -> Array:
    return np.zeros(len(WORKER_COUNTS))


@dataclass
class Workload:
    """What a run on Ray has spent its time on, in seconds. `scale` reports it."""

    # Processor time: of each kind of task, and of each actor's whole process, by its number.
    task_cpu: defaultdict[str, float] = field(default_factory=partial(defaultdict, float))
    actor_cpu: defaultdict[int, float] = field(default_factory=partial(defaultdict, float))
    coordinator_cpu: float = 0.0
    actor_busy: float = 0.0  # by the clock, so it includes waiting for a core
    transfer: float = 0.0  # storing, sending and fetching, where nothing else goes on meanwhile
    missing_edges: int = 0  # how many edges were sent to actors that skipped ahead
    live_edges: int = 0  # how many edges were live, summed over those same moments
    indivisible_cpu: float = 0.0  # under --by: of the group that took longest, in each piece
    barriers: int = 0  # rounds of calls for which the coordinator had to wait
    barrier_cpu: float = 0.0  # of the busiest actor in each of those rounds
    # The seconds and the calls that those rounds would take, for each number of actors in
    # WORKER_COUNTS, with tasks evenly spread.
    critical_path: Array = field(default_factory=_for_each_worker_count)
    calls: Array = field(default_factory=_for_each_worker_count)
    # What each process did and when, if the run is traced. A total has none.
    spans: list[Span] = field(default_factory=list)

    @property
    def repeated_cpu(self) -> float:
        """The processor time of work that one process would not have had to do."""
        return sum(self.task_cpu[task] for task in _REPEATED_TASKS)

    @property
    def useful_cpu(self) -> float:
        return sum(self.task_cpu.values()) - self.repeated_cpu

    @property
    def actor_shares(self) -> list[float]:
        """Each actor's share of all the actors' processor time, in order of their numbers."""
        total = sum(self.actor_cpu.values())
        if not total:
            return []
        numbers = range(max(self.actor_cpu) + 1)
        return [round(self.actor_cpu.get(number, 0) / total, 4) for number in numbers]

    def add_barrier(self, tasks: Sequence[float], busiest: float) -> None:
        """Count a round of calls for which the coordinator had to wait.

        `tasks` are the processor seconds of each task that could have gone to any actor. `busiest`
        is the processor seconds of the actor that had the most work.
        """
        self.barriers += 1
        self.barrier_cpu += busiest
        if tasks:
            # A round takes an even share of the tasks' time, and no less than the longest task.
            self.critical_path += np.maximum(sum(tasks) / WORKER_COUNTS, max(tasks))
            self.calls += np.minimum(WORKER_COUNTS, len(tasks))

    def add_even_barrier(self, total: float, busiest: float) -> None:
        """Count a round in which every actor does its share of work that divides evenly."""
        self.add_barrier([], busiest)
        self.critical_path += total / WORKER_COUNTS
        self.calls += WORKER_COUNTS

    def add(self, other: "Workload") -> None:
        """Add each of the other workload's figures to this one's."""
        for each in fields(self):
            ours = getattr(self, each.name)
            theirs = getattr(other, each.name)
            if isinstance(ours, dict):
                for key, seconds in theirs.items():
                    ours[key] += seconds
            elif each.name != "spans":
                setattr(self, each.name, ours + theirs)
