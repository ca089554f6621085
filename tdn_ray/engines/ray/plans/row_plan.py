"""What the plans for greedy on the mean spread share.

A *plan* shares the work of each *row piece* among the actors. Such a piece has the interactions of
some whole steps, with the steps at which answers are due. The *driver*, which reads the stream,
holds no graph. So a question about the graph goes to a process that has a measure.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.plans.plan import Plan
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.measures.measure import Measure

Value = TypeVar("Value")
Question: TypeAlias = Callable[[Measure], Value]  # it must be picklable


class SubmittedRows(NamedTuple):
    """A piece that has been submitted and not collected."""

    piece: RowPiece


class RowPlan(Plan[SubmittedRows, PieceResult]):
    """A plan that begins with an empty graph. The engine sends it the live rows as pieces."""

    @abstractmethod
    def __init__(self, supervisor: Supervisor, settings: Settings) -> None:
        """Send the actors their set-up, without waiting."""

    @abstractmethod
    def ask(self, step: int, question: Question[Value]) -> Value:
        """Put a question to the measure at a step, after the pieces that have been sent."""
