"""A pool of shard actors, and typed calls to the hosts in them.

A *shard actor* is a worker process. Its *host* is the object in it that does the work, and a *task*
is a call of one of the host's methods. Tasks are queued, and each actor then gets all of its own in
one *call* to Ray:

    host = pool.actors[0].set_up(algorithm_at, settings, assignment, snapshot)
    outcome = host.assign(Algorithm.process, piece)
    pool.receive(pool.send())
    outcome.value

The pool's *workload* is its record of what the actors have spent their time on. The *kernels* are
the compiled functions that an actor must load before it can work.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from typing import Any, Concatenate, Generic, NamedTuple, TypeVar

from tdn_ray.algorithms.settings import KernelSet
from tdn_ray.engines.capacity import check_fit
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.ray.actors.protocol import Identity, Reply, Task
from tdn_ray.engines.ray.actors.shard_actor import ShardActor
from tdn_ray.engines.ray.runtime.calls import ActorHandle, Arguments, RayCalls, Ref, Value
from tdn_ray.engines.ray.runtime.cluster import check_version, new_start_timer
from tdn_ray.engines.ray.runtime.waiting import Heartbeat, results_of
from tdn_ray.model.spans import BARRIER, TASK, TRANSFER, Span, Subject, actor_name
from tdn_ray.model.tasks import TaskResult
from tdn_ray.system.machine import usable_cores

# Actors that hold no whole CPU start this many at a time, or one for each core if that is more.
# Any more would starve one another.
_START_TOGETHER = 8
# The `TaskResult.method` that marks the making of a host, whose time is not counted as a task's.
_SET_UP = "set_up"

Host = TypeVar("Host")
Stored = TypeVar("Stored")


class ActorBudget(NamedTuple):
    """The CPUs and the number of actors that a pool may have, and the machines to keep off."""

    cpus_each: float
    most_actors: int
    avoided_nodes: tuple[str, ...] = ()  # machines that are silent, but that Ray thinks alive


class Call(NamedTuple):
    """A call that has been sent to an actor, with a result to fill in for each of its tasks."""

    reply: Ref[Reply]
    actor: "PooledActor"
    results: list[TaskResult[Any]]


class PooledActor:
    """A shard actor, with all that is to go in the next call to it."""

    _make_host: Callable[[], object] | None  # None if the actor is to keep its host
    _tasks: list[Task]
    _results: list[TaskResult[Any]]  # one for the set-up, if there is one, and one for each task

    def __init__(self, handle: ActorHandle[ShardActor]) -> None:
        self.handle = handle
        self.subject: Subject | None = None  # for a trace, if all its tasks are on the same shards
        self._next_call_number = 0  # counted from the host's set-up, so the actor can check it
        self._clear_queue()

    def set_up(
        self,
        make_host: Callable[Arguments, Host],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> "RemoteHost[Host]":
        """Queue the making of a new host for the actor, and return a stand-in for that host.

        Any tasks that were queued for the old host are dropped. `make_host` runs in the actor,
        so it must be a class or a function that can be imported.
        """
        self._next_call_number = 0
        self.subject = None
        self._clear_queue()
        self._make_host = partial(make_host, *arguments, **keywords)
        self._results.append(TaskResult(_SET_UP))
        return RemoteHost(self)

    def add(self, task: Task, result: TaskResult[Any]) -> None:
        """Queue a task, with the `result` that is to be filled in when its call is received."""
        self._tasks.append(task)
        self._results.append(result)

    @property
    def has_work(self) -> bool:
        return bool(self._results)

    def send(self, ray: RayCalls) -> Call:
        """Send all that is queued in one call, without waiting."""
        number = self._next_call_number
        reply = ray.call(self.handle, ShardActor.execute, number, self._make_host, self._tasks)
        call = Call(reply, self, self._results)
        self._next_call_number += 1
        self._clear_queue()
        return call

    def _clear_queue(self) -> None:
        self._make_host = None
        self._tasks = []
        self._results = []


class RemoteHost(Generic[Host]):
    """Stands for the host in an actor, until that actor is set up again."""

    def __init__(self, actor: PooledActor) -> None:
        self.actor = actor

    def assign(
        self,
        method: Callable[Concatenate[Host, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        """Queue a call of one of the host's methods, such as `Algorithm.process`.

        Return the task's result, which is empty until the pool has received the actor's reply.
        """
        result: TaskResult[Value] = TaskResult(method.__name__)
        stored = None  # no argument comes from the object store
        self.actor.add((method.__name__, stored, arguments, keywords), result)
        return result

    def assign_stored(
        self,
        method: Callable[Concatenate[Host, Stored, Arguments], Value],
        stored: Ref[Stored],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        """Do as `assign` does, but have the actor fetch the first argument from Ray's store."""
        result: TaskResult[Value] = TaskResult(method.__name__)
        self.actor.add((method.__name__, stored, arguments, keywords), result)
        return result


class _StartingActor(NamedTuple):
    handle: ActorHandle[ShardActor]
    identity: Ref[Identity]  # it comes once the actor's process is up
    kernels_loaded: Ref[None]


class ActorPool:
    """Starts shard actors, sends them their tasks, and adds up the tasks' costs in `workload`."""

    def __init__(
        self,
        ray: RayCalls,
        kernels: KernelSet,
        budget: ActorBudget,
        borrowed: Iterable[ActorHandle[ShardActor]] = (),
        traced_as: str | None = None,
    ) -> None:
        """Begin with the `borrowed` actors, which another pool has started.

        If the run is traced, `traced_as` is the name of the process that has this pool.
        """
        self._traced_as = traced_as
        self.ray = ray
        self.actors = [PooledActor(handle) for handle in borrowed]
        self.workload = Workload()  # the costs since the last `take_workload`
        self._kernels = kernels
        self._budget = budget
        self._starting: list[_StartingActor] = []  # launched, but not yet in `actors`
        self._unreceived: list[Call] = []  # those for which a barrier did not wait

    def grow_to(self, count: int, check_at_each_poll: Callable[[], None] = lambda: None) -> None:
        """Start actors until the pool has at least `count`, and wait until they are ready.

        Raise `SettingsError` if the budget does not allow so many.

        `check_at_each_poll` is called repeatedly during the wait, and may raise to give up. The
        wait also raises `Stopped` if the run is asked to stop. The actors then go on starting, and
        a later call of this method waits for those same actors.
        """
        check_fit(count, self._budget.most_actors)
        while len(self.actors) < count:
            if not self._starting:
                self._launch_some(missing=count - len(self.actors))
            self._await_starting(check_at_each_poll)

    def send(self) -> list[Call]:
        """Send each actor its tasks in one call, without waiting."""
        started = time.time()
        calls = [actor.send(self.ray) for actor in self.actors if actor.has_work]
        if calls:
            self.note_span(TRANSFER, "send tasks", started)
        return calls

    def receive(self, calls: list[Call]) -> None:
        """Wait for the calls, fill in their tasks' results, and add the costs to the workload."""
        heartbeat = Heartbeat(self.ray, [call.actor.handle for call in calls])
        replies = results_of(self.ray, [call.reply for call in calls], heartbeat.check)
        for call, reply in zip(calls, replies, strict=True):
            self._record_reply(call, reply)

    def synchronize(
        self, divides_evenly: bool = False, needed: Collection[TaskResult[Any]] | None = None
    ) -> None:
        """Send every task and wait for the results. Such a wait is counted as a *barrier*.

        If only some results are `needed`, actors that have none of those are left at work.
        If the work `divides_evenly`, projections take any number of actors to share it equally.
        """
        started = time.perf_counter()
        calls = self._unreceived + self.send()
        awaited = {call.actor for call in calls}
        if needed is not None:
            results = set(needed)
            awaited = {call.actor for call in calls if not results.isdisjoint(call.results)}
        self._unreceived = [call for call in calls if call.actor not in awaited]
        calls = [call for call in calls if call.actor in awaited]
        if not calls:
            return
        sent_at = time.time()
        self.receive(calls)
        self.note_span(BARRIER, "barrier", sent_at)
        self._count_barrier(calls, time.perf_counter() - started, divides_evenly)

    def note_span(self, kind: str, name: str, started: float) -> None:
        """Note what this process has done since `started`, by `time.time`, if the run is traced."""
        if self._traced_as:
            self.workload.spans.append((self._traced_as, kind, name, started, time.time(), None))

    def take_workload(self) -> Workload:
        """Return the costs so far, and start counting afresh."""
        workload = self.workload
        self.workload = Workload()
        return workload

    def handles(self) -> list[ActorHandle[ShardActor]]:
        """Return the handles of all the actors, with those that are still starting."""
        ready = [actor.handle for actor in self.actors]
        return ready + [actor.handle for actor in self._starting]

    def _record_reply(self, call: Call, reply: Reply) -> None:
        """Fill in the results of a call's tasks, and add their costs to the workload."""
        workload = self.workload
        for result, timed_value in zip(call.results, reply.values, strict=True):
            result.value, _, result.seconds, result.cpu_seconds = timed_value
            result.is_done = True
            if result.method != _SET_UP:
                workload.task_cpu[result.method] += result.cpu_seconds
                workload.actor_busy += result.seconds
        number = self.actors.index(call.actor)
        workload.actor_cpu[number] += reply.process_cpu
        if self._traced_as:
            workload.spans += _spans_in(reply, call, actor_name(number))

    def _count_barrier(self, calls: list[Call], seconds: float, divides_evenly: bool) -> None:
        """Add to the workload a round of calls that took `seconds` to send and receive."""
        seconds_of: defaultdict[PooledActor, float] = defaultdict(float)
        cpu_of: defaultdict[PooledActor, float] = defaultdict(float)
        for call in calls:
            seconds_of[call.actor] += sum(result.seconds for result in call.results)
            cpu_of[call.actor] += sum(result.cpu_seconds for result in call.results)
        # Any time beyond the slowest actor's tasks went on sending the calls and their replies.
        self.workload.transfer += max(0, seconds - max(seconds_of.values()))
        results = [result for call in calls for result in call.results]
        busiest_cpu = max(cpu_of.values())
        if divides_evenly:
            total_cpu = sum(result.cpu_seconds for result in results)
            self.workload.add_even_barrier(total_cpu, busiest_cpu)
        else:
            movable_cpu = [result.cpu_seconds for result in results if result.shard_key]
            self.workload.add_barrier(movable_cpu, busiest_cpu)

    def _launch_some(self, missing: int) -> None:
        """Launch up to `missing` actors and add them to `_starting`, without waiting.

        Actors that each hold a whole CPU are all launched at once. Others would compete for the
        cores as they start, so only a few are launched.
        """
        ray = self.ray
        budget = self._budget
        count = missing
        if budget.cpus_each < 1:
            count = min(missing, max(_START_TOGETHER, usable_cores()))
        handles = [
            ray.start_worker(ShardActor, budget.cpus_each, budget.avoided_nodes)
            for _ in range(count)
        ]
        for handle in handles:
            identity = ray.call(handle, ShardActor.identify)
            kernels_loaded = ray.call(handle, ShardActor.load_kernels, self._kernels)
            self._starting.append(_StartingActor(handle, identity, kernels_loaded))

    def _await_starting(self, check_at_each_poll: Callable[[], None]) -> None:
        """Wait for the actors that are starting, check their versions, and add them to the pool."""
        handles = [actor.handle for actor in self._starting]
        identities = [actor.identity for actor in self._starting]
        check_deadline = new_start_timer("a Ray actor")
        for identity in results_of(self.ray, identities, check_at_each_poll, check_deadline):
            check_version(identity.version, f"node {identity.node_id[:8]}")
        # This wait has no deadline, since an actor may have to compile the kernels.
        loads = [actor.kernels_loaded for actor in self._starting]
        results_of(self.ray, loads, check_at_each_poll, Heartbeat(self.ray, handles).check)
        self.actors += [PooledActor(handle) for handle in handles]
        self._starting = []


def _spans_in(reply: Reply, call: Call, actor: str) -> Iterator[Span]:
    """Yield a span for each of an actor's fetches and tasks."""
    offset = reply.clock_offset
    for start, end in reply.fetches:
        yield actor, TRANSFER, "fetch", offset + start, offset + end, None
    for result, (_, start, seconds, _) in zip(call.results, reply.values, strict=True):
        subject = result.shard_key or call.actor.subject
        yield actor, TASK, result.method, offset + start, offset + (start + seconds), subject
