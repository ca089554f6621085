"""A policy as an `Algorithm`, with one host in this process."""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.routing.pool import ListPool
from tdn_ray.algorithms.routing.router import InstanceRouter
from tdn_ray.algorithms.state import State
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome, Piece


class Routed(Algorithm):
    """Plays pieces through a router. It keeps every threshold, in one shard."""

    def _resume(self, state: State) -> None:
        self._router = InstanceRouter(self.settings, ListPool(), self.store, state)
        self._state = state

    def process(self, piece: Piece) -> Outcome:
        outcome, self._state = self._router.process(piece)
        return outcome

    def export(self) -> State:
        return self._state

    def instances(self) -> Array:
        return self._router.instances()
