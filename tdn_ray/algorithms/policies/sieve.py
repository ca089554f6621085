"""SieveADN by itself: one instance, which sees every edge and never expires."""

from tdn_ray.algorithms.routing.instance_set import Fork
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
            self._values = self._instances.fork_for_values([Fork(parent=None, expiries=[FOREVER])])

    def answer(self) -> None:
        self._instances.answer(FOREVER)

    def values(self) -> dict[int, int]:
        return self._values or {FOREVER: 0}
