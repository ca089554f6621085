"""Calls to Ray that a gateway process makes for us. `RayCalls` says what each one does."""

from collections.abc import Callable, Sequence
from typing import Any, Concatenate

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
from tdn_ray.engines.ray.runtime.gateway import Gateway


class GatewayCalls(RayCalls):
    """Passes each call on to a gateway. They all raise `LostError` once the gateway has ended."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def start_worker(
        self, actor_class: Callable[[RayCalls], ActorT], cpus: float, avoided_nodes: tuple[str, ...]
    ) -> ActorHandle[ActorT]:
        return self._gateway.ask_for_handle(RayCalls.start_worker, actor_class, cpus, avoided_nodes)

    def start_coordinator(
        self,
        actor_class: Callable[Concatenate[RayCalls, Arguments], ActorT],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> ActorHandle[ActorT]:
        return self._gateway.ask_for_handle(
            RayCalls.start_coordinator, actor_class, *arguments, **keywords
        )

    def call(
        self,
        actor: ActorHandle[ActorT],
        method: Callable[Concatenate[ActorT, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Ref[Value]:
        return self._gateway.ask_for_handle(RayCalls.call, actor, method, *arguments, **keywords)

    def ping(self, actor: ActorHandle[Actor]) -> Ref[None]:
        return self._gateway.ask_for_handle(RayCalls.ping, actor)

    def kill(self, actor: ActorHandle[Actor]) -> None:
        self._gateway.ask(RayCalls.kill, actor)

    def put(self, value: Value) -> Ref[Value]:
        return self._gateway.ask_for_handle(RayCalls.put, value)

    def fetch(self, stored: Ref[Value]) -> Value:
        return self._gateway.ask(RayCalls.fetch, stored)

    def get(self, refs: list[Ref[Value]], seconds: float) -> list[Value] | None:
        return self._gateway.ask(RayCalls.get, refs, seconds)

    def have_ended(self, refs: Sequence[Ref[Any]]) -> list[bool]:
        return self._gateway.ask(RayCalls.have_ended, refs)

    def node_id(self) -> str:
        return self._gateway.ask(RayCalls.node_id)

    def resources(self, avoided_nodes: tuple[str, ...] = ()) -> Resources:
        return self._gateway.ask(RayCalls.resources, avoided_nodes)

    def worker_nodes(self) -> list[ClusterNode]:
        return self._gateway.ask(RayCalls.worker_nodes)

    def ask_version(self, node_id: str) -> Ref[str | None]:
        return self._gateway.ask_for_handle(RayCalls.ask_version, node_id)

    def request_cpus(self, count: int, cpus_each: float) -> CpuRequest:
        return self._gateway.ask_for_handle(RayCalls.request_cpus, count, cpus_each)

    def is_granted(self, request: CpuRequest) -> bool:
        return self._gateway.ask(RayCalls.is_granted, request)

    def withdraw(self, request: CpuRequest) -> None:
        self._gateway.ask(RayCalls.withdraw, request)
