"""The partitioned plan, for greedy on the mean spread: each actor holds one part of the graph.

The driver puts each *piece* of the stream in Ray's object store, and tells the *coordinator*. Every
actor fetches the piece and keeps its own rows. The *router* in the coordinator then runs greedy, as
rounds of calls to the actors. None of those calls goes through the driver.
"""

from tdn_ray.algorithms.mean_greedy import MeanGreedy, hops_and_scale
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.ray.actors.coordinator import Router
from tdn_ray.engines.ray.actors.pool import ActorPool
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.remote_router import RemoteRouter
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.plans.row_plan import Question, RowPlan, SubmittedRows, Value
from tdn_ray.engines.ray.runtime.calls import Ref
from tdn_ray.engines.ray.team import ActorTeam
from tdn_ray.engines.rows.host import compile_row_kernels
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.measures.mean.divided import ManyParts
from tdn_ray.model.pieces import Outcome


class PartsRouter(Router[RowPiece]):
    """Runs greedy on the parts in a pool's actors."""

    def __init__(self, pool: ActorPool, settings: Settings) -> None:
        compile_row_kernels(settings.kernel_set)
        measure = hops_and_scale(settings)
        self._team = ActorTeam(pool, *measure)
        self._greedy = MeanGreedy(settings, ManyParts(self._team, *measure))

    @property
    def edge_count(self) -> int:
        return self._greedy.parts.row_count

    def process(self, piece: RowPiece, stored: Ref[RowPiece]) -> tuple[Outcome, State]:
        with self._team.using_stored(stored):
            return self._greedy.process(piece), {}

    def costs_of(self, piece: RowPiece, workload: Workload) -> Costs:
        return Costs(answering=workload.useful_cpu)

    def ask(self, step: int, question: Question[Value]) -> Value:
        return question(self._greedy.measure_at(step))


class PartitionedPlan(RowPlan):
    """Sends each piece to the coordinator."""

    # Many, so that the driver goes on reading while an answer is worked out. Their rows wait in the
    # driver's memory.
    depth = 10

    def __init__(self, supervisor: Supervisor, settings: Settings) -> None:
        self._router = RemoteRouter(supervisor, PartsRouter, settings)

    def wait_until_ready(self) -> None:
        self._router.wait_until_ready()

    def send(self, submitted: SubmittedRows) -> None:
        self._router.send(submitted.piece)

    def receive(self) -> PieceResult:
        return self._router.receive()

    def ask(self, step: int, question: Question[Value]) -> Value:
        return self._router.call(PartsRouter.ask, step, question)
