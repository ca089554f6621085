"""The coordinator actor, for work in which the shard actors must often wait for each other.

The *shard actors* are the workers, and the *driver* is the process that reads the stream. Each wait
is a round of calls to the workers. The coordinator makes those calls itself, so that none goes
through the gateway process by which the driver reaches Ray. Its *router* decides what the calls
are. A *piece* is the edges of some steps, with the steps at which answers are due. To *play* it is
to run the algorithm over it. A *workload* is a record of what the actors have spent their time on.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from statistics import median
from typing import Any, Generic

from tdn_ray.algorithms.settings import KernelSet
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.engine import PieceT
from tdn_ray.engines.ray.actors.pool import ActorBudget, ActorPool
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.shard_actor import ShardActor
from tdn_ray.engines.ray.runtime.calls import Actor, ActorHandle, RayCalls, Ref
from tdn_ray.model.pieces import Outcome
from tdn_ray.model.spans import COORDINATOR, ROUTING, TRANSFER
from tdn_ray.system.machine import return_free_memory

_TIMED_CALLS = 50  # `time_calls` takes the median of this many


class Router(ABC, Generic[PieceT]):
    """Gets pieces played by giving tasks to the actors of a pool."""

    @property
    def edge_count(self) -> int:
        """About how many edges are live, or 0 if the driver counts those itself."""
        return 0

    @abstractmethod
    def process(self, piece: PieceT, stored: Ref[PieceT]) -> tuple[Outcome, State]:
        """Play a piece, and return its outcome and the state after it.

        `stored` is the same piece in the object store, from which the actors can fetch it.
        """

    @abstractmethod
    def costs_of(self, piece: PieceT, workload: Workload) -> Costs:
        """Return what a piece would have cost one process, going by the times in `workload`."""


class Coordinator(Actor):
    """Holds a router and a pool of shard actors, and measures each piece's work."""

    _router: Router[Any]
    _reported_cpu: float  # the process's processor time at the last result

    def __init__(
        self,
        ray: RayCalls,
        kernels: KernelSet,
        budget: ActorBudget,
        actors: list[ActorHandle[ShardActor]],
        is_traced: bool,
    ) -> None:
        """Use the `actors` that the driver started. A router may start more, within `budget`."""
        self._ray = ray
        self._pool = ActorPool(ray, kernels, budget, actors, COORDINATOR if is_traced else None)

    def set_up(
        self,
        make_router: Callable[..., Router[Any]],
        arguments: tuple[Any, ...],
        keywords: dict[str, Any],
    ) -> None:
        """Start afresh with a new router, which is made from the pool and these arguments."""
        self._router = make_router(self._pool, *arguments, **keywords)
        return_free_memory()
        self._pool.take_workload()  # discarded, so that setting up is not counted against a piece
        self._reported_cpu = time.process_time()

    def process(self, boxed_piece: list[Ref[Any]]) -> PieceResult:
        """Play a piece, and return its outcome, the state after it and its costs.

        The piece's `Ref` comes in a list, since Ray would replace a bare one with the piece itself,
        and the router needs the `Ref` to pass on to the shard actors.
        """
        started = time.perf_counter()
        [stored] = boxed_piece
        came_at = time.time()
        piece = self._ray.fetch(stored)
        self._pool.note_span(TRANSFER, "fetch", came_at)
        outcome, state = self._router.process(piece, stored)
        self._pool.note_span(ROUTING, "route a piece", came_at)
        workload = self._pool.take_workload()
        workload.coordinator_cpu = self._take_cpu_seconds()
        costs = self._router.costs_of(piece, workload)
        seconds = time.perf_counter() - started
        return PieceResult(outcome, state, seconds, costs, workload, self._router.edge_count)

    def call(
        self, method: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Any:
        """Call a method of the router's class."""
        return method(self._router, *arguments, **keywords)

    def time_calls(self) -> tuple[float, float]:
        """Time a call to a shard actor that does next to no work, to find what a call costs.

        Return the median seconds by the clock, and the median processor seconds of this process.
        """
        actor = self._pool.actors[0].handle
        clock_seconds = []
        cpu_seconds = []
        for _ in range(_TIMED_CALLS):
            started = time.perf_counter()
            cpu_before = time.process_time()
            self._ray.fetch(self._ray.call(actor, ShardActor.identify))
            clock_seconds.append(time.perf_counter() - started)
            cpu_seconds.append(time.process_time() - cpu_before)
        return median(clock_seconds), median(cpu_seconds)

    def _take_cpu_seconds(self) -> float:
        """Return this process's processor time since the last result, and start counting afresh."""
        cpu_before = self._reported_cpu
        self._reported_cpu = time.process_time()
        return self._reported_cpu - cpu_before
