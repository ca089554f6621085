"""Calls to Ray that are made in this process. `RayCalls` says what each one does."""

import functools
import pkgutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Concatenate

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from tdn_ray.engines.ray.runtime.calls import (
    Actor,
    ActorHandle,
    ActorT,
    Arguments,
    ClusterNode,
    CpuRequest,
    RayCalls,
    Ref,
    Resources,
    Value,
)
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.system.notices import TdnRayError

_HEARTBEAT_GROUP = "heartbeat"  # a concurrency group, so a busy actor has a thread for pings


def _raises_our_errors(method: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Decorate a method so that it raises our errors in place of Ray's.

    Ray wraps an error that an actor has raised. If that error is one of ours, it is unwrapped and
    raised. Any other error of Ray's becomes a `LostError`.
    """

    @functools.wraps(method)
    def translating(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        try:
            return method(*arguments, **keywords)
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", None) or error
            if isinstance(cause, TdnRayError | LostError):
                raise cause from None
            message = str(cause).strip() or type(cause).__name__
            summary = message.splitlines()[0].rstrip(".")
            raise LostError(f"a Ray actor ({summary})") from None

    return translating


class DirectCalls(RayCalls):
    """Calls the Ray that this process has started or joined, or of which it is an actor."""

    @_raises_our_errors
    def start_worker(
        self, actor_class: Callable[[RayCalls], ActorT], cpus: float, avoided_nodes: tuple[str, ...]
    ) -> ActorHandle[ActorT]:
        selector = None  # any node will do
        if avoided_nodes:  # this is Ray's syntax for "any node but these"
            selector = {"ray.io/node-id": f"!in({','.join(avoided_nodes)})"}
        remote_class = _remote_class(actor_class, cpus, strategy="SPREAD")
        return remote_class.options(label_selector=selector).remote(DirectCalls())

    @_raises_our_errors
    def start_coordinator(
        self,
        actor_class: Callable[Concatenate[RayCalls, Arguments], ActorT],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> ActorHandle[ActorT]:
        # With `soft`, Ray uses another node if ours cannot have the actor.
        beside_us = NodeAffinitySchedulingStrategy(self.node_id(), soft=True)
        remote_class = _remote_class(actor_class, cpus=0, strategy=beside_us)
        return remote_class.remote(DirectCalls(), *arguments, **keywords)

    @_raises_our_errors
    def call(
        self,
        actor: ActorHandle[ActorT],
        method: Callable[Concatenate[ActorT, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Ref[Value]:
        return _remote_method(actor, method).remote(*arguments, **keywords)

    @_raises_our_errors
    def ping(self, actor: ActorHandle[Actor]) -> Ref[None]:
        ping = _remote_method(actor, Actor.ping)
        return ping.options(concurrency_group=_HEARTBEAT_GROUP).remote()

    @_raises_our_errors
    def kill(self, actor: ActorHandle[Actor]) -> None:
        with suppress(ValueError):  # Ray has forgotten it already
            ray.kill(actor)

    @_raises_our_errors
    def put(self, value: Value) -> Ref[Value]:
        return ray.put(value)

    @_raises_our_errors
    def fetch(self, stored: Ref[Value]) -> Value:
        return ray.get(stored)

    @_raises_our_errors
    def get(self, refs: list[Ref[Value]], seconds: float) -> list[Value] | None:
        try:
            return ray.get(refs, timeout=seconds)
        except ray.exceptions.GetTimeoutError:
            return None

    @_raises_our_errors
    def have_ended(self, refs: Sequence[Ref[Any]]) -> list[bool]:
        ready, _ = ray.wait(list(refs), num_returns=len(refs), timeout=0, fetch_local=False)
        ended = set(ready)
        return [ref in ended for ref in refs]

    @_raises_our_errors
    def node_id(self) -> str:
        return ray.get_runtime_context().get_node_id()

    @_raises_our_errors
    def resources(self, avoided_nodes: tuple[str, ...] = ()) -> Resources:
        total = ray.cluster_resources()
        free_cpus = ray.available_resources().get("CPU", 0)
        if avoided_nodes:
            nodes = self.worker_nodes()
            cpus = sum(node.cpus for node in nodes if node.node_id not in avoided_nodes)
        else:
            cpus = total.get("CPU", 0)
        # Ray's count of free CPUs includes those of avoided nodes, so it may be more than `cpus`.
        return Resources(cpus, free_cpus=min(free_cpus, cpus), memory=total.get("memory", 0))

    @_raises_our_errors
    def worker_nodes(self) -> list[ClusterNode]:
        return [
            ClusterNode(node["NodeID"], node["NodeManagerAddress"], node["Resources"]["CPU"])
            for node in ray.nodes()
            if node["Alive"] and node["Resources"].get("CPU")
        ]

    @_raises_our_errors
    def ask_version(self, node_id: str) -> Ref[str | None]:
        # This is nested so that Ray sends its code, which a node without tdn-ray can still run.
        def installed_version() -> str | None:
            try:
                return pkgutil.resolve_name("tdn_ray.system.version:exact_version")()
            except ImportError:
                return None

        there = NodeAffinitySchedulingStrategy(node_id, soft=False)
        return ray.remote(num_cpus=0, scheduling_strategy=there)(installed_version).remote()

    @_raises_our_errors
    def request_cpus(self, count: int, cpus_each: float) -> CpuRequest:
        # Our request is what Ray calls a placement group, with a bundle for each actor.
        bundles = [{"CPU": cpus_each} for _ in range(count)]
        return ray.util.placement_group(bundles, strategy="SPREAD")

    @_raises_our_errors
    def is_granted(self, request: CpuRequest) -> bool:
        return ray.util.placement_group_table(request)["state"] == "CREATED"

    @_raises_our_errors
    def withdraw(self, request: CpuRequest) -> None:
        ray.util.remove_placement_group(request)


def _remote_class(actor_class: Callable[..., Actor], cpus: float, strategy: object) -> Any:
    """Return Ray's wrapper of an actor's class.

    Ray never restarts these actors, since a new one would answer from an empty graph.
    """
    wrap = ray.remote(
        num_cpus=cpus,
        scheduling_strategy=strategy,
        concurrency_groups={_HEARTBEAT_GROUP: 1},
        enable_task_events=False,
    )
    return wrap(actor_class)


def _remote_method(actor: ActorHandle[Actor], method: Callable[..., object]) -> Any:
    """Return Ray's wrapper of an actor's method, which its handle has under the same name."""
    return getattr(actor, method.__name__)
