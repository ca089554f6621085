"""Plans: the two ways in which the driver gets a piece's work done by the actors."""

import time
from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.engine import BEGINNING, Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.pool import ActorPool, Call, PooledActor, TaskResult
from tdn_ray.engines.ray.actors.protocol import OutOfStepError, PieceResult
from tdn_ray.engines.ray.runtime.waiting import Heartbeat, results_of
from tdn_ray.kernels.graph.history_store import HistoryStore, Moment
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import NO_OUTCOME, Piece, arrival_steps, merge

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls


FlightT = TypeVar("FlightT")
ResultT = TypeVar("ResultT")


class Flight(NamedTuple):
    """A piece that has been submitted and not collected."""

    piece: Piece
    start: Moment
    end: Moment
    states: tuple[State, State] | None  # before and after it, if a planner has worked them out


class Plan(ABC, Generic[FlightT, ResultT]):
    """It starts from a snapshot. No plan outlasts a restore or the loss of an actor."""

    depth: int  # how many pieces keep its actors busy

    @abstractmethod
    def wait_until_ready(self) -> None:
        """Until the actors are set up. Pieces may be sent before that."""

    @abstractmethod
    def send(self, flight: FlightT) -> None:
        """It does not wait."""

    @abstractmethod
    def receive(self) -> ResultT:
        """For the earliest piece sent. If it raises `Stopped`, it can be called again."""


GraphPlan: TypeAlias = Plan[Flight, PieceResult]


class _Sent(NamedTuple):
    flight: Flight
    calls: list[Call]
    outcomes: list[TaskResult]
    states: list[TaskResult]
    upkeep: list[TaskResult]


class PartitionedPlan(GraphPlan):
    """For actors that never wait for each other: each answers a share of the stream.

    A group of actors holds the same threshold shards, and one of them answers each piece. If the
    algorithm skips ahead, that actor is first sent the live edges that it lacks, and the others
    hear nothing of the piece. Otherwise they all play it.
    """

    def __init__(
        self,
        pool: ActorPool,
        settings: Settings,
        execution: Execution,
        history: HistoryStore,
        state: State,
    ) -> None:
        self._pool, self._history, self._traits = pool, history, settings.traits
        self._is_dedicated = execution.placement == "dedicated"
        shards = execution.shard_count(settings)
        groups = 1 if execution.placement == "replicated" else min(shards, len(pool.actors))
        self._groups = [pool.actors[group::groups] for group in range(groups)]
        self._assignments = [
            ShardAssignment(shards, tuple(range(group, shards, groups))) for group in range(groups)
        ]
        # One in hand and one waiting for each actor, and two more in case the earliest is slow.
        self.depth = 2 * (1 if self._is_dedicated else len(self._groups[0])) + 2
        self._steps = dict.fromkeys(pool.actors, NONE)  # where each stands, once its calls are done
        self._sent: deque[_Sent] = deque()
        snapshot = BEGINNING if self._traits.skips_ahead else Snapshot(history.snapshot(), state)
        for group, assignment in zip(self._groups, self._assignments, strict=True):
            for actor in group:
                actor.assign("host_algorithm", settings, assignment, snapshot)
        self._set_ups = pool.send()

    def wait_until_ready(self) -> None:
        self._pool.receive(self._set_ups)
        self._set_ups = []

    def send(self, flight: Flight) -> None:
        started, piece, skips = time.perf_counter(), flight.piece, self._traits.skips_ahead
        sent = _Sent(flight, [], [], [], [])
        if len(piece.answer_steps) or (len(piece.arrivals) and not skips):
            is_for_one = skips and len(self._groups) == 1 and not self._is_dedicated
            stored = piece if is_for_one else self._pool.ray.put(piece)
            for group in self._groups:
                self._assign(group, sent, stored)
            sent.calls.extend(self._pool.send())
        self._sent.append(sent)
        self._pool.workload.transfer += time.perf_counter() - started

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        self._pool.receive(self._sent[0].calls)
        sent = self._sent.popleft()
        outcome = merge([each.value for each in sent.outcomes])
        if ((outcome.answers["score"] == NONE) & (outcome.answers["live_nodes"] > 0)).any():
            raise OutOfStepError("No actor gave an answer that was due.")
        seconds = max((each.seconds for each in sent.outcomes), default=0)
        state, workload = self._state_after(sent), self._pool.take_workload()
        return PieceResult(outcome, state, seconds, _costs(sent), workload)

    def _assign(self, group: list[PooledActor], sent: _Sent, stored: Any) -> None:
        flight, shares = sent.flight, self._shares(group, sent.flight.piece.answer_steps)
        for actor in group:
            if actor in shares:
                if flight.states:
                    self._skip_to(actor, flight, flight.states[0])
                sent.outcomes.append(actor.assign("process", stored, shares[actor]))
                self._steps[actor] = flight.end.step
                if not flight.states:
                    sent.states.append(actor.assign("export"))
            elif not flight.states and len(flight.piece.arrivals):
                sent.upkeep.append(actor.assign("keep_up", stored))

    def _skip_to(self, actor: PooledActor, flight: Flight, state: State) -> None:
        catch_up = self._history.catch_up(self._steps[actor], flight.start)
        actor.assign("skip_to", catch_up, state)
        self._pool.workload.missing_edges += len(catch_up.missing)
        self._pool.workload.live_edges += self._history.live_edges

    def _shares(self, group: list[PooledActor], steps: Array) -> dict[PooledActor, Array | None]:
        """The actors that answer, each with a mask of its answers, or None for all."""
        if self._is_dedicated and len(group) > 1:
            # An actor serves an instance for its L steps, and then the next.
            places = steps % len(group)
            return {group[place]: places == place for place in np.unique(places)}
        backlogs = self._backlogs() if len(group) > 1 else {}
        # Of idle actors, the one that answered last has the least to catch up on.
        return {min(group, key=lambda actor: (backlogs.get(actor, 0), -self._steps[actor])): None}

    def _backlogs(self) -> dict[PooledActor, int]:
        """The size of the pieces that each actor has yet to answer."""
        answering = [
            (call, sent.flight.piece.size)
            for sent in self._sent
            for call in sent.calls
            if any(result.method == "process" for result in call.results)
        ]
        backlogs = dict.fromkeys(self._pool.actors, 0)
        if answering:
            ended = self._pool.ray.have_ended([call.reply for call, _ in answering])
            for (call, size), has_ended in zip(answering, ended, strict=True):
                backlogs[call.actor] += 0 if has_ended else size
        return backlogs

    def _state_after(self, sent: _Sent) -> State | None:
        if sent.flight.states:
            return sent.flight.states[1]
        if len(sent.states) > 1:  # SieveADN's one instance, in shards
            return {
                "instances": [join_shards([each.value["instances"][0] for each in sent.states])]
            }
        return sent.states[0].value if sent.states else None


def _costs(sent: _Sent) -> Costs:
    total = sum(each.cpu_seconds for each in sent.outcomes)
    upkeep = sum(each.cpu_seconds for each in sent.upkeep) / max(1, len(sent.upkeep))
    return Costs(upkeep, max(0, total - upkeep), arrival_steps(sent.flight.piece.arrivals))


class CoordinatedPlan(GraphPlan):
    """For packed and dedicated HistApprox: the coordinator takes every piece."""

    depth = 2

    def __init__(self, ray: "RayCalls", coordinator: Any, snapshot: Snapshot) -> None:
        self._ray, self._coordinator = ray, coordinator
        self._set_up = ray.call(coordinator, "restore", snapshot)
        self._calls: deque[Any] = deque()

    def send(self, flight: Flight) -> None:
        ray, piece = self._ray, flight.piece
        call = ray.call(self._coordinator, "process", [ray.put(piece)]) if piece.size else None
        self._calls.append(call)

    def wait_until_ready(self) -> None:
        if self._set_up is not None:
            self._result_of(self._set_up)
            self._set_up = None

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        result = PieceResult(NO_OUTCOME, None, 0, Costs(), Workload())
        if self._calls[0] is not None:
            result = self._result_of(self._calls[0])
        self._calls.popleft()
        return result

    def _result_of(self, call: Any) -> Any:
        """The coordinator keeps its own watch on the shard actors."""
        return results_of(self._ray, [call], Heartbeat(self._ray, [self._coordinator]))[0]
