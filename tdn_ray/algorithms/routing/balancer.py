"""Evening out HistApprox's work over the hosts, by moving shards from busy hosts to idle ones.

HistApprox keeps several *instances* of SieveADN, each of which ends at a known step. A *shard* is
the part of an instance that has some of its thresholds, and a *host* holds shards in one actor. A
*feed* gives a shard one step's new edges. To move a shard, its new host rebuilds it from a saved
state, which is called an *adoption*.

The time that a feed takes depends mostly on the instance's *steps left*, counting the present step.
So the latest feeds give a *forecast* for every shard, new ones too: a row of seconds, with one for
its feed at each of the next steps. A host's *load* is the sum of its shards' forecasts.
"""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdn_ray.algorithms.routing.host import ShardKey
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.tasks import TaskResult

_STEPS_AHEAD = np.arange(16)  # the steps that a forecast covers, counted from the present one
# Later steps count for less, since by then HistApprox may have dropped the instance as redundant.
_DISCOUNTS = 0.85**_STEPS_AHEAD
# Moves need an extra wait for the actors, which takes about this long, so they must save more.
_BARRIER_SECONDS = 0.003
# At each step with no move, the expected cost of an adoption is scaled by this. Otherwise one slow
# adoption would put an end to all moves.
_COST_DECAY = 0.9

Host = TypeVar("Host")


class Balancer(Generic[Host]):
    """Picks the shards to move from busy hosts to idle ones, and learns what a move costs."""

    def __init__(self) -> None:
        # These two have an entry for each instance in the latest round of feeds: its steps left,
        # and the seconds that one of its shards took. While they are empty, nothing is moved.
        self._steps_left_when_fed: Array = np.empty(0)
        self._feed_seconds: Array = np.empty(0)
        # These two are about the shards that were moved last: the tasks that adopt them, and the
        # seconds that were forecast for feeding them all once.
        self._adoptions: Sequence[TaskResult[None]] = []
        self._forecast_seconds_of_moved = 0.0
        # Adopting a shard is expected to take this many times as long as feeding it once.
        self._adoption_cost_ratio = 0.0

    def note_feeds(self, steps_left: Array, seconds: Sequence[float]) -> None:
        """Note the latest round of feeds, from which forecasts are made.

        Both arguments have an entry for each instance that was fed. `steps_left` must be in rising
        order, and `seconds` is the time that one of the instance's shards took.
        """
        self._steps_left_when_fed = steps_left
        self._feed_seconds = np.array(seconds)

    def note_adoptions(self, adoptions: Sequence[TaskResult[None]]) -> None:
        """Note the tasks that adopt the shards just moved. The next `plan` reads their times."""
        self._adoptions = adoptions

    def plan(
        self,
        hosts: Sequence[Host],
        owners: Mapping[ShardKey, Host],
        steps_left: Mapping[ShardKey, int],
    ) -> dict[ShardKey, Host]:
        """Return a new host for each shard whose move should save more time than it takes.

        `owners` has each shard's present host. Call this once a step, since each call also updates
        the expected cost of an adoption.
        """
        self._update_adoption_cost()
        are_feeds_too_quick = self._feed_seconds.sum() < _BARRIER_SECONDS  # for any move to pay
        if not owners or are_feeds_too_quick:
            return {}
        keys = list(owners)
        host_numbers = np.array([hosts.index(owners[key]) for key in keys])
        forecasts = self._forecast(np.array([steps_left[key] for key in keys]))
        moves = self._pick_moves(forecasts, host_numbers, len(hosts))
        self._forecast_seconds_of_moved = sum(forecasts[shard, 0] for shard in moves)
        return {keys[shard]: hosts[number] for shard, number in moves.items()}

    def _pick_moves(self, forecasts: Array, host_numbers: Array, host_count: int) -> dict[int, int]:
        """Pick shards one by one to move from the busiest host to the idlest, while that pays.

        `forecasts` has a row for each shard, and `host_numbers` has each shard's present host.
        Return the new host's number for each shard that is to move, by the shard's row.
        """
        host_numbers = host_numbers.copy()
        forecasts_if_moved = forecasts.copy()
        forecasts_if_moved[:, 0] *= 1 + self._adoption_cost_ratio  # the first step also adopts
        loads = np.array(
            [forecasts[host_numbers == number].sum(axis=0) for number in range(host_count)]
        )
        moves: dict[int, int] = {}
        while True:
            totals = loads @ _DISCOUNTS
            busiest = totals.argmax()
            idlest = totals.argmin()
            # A step takes as long as the slower of the two hosts. `after` has a row for each shard,
            # with the steps' times if that shard alone were moved.
            before = np.maximum(loads[busiest], loads[idlest])
            after = np.maximum(loads[busiest] - forecasts, loads[idlest] + forecasts_if_moved)
            savings = (before - after) @ _DISCOUNTS
            savings[host_numbers != busiest] = 0  # only the busiest host's shards may move
            best = savings.argmax()
            if savings[best] <= _BARRIER_SECONDS:
                return moves
            moves[int(best)] = int(idlest)
            host_numbers[best] = NONE  # so that it does not move twice
            loads[busiest] -= forecasts[best]
            loads[idlest] += forecasts_if_moved[best]

    def _forecast(self, steps_left: Array) -> Array:
        """Return a forecast for each shard, given its instance's steps left."""
        # One instance's feed can be far slower than its neighbours', but seldom twice running. So
        # take the median of each time and the two beside it.
        with_neighbours = sliding_window_view(np.pad(self._feed_seconds, 1, "edge"), 3)
        usual_seconds = np.median(with_neighbours, axis=1)
        # For each shard, the steps that it will have left at each of the next steps.
        steps_left_later = steps_left[:, np.newaxis] - _STEPS_AHEAD
        seconds = np.interp(steps_left_later, self._steps_left_when_fed, usual_seconds)
        return np.where(steps_left_later > 0, seconds, 0.0)  # an ended instance costs nothing

    def _update_adoption_cost(self) -> None:
        """Set the expected cost of an adoption from the times of the last step's adoptions.

        If that step had none, lower the expected cost a little.
        """
        if self._adoptions and self._forecast_seconds_of_moved:
            seconds = sum(adoption.cpu_seconds for adoption in self._adoptions)
            self._adoption_cost_ratio = seconds / self._forecast_seconds_of_moved
        else:
            self._adoption_cost_ratio *= _COST_DECAY
        self._adoptions = []
