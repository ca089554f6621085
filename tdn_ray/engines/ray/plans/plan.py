"""A plan: how the driver gets a piece's work done by the actors."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from tdn_ray.algorithms.state import State
from tdn_ray.engines.ray.actors.protocol import ActorLayout, PieceResult
from tdn_ray.kernels.graph.history_store import Moment
from tdn_ray.model.pieces import Piece


class Flight(NamedTuple):
    """A piece that has been submitted and not collected."""

    piece: Piece
    start: Moment
    end: Moment
    states: tuple[State, State] | None  # before and after it, if a planner has worked them out


class Plan(ABC):
    """It starts from a snapshot. No plan outlasts a restore or the loss of an actor."""

    depth: int  # how many pieces keep its actors busy

    @abstractmethod
    def wait_until_ready(self) -> None:
        """Until the actors are set up. Pieces may be sent before that."""

    @abstractmethod
    def send(self, flight: Flight) -> None:
        """It does not wait."""

    @abstractmethod
    def receive(self) -> PieceResult:
        """For the earliest piece sent. If it raises `Stopped`, it can be called again."""

    @abstractmethod
    def layout(self, now: int) -> ActorLayout: ...
