"""The coordinator's warm pool of shard actors. Tasks pile up, and travel together."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray

from tdn_ray.engines.capacity import check_fit
from tdn_ray.engines.ray.cluster import START_SECONDS, ActorBudget, check_version
from tdn_ray.engines.ray.shard_actor import ShardActor, Task
from tdn_ray.engines.workload import Workload
from tdn_ray.model.notices import RunError

_START_TOGETHER = 8  # more at once would starve one another on a small machine


@dataclass
class TaskResult:
    """A task's result and cost, filled in when its reply is received."""

    parts: int = 0  # into how many its work could be cut; 0 for what every actor has to do
    value: Any = None
    seconds: float = 0.0
    cpu_seconds: float = 0.0


@dataclass(eq=False)
class PooledActor:
    handle: Any
    process_id: int = 0
    node_id: str = ""
    calls: int = 0
    busy_seconds: float = 0.0
    tasks: list[Task] = field(default_factory=list)
    results: list[TaskResult] = field(default_factory=list)

    def assign(self, method: str, *arguments: Any, parts: int = 0) -> TaskResult:
        self.tasks.append((method, arguments))
        self.results.append(TaskResult(parts))
        return self.results[-1]


class Call(NamedTuple):
    reply: Any
    actor: PooledActor
    results: list[TaskResult]


class ActorPool:
    def __init__(self, budget: ActorBudget) -> None:
        self.actors: list[PooledActor] = []
        self.workload = Workload()
        self._most = budget.most_actors
        # Ray never restarts these actors: a new one would answer from an empty graph.
        self._actor_class = ray.remote(
            num_cpus=budget.cpus_each, scheduling_strategy="SPREAD", enable_task_events=False
        )(ShardActor)

    def grow(self, count: int) -> list[PooledActor]:
        """Start more actors, and wait until they are ready."""
        first, wanted = len(self.actors), len(self.actors) + count
        check_fit(wanted, self._most)
        while len(self.actors) < wanted:
            self._start(min(_START_TOGETHER, wanted - len(self.actors)))
        return self.actors[first:]

    def send(self) -> list[Call]:
        """Send each actor its tasks in one call, without waiting."""
        calls = []
        for actor in self.actors:
            if actor.tasks:
                reply = actor.handle.execute.remote(actor.calls, actor.tasks)
                calls.append(Call(reply, actor, actor.results))
                actor.calls, actor.tasks, actor.results = actor.calls + 1, [], []
        return calls

    def receive(self, calls: list[Call]) -> float:
        """Fill in the calls' results. Returns how long the slowest actor was busy."""
        busiest, costs = 0.0, []
        for call, reply in zip(calls, ray.get([call.reply for call in calls]), strict=True):
            for result, (value, seconds, cpu) in zip(call.results, reply, strict=True):
                result.value, result.seconds, result.cpu_seconds = value, seconds, cpu
                costs += [(cpu, result.parts)] if result.parts else []
                self.workload.actor_cpu += cpu
            busy = sum(result.seconds for result in call.results)
            call.actor.busy_seconds += busy
            self.workload.actor_busy += busy
            busiest = max(busiest, busy)
        self.workload.add_round(costs)
        return busiest

    def synchronize(self) -> None:
        """Send every task, and wait for the results."""
        started = time.perf_counter()
        busiest = self.receive(self.send())
        self.workload.barriers += 1
        self.workload.transfer += time.perf_counter() - started - busiest

    def _start(self, count: int) -> None:
        new = [PooledActor(self._actor_class.remote()) for _ in range(count)]
        self.actors += new
        try:
            identities = ray.get(
                [each.handle.identify.remote() for each in new], timeout=START_SECONDS
            )
        except ray.exceptions.GetTimeoutError:
            raise RunError(
                f"Shard actors did not start within {START_SECONDS} s. Check that the cluster "
                "has free CPUs and memory, or use fewer workers."
            ) from None
        for actor, (version, node_id, process_id) in zip(new, identities, strict=True):
            check_version(version, f"node {node_id[:8]}")
            actor.node_id, actor.process_id = node_id, process_id
