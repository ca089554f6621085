"""Where a router's hosts are. `ListPool` has them in this process, and Ray's pool in actors."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any, Concatenate, ParamSpec, Protocol, TypeAlias

from tdn_ray.algorithms.routing.host import InstanceHost
from tdn_ray.model.pieces import Piece
from tdn_ray.model.tasks import TaskResult, Value

Arguments = ParamSpec("Arguments")
HostMaker: TypeAlias = Callable[[], InstanceHost]


class Host(Protocol):
    """Stands for an `InstanceHost`, wherever that is."""

    def assign(
        self,
        method: Callable[Concatenate[InstanceHost, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        """Have the host call one of its methods, after its earlier tasks."""


class HostPool(ABC):
    """Makes hosts, and sees that their tasks get done."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of hosts that a router is to start with."""

    @abstractmethod
    def add_hosts(self, count: int, make_host: HostMaker) -> Sequence[Host]:
        """Make so many more hosts, and return them."""

    def begin(self, host: Host, piece: Piece) -> None:
        """Have a host begin a piece. A pool may have a quicker way to send that."""
        host.assign(InstanceHost.begin, piece)

    @abstractmethod
    def synchronize(self, needed: Collection[TaskResult[Any]] | None = None) -> None:
        """Set every task going. Wait for those that are `needed`, which by default is them all."""


class ListPool(HostPool):
    """Has its hosts in this process. They do each task as it is assigned."""

    def __init__(self, size: int = 1) -> None:
        self._size = size

    @property
    def size(self) -> int:
        return self._size

    def add_hosts(self, count: int, make_host: HostMaker) -> Sequence[Host]:
        return [_HostInProcess(make_host()) for _ in range(count)]

    def synchronize(self, needed: Collection[TaskResult[Any]] | None = None) -> None:
        pass  # no task is ever waiting


class _HostInProcess:
    def __init__(self, host: InstanceHost) -> None:
        self._host = host

    def assign(
        self,
        method: Callable[Concatenate[InstanceHost, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        result: TaskResult[Value] = TaskResult(method.__name__)
        own_method = getattr(self._host, method.__name__)  # by name, since a subclass overrides it
        cpu_before = time.thread_time()
        result.value = own_method(*arguments, **keywords)
        result.cpu_seconds = time.thread_time() - cpu_before
        result.is_done = True
        return result
