"""The driver's side of the Ray engine: it keeps pieces in flight, and recovers from lost actors.

The driver follows the stream on a graph of its own, and each result brings the algorithm's small
state. So it always holds a snapshot, and the pieces since. Whatever dies, it starts all actors
afresh from that snapshot and sends those pieces again.

Nor does a stop depend on Ray, whose processes a service manager ends along with ours. No call to
Ray is made once a stop has been asked for, and the snapshot is what gets saved.
"""

import time
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import ray

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.engine import Snapshot, store_for
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray import cluster
from tdn_ray.engines.ray.coordinator import ActorLayout, Coordinator, PieceResult
from tdn_ray.engines.ray.runtime import Connection, using_ray
from tdn_ray.engines.workload import Workload
from tdn_ray.model.notices import RunError, TdnRayError, log
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.model.signals import Stopped, stop_request

MOST_RESTARTS = 3  # in a row, with no piece collected in between
_WARM_WORKERS = 8
_POLL_SECONDS = 0.1
_CHECK_LOAD_AFTER_SECONDS = 3

Result = TypeVar("Result")


@dataclass
class _InFlight:
    piece: Piece
    stored: Any = None  # its reference in the object store
    call: Any = None


class _NodeLostError(Exception):
    def __str__(self) -> str:
        return "a node has left the cluster"


class RayEngine:
    depth = 3
    largest_piece = 1 << 16
    piece_seconds = 0.6

    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        self._settings, self._execution = settings, execution
        self.store, self._state = store_for(settings, snapshot.graph), snapshot.state
        self.workload = Workload()
        self._in_flight: deque[_InFlight] = deque()
        self._coordinators: list[Any] = []  # at most one; a list, so that `close` can share it
        self._set_ups: deque[Any] = deque()  # calls to start or restore it, not known to have ended
        self._cpus_at_start = 0.0
        self._engaged_seconds, self._engaged_since, self._has_checked_load = 0.0, 0.0, False
        with ExitStack() as exits:
            cpus = min(actors_at_start(settings, execution), _WARM_WORKERS) + 1
            self._ray = exits.enter_context(using_ray(cpus, execution.address))
            exits.callback(_dismiss_at_close, self._coordinators, self._ray)
            if not self._ray.is_private:
                cluster.check_nodes()
            self._budget = cluster.budget_for(settings, execution, self._ray.is_private)
            self._with_retries(lambda: None)
            self._close = weakref.finalize(self, exits.pop_all().close)

    @property
    def is_usable(self) -> bool:
        return self._close.alive and self._ray.is_open

    def submit(self, piece: Piece) -> None:
        started = time.perf_counter()
        if not self._in_flight:
            self._engaged_since = started
        self._in_flight.append(_InFlight(piece))
        if self._coordinators and not stop_request.is_made:
            self._send_unsent()
        self.workload.transfer += time.perf_counter() - started

    def collect(self) -> Outcome:
        outcome, self._state, workload = self._with_retries(self._next_result)
        started = time.thread_time()
        self.store.play(piece := self._in_flight.popleft().piece)
        workload.full_pieces = max(map(len, piece)) / self.largest_piece
        workload.replay = time.thread_time() - started
        self.workload.add(workload)
        self._engaged_seconds += time.perf_counter() - self._engaged_since
        self._engaged_since = time.perf_counter()
        if self._engaged_seconds > _CHECK_LOAD_AFTER_SECONDS:
            self._warn_if_underused()
        return outcome

    def snapshot(self) -> Snapshot:
        return Snapshot(self.store.snapshot(), self._state)

    def restore(self, snapshot: Snapshot) -> None:
        self.store, self._state = store_for(self._settings, snapshot.graph), snapshot.state
        if stop_request.is_made:
            self._coordinators.clear()  # if the run goes on after all, it starts new actors
        for coordinator in self._coordinators:
            self._set_ups.append(coordinator.restore.remote(snapshot))

    def layout(self) -> ActorLayout:
        return self._with_retries(
            lambda: ray.get(self._coordinators[0].layout.remote(self.store.now))
        )

    def time_calls(self) -> tuple[float, float]:
        return self._with_retries(lambda: ray.get(self._coordinators[0].time_calls.remote()))

    def close(self) -> None:
        if self._engaged_seconds and not self._in_flight:
            self._warn_if_underused()
        self._close()

    def _send_unsent(self) -> None:
        for flight in self._in_flight:
            if flight.stored is None:
                flight.stored = ray.put(flight.piece)
            if flight.call is None:
                steps = flight.piece.answer_steps
                flight.call = self._coordinators[0].submit.remote([flight.stored], steps)

    def _next_result(self) -> PieceResult:
        flight = self._in_flight[0]
        while (result := _result(flight.call)) is None:
            flight.call = self._coordinators[0].collect.remote()
        return result

    def _with_retries(self, action: Callable[[], Result]) -> Result:
        """Do something with the actors, starting them first if they have been lost."""
        for restarts in range(MOST_RESTARTS + 1):
            try:
                _heed_stop()
                if not self._coordinators:
                    self._start_actors(is_restart=restarts > 0)
                self._await_set_ups()
                self._send_unsent()
                return action()
            except (ray.exceptions.RayError, _NodeLostError) as error:
                _heed_stop()
                _dismiss(self._coordinators)
                if isinstance(getattr(error, "cause", None), TdnRayError):
                    raise error.cause from None  # type: ignore[union-attr]
                cause = _summary(error)
                if restarts < MOST_RESTARTS:
                    log.warning(
                        f"Lost a Ray actor ({cause}). Recovering from step {self.store.now}."
                    )
        raise RunError(
            f"Ray actors failed {MOST_RESTARTS + 1} times in a row after step {self.store.now} "
            f"({cause}). Check the nodes' memory and Ray's logs."
        )

    def _start_actors(self, is_restart: bool) -> None:
        # Counted first, and checked again later: a dead node's CPUs may vanish at any moment.
        cpus = cluster.total_cpus()
        if is_restart and not self._ray.is_private:
            free = max(1, int(cluster.free_cpus(min(self._execution.workers, cpus))))
            if free < self._execution.workers:
                self._execution = replace(self._execution, workers=free)
                log.warning(f"Going on with as many workers as there are free CPUs: {free}.")
        beside_us = cluster.on_node(ray.get_runtime_context().get_node_id(), soft=True)
        actor = ray.remote(num_cpus=0, scheduling_strategy=beside_us, enable_task_events=False)
        self._coordinators.append(coordinator := actor(Coordinator).remote())
        arguments = (self._settings, self._execution, self.snapshot(), self._budget)
        self._set_ups, self._cpus_at_start = deque([coordinator.start.remote(*arguments)]), cpus
        for flight in self._in_flight:
            flight.call = None

    def _await_set_ups(self) -> None:
        while self._set_ups:
            # Ray takes a while to notice a dead node, and we may have counted on its CPUs.
            while not ray.wait([self._set_ups[0]], timeout=_POLL_SECONDS)[0]:
                _heed_stop()
                if cluster.total_cpus() < self._cpus_at_start:
                    raise _NodeLostError
            ray.get(self._set_ups.popleft())
        self._cpus_at_start = 0

    def _warn_if_underused(self) -> None:
        load = self.workload.actor_cpu / self._engaged_seconds
        if not self._has_checked_load and load < 0.6:
            remedy = self._settings.traits.heavier_work
            log.warning(
                f"These steps are too light for Ray: its actors compute for {load:.0%} of one "
                f"core, and the rest is calls. Run without --workers, or {remedy}."
            )
        self._has_checked_load = True


def _heed_stop() -> None:
    if stop_request.is_made:
        raise Stopped


def _result(call: Any) -> Any:
    while True:
        with suppress(ray.exceptions.GetTimeoutError):
            return ray.get(call, timeout=_POLL_SECONDS)
        _heed_stop()


def _dismiss(coordinators: list[Any]) -> None:
    """End the coordinator, and with it the shard actors that it owns."""
    while coordinators:
        with suppress(ray.exceptions.RayError, ValueError):
            ray.kill(coordinators.pop())


def _dismiss_at_close(coordinators: list[Any], connection: Connection) -> None:
    """Actors end with their driver's connection, and by now Ray may have been told to stop too."""
    if connection.is_open and connection.outlives_last_user:
        _dismiss(coordinators)


def _summary(error: BaseException) -> str:
    cause = getattr(error, "cause", None) or error
    return (str(cause).strip() or type(cause).__name__).splitlines()[0].rstrip(".")
