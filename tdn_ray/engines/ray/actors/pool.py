"""A warm pool of shard actors. Tasks pile up, and travel together."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from tdn_ray.algorithms.settings import KernelSet
from tdn_ray.engines.capacity import check_fit
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.ray.actors.protocol import SET_UP_TASKS, Task
from tdn_ray.engines.ray.runtime.cluster import check_version, start_deadline
from tdn_ray.engines.ray.runtime.waiting import Heartbeat, results_of
from tdn_ray.system.machine import usable_cores

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls

_START_TOGETHER = 8  # or one for each core. More would starve one another.


class ActorBudget(NamedTuple):
    cpus_each: float
    most_actors: int
    avoided_nodes: tuple[str, ...] = ()  # they are silent, and Ray has not yet given them up


@dataclass
class TaskResult:
    """A task's result and cost, filled in when its reply is received."""

    method: str = ""
    is_movable: bool = False  # another actor could have had the task
    value: Any = None
    seconds: float = 0.0
    cpu_seconds: float = 0.0


@dataclass(eq=False)
class PooledActor:
    handle: Any
    calls: int = 0
    tasks: list[Task] = field(default_factory=list)
    results: list[TaskResult] = field(default_factory=list)

    def assign(self, method: str, *arguments: Any, is_movable: bool = False) -> TaskResult:
        if method in SET_UP_TASKS:
            self.calls, self.tasks, self.results = 0, [], []
        self.tasks.append((method, arguments))
        self.results.append(TaskResult(method, is_movable))
        return self.results[-1]


class Call(NamedTuple):
    reply: Any
    actor: PooledActor
    results: list[TaskResult]


class ActorPool:
    def __init__(
        self,
        ray: "RayCalls",
        kernels: KernelSet,
        budget: ActorBudget,
        actors: Iterable[PooledActor] = (),
    ) -> None:
        self.ray, self.actors, self.workload = ray, list(actors), Workload()
        self._kernels, self._budget = kernels, budget
        self._starting: list[tuple[Any, Any, Any]] = []  # a handle, and two calls to it

    def grow_to(self, count: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Start more actors, and wait until they are ready. It can be called again if stopped."""
        check_fit(count, self._budget.most_actors)
        while len(self.actors) < count:
            if not self._starting:
                most = (
                    count if self._budget.cpus_each >= 1 else max(_START_TOGETHER, usable_cores())
                )
                self._launch(min(most, count - len(self.actors)))
            self._await_starting(meanwhile)

    def send(self) -> list[Call]:
        """Send each actor its tasks in one call, without waiting."""
        calls = []
        for actor in self.actors:
            if actor.tasks:
                reply = self.ray.call(actor.handle, "execute", actor.calls, actor.tasks)
                calls.append(Call(reply, actor, actor.results))
                actor.calls, actor.tasks, actor.results = actor.calls + 1, [], []
        return calls

    def receive(self, calls: list[Call]) -> None:
        """Wait for the calls, and fill in their results."""
        workload = self.workload
        heartbeat = Heartbeat(self.ray, [call.actor.handle for call in calls])
        replies = results_of(self.ray, [call.reply for call in calls], heartbeat)
        for call, reply in zip(calls, replies, strict=True):
            for result, (value, seconds, cpu) in zip(call.results, reply.results, strict=True):
                result.value, result.seconds, result.cpu_seconds = value, seconds, cpu
                if result.method not in SET_UP_TASKS:
                    workload.task_cpu[result.method] += cpu
                    workload.actor_busy += seconds
            workload.actor_cpu[self.actors.index(call.actor)] += reply.process_cpu

    def synchronize(self) -> None:
        """Send every task, and wait for the results."""
        started = time.perf_counter()
        self.receive(calls := self.send())
        if not calls:
            return
        busiest = max(sum(result.seconds for result in call.results) for call in calls)
        self.workload.transfer += time.perf_counter() - started - busiest
        self.workload.add_barrier(
            [result.cpu_seconds for call in calls for result in call.results if result.is_movable],
            max(sum(result.cpu_seconds for result in call.results) for call in calls),
        )

    def take_workload(self) -> Workload:
        workload, self.workload = self.workload, Workload()
        return workload

    def handles(self) -> list[Any]:
        return [*(actor.handle for actor in self.actors), *(each[0] for each in self._starting)]

    def _launch(self, count: int) -> None:
        ray = self.ray
        cpus, _, avoided = self._budget
        for handle in [ray.start_shard_actor(cpus, avoided) for _ in range(count)]:
            calls = ray.call(handle, "identify"), ray.call(handle, "identify", self._kernels)
            self._starting.append((handle, *calls))

    def _await_starting(self, meanwhile: Callable[[], None]) -> None:
        handles, started, loaded = map(list, zip(*self._starting, strict=True))
        identities = results_of(self.ray, started, meanwhile, start_deadline("a Ray actor"))
        for identity in identities:
            check_version(identity.version, f"node {identity.node_id[:8]}")
        # With no deadline, since a node may have to compile.
        results_of(self.ray, loaded, meanwhile, Heartbeat(self.ray, handles))
        self.actors += map(PooledActor, handles)
        self._starting = []
