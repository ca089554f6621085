"""The coordinated plan, for HistApprox under packed or dedicated placement.

The driver sends every piece of the stream to one actor, the *coordinator*. The *router* in that
actor runs the algorithm, and gives the heavy work to the shard actors.
"""

from collections import deque
from functools import partial

from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.ray.actors.coordinator import Coordinator
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.plans.plan import GraphPlan, PlanInputs, SubmittedPiece
from tdn_ray.engines.ray.runtime.calls import Ref, Value
from tdn_ray.engines.ray.runtime.waiting import Heartbeat, results_of
from tdn_ray.model.pieces import NO_OUTCOME


class CoordinatedPlan(GraphPlan):
    """Sends each piece to the coordinator, whose router shares its work out among the actors."""

    has_coordinator = True
    depth = 2  # one that the coordinator is playing, and the next

    def __init__(self, inputs: PlanInputs) -> None:
        # This is imported late, so that a run of another algorithm loads none of its kernels.
        from tdn_ray.engines.ray.instances.router import HistogramRouter

        self._coordinator = inputs.supervisor.coordinator()
        self._ray = inputs.supervisor.ray
        make_router = partial(
            HistogramRouter,
            settings=inputs.settings,
            execution=inputs.execution,
            snapshot=inputs.snapshot(),
        )
        # This is None once the coordinator is known to be ready.
        self._pending_set_up: Ref[None] | None = self._ray.call(
            self._coordinator, Coordinator.set_up, make_router
        )
        self._results: deque[Ref[PieceResult] | None] = deque()  # None for an empty piece

    def wait_until_ready(self) -> None:
        if self._pending_set_up is not None:
            self._wait_for(self._pending_set_up)
            self._pending_set_up = None

    def send(self, submitted: SubmittedPiece) -> None:
        if submitted.piece.size:
            stored = self._ray.put(submitted.piece)
            # The list keeps Ray from replacing the `Ref` with the piece.
            self._results.append(self._ray.call(self._coordinator, Coordinator.process, [stored]))
        else:
            self._results.append(None)

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        earliest = self._results[0]
        if earliest is None:
            result = PieceResult(
                NO_OUTCOME, state=None, seconds=0, costs=Costs(), workload=Workload()
            )
        else:
            result = self._wait_for(earliest)
        self._results.popleft()  # not before the wait, which is repeated if it raises `Stopped`
        return result

    def _wait_for(self, call: Ref[Value]) -> Value:
        """Wait for a call's result. Watch only the coordinator, which watches the shard actors."""
        heartbeat = Heartbeat(self._ray, [self._coordinator])
        [result] = results_of(self._ray, [call], heartbeat.check)
        return result
