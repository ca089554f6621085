"""The plan in which actors take turns at answers, for greedy on the mean spread.

Every actor holds the whole graph, and is sent every *piece* of the stream, since adding rows costs
little. Only the least busy one gives the piece's answers. That suits a small graph with many
answers, on which rounds of calls would take longer than the work.
"""

import time
from collections import deque
from typing import NamedTuple

from tdn_ray.algorithms.mean_greedy import MeanGreedy, one_part_for
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.ray.actors.pool import Call
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.plans.row_plan import Question, RowPlan, SubmittedRows, Value
from tdn_ray.engines.ray.plans.teams import depth_for
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.model.pieces import Outcome
from tdn_ray.model.tasks import TaskResult


class WholeGraph:
    """The host in each actor."""

    def __init__(self, settings: Settings) -> None:
        self._greedy = MeanGreedy(settings, one_part_for(settings))

    def process(self, piece: RowPiece) -> tuple[Outcome, int]:
        """Play a piece. Return its outcome, and about how many rows are then live."""
        return self._greedy.process(piece), self._greedy.parts.row_count

    def keep_up(self, piece: RowPiece) -> None:
        """Add the rows of a piece that another actor answers."""
        self._greedy.parts.add(piece)

    def ask(self, step: int, question: Question[Value]) -> Value:
        return question(self._greedy.measure_at(step))


class _Sent(NamedTuple):
    """A piece that the actors are working on."""

    answer_count: int
    answerer: int  # the number of the actor that gives its answers
    result: TaskResult[tuple[Outcome, int]]
    calls: list[Call]  # one for each actor, by number


class TurnsPlan(RowPlan):
    """Gives each piece's answers to the actor that has the fewest left to give."""

    def __init__(self, supervisor: Supervisor, settings: Settings) -> None:
        self._pool = supervisor.pool()
        self._hosts = [actor.set_up(WholeGraph, settings) for actor in self._pool.actors]
        self._set_up_calls = self._pool.send()
        self._sent: deque[_Sent] = deque()
        self.depth = depth_for(pieces_at_once=len(self._hosts))

    def wait_until_ready(self) -> None:
        self._pool.receive(self._set_up_calls)
        self._set_up_calls = []

    def send(self, submitted: SubmittedRows) -> None:
        started = time.perf_counter()
        piece = submitted.piece
        answerer = self._least_busy()
        stored = self._pool.ray.put(piece)
        result = self._hosts[answerer].assign_stored(WholeGraph.process, stored)
        for number, host in enumerate(self._hosts):
            if number != answerer:
                host.assign_stored(WholeGraph.keep_up, stored)
        self._sent.append(_Sent(len(piece.answer_steps), answerer, result, self._pool.send()))
        self._pool.workload.transfer += time.perf_counter() - started

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        self._pool.receive(self._sent[0].calls)
        result = self._sent.popleft().result  # not before the wait, which may be repeated
        outcome, row_count = result.value
        return PieceResult(
            outcome,
            state=None,
            seconds=result.cpu_seconds,  # which a wait for a core does not lengthen
            costs=Costs(answering=result.cpu_seconds),
            workload=self._pool.take_workload(),
            edge_count=row_count,
        )

    def ask(self, step: int, question: Question[Value]) -> Value:
        result = self._hosts[self._least_busy()].assign(WholeGraph.ask, step, question)
        self._pool.receive(self._pool.send())
        return result.value

    def _least_busy(self) -> int:
        """Return the number of the actor with the fewest answers left. A tie goes to the lowest."""
        backlogs = [0] * len(self._hosts)
        if self._sent:
            replies = [sent.calls[sent.answerer].reply for sent in self._sent]
            for sent, has_ended in zip(self._sent, self._pool.ray.have_ended(replies), strict=True):
                if not has_ended:
                    backlogs[sent.answerer] += sent.answer_count
        return backlogs.index(min(backlogs))
