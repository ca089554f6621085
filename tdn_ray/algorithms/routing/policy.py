"""What a router asks of a policy, which is an algorithm written in terms of its instances."""

from abc import ABC, abstractmethod

from tdn_ray.algorithms.routing.instance_set import InstanceSet
from tdn_ray.algorithms.settings import Settings


class Policy(ABC):
    """Decides which instances there are, what they are fed, and which of them answers."""

    def __init__(self, settings: Settings, instances: InstanceSet, values: dict[int, int]) -> None:
        """Start with the `instances` that a saved state had. `values` has theirs, by expiry."""
        self._settings = settings
        self._instances = instances
        self._values = values

    @abstractmethod
    def take_step(self, expiries: list[int]) -> None:
        """Take the present step, whose new edges have these distinct expiries, in rising order.

        Steps that have neither an edge nor an answer are passed over.
        """

    @abstractmethod
    def answer(self) -> None:
        """Give the answer that is due at the present step. Some edge is live."""

    def values(self) -> dict[int, int]:
        """Return each instance's value at the present step, by expiry."""
        return self._values
