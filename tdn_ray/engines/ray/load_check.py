"""Saying so, once, when Ray cannot be helping."""

import time

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.workload import Workload
from tdn_ray.system.notices import log

_AFTER_SECONDS = 3
_AFTER_ROUNDS = 5  # of pieces in flight together, whose work is counted only once they are back
_LEAST_LOAD = 0.6  # cores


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
