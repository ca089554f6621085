"""BasicReduction, the paper's Algorithm 2: a SieveADN instance for each lifetime.

    1  initialise A_1 to A_L
    2  for each step t:
    3      feed each A_i the step's edges that have a lifetime of at least i
    4      answer from A_1
    5      end A_1
    6      shift: each other A_i becomes A_(i-1)
    7      create a new A_L

Here an instance is named by its expiry, which is t + i - 1, so line 6 happens by itself. All that
an instance is ever fed is still live when it becomes A_1. So its lines 7 and 3 wait until then, and
are done together. The answers are the paper's, and an instance that never answers costs nothing.

Nothing waits for an instance's value, so all the answers of a piece are worked out at once.
"""

from tdn_ray.algorithms.routing.policy import Policy


class BasicReductionPolicy(Policy):
    """Builds the first instance for each answer, and so keeps none between steps."""

    def take_step(self, expiries: list[int]) -> None:
        pass  # each instance is fed these edges when its own answer is due

    def answer(self) -> None:
        first = self._instances.now  # the expiry of A_1
        self._instances.replay(first)  # line 7, and line 3 at each step since
        self._instances.answer(first)  # line 4
        self._instances.release(first)  # line 5

    def values(self) -> dict[int, int]:
        return self._instances.values_if_replayed()
