"""Every call that the engine makes to Ray. None of them waits for long while Ray is healthy.

They are made in this process or in a gateway, so their arguments and results must be picklable.
The results of those that `refer` are Ray's own handles, which are good only as later arguments.
"""

import functools
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar, cast

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.system.notices import TdnRayError

Method = TypeVar("Method", bound=Callable[..., Any])
# By name, since the actors make calls of their own through this module.
SHARD_ACTOR = "tdn_ray.engines.ray.actors.shard_actor:ShardActor"
_COORDINATOR = "tdn_ray.engines.ray.actors.coordinator:Coordinator"
_HEARTBEAT = "heartbeat"  # a thread of its own, which runs while a kernel does


class Resources(NamedTuple):
    cpus: float
    free_cpus: float
    memory: float


class ClusterNode(NamedTuple):
    node_id: str
    address: str
    cpus: float


def _translated(method: Method) -> Method:
    @functools.wraps(method)
    def call(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", None) or error
            if isinstance(cause, TdnRayError | LostError):
                raise cause from None
            summary = (str(cause).strip() or type(cause).__name__).splitlines()[0].rstrip(".")
            raise LostError(f"a Ray actor ({summary})") from None

    return cast(Method, call)


def _refers(method: Method) -> Method:
    vars(method)["refers"] = True
    return _translated(method)


class RayCalls:
    @_refers
    def start_shard_actor(self, cpus: float, avoided_nodes: tuple[str, ...]) -> Any:
        selector = {"ray.io/node-id": f"!in({','.join(avoided_nodes)})"} if avoided_nodes else None
        return _actor_class(SHARD_ACTOR, cpus, "SPREAD").options(label_selector=selector).remote()

    @_refers
    def start_coordinator(self, *arguments: Any) -> Any:
        beside_us = NodeAffinitySchedulingStrategy(
            ray.get_runtime_context().get_node_id(), soft=True
        )
        return _actor_class(_COORDINATOR, 0, beside_us).remote(*arguments)

    @_refers
    def call(self, actor: Any, method: str, *arguments: Any) -> Any:
        return getattr(actor, method).remote(*arguments)

    @_refers
    def ping(self, actor: Any) -> Any:
        return actor.ping.options(concurrency_group=_HEARTBEAT).remote()

    @_refers
    def put(self, value: Any) -> Any:
        return ray.put(value)

    @_translated
    def get(self, calls: list[Any], seconds: float) -> list[Any] | None:
        """None unless all the results come in time."""
        try:
            return ray.get(calls, timeout=seconds)
        except ray.exceptions.GetTimeoutError:
            return None

    @_translated
    def have_ended(self, calls: list[Any]) -> list[bool]:
        ended = set(ray.wait(calls, num_returns=len(calls), timeout=0, fetch_local=False)[0])
        return [call in ended for call in calls]

    @_translated
    def kill(self, actor: Any) -> None:
        with suppress(ValueError):  # Ray has forgotten it already
            ray.kill(actor)

    @_translated
    def resources(self, avoided_nodes: tuple[str, ...] = ()) -> Resources:
        """Ray does not say whose CPUs are free, so some that are counted may be avoided ones."""
        total = ray.cluster_resources()
        cpus, free = total.get("CPU", 0), ray.available_resources().get("CPU", 0)
        if avoided_nodes:
            nodes = self.worker_nodes()
            cpus = sum(node.cpus for node in nodes if node.node_id not in avoided_nodes)
        return Resources(cpus, min(free, cpus), total.get("memory", 0))

    @_translated
    def worker_nodes(self) -> list[ClusterNode]:
        return [
            ClusterNode(node["NodeID"], node["NodeManagerAddress"], node["Resources"]["CPU"])
            for node in ray.nodes()
            if node["Alive"] and node["Resources"].get("CPU")
        ]

    @_refers
    def ask_version(self, node_id: str) -> Any:
        def installed_version() -> str | None:  # nested, so that it travels by value
            try:
                return pkgutil.resolve_name("tdn_ray.system.version:exact_version")()
            except ImportError:
                return None

        there = NodeAffinitySchedulingStrategy(node_id, soft=False)
        return ray.remote(num_cpus=0, scheduling_strategy=there)(installed_version).remote()

    @_refers
    def request_cpus(self, count: int, cpus_each: float) -> Any:
        """An autoscaler sees this demand. Unlike a standing request, it ends with our job."""
        return ray.util.placement_group([{"CPU": cpus_each}] * count, "SPREAD")

    @_translated
    def is_granted(self, request: Any) -> bool:
        return ray.util.placement_group_table(request)["state"] == "CREATED"

    @_translated
    def withdraw(self, request: Any) -> None:
        ray.util.remove_placement_group(request)


def _actor_class(name: str, cpus: float, strategy: object) -> Any:
    """Ray never restarts these actors: a new one would answer from an empty graph."""
    return ray.remote(
        num_cpus=cpus,
        scheduling_strategy=strategy,
        concurrency_groups={_HEARTBEAT: 1},
        enable_task_events=False,
    )(pkgutil.resolve_name(name))
