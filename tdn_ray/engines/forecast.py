"""Measuring a run in process, to tell when Ray would repay its start-up.

The work is timed in *windows* of about half a second. After each, its costs are scaled up to the
work that is left, for each number of workers. A *move* is the decision to go on with Ray.

A *piece* is the edges of some whole steps, with the steps at which answers are due. Its work is
part *upkeep*, which keeps the algorithm's state up to date, and part answering. On Ray, *actors*
do that work. The *driver* is this process, which does the rest, such as reading and writing.
"""

import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import private_actors_that_fit, uses_cluster
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.engine import AnyEngine, AnyPiece, RemainingWork
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.graph_host import all_shards
from tdn_ray.engines.snapshots import algorithm_at
from tdn_ray.model.groups import GroupOutcome
from tdn_ray.model.pieces import Outcome, Piece, arrival_steps
from tdn_ray.system.machine import usable_cores

_WINDOW_SECONDS = 0.5
_READY_SECONDS = 4  # until Ray can take over. Work goes on here meanwhile.
_LEAST_SAVING_SECONDS = 3  # twice what starting and stopping Ray take away from the work
_OVERHEAD = 1.1  # processor time on Ray, over that in process
_NEARLY_AS_FAST = 1.05  # prefer fewer workers if their time is within this factor of the best
_CLUSTER_WORKERS = 64  # the most to ask of a cluster, whose size is not known until it is joined


class Move(NamedTuple):
    """A decision to move the work to Ray, with the reason to tell the user."""

    workers: int
    reason: str


class Forecast(ABC):
    """Times an engine's pieces, and says when to move. Subclasses know how their work divides.

    Attributes:
        reason_to_stay: what to tell the user if the run ends with no move.
    """

    def __init__(self, settings: Settings, execution: Execution) -> None:
        self._settings = settings
        self._execution = execution
        self._is_cluster = uses_cluster(execution)
        self._cores = _CLUSTER_WORKERS if self._is_cluster else usable_cores()
        self._can_move = False
        if not self._gains_from_workers():
            self.reason_to_stay = f"{settings.algorithm} gains little from more cores"
        elif self._cores < 2:
            self.reason_to_stay = "there is one core to use"
        else:
            self.reason_to_stay = "there was too little work to repay its start-up"
            self._can_move = True
        self._start_window(time.perf_counter())

    def before_piece(self, engine: AnyEngine, piece: Any) -> None:  # noqa: B027 (it is optional)
        """Make any measurement that needs the engine as it stands before it plays this piece."""

    @abstractmethod
    def after_piece(
        self, piece: Any, outcome: Any, seconds: float, remaining: RemainingWork
    ) -> Move | None:
        """Take account of a piece that took so long, and return a move if one would now pay."""

    def move_after(self, piece: AnyPiece, seconds: float, remaining: RemainingWork) -> Move | None:
        """Add a piece to the window. If the window is then full, return any move that would pay.

        `seconds` is how long the engine took over the piece. A full window is started afresh.
        """
        if remaining.edges_left == 0 or not self._can_move:
            return None
        has_waited_for_input = remaining.busy_since > self._window_start
        if has_waited_for_input:  # time only the work since the wait
            self._start_window(remaining.busy_since)
        self._edge_count += piece.edge_count
        self._answer_count += len(piece.answer_steps)
        self._engine_seconds += seconds
        elapsed = time.perf_counter() - self._window_start
        if elapsed < _WINDOW_SECONDS:
            return None
        move = self._decide_on_move(elapsed, remaining)
        self._start_window(time.perf_counter())
        return move

    @abstractmethod
    def _gains_from_workers(self) -> bool: ...

    @abstractmethod
    def _window_costs(self) -> Costs | None:
        """Split the engine's time in the window into upkeep and answering.

        Return None if the split is not known yet. A subclass may then arrange to measure it.
        """

    @abstractmethod
    def _actor_seconds(self, costs: Costs, workers: int) -> float:
        """Return how long the busiest of so many actors would take over this work."""

    def _start_window(self, moment: float) -> None:
        self._window_start = moment
        self._engine_seconds = 0.0
        self._edge_count = 0
        self._answer_count = 0

    def _decide_on_move(self, elapsed: float, remaining: RemainingWork) -> Move | None:
        """Return a move if Ray would save enough time on the rest of the run, or else None.

        The rest is taken to be like the window that has just ended, which took `elapsed` seconds.
        If Ray would be no faster at all, this is noted in `reason_to_stay`.
        """
        seconds_left, reason = self._estimate_time_left(elapsed, remaining)
        # Ray can speed up only the work that is still left once it is ready.
        movable_seconds = seconds_left - _READY_SECONDS
        if movable_seconds < _LEAST_SAVING_SECONDS:  # too little, however fast Ray may be
            return None
        costs = self._window_costs()
        if costs is None:  # a later window will tell
            return None

        workers, window_seconds_on_ray = self._fewest_good_workers(costs, elapsed)
        share_saved = 1 - window_seconds_on_ray / elapsed
        if share_saved <= 0:
            self.reason_to_stay = "little of this work can be shared out"
            return None
        seconds_saved = movable_seconds * share_saved
        if seconds_saved < _LEAST_SAVING_SECONDS:
            return None
        return Move(workers, reason)

    def _estimate_time_left(self, elapsed: float, remaining: RemainingWork) -> tuple[float, str]:
        """Return the seconds that the rest of the run would take here, and the same in words."""
        if remaining.edges_left is None:
            # The input's length is unknown. Guess that the work will go on for as long as it has
            # done since it last waited for input.
            seconds = time.perf_counter() - remaining.busy_since
            return seconds, f"the input has been ahead of the answers for {seconds:,.0f} s"
        seconds = remaining.edges_left * elapsed / max(1, self._edge_count)
        return seconds, f"about {seconds:,.0f} s of work is left"

    def _fewest_good_workers(self, costs: Costs, elapsed: float) -> tuple[int, float]:
        """Return the fewest workers that are nearly the fastest, and their time for the window."""
        most = self._cores if self._is_cluster else min(self._cores, private_actors_that_fit())
        counts = range(1, most + 1)
        seconds = {count: self._seconds_on_ray(costs, elapsed, count) for count in counts}
        good_enough = _NEARLY_AS_FAST * min(seconds.values())
        workers = next(count for count in counts if seconds[count] <= good_enough)
        return workers, seconds[workers]

    def _seconds_on_ray(self, costs: Costs, elapsed: float, workers: int) -> float:
        """Return how long the window's work would have taken on Ray, with so many workers.

        The driver and the actors work at the same time, so the slower sets the pace, unless there
        are too few cores for them all.
        """
        actor_seconds = self._actor_seconds(costs, workers)
        driver_seconds = elapsed - costs.total
        seconds_a_core = (driver_seconds + workers * actor_seconds) / self._cores
        return _OVERHEAD * max(driver_seconds, actor_seconds, seconds_a_core)


class GraphForecast(Forecast):
    """The forecast for one graph, whose work is part upkeep and part answering.

    The algorithm hist does both at once. So now and then a *probe* times the upkeep alone, by
    playing a piece with no answers on a copy of the algorithm.
    """

    def __init__(self, settings: Settings, execution: Execution) -> None:
        super().__init__(settings, execution)
        self._upkeep_share: float | None = None  # of the engine's time. None before any probe.
        self._wants_probe = False
        self._probe_seconds: float | None = None  # None unless the current piece was probed
        self._next_probe_at = 0.0
        self._seconds_between_probes = 2.0

    def before_piece(self, engine: AnyEngine, piece: Piece) -> None:
        """Probe this piece, if a probe is wanted."""
        self._probe_seconds = None
        if self._wants_probe:
            shards = all_shards(self._settings, self._execution)
            copy = algorithm_at(self._settings, shards, engine.snapshot())
            started = time.perf_counter()
            copy.keep_up(piece)  # play the piece with no answers
            self._probe_seconds = time.perf_counter() - started

    def after_piece(
        self, piece: Piece, outcome: Outcome, seconds: float, remaining: RemainingWork
    ) -> Move | None:
        if self._probe_seconds is None:
            self._step_count += arrival_steps(piece.arrivals)
            return self.move_after(piece, seconds, remaining)
        self._note_probe(upkeep_share=min(1, self._probe_seconds / seconds))
        return None

    def _note_probe(self, upkeep_share: float) -> None:
        """Keep a probe's result, set the time of the next probe, and start a new window."""
        self._upkeep_share = upkeep_share
        self._wants_probe = False
        self._seconds_between_probes *= 2  # so that probes take ever less of a long run
        self._next_probe_at = time.perf_counter() + self._seconds_between_probes
        self._start_window(time.perf_counter())  # the probe's time is no part of the run's

    @property
    def _divides_evenly(self) -> bool:
        """Whether workers share all the work: that of answers, or the calls of an objective."""
        traits = self._settings.traits
        return traits.skips_ahead or bool(traits.policy and self._settings.measure.own_function)

    def _gains_from_workers(self) -> bool:
        """Whether workers can share out the algorithm's answers, or else hist's instances."""
        traits = self._settings.traits
        return self._divides_evenly or traits.instances is Instances.HISTOGRAM

    def _window_costs(self) -> Costs | None:
        """Split the engine's time by the last probe, and ask for another probe if one is due."""
        if self._settings.measure.own_function and self._divides_evenly:
            return self._costs_with_upkeep(0.0)
        if not self._answer_count:
            return self._costs_with_upkeep(1.0)
        if self._settings.traits.skips_ahead:  # such an algorithm works only at answers
            return self._costs_with_upkeep(0.0)
        self._wants_probe = time.perf_counter() >= self._next_probe_at
        if self._upkeep_share is None:
            return None
        return self._costs_with_upkeep(self._upkeep_share)

    def _start_window(self, moment: float) -> None:
        super()._start_window(moment)
        self._step_count = 0  # of the steps in which an edge arrives

    def _costs_with_upkeep(self, share: float) -> Costs:
        seconds = self._engine_seconds
        return Costs(
            upkeep=share * seconds, answering=(1 - share) * seconds, steps=self._step_count
        )

    def _actor_seconds(self, costs: Costs, workers: int) -> float:
        """Return the busiest actor's time under the run's *placement*, or way of sharing work.

        Under "replicated", each actor does all the upkeep and some of the answers. Under "packed",
        the actors share the upkeep, which only hist can gain from.
        """
        by_placement = {"replicated": costs.replicated_seconds(workers)}
        if self._settings.traits.instances is Instances.HISTOGRAM:
            by_placement["packed"] = costs.packed_seconds(workers)
        placement = self._execution.placement
        if placement in by_placement:
            return by_placement[placement]
        return min(by_placement.values())  # --placement auto picks the faster one


class GroupForecast(Forecast):
    """The forecast for groups, whose work divides evenly, except that no group can be split."""

    def after_piece(
        self, piece: AnyPiece, outcome: GroupOutcome, seconds: float, remaining: RemainingWork
    ) -> Move | None:
        self._longest_group_seconds += outcome.longest_seconds
        return self.move_after(piece, seconds, remaining)

    def _gains_from_workers(self) -> bool:
        # A group can go to a worker only if its algorithm can be saved and rebuilt.
        return self._settings.traits.has_small_state

    def _window_costs(self) -> Costs:
        return Costs(answering=self._engine_seconds)

    def _actor_seconds(self, costs: Costs, workers: int) -> float:
        return max(self._longest_group_seconds, costs.total / workers)

    def _start_window(self, moment: float) -> None:
        super()._start_window(moment)
        # The time of each piece's slowest group, summed. No number of workers would take less.
        self._longest_group_seconds = 0.0
