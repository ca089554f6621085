"""`--placement auto`: moving HistApprox between replicated and packed, by what each measures."""

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.execution import AUTO, Execution

_HEAVY_BATCH = 5000  # interactions a step. From here on, packed is the better first guess.
_WINDOW_SECONDS = 1  # of work, between two choices
_LONGEST_WINDOW_SECONDS = 60
_WORTH_A_MOVE = 0.85  # the other placement's time, over this one's
_WORTH_AN_EARLY_MOVE = 0.5


class PlacementChooser:
    def __init__(self, settings: Settings, execution: Execution) -> None:
        self.placement, self._may_move = execution.placement, False
        if self.placement == AUTO and settings.traits.instances is Instances.HISTOGRAM:
            self._may_move = execution.worker_count > 1
            is_heavy = self._may_move and (settings.batch or 0) >= _HEAVY_BATCH
            self.placement = "packed" if is_heavy else "replicated"
        elif self.placement == AUTO:
            self.placement = "packed"
        self._packed_excess = 0.0  # seconds a step that it was seen to take beyond the estimate
        # A run's first steps are its lightest, so packed gets longer to show its worth.
        self._window: float = _WINDOW_SECONDS * (4 if self.placement == "packed" else 1)
        self._costs, self._seconds = Costs(), 0.0

    def note(self, costs: Costs, seconds: float, workers: int) -> None:
        """Give the measurements of a piece that had the current placement."""
        self._costs.add(costs)
        self._seconds += seconds
        if not self._may_move or self._seconds < _WINDOW_SECONDS or not self._costs.total:
            return
        replicated = self._costs.replicated_seconds(workers)
        packed, steps = self._costs.packed_seconds(workers), max(1, self._costs.steps)
        if self.placement == "packed":
            self._packed_excess = max(0, self._seconds - packed) / steps
            other, ratio = "replicated", replicated / self._seconds
        else:
            other, ratio = "packed", (packed + steps * self._packed_excess) / replicated
        is_due = self._seconds >= self._window
        if ratio < (_WORTH_A_MOVE if is_due else _WORTH_AN_EARLY_MOVE):
            # Each move makes the next wait longer, so that a near tie is not spent moving.
            self.placement, self._window = other, min(2 * self._window, _LONGEST_WINDOW_SECONDS)
        elif not is_due:
            return
        self._costs, self._seconds = Costs(), 0.0
