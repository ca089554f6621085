"""What the engines on Ray share: they keep pieces in flight, and recover from lost actors.

The driver always has a snapshot, and the pieces since. Whatever dies, it starts all actors afresh
from that snapshot and sends those pieces again. A change of plan starts from the snapshot too.

Nor does a stop depend on Ray, whose processes a service manager ends along with ours. No piece is
sent once a stop has been asked for, and the snapshot is what gets saved.
"""

import weakref
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Generic, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.engine import Engine, OutcomeT, Outlook, PieceSizer, PieceT, SnapshotT
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.placement import LoadCheck
from tdn_ray.engines.ray.plans import Plan
from tdn_ray.engines.ray.runtime.connection import using_ray
from tdn_ray.engines.ray.runtime.failures import LostError, RayFailedError
from tdn_ray.system.notices import RunError, TdnRayError, log
from tdn_ray.system.signals import Stopped, heed_stop, stop_request

MOST_RESTARTS = 3  # in a row, with no piece collected in between

PlanT = TypeVar("PlanT", bound=Plan[Any, Any])
Result = TypeVar("Result")


class RecoveringEngine(
    Engine[PieceT, OutcomeT, SnapshotT], Generic[PieceT, OutcomeT, SnapshotT, PlanT]
):
    largest_piece = 1 << 16

    _flights: deque[Any]  # what the plan is sent, for each piece that has not been collected
    _plan: PlanT | None
    _sent: int  # how many of the flights the plan has been sent
    _sizer: PieceSizer

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: SnapshotT,
        is_flexible: bool,
        cpus: int,
    ) -> None:
        """If it `is_flexible`, it takes fewer workers when a cluster has no more to give."""
        # Pieces bring the rest of what actors need of the lists.
        self._settings = settings = replace(
            settings, node_lists=settings.node_lists.without_labels()
        )
        self.workload, self._load_check = Workload(), LoadCheck(settings, execution, is_flexible)
        self._outlook, self._can_grow = Outlook(), False
        self._start_from(snapshot)
        with ExitStack() as exits:
            self._connection = exits.enter_context(using_ray(cpus, execution.address))
            self._supervisor = Supervisor(settings, execution, self._connection, is_flexible)
            exits.callback(self._supervisor.close)
            self._with_retries(lambda plan: plan.wait_until_ready())
            self._close = weakref.finalize(self, exits.pop_all().close)

    @property
    @abstractmethod
    def now(self) -> int:
        """The last step of the pieces that have been collected."""

    def describe(self) -> str:
        return self._supervisor.execution.describe_place(self._settings)

    def submit(self, piece: PieceT, outlook: Outlook) -> None:
        self._outlook = outlook
        if not self._flights:
            self._load_check.resume()
        self._flights.append(self._flight_for(piece))
        if self._plan and not stop_request.is_made:
            try:
                self._send_unsent(self._plan)
            except LostError as error:
                self._note_loss(error)
            except Stopped:
                self._drop_plan()

    def restore(self, snapshot: SnapshotT) -> None:
        self._start_from(snapshot)
        with suppress(Stopped, RayFailedError):  # the next call will do it
            self._with_retries(lambda _: None)  # now, so that idle actors give memory back

    def successor(self) -> Any:
        """Once it is closed, or its Ray has gone, the work moves into this process."""
        if self._is_usable:
            self._look_after_actors()
            return self
        engine = self._in_process(Execution(shards=self._supervisor.execution.shards))
        for flight in self._flights:
            engine.submit(flight.piece, self._outlook)
        self.close()
        return engine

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
    def _piece_seconds(self) -> float:
        return 0.5

    @abstractmethod
    def _stand_at(self, snapshot: SnapshotT) -> None: ...

    @abstractmethod
    def _flight_for(self, piece: PieceT) -> Any:
        """It has the `piece`."""

    @abstractmethod
    def _new_plan(self) -> PlanT: ...

    @abstractmethod
    def _in_process(self, execution: Execution) -> Engine[PieceT, OutcomeT, SnapshotT]:
        """An engine at its snapshot."""

    def _start_from(self, snapshot: SnapshotT) -> None:
        self._stand_at(snapshot)
        self._flights = deque()
        self._drop_plan()

    def _drop_plan(self) -> None:
        self._plan, self._sent = None, 0
        self._sizer = PieceSizer(self.largest_piece, self._piece_seconds)

    def _land(self, workload: Workload, depth: int) -> Any:
        """The earliest flight's result has come. Returns that flight."""
        self.workload.add(workload)
        self._load_check.note(workload, depth)
        self._sent -= 1
        return self._flights.popleft()

    def _grow_if_possible(self) -> None:
        self._can_grow = self._can_grow or self._supervisor.can_grow()
        if self._can_grow and not self._flights:
            log.info(f"The cluster has CPUs for more workers after step {self.now:,}.")
            self._drop_actors()

    def _send_unsent(self, plan: PlanT) -> None:
        while self._sent < len(self._flights):
            plan.send(self._flights[self._sent])
            self._sent += 1

    def _with_retries(self, action: Callable[[PlanT], Result]) -> Result:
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

    def _look_after_actors(self) -> None:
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
