"""Judging a placement by what it measures: moving HistApprox to another, or saying Ray is idle."""

import time

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.execution import AUTO, Execution
from tdn_ray.system.notices import log

_HEAVY_BATCH = 5000  # interactions a step. From here on, packed is the better first guess.
_WINDOW_SECONDS = 1  # of work, between two choices
_LONGEST_WINDOW_SECONDS = 60
_WORTH_A_MOVE = 0.85  # the other placement's time, over this one's
_WORTH_AN_EARLY_MOVE = 0.5


_AFTER_SECONDS = 3
_AFTER_ROUNDS = 5  # of pieces in flight together, whose work is counted only once they are back
_LEAST_LOAD = 0.6  # cores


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


class LoadCheck:
    """It counts only the time when pieces are in flight."""

    def __init__(self, settings: Settings, execution: Execution, is_off: bool) -> None:
        self._is_done, self._remedy = is_off, settings.traits.heavier_work
        if settings.traits.instances is Instances.HISTOGRAM and execution.placement == "packed":
            self._remedy = "leave out --placement"
        self._seconds = self._cpu = self._since = 0.0
        self._pieces = 0

    def resume(self) -> None:
        self._since = time.perf_counter()

    def note(self, workload: Workload, most_in_flight: int) -> None:
        """Give the work of each piece that is collected."""
        self._seconds += time.perf_counter() - self._since
        self._cpu += workload.useful_cpu
        self._pieces += 1
        self.resume()
        if self._pieces == most_in_flight:  # until now the driver was loading its own kernels
            self._seconds = self._cpu = 0.0
        if self._seconds > _AFTER_SECONDS and self._pieces > _AFTER_ROUNDS * most_in_flight:
            self.conclude()

    def conclude(self) -> None:
        if not self._is_done and self._cpu < _LEAST_LOAD * self._seconds:
            log.warning(
                "These steps are too light for Ray: its actors compute for "
                f"{self._cpu / self._seconds:.0%} of one core, and the rest is calls. Run without "
                f"--workers, or {self._remedy}."
            )
        self._is_done = True
