"""What the plans with no coordinator share: each actor hosts an `Algorithm`, and waits for nobody.

A *host* is the `Algorithm` in one actor, and a *task* is a call of one of its methods. A *shard* is
some of the algorithm's thresholds, and a *team* is the hosts that hold the same shards. Each answer
needs one host from every team, and the best of their seeds win.

A *piece* is the edges of some steps, with the steps at which answers are due. Its *outcome* is its
answers, with the work that they took. An actor gets all its tasks for a piece in one *call*.
"""

import time
from abc import abstractmethod
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import TypeAlias

from tdn_ray.algorithms.algorithm import Algorithm, ShardAssignment
from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.ray.actors.pool import Call, PooledActor, RemoteHost
from tdn_ray.engines.ray.actors.protocol import OutOfStepError, PieceResult
from tdn_ray.engines.ray.plans.plan import GraphPlan, PlanInputs, SubmittedPiece
from tdn_ray.engines.snapshots import Snapshot, algorithm_at
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.pieces import Outcome, arrival_steps, merge
from tdn_ray.model.spans import Subject
from tdn_ray.model.tasks import TaskResult

Host: TypeAlias = RemoteHost[Algorithm]


@dataclass
class SentPiece:
    """A piece that has been sent and not received, with the results that its tasks will have."""

    submitted: SubmittedPiece
    # Only the actors that answer the piece have an outcome.
    outcomes: dict[PooledActor, TaskResult[Outcome]] = field(default_factory=dict)
    states: list[TaskResult[State]] = field(default_factory=list)  # after the piece
    upkeep: list[TaskResult[None]] = field(default_factory=list)  # of hosts that do not answer
    calls: list[Call] = field(default_factory=list)


class TeamPlan(GraphPlan):
    """Sets teams up, sends their tasks and merges their outcomes. A subclass assigns the tasks."""

    def __init__(self, inputs: PlanInputs, team_count: int, snapshot: Snapshot) -> None:
        """Deal the actors and shards out to `team_count` teams. Each host starts at `snapshot`."""
        self._pool = inputs.supervisor.pool()
        self._teams: list[list[Host]] = []
        shard_count = inputs.execution.shard_count(inputs.settings)
        for number in range(team_count):
            shards = ShardAssignment(shard_count, tuple(range(number, shard_count, team_count)))
            actors = self._pool.actors[number::team_count]
            team = [each.set_up(algorithm_at, inputs.settings, shards, snapshot) for each in actors]
            self._teams.append(team)
            for actor in actors:
                actor.subject = _subject_of(inputs.settings, shards)
        self._set_up_calls = self._pool.send()
        self._sent: deque[SentPiece] = deque()
        # For each actor, the last step of the last piece that it was given to answer. It is NONE
        # until the actor has been given a piece.
        self._last_answered_step = dict.fromkeys(self._pool.actors, NONE)
        self.depth = depth_for(pieces_at_once=len(self._teams[0]))

    @abstractmethod
    def _assign_tasks(self, sent: SentPiece) -> None:
        """Give the hosts their tasks for a piece, and list those tasks in `sent`."""

    @abstractmethod
    def _state_after(self, sent: SentPiece) -> State | None:
        """Return the algorithm's state after a piece that has come back, or None if unchanged."""

    def wait_until_ready(self) -> None:
        self._pool.receive(self._set_up_calls)
        self._set_up_calls = []  # so that later waits return at once

    def send(self, submitted: SubmittedPiece) -> None:
        started = time.perf_counter()
        sent = SentPiece(submitted)
        self._assign_tasks(sent)
        for actor in sent.outcomes:
            self._last_answered_step[actor] = submitted.end.step
        sent.calls = self._pool.send()
        self._sent.append(sent)
        self._pool.workload.transfer += time.perf_counter() - started

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        self._pool.receive(self._sent[0].calls)
        # Remove the piece only now. If the wait raises `Stopped`, `receive` can be called again.
        sent = self._sent.popleft()
        outcome = merge([each.value for each in sent.outcomes.values()])
        _check_answered(outcome)
        return PieceResult(
            outcome,
            state=self._state_after(sent),
            seconds=max((each.seconds for each in sent.outcomes.values()), default=0),
            costs=_costs_of(sent),
            workload=self._pool.take_workload(),
        )

    def _least_busy(self, team: list[Host]) -> Host:
        """Return the host that has the least left to answer.

        A tie goes to the host that answered most recently, since its graph lacks the fewest edges.
        """
        if len(team) == 1:
            return team[0]
        backlogs = self._backlogs()
        return min(
            team, key=lambda host: (backlogs[host.actor], -self._last_answered_step[host.actor])
        )

    def _backlogs(self) -> Counter[PooledActor]:
        """Return the total size of the pieces that each actor has yet to answer."""
        # Each call that answers a piece, with that piece's size. Some may have ended already.
        answering = [
            (call, sent.submitted.piece.size)
            for sent in self._sent
            for call in sent.calls
            if call.actor in sent.outcomes
        ]
        backlogs: Counter[PooledActor] = Counter()
        if not answering:
            return backlogs
        have_ended = self._pool.ray.have_ended([call.reply for call, _ in answering])
        for (call, size), has_ended in zip(answering, have_ended, strict=True):
            if not has_ended:
                backlogs[call.actor] += size
        return backlogs


def depth_for(pieces_at_once: int) -> int:
    """Return how many pieces to have sent and not received, so that a team is kept busy.

    The team works on `pieces_at_once` pieces, and each of those has another piece waiting behind
    it. Two more are sent in case the earliest piece is slow, since pieces are received in order.
    """
    return 2 * pieces_at_once + 2


def _subject_of(settings: Settings, shards: ShardAssignment) -> Subject:
    """Return the instance and the shards that a trace is to name for a host's tasks."""
    expiry = FOREVER if settings.traits.instances is Instances.ONE else None
    if len(shards.mine) == 1:
        return expiry, shards.mine[0]
    return expiry, shards.mine


def _check_answered(outcome: Outcome) -> None:
    """Raise if an answer has no score although the graph had nodes at its step."""
    is_missing = (outcome.answers["score"] == NONE) & (outcome.answers["live_nodes"] > 0)
    if is_missing.any():
        raise OutOfStepError("No actor gave an answer that was due.")


def _costs_of(sent: SentPiece) -> Costs:
    """Return a piece's processor time, split into answering and upkeep, which is all the rest.

    The upkeep is taken to be the mean time of the hosts that took the piece in without answering
    it. If there were no such hosts, all the time counts as answering.
    """
    total = sum(each.cpu_seconds for each in sent.outcomes.values())
    upkeep = sum(each.cpu_seconds for each in sent.upkeep) / max(1, len(sent.upkeep))
    steps = arrival_steps(sent.submitted.piece.arrivals)
    return Costs(upkeep, answering=max(0, total - upkeep), steps=steps)
