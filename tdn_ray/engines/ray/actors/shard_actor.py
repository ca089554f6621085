"""The shard actor: one class and one protocol for every algorithm and placement."""

import os
import time

import ray

from tdn_ray.algorithms.algorithm import Algorithm, ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Snapshot, algorithm_at, store_for
from tdn_ray.engines.local import compile_kernels
from tdn_ray.engines.ray.actors.instance_host import InstanceHost, compile_host_kernels
from tdn_ray.engines.ray.actors.protocol import (
    SET_UP_TASKS,
    Identity,
    OutOfStepError,
    Pingable,
    Reply,
    Task,
)
from tdn_ray.system.machine import return_free_memory
from tdn_ray.system.version import exact_version


class ShardActor(Pingable):
    """Holds a copy of the live graph, and its share of the work on it."""

    def __init__(self) -> None:
        self._calls, self._cpu = 0, 0.0
        self._host: Algorithm | InstanceHost | None = None

    def identify(self, algorithm: str | None = None) -> Identity:
        """Kernels are loaded here, so that loading them is never taken for a piece's work."""
        if algorithm:
            compile_kernels(algorithm)
        self._cpu = time.process_time()
        return Identity(exact_version(), ray.get_runtime_context().get_node_id(), os.getpid())

    def execute(self, number: int, tasks: list[Task]) -> Reply:
        """Calls are numbered from each set-up."""
        if number == 0 and tasks and tasks[0][0] in SET_UP_TASKS:
            self._calls, self._host = 0, None
        # A call that was repeated or lost would change the answers without any other sign.
        if number != self._calls:
            raise OutOfStepError(f"A shard actor expected call {self._calls} and got {number}.")
        results = []
        for method, arguments in tasks:
            values = [
                ray.get(each) if isinstance(each, ray.ObjectRef) else each for each in arguments
            ]
            started, cpu = time.perf_counter(), time.thread_time()
            result = getattr(self if method in SET_UP_TASKS else self._host, method)(*values)
            results.append((result, time.perf_counter() - started, time.thread_time() - cpu))
        self._calls += 1
        before, self._cpu = self._cpu, time.process_time()
        return Reply(results, self._cpu - before)

    def host_algorithm(
        self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot
    ) -> None:
        self._host = algorithm_at(settings, assignment, snapshot)
        return_free_memory()

    def host_instances(
        self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot
    ) -> None:
        compile_host_kernels()
        self._host = InstanceHost(settings, store_for(settings, snapshot.graph), assignment)
        return_free_memory()
