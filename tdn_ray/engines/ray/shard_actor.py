"""The shard actor: one class and one protocol for every algorithm and placement."""

import os
import time
from typing import Any, TypeAlias

import ray

from tdn_ray import __version__
from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.local import LocalEngine, compile_kernels
from tdn_ray.engines.memory import return_free_memory
from tdn_ray.engines.ray.instance_host import InstanceHost, compile_host_kernels
from tdn_ray.kernels.graph.store import GraphStore

# A method of the actor's host, and its arguments. Those in the object store are fetched for it.
Task: TypeAlias = tuple[str, tuple[Any, ...]]


class OutOfStepError(RuntimeError):
    """An actor was sent a call other than the one after its last."""


class ShardActor:
    """Holds a copy of the live graph, and its share of the work on it."""

    def __init__(self) -> None:
        self._calls = 0
        self._host: LocalEngine | InstanceHost | None = None

    def identify(self) -> tuple[str, str, int]:
        return __version__, ray.get_runtime_context().get_node_id(), os.getpid()

    def execute(self, number: int, tasks: list[Task]) -> list[tuple[Any, float, float]]:
        """Returns each task's result, and its seconds by the clock and on the CPU."""
        # A call that was repeated or lost would change the answers without any other sign.
        if number != self._calls:
            raise OutOfStepError(f"A shard actor expected call {self._calls} and got {number}.")
        self._calls += 1
        replies = []
        for method, arguments in tasks:
            values = [
                ray.get(each) if isinstance(each, ray.ObjectRef) else each for each in arguments
            ]
            started, cpu = time.perf_counter(), time.thread_time()
            result = getattr(self if method == "configure" else self._host, method)(*values)
            replies.append((result, time.perf_counter() - started, time.thread_time() - cpu))
        return replies

    def configure(
        self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot
    ) -> None:
        """Kernels are loaded here, so that loading them is never taken for an instance's work."""
        if settings.traits.instances is Instances.HISTOGRAM:
            compile_host_kernels()
            self._host = InstanceHost(settings, GraphStore(snapshot.graph), assignment)
        else:
            compile_kernels(settings.algorithm)
            self._host = LocalEngine(settings, assignment, snapshot)
        return_free_memory()
