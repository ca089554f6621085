"""The driver's side of the Ray engine: it keeps pieces in flight, and recovers from lost actors.

The driver keeps the stream's recent history, and each result brings the algorithm's small state.
So it always holds a snapshot, and the pieces since. Whatever dies, it starts all actors afresh
from that snapshot and sends those pieces again. A change of plan starts from the snapshot too.

Nor does a stop depend on Ray, whose processes a service manager ends along with ours. No piece is
sent once a stop has been asked for, and the snapshot is what gets saved.
"""

import threading
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TypeVar

from tdn_ray.algorithms.algorithm import class_of
from tdn_ray.algorithms.measure_choice import measure_on
from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.engine import (
    BEGINNING,
    Demand,
    Engine,
    Outlook,
    PieceSizer,
    Snapshot,
    store_for,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import LocalEngine, compile_kernels
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.placement import LoadCheck, PlacementChooser
from tdn_ray.engines.ray.plans import CoordinatedPlan, Flight, PartitionedPlan, Plan
from tdn_ray.engines.ray.runtime.connection import using_ray
from tdn_ray.engines.ray.runtime.failures import LostError, RayFailedError
from tdn_ray.engines.ray.runtime.waiting import results_of
from tdn_ray.kernels.graph.history_store import HistoryStore
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.notices import RunError, TdnRayError, log
from tdn_ray.system.signals import Stopped, heed_stop, stop_request

MOST_RESTARTS = 3  # in a row, with no piece collected in between
_WARM_DEDICATED_ACTORS = 8
_MOST_TAPERING = 8

Result = TypeVar("Result")


_LONGEST_WAIT_SECONDS = 5  # for the start of a Ray that is no longer wanted to be given up


class RayEngine(Engine):
    largest_piece = 1 << 16

    _state: State  # after the last piece collected
    _planned: State  # after the last piece submitted, if the algorithm skips ahead
    _store: GraphStore | None  # it is kept only once someone has asked a question
    _flights: deque[Flight]
    _plan: Plan | None
    _sent: int  # how many of the flights the plan has been sent
    _sizer: PieceSizer

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: Snapshot,
        is_flexible: bool = False,
    ) -> None:
        """If it `is_flexible`, it takes fewer workers when a cluster has no more to give."""
        # Pieces bring the rest of what actors need of the lists.
        settings = replace(settings, node_lists=settings.node_lists.without_labels())
        self._settings, self._chooser = settings, PlacementChooser(settings, execution)
        self.workload, self._load_check = Workload(), LoadCheck(settings, execution, is_flexible)
        self._outlook, self._can_grow = Outlook(), False
        self._stand_at(snapshot)
        with ExitStack() as exits:
            cpus = actors_at_start(settings, execution)
            if execution.placement == "dedicated":
                cpus = min(cpus, _WARM_DEDICATED_ACTORS)
            cpus += self._needs_coordinator
            self._connection = exits.enter_context(using_ray(cpus, execution.address))
            self._supervisor = Supervisor(settings, execution, self._connection, is_flexible)
            exits.callback(self._supervisor.close)
            self._with_retries(lambda plan: plan.wait_until_ready())
            self._close = weakref.finalize(self, exits.pop_all().close)

    @property
    def now(self) -> int:
        return self._history.earliest.step

    def describe(self) -> str:
        return self._supervisor.execution.describe_place(self._settings)

    def demand(self) -> Demand | None:
        is_plan_ending = self._placement != self._chooser.placement or self._can_grow
        depth = self._plan.depth if self._plan and not is_plan_ending else 1
        if len(self._flights) >= depth:
            return None
        size, least, left = self._sizer.size, self._planner.least_piece, self._outlook.edges_left
        if left is None:
            return Demand(max(size, least), least)
        # Pieces get smaller towards the end, so that all the actors finish together.
        share = left // (2 * self._supervisor.execution.worker_count)
        size = max(min(size, max(share, size // _MOST_TAPERING)), least, 1)
        return Demand(size, 2 * size)  # a file's rows are never far off, so none need be cut short

    def submit(self, piece: Piece, outlook: Outlook) -> None:
        self._outlook = outlook
        if not self._flights:
            self._load_check.resume()
        start, added, states = self._history.latest, self._history.add(piece), None
        if self._settings.traits.skips_ahead:
            before, self._planned = self._planned, self._planner.state_after(piece, added)
            states = (before, self._planned)
        self._flights.append(Flight(piece, start, self._history.latest, states))
        if self._plan and not stop_request.is_made:
            try:
                self._send_unsent(self._plan)
            except LostError as error:
                self._note_loss(error)
            except Stopped:
                self._drop_plan()

    def collect(self) -> Outcome:
        result, depth = self._with_retries(lambda plan: (plan.receive(), plan.depth))
        flight, self._sent = self._flights.popleft(), self._sent - 1
        self._history.forget_before(flight.end)
        self._state = self._state if result.state is None else result.state
        self.workload.add(result.workload)
        self._load_check.note(result.workload, depth)
        # Catching up takes processor time, so waiting for a core must not make pieces smaller.
        seconds = result.costs.total if self._settings.traits.skips_ahead else result.seconds
        self._sizer.note(flight.piece.size, seconds)
        if self._placement == self._chooser.placement:
            self._chooser.note(
                result.costs, result.seconds, self._supervisor.execution.worker_count
            )
        if self._placement != self._chooser.placement and not self._flights:
            log.info(f"Moving to {self._chooser.placement} placement after step {self.now:,}.")
            self._drop_plan()
        self._can_grow = self._can_grow or self._supervisor.can_grow()
        if self._can_grow and not self._flights:
            log.info(f"The cluster has CPUs for more workers after step {self.now:,}.")
            self._drop_actors()
        return result.outcome

    def measure(self) -> Measure:
        since = self._store.now if self._store else NONE
        self._store = self._store or store_for(self._settings, BEGINNING.graph)
        self._store.apply(self._history.catch_up(since, self._history.earliest))
        return measure_on(self._settings, self._store)

    def edges_at(self, step: int) -> Array:
        return self._history.edges_at(step)

    def is_oversized(self) -> bool:
        return self._history.is_oversized

    def snapshot(self) -> Snapshot:
        return Snapshot(self._history.snapshot(), self._state)

    def restore(self, snapshot: Snapshot) -> None:
        self._stand_at(snapshot)
        with suppress(Stopped, RayFailedError):  # the next call will do it
            self._with_retries(lambda _: None)  # now, so that idle actors give memory back

    def successor(self) -> Engine:
        """Once it is closed, or its Ray has gone, the work moves into this process."""
        if self._is_usable:
            self._replace_lost_actors()
            return self
        in_process = Execution(shards=self._supervisor.execution.shards)
        engine = LocalEngine(self._settings, in_process, self.snapshot())
        for flight in self._flights:
            engine.submit(flight.piece, self._outlook)
        self.close()
        return engine

    def time_calls(self) -> tuple[float, float]:
        """The seconds of one of the coordinator's calls to an actor, and of them on its CPU."""
        coordinator, ray = self._supervisor.coordinator(), self._supervisor.ray
        return results_of(ray, [ray.call(coordinator, "time_calls")])[0]

    @property
    def gateway_cpu(self) -> float:
        return self._connection.gateway_cpu

    def close(self) -> None:
        if self._is_usable and not self._flights:
            self._load_check.conclude()
        self._close()

    @property
    def _is_usable(self) -> bool:
        return self._close.alive and self._connection.is_open

    @property
    def _needs_coordinator(self) -> bool:
        has_histogram = self._settings.traits.instances is Instances.HISTOGRAM
        return has_histogram and self._placement != "replicated"

    @property
    def _piece_seconds(self) -> float:
        """A piece that an actor must skip to has more overhead."""
        return 1.0 if self._settings.traits.skips_ahead else 0.5

    def _stand_at(self, snapshot: Snapshot) -> None:
        algorithm = class_of(self._settings)
        self._history = HistoryStore(
            snapshot.graph, algorithm.keeps_repeats, self._settings.needs_details
        )
        self._planner = algorithm.planner(snapshot.graph.arrivals, snapshot.state)
        self._state = self._planned = snapshot.state
        self._store, self._flights = None, deque()
        self._drop_plan()

    def _drop_plan(self) -> None:
        self._plan = None
        self._placement, self._sent = self._chooser.placement, 0
        self._sizer = PieceSizer(self.largest_piece, self._piece_seconds)

    def _new_plan(self) -> Plan:
        pool = self._supervisor.pool()
        if self._needs_coordinator:
            return CoordinatedPlan(pool.ray, self._supervisor.coordinator(), self.snapshot())
        execution = replace(self._supervisor.execution, placement=self._placement)
        return PartitionedPlan(pool, self._settings, execution, self._history, self._state)

    def _send_unsent(self, plan: Plan) -> None:
        while self._sent < len(self._flights):
            plan.send(self._flights[self._sent])
            self._sent += 1

    def _with_retries(self, action: Callable[[Plan], Result]) -> Result:
        """Do something with the plan, starting it and the actors first if need be."""
        restarts = 0
        while True:
            try:
                heed_stop()
                if self._plan is None:
                    self._plan = self._new_plan()
                    self._send_unsent(self._plan)
                    self._plan.wait_until_ready()
                    self._load_check.resume()  # starting again says nothing of the load
                self._send_unsent(self._plan)
                return action(self._plan)
            except LostError as error:
                heed_stop()
                if restarts == MOST_RESTARTS:
                    self._drop_actors()
                    raise RayFailedError(
                        f"Ray failed {MOST_RESTARTS + 1} times in a row after step {self.now:,}, "
                        f"and last lost {error}. Check the nodes and their memory."
                    ) from None
                if restarts:  # new actors were not enough
                    self._connection.disconnect()
                restarts += 1
                self._note_loss(error)
            except RunError as error:
                self._drop_actors()
                heed_stop()
                raise RayFailedError(*error.args) from None
            except TdnRayError:
                self._drop_actors()
                raise

    def _replace_lost_actors(self) -> None:
        try:
            if self._plan and not stop_request.is_made:
                self._supervisor.check_actors()
        except LostError as error:
            self._note_loss(error)
            self._with_retries(lambda _: None)

    def _note_loss(self, error: LostError) -> None:
        self._drop_actors()
        self.recoveries += 1
        log.warning(f"Lost {error}. Recovering from step {self.now:,}.")

    def _drop_actors(self) -> None:
        self._can_grow = False
        self._drop_plan()
        self._supervisor.dismiss()


class BackgroundStart:
    """A Ray engine that is being made in a thread of its own."""

    def __init__(self, settings: Settings, execution: Execution, is_flexible: bool = False) -> None:
        """If it `is_flexible`, it takes fewer workers when a cluster has no more to give."""
        compile_kernels(settings.kernel_set)  # here, where Ctrl-C can interrupt it
        self._engine: Future[RayEngine] = Future()
        self._is_taken = False
        self._cancel: Future[Callable[[], None]] = Future()
        arguments = (settings, execution, is_flexible)
        self._thread = threading.Thread(target=self._start, args=arguments, daemon=True)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return self._engine.done()

    def engine_at(self, snapshot: Snapshot) -> RayEngine:
        """Wait for the engine. It is then the caller's to close."""
        engine = self._engine.result()
        engine.restore(snapshot)
        self._is_taken = True
        return engine

    def close(self) -> None:
        if not self._is_taken:
            self._cancel.result()()
            self._engine.add_done_callback(_close_if_started)
            self._thread.join(_LONGEST_WAIT_SECONDS)

    def _start(self, settings: Settings, execution: Execution, is_flexible: bool) -> None:
        self._cancel.set_result(stop_request.maker())
        try:
            self._engine.set_result(RayEngine(settings, execution, BEGINNING, is_flexible))
        except BaseException as error:
            self._engine.set_exception(error)


def _close_if_started(engine: Future[RayEngine]) -> None:
    if not engine.exception():
        engine.result().close()
