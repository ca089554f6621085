"""Evening out HistApprox's shards over the hosts, by forecasting what feeding each will cost.

The cost of a feed depends mostly on the instance's index, which falls by one each step. So the
last step's feeds give a forecast for every instance, new ones too. A forecast is a row of seconds,
one for each of the next steps. A host's *load* is the sum of its shards' forecasts.
"""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdn_ray.engines.ray.actors.pool import TaskResult
from tdn_ray.engines.ray.instances.host import ShardKey
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

_STEPS_AHEAD = np.arange(16)
_DISCOUNTS = 0.85**_STEPS_AHEAD  # by then an instance may well have been found redundant
_BARRIER_SECONDS = 0.003  # moves take a barrier of their own, so they must save more than this
_PRICE_DECAY = 0.9  # for each step with no move, so that one dear move does not end all moving

Host = TypeVar("Host")


class Balancer(Generic[Host]):
    """Picks the shards to move from busy hosts to idle ones, and learns what a move costs."""

    def __init__(self) -> None:
        self._fed_indices = np.zeros(1)
        self._feed_seconds = np.zeros(1)  # of a shard, at each of those indices
        self._adoptions: Sequence[TaskResult[None]] = []
        self._moved_seconds = 0.0  # the forecast for one feed of each shard last moved
        self._feeds_per_adoption = 0.0  # the price of a move

    def note_feeds(self, indices: Array, seconds: Sequence[float]) -> None:
        """Note the time that a shard's feed took at each of these indices, which must rise."""
        self._fed_indices = indices
        self._feed_seconds = np.array(seconds)

    def note_adoptions(self, adoptions: Sequence[TaskResult[None]]) -> None:
        """Note the tasks that carry out the last plan. Their times are read at the next plan."""
        self._adoptions = adoptions

    def plan(
        self,
        hosts: Sequence[Host],
        owners: Mapping[ShardKey, Host],
        indices: Mapping[ShardKey, int],
    ) -> dict[ShardKey, Host]:
        """Return a new owner for each shard whose move should save more time than it takes."""
        self._learn_price()
        if not owners or self._feed_seconds.sum() < _BARRIER_SECONDS:
            return {}
        keys = list(owners)
        host_numbers = np.array([hosts.index(owners[key]) for key in keys])
        feeds = self._forecast(np.array([indices[key] for key in keys]))
        feeds_if_moved = feeds.copy()  # a new owner must first adopt the shard
        feeds_if_moved[:, 0] *= 1 + self._feeds_per_adoption
        loads = np.array([feeds[host_numbers == host].sum(axis=0) for host in range(len(hosts))])
        moves: dict[ShardKey, Host] = {}
        self._moved_seconds = 0.0
        while True:
            totals = loads @ _DISCOUNTS
            busiest = totals.argmax()
            idlest = totals.argmin()
            # A step takes as long as the slower of the two. `after` has a row for each shard.
            before = np.maximum(loads[busiest], loads[idlest])
            after = np.maximum(loads[busiest] - feeds, loads[idlest] + feeds_if_moved)
            savings = (before - after) @ _DISCOUNTS
            savings[host_numbers != busiest] = 0
            best = savings.argmax()
            if savings[best] <= _BARRIER_SECONDS:
                return moves
            moves[keys[best]] = hosts[idlest]
            host_numbers[best] = NONE  # so that it does not move twice
            loads[busiest] -= feeds[best]
            loads[idlest] += feeds_if_moved[best]
            self._moved_seconds += feeds[best, 0]

    def _forecast(self, indices: Array) -> Array:
        """Return a forecast for the shard at each of these indices."""
        # One feed can be far slower than its neighbours, and seldom is twice running.
        with_neighbours = sliding_window_view(np.pad(self._feed_seconds, 1, "edge"), 3)
        usual_seconds = np.median(with_neighbours, axis=1)
        later_indices = indices[:, np.newaxis] - _STEPS_AHEAD
        seconds = np.interp(later_indices, self._fed_indices, usual_seconds)
        return np.where(later_indices > 0, seconds, 0.0)  # an instance ends when its index does

    def _learn_price(self) -> None:
        """Set the price of a move by what the last ones cost, or lower it if there were none."""
        if self._adoptions and self._moved_seconds:
            seconds = sum(adoption.cpu_seconds for adoption in self._adoptions)
            self._feeds_per_adoption = seconds / self._moved_seconds
        else:
            self._feeds_per_adoption *= _PRICE_DECAY
        self._adoptions = []
