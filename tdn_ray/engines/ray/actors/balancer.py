"""Evening out HistApprox's shards over the actors, by forecasting what feeding each will cost.

The cost of a feed depends mostly on the instance's index, which falls by one each step. So the
last step's feeds give a forecast for every instance, new ones too.
"""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdn_ray.engines.ray.actors.pool import TaskResult
from tdn_ray.engines.ray.actors.shard_actor import Key
from tdn_ray.model.arrays import Array

_STEPS_AHEAD = np.arange(16)
_DISCOUNTS = 0.85**_STEPS_AHEAD  # by then an instance may well have been found redundant
_BARRIER_SECONDS = 0.003

Actor = TypeVar("Actor")


class Balancer(Generic[Actor]):
    def __init__(self) -> None:
        self._indices = self._seconds = np.zeros(1)
        self._adoptions: list[TaskResult] = []
        self._moved_seconds = 0.0  # the forecast for one feed of each shard last moved
        self._feeds_per_adoption = 0.0

    def note_feeds(self, indices: Array, seconds: Sequence[float]) -> None:
        """Give the time that a shard took at each of these indices, which must rise."""
        self._indices, self._seconds = indices, np.array(seconds)

    def note_adoptions(self, adoptions: list[TaskResult]) -> None:
        """Give the tasks that carry out the last plan."""
        self._adoptions = adoptions

    def plan(
        self, actors: Sequence[Actor], owners: Mapping[Key, Actor], indices: Mapping[Key, int]
    ) -> dict[Key, Actor]:
        """The moves that should save more time than they take."""
        self._learn_price()
        if not owners or self._seconds.sum() < _BARRIER_SECONDS:
            return {}
        keys = list(owners)
        places = np.array([actors.index(owners[key]) for key in keys])
        feeds = self._forecast(np.array([indices[key] for key in keys]))
        arrivals = feeds.copy()  # the cost to a new owner, which must first adopt the shard
        arrivals[:, 0] *= 1 + self._feeds_per_adoption
        loads = np.array([feeds[places == place].sum(axis=0) for place in range(len(actors))])
        moves: dict[Key, Actor] = {}
        self._moved_seconds = 0.0
        while True:
            busiest, idlest = (loads @ _DISCOUNTS).argmax(), (loads @ _DISCOUNTS).argmin()
            after = np.maximum(loads[busiest] - feeds, loads[idlest] + arrivals)
            savings = (np.maximum(loads[busiest], loads[idlest]) - after) @ _DISCOUNTS
            savings[places != busiest] = 0
            best = savings.argmax()
            if savings[best] <= _BARRIER_SECONDS:
                return moves
            moves[keys[best]], places[best] = actors[idlest], -1
            loads[busiest] -= feeds[best]
            loads[idlest] += arrivals[best]
            self._moved_seconds += feeds[best, 0]

    def _forecast(self, indices: Array) -> Array:
        """The seconds of each shard's next feeds, a row for each."""
        # One feed can be far slower than its neighbours, and seldom is twice running.
        usual = np.median(sliding_window_view(np.pad(self._seconds, 1, "edge"), 3), axis=1)
        ahead = indices[:, np.newaxis] - _STEPS_AHEAD
        return np.interp(ahead, self._indices, usual) * (ahead > 0)

    def _learn_price(self) -> None:
        if self._adoptions and self._moved_seconds:
            seconds = sum(each.cpu_seconds for each in self._adoptions)
            self._feeds_per_adoption = seconds / self._moved_seconds
        else:
            self._feeds_per_adoption *= 0.9  # so that one dear move does not end all moving
        self._adoptions = []
