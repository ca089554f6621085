"""The router of instances in the coordinator, with each of its hosts in an actor.

`algorithms/routing` has the router and its terms. This module only connects it to Ray.
"""

from collections.abc import Collection, Sequence
from functools import cache
from typing import Any, cast

from tdn_ray.algorithms.routing.host import InstanceHost
from tdn_ray.algorithms.routing.pool import Host, HostMaker, HostPool, ListPool
from tdn_ray.algorithms.routing.router import InstanceRouter
from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.graph_host import one_edge_piece
from tdn_ray.engines.ray.actors.coordinator import Router
from tdn_ray.engines.ray.actors.pool import ActorPool, RemoteHost
from tdn_ray.engines.ray.runtime.calls import Ref
from tdn_ray.engines.snapshots import Snapshot
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.pieces import Outcome, Piece, arrival_steps
from tdn_ray.model.tasks import TaskResult

_UPKEEP_TASKS = (InstanceHost.survey, InstanceHost.feed, InstanceHost.fork)
_ANSWERING_TASKS = (InstanceHost.replay, InstanceHost.answer)


class RouterOverActors(Router[Piece]):
    """Runs an `InstanceRouter` on the actors of a pool."""

    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: Snapshot
    ) -> None:
        self._hosts = _ActorHosts(pool, settings.kernel_set)
        self._router = InstanceRouter(
            settings,
            self._hosts,
            GraphStore(snapshot.graph),
            snapshot.state,
            shard_count=execution.shard_count(settings),
            is_dedicated=execution.placement == "dedicated",
        )

    def process(self, piece: Piece, stored: Ref[Piece]) -> tuple[Outcome, State]:
        self._hosts.stored_piece = stored
        return self._router.process(piece)

    def costs_of(self, piece: Piece, workload: Workload) -> Costs:
        answering = sum(workload.task_cpu[task.__name__] for task in _ANSWERING_TASKS)
        upkeep = sum(workload.task_cpu[task.__name__] for task in _UPKEEP_TASKS)
        return Costs(upkeep, answering, steps=arrival_steps(piece.arrivals))


class _ActorHosts(HostPool):
    """Has a host in each actor. Hosts fetch each piece from Ray's object store."""

    stored_piece: Ref[Piece]  # the piece that is being played

    def __init__(self, pool: ActorPool, kernels: KernelSet) -> None:
        self._pool = pool
        self._kernels = kernels
        self._host_count = 0

    @property
    def size(self) -> int:
        return len(self._pool.actors)

    def add_hosts(self, count: int, make_host: HostMaker) -> Sequence[Host]:
        first_new = self._host_count
        self._host_count += count
        self._pool.grow_to(self._host_count)
        actors = self._pool.actors[first_new : self._host_count]
        return [actor.set_up(_host_with_kernels, self._kernels, make_host) for actor in actors]

    def begin(self, host: Host, piece: Piece) -> None:
        cast(RemoteHost[InstanceHost], host).assign_stored(InstanceHost.begin, self.stored_piece)

    def synchronize(self, needed: Collection[TaskResult[Any]] | None = None) -> None:
        self._pool.synchronize(needed=needed)


def _host_with_kernels(kernels: KernelSet, make_host: HostMaker) -> InstanceHost:
    """Make a host in an actor. Its kernels are loaded now, so that no task's time includes that."""
    _load_host_kernels(kernels)
    return make_host()


@cache
def _load_host_kernels(kernels: KernelSet) -> None:
    """Load or compile the kernels that hosts call, by routing one edge in this process."""
    settings = kernels.simplest_settings()
    store = GraphStore()
    _, state = InstanceRouter(settings, ListPool(), store, {}).process(one_edge_piece(settings))
    restored = InstanceRouter(settings, ListPool(), store, state)
    restored.process(one_edge_piece(settings, step=2))
