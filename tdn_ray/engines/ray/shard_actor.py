"""The shard actor: one class and one protocol for every algorithm and placement."""

import os
import time
from typing import Any, NamedTuple

import ray

from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.instance_host import InstanceHost
from tdn_ray.kernels.live import LiveGraph
from tdn_ray.model.settings import Settings
from tdn_ray.trackers.algorithm import Share


class Order(NamedTuple):
    """A method of the actor's host, and its arguments. Those in the object store are fetched."""

    method: str
    arguments: tuple[Any, ...]


class Reply(NamedTuple):
    results: list[Any]  # one for each order
    seconds: list[float]


class OutOfStepError(RuntimeError):
    """An actor was sent a call other than the one after its last."""


class ShardActor:
    """Holds a copy of the live graph, and its share of the work on it."""

    def __init__(self) -> None:
        self._calls = 0
        self._host: LocalEngine | InstanceHost | None = None

    def execute(self, number: int, orders: list[Order]) -> Reply:
        # A call that was repeated or lost would change the answers without any other sign.
        if number != self._calls:
            raise OutOfStepError(f"A shard actor expected call {self._calls} and got {number}.")
        self._calls += 1
        reply = Reply([], [])
        for method, arguments in orders:
            values = [
                ray.get(each) if isinstance(each, ray.ObjectRef) else each for each in arguments
            ]
            target = self if hasattr(self, method) else self._host
            started = time.perf_counter()
            reply.results.append(getattr(target, method)(*values))
            reply.seconds.append(time.perf_counter() - started)
        return reply

    def configure(self, settings: Settings, share: Share, snapshot: Snapshot) -> None:
        if settings.algorithm == "hist":
            self._host = InstanceHost(settings, LiveGraph(snapshot.graph), share)
        else:
            self._host = LocalEngine(settings, share, snapshot)

    def process_id(self) -> int:
        return os.getpid()
