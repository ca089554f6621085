"""SieveADN by itself: one instance, which sees every edge and never expires."""

from tdn_ray.algorithms.routing.policy import Policy
from tdn_ray.model.constants import FOREVER


class SievePolicy(Policy):
    """Starts the instance at the first edges, and feeds it all the later ones."""

    def take_step(self, expiries: list[int]) -> None:
        if not expiries:
            return
        if FOREVER in self._instances:
            self._values = self._instances.feed([FOREVER])
        else:
            fork = self._instances.fork(parent=None, expiries=[FOREVER])
            self._values = self._instances.values_of([fork])

    def answer(self) -> None:
        self._instances.answer(FOREVER)
