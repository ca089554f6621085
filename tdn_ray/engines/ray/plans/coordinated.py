"""The coordinated plan, for algorithms with instances, under packed or dedicated placement.

A *piece* is the edges of some steps, with the steps at which answers are due. The plan sends every
piece to one actor, the *coordinator*. The *router* in that actor runs the algorithm, and gives the
heavy work to the other actors, which are the *shard actors*.
"""

from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.remote_router import RemoteRouter
from tdn_ray.engines.ray.plans.plan import GraphPlan, PlanInputs, SubmittedPiece


class CoordinatedPlan(GraphPlan):
    """Sends each piece to the coordinator, whose router shares its work out among the actors."""

    has_coordinator = True
    depth = 2  # pieces sent at once: the one that the coordinator is working on, and the next

    def __init__(self, inputs: PlanInputs) -> None:
        # Import the router late, so that runs of other algorithms do not load the sieve's kernels.
        from tdn_ray.engines.ray.instance_router import RouterOverActors

        self._router = RemoteRouter(
            inputs.supervisor,
            RouterOverActors,
            inputs.settings,
            inputs.execution,
            inputs.snapshot(),
        )

    def wait_until_ready(self) -> None:
        self._router.wait_until_ready()

    def send(self, submitted: SubmittedPiece) -> None:
        self._router.send(submitted.piece)

    def receive(self) -> PieceResult:
        return self._router.receive()
