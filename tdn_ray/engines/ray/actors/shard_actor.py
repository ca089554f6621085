"""The shard actor: the one class of worker, for every algorithm and placement.

An actor's *host* is the object that holds its share of the work, such as an `Algorithm` or some of
HistApprox's instances. A *task* is a call of one of the host's methods. Any class can be a host, so
a new kind of work needs no change here.
"""

import time
from collections.abc import Callable

from tdn_ray.algorithms.settings import KernelSet
from tdn_ray.engines.graph_host import compile_kernels
from tdn_ray.engines.ray.actors.protocol import Identity, OutOfStepError, Reply, Task, TimedValue
from tdn_ray.engines.ray.runtime.calls import Actor, RayCalls
from tdn_ray.system.machine import return_free_memory
from tdn_ray.system.version import exact_version


class ShardActor(Actor):
    """Holds a host, runs tasks on it in order, and times them."""

    def __init__(self, ray: RayCalls) -> None:
        self.host: object = None  # until `execute` is first given a `make_host`
        self._ray = ray
        self._next_call_number = 0
        self._reported_cpu = 0.0  # the process's processor time at the last reply or set-up

    def identify(self) -> Identity:
        return Identity(exact_version(), self._ray.node_id())

    def load_kernels(self, kernels: KernelSet) -> None:
        """Load the compiled functions in advance, so that loading is not counted as work."""
        compile_kernels(kernels)

    def execute(
        self, number: int, make_host: Callable[[], object] | None, tasks: list[Task]
    ) -> Reply:
        """Replace the host if `make_host` is given, and then run the tasks.

        `number` counts the calls to one host, from 0. Raise `OutOfStepError` if it is not the next
        number, since a call that was repeated or lost would change the answers with no other sign.
        """
        values = []
        fetches: list[tuple[float, float]] = []
        if make_host is not None:
            values.append(_timed(self._replace_host, (make_host,), {}))
            self._reported_cpu = time.process_time()  # so that setting up is not counted as work
        if number != self._next_call_number:
            raise OutOfStepError(
                f"A shard actor expected call {self._next_call_number} and got {number}."
            )
        values += [self._run(task, fetches) for task in tasks]
        self._next_call_number += 1
        clock_offset = time.time() - time.perf_counter()
        return Reply(values, self._take_cpu_seconds(), fetches, clock_offset)

    def _take_cpu_seconds(self) -> float:
        """Return this process's processor time since the last reply, and start counting afresh."""
        cpu_before = self._reported_cpu
        self._reported_cpu = time.process_time()
        return self._reported_cpu - cpu_before

    def _replace_host(self, make_host: Callable[[], object]) -> None:
        """Make a new host, and count its calls from 0."""
        self._next_call_number = 0
        self.host = None  # so that the old graph and the new are never in memory together
        self.host = make_host()
        return_free_memory()

    def _run(self, task: Task, fetches: list[tuple[float, float]]) -> TimedValue:
        """Run a task. If that takes a fetch, add its start and end to `fetches`."""
        name, stored, arguments, keywords = task
        if stored is not None:  # the first argument is in Ray's object store
            started = time.perf_counter()
            arguments = (self._ray.fetch(stored), *arguments)
            fetches.append((started, time.perf_counter()))
        method = getattr(self.host, name)  # by name, since a subclass may override it
        return _timed(method, arguments, keywords)


def _timed(
    function: Callable[..., object], arguments: tuple[object, ...], keywords: dict[str, object]
) -> TimedValue:
    """Call a function, and return its result with its times."""
    started = time.perf_counter()
    cpu_before = time.thread_time()
    value = function(*arguments, **keywords)
    return value, started, time.perf_counter() - started, time.thread_time() - cpu_before
