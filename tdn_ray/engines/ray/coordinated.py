"""The plan for packed and dedicated HistApprox: the coordinator takes every piece."""

from collections import deque
from typing import Any

import ray

from tdn_ray.engines.costs import Costs
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.ray.plan import ActorLayout, Flight, PieceResult, Plan
from tdn_ray.engines.ray.waiting import results_of
from tdn_ray.engines.workload import Workload
from tdn_ray.model.pieces import NO_OUTCOME


class CoordinatedPlan(Plan):
    depth = 2

    def __init__(self, coordinator: Any, snapshot: Snapshot) -> None:
        self._coordinator, self._set_up = coordinator, coordinator.restore.remote(snapshot)
        self._calls: deque[Any] = deque()

    def send(self, flight: Flight) -> None:
        piece = flight.piece
        self._calls.append(
            self._coordinator.process.remote([ray.put(piece)]) if piece.size else None
        )

    def wait_until_ready(self) -> None:
        results_of([self._set_up])

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        result = PieceResult(NO_OUTCOME, None, 0, Costs(), Workload())
        if self._calls[0] is not None:
            [result] = results_of([self._calls[0]])
        self._calls.popleft()
        return result

    def layout(self, now: int) -> ActorLayout:
        return results_of([self._coordinator.layout.remote()])[0]
