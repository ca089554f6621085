"""What every plan offers to an engine, and what a plan for one graph is given.

A *plan* shares the work of each piece among the actors. A *piece* is the edges of some steps, with
the steps at which answers are due. It is *in flight* from when it is *submitted* to the engine
until its outcome is *collected*. The engine and its plan are in the *driver*, the process that
reads the stream. The driver's *history* is its list of the recent edges. The algorithm's
*state* is what it needs, besides the live graph, to carry on, and the two make a *snapshot*.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.snapshots import Snapshot
from tdn_ray.kernels.graph.history_store import HistoryStore, Moment
from tdn_ray.model.pieces import Piece

SubmittedT = TypeVar("SubmittedT")
ResultT = TypeVar("ResultT")


class Plan(ABC, Generic[SubmittedT, ResultT]):
    """Sends pieces to the actors, and gives back their results in the same order.

    A plan sets the actors up from a snapshot. The engine makes a new plan after it restores a
    snapshot or loses an actor.
    """

    depth: int  # how many pieces in flight keep its actors busy

    @abstractmethod
    def wait_until_ready(self) -> None:
        """Wait until the actors are set up. Pieces may be sent before that."""

    @abstractmethod
    def send(self, submitted: SubmittedT) -> None:
        """Send a piece to the actors, without waiting."""

    @abstractmethod
    def receive(self) -> ResultT:
        """Wait for the result of the earliest piece, and return it.

        If the run is asked to stop, the wait raises `Stopped`. The caller may then try again.
        """


class SubmittedPiece(NamedTuple):
    """A piece that has been submitted and not collected, with its place in the driver's history."""

    piece: Piece
    start: Moment  # where the history stood before the piece was added
    end: Moment  # and where it stood afterwards
    # The algorithm's state before and after the piece, which the driver works out in advance. It
    # can do so only for an algorithm that works only at answers. For others, ignore these two.
    state_before: State
    state_after: State


class PlanInputs(NamedTuple):
    """All that a plan for one graph starts from."""

    supervisor: Supervisor  # it has the actors, which have been started
    settings: Settings
    execution: Execution  # with the placement that has been chosen, which is never auto
    history: HistoryStore  # the engine goes on adding each piece to this
    state: State  # the algorithm's, after the last piece collected

    def snapshot(self) -> Snapshot:
        """Return the live graph and the state after the last piece collected."""
        return Snapshot(self.history.snapshot(), self.state)


class GraphPlan(Plan[SubmittedPiece, PieceResult]):
    """A plan for one graph."""

    has_coordinator: ClassVar[bool] = False

    @abstractmethod
    def __init__(self, inputs: PlanInputs) -> None:
        """Send the actors their set-up, without waiting."""
