"""The plan for packed and dedicated HistApprox: the coordinator takes every piece."""

from collections import deque
from typing import TYPE_CHECKING, Any

from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.ray.actors.protocol import ActorLayout, PieceResult
from tdn_ray.engines.ray.plans.plan import Flight, Plan
from tdn_ray.engines.ray.runtime.waiting import Heartbeat, results_of
from tdn_ray.model.pieces import NO_OUTCOME

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls


class CoordinatedPlan(Plan):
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

    def layout(self, now: int) -> ActorLayout:
        return self._result_of(self._ray.call(self._coordinator, "layout"))

    def _result_of(self, call: Any) -> Any:
        """The coordinator keeps its own watch on the shard actors."""
        return results_of(self._ray, [call], Heartbeat(self._ray, [self._coordinator]))[0]
