"""The kind of engine that runs greedy on the mean spread.

It is apart from the other kinds so that a run of another algorithm loads none of its kernels.
"""

from tdn_ray.engines.costs import Costs
from tdn_ray.engines.engine import RemainingWork
from tdn_ray.engines.forecast import Forecast, Move
from tdn_ray.engines.kinds import EngineKind
from tdn_ray.engines.ray.row_engine import RayRowEngine
from tdn_ray.engines.rows.host import RowHost, compile_row_kernels
from tdn_ray.engines.rows.snapshot import RowSnapshot
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.model.pieces import Outcome


class RowForecast(Forecast):
    """The forecast for greedy on the mean spread, whose work is all answers, and divides evenly."""

    def after_piece(
        self, piece: RowPiece, outcome: Outcome, seconds: float, remaining: RemainingWork
    ) -> Move | None:
        return self.move_after(piece, seconds, remaining)

    def _gains_from_workers(self) -> bool:
        return True

    def _window_costs(self) -> Costs:
        return Costs(answering=self._engine_seconds)

    def _actor_seconds(self, costs: Costs, workers: int) -> float:
        return costs.total / workers


ROWS = EngineKind(
    beginning=RowSnapshot(),
    host=RowHost,
    ray_engine=RayRowEngine,
    forecast=RowForecast,
    compile_kernels=compile_row_kernels,
)
