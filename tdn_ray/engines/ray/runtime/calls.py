"""The interface for every call that the engine makes to Ray. Importing it does not import Ray.

`DirectCalls` makes the calls in this process, and `GatewayCalls` has a gateway process make them.
A *node* here is one of a cluster's machines. The *avoided* ones have fallen silent, though Ray
still counts them as alive.

A *handle* is a `Ref`, an `ActorHandle` or a `CpuRequest`. These classes only give types to Ray's
own objects, or to a gateway's stand-ins for them. All that one can do with a handle is to pass it
to a later call.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Value_co = TypeVar("Value_co", covariant=True)


class Actor:
    """The base class of our actors. Each takes a `RayCalls` as its first argument."""

    def ping(self) -> None:
        """Do nothing, to show that the actor is alive.

        Ray runs this in a thread of its own, so even a busy actor answers.
        """


ActorT = TypeVar("ActorT", bound=Actor)
ActorT_co = TypeVar("ActorT_co", bound=Actor, covariant=True)


class Ref(Generic[Value_co]):
    """Refers to a value in Ray's object store, or to the result that a call will have."""


class ActorHandle(Generic[ActorT_co]):
    """Refers to an actor."""


class CpuRequest:
    """Refers to a request for some of a cluster's CPUs."""


class Resources(NamedTuple):
    """What a whole cluster has."""

    cpus: float
    free_cpus: float
    memory: float  # in bytes


class ClusterNode(NamedTuple):
    node_id: str
    address: str
    cpus: float


class RayCalls(ABC):
    """Makes calls to Ray. Their arguments and results must be picklable.

    Only `fetch` waits for long while Ray is healthy. Any call raises `LostError` if an actor or
    Ray itself has failed. An error of tdn-ray's own that an actor raised is passed on as it is.
    """

    @abstractmethod
    def start_worker(
        self,
        actor_class: Callable[["RayCalls"], ActorT],
        cpus: float,
        avoided_nodes: tuple[str, ...],
    ) -> ActorHandle[ActorT]:
        """Start an actor that reserves `cpus` CPUs. Such actors are spread over the nodes."""

    @abstractmethod
    def start_coordinator(
        self,
        actor_class: Callable[Concatenate["RayCalls", Arguments], ActorT],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> ActorHandle[ActorT]:
        """Start an actor that holds no CPU, on the caller's own node if that is possible."""

    @abstractmethod
    def call(
        self,
        actor: ActorHandle[ActorT],
        method: Callable[Concatenate[ActorT, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Ref[Value]:
        """Call a method of an actor's class, such as `Coordinator.time_calls`, without waiting.

        Ray replaces an argument that is a `Ref` with its value. To pass one on, put it in a list.
        """

    @abstractmethod
    def ping(self, actor: ActorHandle[Actor]) -> Ref[None]:
        """Call an actor's `ping`, without waiting."""

    @abstractmethod
    def kill(self, actor: ActorHandle[Actor]) -> None:
        """End an actor, if it is still there."""

    @abstractmethod
    def put(self, value: Value) -> Ref[Value]:
        """Put a value in the object store, so that many actors can have it for one transfer."""

    @abstractmethod
    def fetch(self, stored: Ref[Value]) -> Value:
        """Return the value of a `Ref`. This has no time limit, so it is for actors only."""

    @abstractmethod
    def get(self, refs: list[Ref[Value]], seconds: float) -> list[Value] | None:
        """Return the results of some calls, or None unless they all come within `seconds`."""

    @abstractmethod
    def have_ended(self, refs: Sequence[Ref[Any]]) -> list[bool]:
        """Return whether each of these calls has ended, without waiting."""

    @abstractmethod
    def node_id(self) -> str:
        """Return the id of the caller's own node."""

    @abstractmethod
    def resources(self, avoided_nodes: tuple[str, ...] = ()) -> Resources:
        """Return what the cluster has, without the CPUs of the avoided nodes.

        Ray does not say whose CPUs are free, so some of `free_cpus` may be on avoided nodes.
        """

    @abstractmethod
    def worker_nodes(self) -> list[ClusterNode]:
        """Return the live nodes that have CPUs."""

    @abstractmethod
    def ask_version(self, node_id: str) -> Ref[str | None]:
        """Ask a node for its exact version of tdn-ray. The result is None if it finds none."""

    @abstractmethod
    def request_cpus(self, count: int, cpus_each: float) -> CpuRequest:
        """Ask for room for `count` actors.

        An autoscaler sees this demand. The request ends with our job, so none is left behind.
        """

    @abstractmethod
    def is_granted(self, request: CpuRequest) -> bool:
        """Return whether the cluster has set the CPUs aside."""

    @abstractmethod
    def withdraw(self, request: CpuRequest) -> None:
        """End a request, and free any CPUs that were set aside for it."""
