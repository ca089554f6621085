"""Judging a placement by timing it: moving HistApprox to another, or warning of idle actors.

A *placement* is how the actors share the work. *Packed* spreads HistApprox's instances over the
workers, which must then wait for each other at every step. *Replicated* gives every worker all the
instances, and only the answers are shared out. An *instance* is one run of SieveADN, and a *piece*
is the edges of some steps, which the actors are sent together.
"""

import time

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.execution import AUTO, Execution
from tdn_ray.system.notices import log

_HEAVY_BATCH = 5000  # interactions a step. From here on, packed is the better first guess.
_WINDOW_SECONDS = 1  # the shortest window, and the least work on which any move is decided
_FIRST_PACKED_WINDOW_SECONDS = 4  # a run's first steps are its lightest, which is hard on packed
_LONGEST_WINDOW_SECONDS = 60
# Move if the other placement would take less than this share of the present placement's time.
_WORTH_A_MOVE = 0.85  # at the end of a window
_WORTH_AN_EARLY_MOVE = 0.5  # at any earlier moment

# `LoadCheck` judges after this many seconds and this many rounds. A round is as many pieces as can
# be with the actors at once. Several are needed, since work counts only once its piece is back.
_JUDGE_AFTER_SECONDS = 3
_JUDGE_AFTER_ROUNDS = 5
_LEAST_LOAD = 0.6  # the actors are nearly idle if together they keep fewer cores busy than this


class PlacementChooser:
    """Settles `--placement auto`, and keeps moving HistApprox to whichever placement is faster.

    It adds up measurements over a *window* of work. At the window's end it compares the present
    placement's time with an estimate for the other, and starts a new window. If the other placement
    looks much faster, it moves before the window's end.
    """

    def __init__(self, settings: Settings, execution: Execution) -> None:
        self.placement = _first_placement(settings, execution)
        self._may_move = (
            execution.placement == AUTO
            and settings.traits.instances is Instances.HISTOGRAM
            and not settings.measure.own_function
            and execution.worker_count > 1
        )
        self._packed_excess_per_step = 0.0  # the seconds by which packed last overran its estimate
        is_packed = self.placement == "packed"
        self._window_seconds = _FIRST_PACKED_WINDOW_SECONDS if is_packed else _WINDOW_SECONDS
        self._start_window()

    def note(self, costs: Costs, seconds: float, workers: int) -> None:
        """Add the times of a piece that ran under the present placement. This may set `placement`.

        `costs` are what the piece would have cost one process, and `seconds` is what it did take.
        """
        self._costs.add(costs)
        self._seconds += seconds
        has_enough_to_judge = self._seconds >= _WINDOW_SECONDS and self._costs.total > 0
        if not self._may_move or not has_enough_to_judge:
            return
        if self.placement == "packed":
            self._learn_packed_excess(workers)
        is_window_over = self._seconds >= self._window_seconds
        threshold = _WORTH_A_MOVE if is_window_over else _WORTH_AN_EARLY_MOVE
        if self._relative_time_of_other(workers) < threshold:
            self._move()
        elif is_window_over:
            self._start_window()

    def _learn_packed_excess(self, workers: int) -> None:
        """Note by how much packed has overrun its estimate, in order to correct later estimates."""
        excess = max(0, self._seconds - self._costs.packed_seconds(workers))
        self._packed_excess_per_step = excess / max(1, self._costs.steps)

    def _relative_time_of_other(self, workers: int) -> float:
        """Return the time that the other placement would have taken, over the present one's.

        A result below 1 means that the other placement would have been faster.
        """
        replicated = self._costs.replicated_seconds(workers)
        if self.placement == "packed":
            return replicated / self._seconds
        # Under replicated, both times are estimates. Packed's is raised by its last known overrun.
        excess = max(1, self._costs.steps) * self._packed_excess_per_step
        return (self._costs.packed_seconds(workers) + excess) / replicated

    def _move(self) -> None:
        """Change to the other placement, and start a new window."""
        self.placement = "replicated" if self.placement == "packed" else "packed"
        # Each move makes the windows longer, so that a near tie does not cause constant moves.
        self._window_seconds = min(2 * self._window_seconds, _LONGEST_WINDOW_SECONDS)
        self._start_window()

    def _start_window(self) -> None:
        # These two are sums over the window's pieces.
        self._costs = Costs()
        self._seconds = 0.0


def _first_placement(settings: Settings, execution: Execution) -> str:
    """Return the placement that was asked for, or the best guess for auto."""
    if execution.placement != AUTO:
        return execution.placement
    if settings.measure.own_function:  # its calls take far longer than the barriers
        return "packed"
    if settings.traits.instances is not Instances.HISTOGRAM:
        return AUTO  # which leaves the choice to `plan_class_for`
    has_heavy_steps = settings.batch is not None and settings.batch >= _HEAVY_BATCH
    if has_heavy_steps and execution.worker_count > 1:
        return "packed"
    return "replicated"


class LoadCheck:
    """Warns, once, if the actors are nearly idle.

    It counts only the time with pieces *in flight*: submitted to the engine and not yet collected.
    """

    def __init__(self, settings: Settings, execution: Execution, is_off: bool) -> None:
        """Choose the advice that a warning would give. A check that `is_off` never warns."""
        self._is_done = is_off  # whether the chance to warn has passed
        if settings.traits.instances is Instances.HISTOGRAM and execution.placement == "packed":
            self._remedy = "leave out --placement"
        else:
            self._remedy = settings.traits.heavier_work  # the algorithm's own advice
        self._seconds = 0.0  # by the clock
        self._useful_cpu = 0.0  # of all the actors, in that time
        self._counted_until = 0.0  # the next `note` adds the time since this moment to `_seconds`
        self._piece_count = 0

    def turn_off(self) -> None:
        self._is_done = True

    def resume(self) -> None:
        """Count time from this moment, and leave out any since the last piece was collected."""
        self._counted_until = time.perf_counter()

    def note(self, workload: Workload, most_in_flight: int) -> None:
        """Note the work of a piece that has been collected. This may give the warning.

        A *round* is `most_in_flight` pieces. The load is judged after several rounds and seconds.
        """
        self._seconds += time.perf_counter() - self._counted_until
        self._useful_cpu += workload.useful_cpu
        self._piece_count += 1
        self.resume()
        if self._piece_count == most_in_flight:
            # Leave out the first round, during which this process was loading its kernels.
            self._seconds = 0.0
            self._useful_cpu = 0.0
        has_enough_pieces = self._piece_count > _JUDGE_AFTER_ROUNDS * most_in_flight
        if has_enough_pieces and self._seconds > _JUDGE_AFTER_SECONDS:
            self.conclude()

    def conclude(self) -> None:
        """Warn if the load so far has been too light. Only the first call can do so."""
        if not self._is_done and self._useful_cpu < _LEAST_LOAD * self._seconds:
            log.warning(
                "These steps are too light for Ray, so the workers are nearly idle. Run without "
                f"--workers, or {self._remedy}."
            )
        self._is_done = True
