"""The coordinated plan, for HistApprox under packed or dedicated placement.

A *piece* is the edges of some steps, with the steps at which answers are due. The plan sends every
piece to one actor, the *coordinator*. The *router* in that actor runs the algorithm, and gives the
heavy work to the other actors, which are the *shard actors*.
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
    depth = 2  # pieces sent at once: the one that the coordinator is working on, and the next

    def __init__(self, inputs: PlanInputs) -> None:
        # Import the router late, so that runs of other algorithms do not load HistApprox's kernels.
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
        # The results to come, in the order of their pieces. An empty piece is never sent to the
        # coordinator, and has None here to keep its place.
        self._results: deque[Ref[PieceResult] | None] = deque()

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
        if earliest is None:  # the piece was empty
            result = PieceResult(
                NO_OUTCOME, state=None, seconds=0, costs=Costs(), workload=Workload()
            )
        else:
            result = self._wait_for(earliest)
        # Remove the entry only now. If the wait raises `Stopped`, `receive` can be called again.
        self._results.popleft()
        return result

    def _wait_for(self, call: Ref[Value]) -> Value:
        """Wait for a call's result. Watch only the coordinator, which watches the shard actors."""
        heartbeat = Heartbeat(self._ray, [self._coordinator])
        [result] = results_of(self._ray, [call], heartbeat.check)
        return result
