"""Sharing out the spreads of single nodes, which are most of the work under a user's objective.

A *survey* has each candidate's own spread on one view. It needs no instance, so any number of hosts
can each do a part. That pays where a few long tasks would otherwise keep most hosts waiting: a
fork through many indices, a step that feeds few instances, or shards that all need the same survey.
"""

import math
from collections.abc import Sequence

from tdn_ray.algorithms.routing.host import InstanceHost, Survey
from tdn_ray.algorithms.routing.placers import Placer
from tdn_ray.algorithms.routing.shards import Shards
from tdn_ray.model.constants import NONE

_TASKS_FOR_EACH_HOST = 2  # with so many in a round, the hosts' loads can be made about even


class Surveyor:
    """Has the hosts make surveys. Those for forks are kept for the step, which may fork again."""

    def __init__(self, shards: Shards, placer: Placer, shard_count: int) -> None:
        self._shards = shards
        self._placer = placer
        self._shard_count = shard_count
        self._for_forks: dict[int, Survey] = {}  # by expiry
        self._step = NONE  # of those

    def for_feeds(self, expiries: Sequence[int]) -> dict[int, Survey]:
        """Return surveys for instances that are about to be fed, or none if that would not pay."""
        host_count = len(self._shards.hosts)
        are_few = host_count > 1 and len(expiries) < _TASKS_FOR_EACH_HOST * host_count
        if are_few or self._shard_count > 1:
            return self._make(expiries, is_for_feed=True)
        return {}

    def for_forks(self, expiries: Sequence[int]) -> dict[int, Survey]:
        """Return surveys by expiry, with one for each of these."""
        if self._step != self._shards.store.now:
            self._step = self._shards.store.now
            self._for_forks = {}
        missing = [expiry for expiry in expiries if expiry not in self._for_forks]
        self._for_forks |= self._make(missing, is_for_feed=False)
        return self._for_forks

    def _make(self, expiries: Sequence[int], is_for_feed: bool) -> dict[int, Survey]:
        """Make some surveys. That takes a barrier, unless there are none to make."""
        if not expiries:
            return {}
        host_count = len(self._shards.hosts)
        part_count = min(host_count, math.ceil(_TASKS_FOR_EACH_HOST * host_count / len(expiries)))
        tasks = {}
        for expiry in expiries:  # the largest view comes first
            for part in range(part_count):
                host = self._placer.host_for_survey(expiry, part_count)
                task = self._shards.assign_to(
                    host, InstanceHost.survey, expiry, part, part_count, is_for_feed
                )
                task.shard_key = (expiry, part % self._shard_count)
                tasks[expiry, part] = task
        self._shards.wait_for(tasks.values())
        surveys: dict[int, Survey] = {expiry: {} for expiry in expiries}
        for (expiry, _), task in tasks.items():
            surveys[expiry] |= task.value
        return surveys
