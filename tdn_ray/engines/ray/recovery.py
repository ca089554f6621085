"""What the engines on Ray share: they keep pieces in flight, and recover from lost actors.

An engine runs in the *driver*, the process that reads the stream. A *piece* is the edges of some
steps, and is *in flight* from when it is submitted until it is collected. A *plan* sends pieces to
the actors and receives their results.

The driver always has a *snapshot*, which is enough to carry on from after the last piece collected.
It also keeps the pieces in flight. Whatever dies, the driver starts all actors afresh from the
snapshot and sends those pieces again. A new plan always starts from the snapshot too. The
*supervisor* is what starts, watches and ends the actors.

A *stop* is a request to end the run, such as a signal, and makes any wait raise `Stopped`. Stopping
does not depend on Ray, whose processes a service manager ends along with ours. No piece is sent
once a stop has been asked for, and the snapshot is what gets saved.
"""

import time
import weakref
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.engine import (
    Engine,
    OutcomeT,
    PieceSizer,
    PieceT,
    QuestionsT,
    RemainingWork,
    SnapshotT,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.coordinator import Coordinator
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.placement import LoadCheck
from tdn_ray.engines.ray.plans.plan import Plan
from tdn_ray.engines.ray.runtime.connection import using_ray
from tdn_ray.engines.ray.runtime.failures import LostError, RayFailedError
from tdn_ray.engines.ray.runtime.waiting import results_of
from tdn_ray.model.spans import DRIVER, RECOVERY, Span
from tdn_ray.system.notices import RunError, TdnRayError, log
from tdn_ray.system.signals import Stopped, heed_stop, stop_request

MOST_RESTARTS = 3  # in a row, with no piece collected in between


class Submitted(Protocol):
    """An engine's record of a piece in flight, which is what its plan is sent."""

    @property
    def piece(self) -> Any: ...


SubmittedT = TypeVar("SubmittedT", bound=Submitted)
PlanT = TypeVar("PlanT", bound=Plan[Any, Any])
Result = TypeVar("Result")


class RecoveringEngine(
    Engine[PieceT, OutcomeT, SnapshotT, QuestionsT],
    Generic[PieceT, OutcomeT, SnapshotT, QuestionsT, SubmittedT, PlanT],
):
    """Runs a plan on Ray, and makes a new one from the snapshot whenever an actor is lost."""

    is_remote = True
    largest_piece = 1 << 16

    _in_flight: deque[SubmittedT]
    _plan: PlanT | None  # None until one is next needed
    _sent_count: int  # how many of the pieces in flight the plan has been sent
    _sizer: PieceSizer

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: SnapshotT,
        is_flexible: bool,
        cpus: int,
    ) -> None:
        """Start or join Ray, and wait until the actors are ready.

        `cpus` is how many CPUs to give Ray if we start it ourselves. `is_flexible` is true under
        `--workers auto`. The engine then takes fewer workers when a cluster has no more to give,
        and never warns that its actors are idle.
        """
        # Actors need no labels from the user's node lists: each piece has its nodes' attributes.
        self._settings = replace(settings, node_lists=settings.node_lists.without_labels())
        self.workload = Workload()
        self._spans: list[Span] = []  # that have not been taken
        self._lost_at: float | None = None  # when the loss came, while it is being recovered from
        self._load_check = LoadCheck(self._settings, execution, is_off=is_flexible)
        self._remaining = RemainingWork()
        self._can_grow = False  # whether the cluster has CPUs for workers that are missing
        self._start_from(snapshot)
        with ExitStack() as exits:
            self._connection = exits.enter_context(using_ray(cpus, execution.address))
            self._supervisor = Supervisor(self._settings, execution, self._connection, is_flexible)
            exits.callback(self._supervisor.close)
            self._with_retries(lambda plan: plan.wait_until_ready())
            # The start has worked, so put the clean-up off until the engine is closed or freed.
            self._finalizer = weakref.finalize(self, exits.pop_all().close)

    @property
    @abstractmethod
    def now(self) -> int:
        """The last step of the pieces that have been collected."""

    @property
    def actor_shares(self) -> list[float]:
        return self.workload.actor_shares

    def take_spans(self) -> list[Span]:
        spans = self._spans
        self._spans = []
        return spans

    def describe(self) -> str:
        """Return where the work is done, in words for the user."""
        return self._supervisor.execution.describe_place(self._settings)

    def submit(self, piece: PieceT, remaining: RemainingWork) -> None:
        """Put a piece in flight, and send it to the actors if that can be done without waiting.

        A piece that is not sent now, or whose sending fails, is sent when a plan is next needed.
        """
        self._remaining = remaining
        if not self._in_flight:
            self._load_check.resume()  # a wait for input is not to be taken for too light a load
        self._in_flight.append(self._record_submission(piece))
        if self._plan is None or stop_request.is_made:
            return
        try:
            self._send_unsent(self._plan)
        except LostError as error:
            self._drop_actors_after_loss(error)
        except Stopped:  # the piece may be half sent, so this plan cannot be used again
            self._drop_plan()

    def restore(self, snapshot: SnapshotT) -> None:
        self._start_from(snapshot)
        with suppress(Stopped, RayFailedError):  # whatever next needs a plan will try again
            self._ensure_plan()  # at once, so that the actors drop their old graphs

    def successor(self) -> Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]:
        """Return the engine to carry on with.

        That is usually this engine, once it has replaced any lost actors. If it is closed or its
        Ray has gone, return a new engine in this process, which takes over the pieces in flight.
        """
        if self._is_usable:
            self._look_after_actors()
            return self
        engine = self._in_process(Execution(shards=self._supervisor.execution.shards))
        for submitted in self._in_flight:
            engine.submit(submitted.piece, self._remaining)
        self.close()
        return engine

    @property
    def gateway_cpu(self) -> float:
        """The processor seconds used by the gateway, the process that makes our calls to Ray."""
        return self._connection.gateway_cpu

    def time_calls(self) -> tuple[float, float]:
        """Time a call from the coordinator actor to a worker. Start the coordinator if need be.

        Return the call's seconds by the clock, and its seconds of the coordinator's processor time.
        """
        coordinator = self._supervisor.coordinator()
        ray = self._supervisor.ray
        [seconds] = results_of(ray, [ray.call(coordinator, Coordinator.time_calls)])
        return seconds

    def close(self) -> None:
        """End the actors and let go of Ray. First warn if the actors were nearly idle."""
        if self._is_usable and not self._in_flight:  # work still in flight has not been counted
            self._load_check.conclude()
        self._finalizer()

    @property
    def _is_usable(self) -> bool:
        """Whether the engine has not been closed, and its connection to Ray is still open."""
        return self._finalizer.alive and self._connection.is_open

    @property
    def _piece_seconds(self) -> float:
        """How long a piece should keep its actors busy."""
        return 0.5

    @abstractmethod
    def _reset_to(self, snapshot: SnapshotT) -> None:
        """Replace all that the driver keeps of the graph with this snapshot."""

    @abstractmethod
    def _record_submission(self, piece: PieceT) -> SubmittedT:
        """Add a piece to what the driver keeps, and return the record that plans are sent."""

    @abstractmethod
    def _new_plan(self) -> PlanT:
        """Return a plan that starts after the last piece collected. Start actors if need be."""

    @abstractmethod
    def _in_process(self, execution: Execution) -> Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]:
        """Return an engine in this process that starts from this one's snapshot."""

    def _start_from(self, snapshot: SnapshotT) -> None:
        """Go back to a snapshot, and forget the plan and any pieces in flight."""
        self._reset_to(snapshot)
        self._in_flight = deque()
        self._drop_plan()

    def _drop_plan(self) -> None:
        """Forget the plan, but keep the actors. The next plan is sent every piece in flight."""
        self._plan = None
        self._sent_count = 0
        self._sizer = PieceSizer(self.largest_piece, self._piece_seconds)

    def _pop_collected(self, workload: Workload, depth: int) -> SubmittedT:
        """Take the earliest piece out of flight, count its `workload`, and return its record.

        `depth` is the most pieces that the plan keeps in flight.
        """
        self.workload.add(workload)
        self._spans += workload.spans
        self._load_check.note(workload, most_in_flight=depth)
        self._sent_count -= 1
        return self._in_flight.popleft()

    def _grow_if_possible(self) -> None:
        """Make way for more workers, if the cluster has found CPUs for any that are missing.

        This ends the present actors, and the next plan starts the larger number. While pieces are
        in flight it only sets `_can_grow`, which tells `demand` to let those pieces drain.
        """
        if not self._can_grow:
            self._can_grow = self._supervisor.can_grow()
        if self._can_grow and not self._in_flight:
            log.info(f"The cluster has CPUs for more workers after step {self.now:,}.")
            self._drop_actors()

    def _send_unsent(self, plan: PlanT) -> None:
        while self._sent_count < len(self._in_flight):
            plan.send(self._in_flight[self._sent_count])
            self._sent_count += 1

    def _ensure_plan(self) -> None:
        """See that there is a plan, which has been sent every piece in flight."""
        self._with_retries(lambda _: None)  # getting the plan is all that is wanted

    def _with_retries(self, action: Callable[[PlanT], Result]) -> Result:
        """Return `action(plan)`. If an actor or Ray is lost, start new actors and call it again.

        Raise `RayFailedError` after too many losses in a row. If a stop has been asked for, raise
        `Stopped` in place of a loss or a `RunError`: the same signal may have ended Ray too.
        """
        restarts = 0
        while True:
            try:
                heed_stop()
                return action(self._running_plan())
            except LostError as error:
                heed_stop()
                self._prepare_restart(error, restarts)
                restarts += 1
            except RunError as error:  # this is not retried, but the snapshot can still be saved
                self._drop_actors()
                heed_stop()
                raise RayFailedError(*error.args) from None
            except TdnRayError:  # such as bad settings, which new actors would not mend
                self._drop_actors()
                raise

    def _running_plan(self) -> PlanT:
        """Make a plan if there is none, send it any unsent pieces in flight, and return it."""
        if self._plan is None:
            self._plan = self._new_plan()
            self._send_unsent(self._plan)
            self._plan.wait_until_ready()
            self._load_check.resume()  # so that the time spent starting is not taken for idleness
            if self._lost_at is not None:
                self._spans.append((DRIVER, RECOVERY, "recovery", self._lost_at, time.time(), None))
                self._lost_at = None
        self._send_unsent(self._plan)
        return self._plan

    def _prepare_restart(self, error: LostError, earlier_restarts: int) -> None:
        """End the actors after a loss. Raise `RayFailedError` if no more restarts are allowed."""
        if earlier_restarts == MOST_RESTARTS:
            self._drop_actors()
            raise RayFailedError(
                f"Ray failed {MOST_RESTARTS + 1} times in a row after step {self.now:,}, "
                f"and last lost {error}. Check the nodes and their memory."
            ) from None
        if earlier_restarts:  # new actors were not enough, so Ray is started or joined again
            self._connection.disconnect()
        self._drop_actors_after_loss(error)

    def _look_after_actors(self) -> None:
        """Replace the actors if one has been lost, even one that has had no work."""
        if self._plan is None or stop_request.is_made:
            return
        try:
            self._supervisor.check_actors()
        except LostError as error:
            self._drop_actors_after_loss(error)
            self._ensure_plan()

    def _drop_actors_after_loss(self, error: LostError) -> None:
        """End all the actors, count a recovery and warn of it. The next plan starts new actors."""
        self._lost_at = self._lost_at or time.time()
        self._drop_actors()
        self.recoveries += 1
        log.warning(f"Lost {error}. Recovering from step {self.now:,}.")

    def _drop_actors(self) -> None:
        """End all the actors and forget the plan. The next plan starts new actors."""
        self._can_grow = False
        self._drop_plan()
        self._supervisor.dismiss()
