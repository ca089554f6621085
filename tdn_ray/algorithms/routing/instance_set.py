"""What a policy can do to instances. Each action is a task for every shard of the instance."""

from collections.abc import Sequence
from typing import NamedTuple

from tdn_ray.algorithms.routing.host import InstanceHost, ShardKey, Survey
from tdn_ray.algorithms.routing.placers import Placer
from tdn_ray.algorithms.routing.shards import Shards
from tdn_ray.algorithms.routing.surveys import Surveyor
from tdn_ray.algorithms.small_state import InstanceState
from tdn_ray.model.tasks import TaskResult


class Fork(NamedTuple):
    """An instance that is to be made from a copy of another, and fed the edges that the copy lacks.

    Attributes:
        parent: the expiry of the instance to copy, or None to start from an empty one.
        expiries: in rising order. The copy is fed a batch for each, the last first. The first is
            the new instance's own.
    """

    parent: int | None
    expiries: list[int]


class InstanceSet:
    """The instances of one algorithm, by expiry. Only the methods that return values wait."""

    def __init__(
        self, shards: Shards, placer: Placer, shard_count: int, surveyor: Surveyor | None
    ) -> None:
        self._surveyor = surveyor
        self._shards = shards
        self._placer = placer
        self._shard_numbers = range(shard_count)

    @property
    def now(self) -> int:
        return self._shards.store.now

    @property
    def expiries(self) -> list[int]:
        """The expiries of the instances that there are, in rising order."""
        return sorted({expiry for expiry, _ in self._shards.owners})

    def __contains__(self, expiry: int) -> bool:
        return (expiry, 0) in self._shards.owners

    def feed(self, expiries: Sequence[int]) -> dict[int, int]:
        """Feed these instances the step's edges that live long enough, and return their values."""
        if not expiries:
            return {}
        surveys = self._surveyor.for_feeds(expiries) if self._surveyor else {}
        self._placer.before_feeds([key for expiry in expiries for key in self._keys_of(expiry)])
        feeds = {
            expiry: [self._feed_shard(key, surveys.get(expiry)) for key in self._keys_of(expiry)]
            for expiry in expiries
        }
        self._shards.wait_for([feed for shards in feeds.values() for feed in shards])
        self._placer.after_feeds(feeds)
        return {expiry: _best_of(shards) for expiry, shards in feeds.items()}

    def fork(self, forks: Sequence[Fork]) -> None:
        """Make some instances, in order. A fork's parent may be made by an earlier one."""
        self._assign_forks(forks)

    def fork_for_values(self, forks: Sequence[Fork]) -> dict[int, int]:
        """Make some instances, and return the value at each expiry that one of them passed."""
        if not forks:
            return {}
        tasks = self._assign_forks(forks)
        self._shards.wait_for([shard for shards in tasks for shard in shards])
        values = {}
        for fork, shards in zip(forks, tasks, strict=True):
            for place, expiry in enumerate(fork.expiries):
                values[expiry] = max(shard.value[place] for shard in shards)
        return values

    def replay(self, expiry: int) -> None:
        """Make an instance, and feed it its view in the steps in which that came."""
        for key in self._keys_of(expiry):
            self._shards.owners[key] = self._placer.host_for(None, [expiry])
            self._shards.assign(InstanceHost.replay, key)

    def values_if_replayed(self) -> dict[int, int]:
        """Return the value that a replay would give now, for each expiry of a live edge."""
        replays: dict[int, list[TaskResult[int]]] = {}
        for expiry in self._shards.store.expiries():
            replays[expiry] = []
            for key in self._keys_of(expiry):
                self._shards.owners[key] = self._placer.host_for(None, [expiry])
                replays[expiry].append(self._shards.assign(InstanceHost.look_ahead, key))
            self.release(expiry)
        self._shards.synchronize()
        return {expiry: _best_of(shards) for expiry, shards in replays.items()}

    def answer(self, expiry: int) -> None:
        """Have an instance give the answer that is due."""
        keys = self._keys_of(expiry)
        self._placer.before_answer(keys)
        for key in keys:
            self._shards.assign(InstanceHost.answer, key)

    def release(self, expiry: int) -> None:
        """End an instance."""
        for key in self._keys_of(expiry):
            self._shards.release(key)

    def adopt(self, state: InstanceState) -> None:
        """Rebuild an instance from its small state."""
        for key in self._keys_of(state["expiry"]):
            self._shards.owners[key] = self._placer.host_for(None, [state["expiry"]])
            self._shards.assign(InstanceHost.adopt, key, state)
            self._note_change(key)

    def export(self, expiry: int) -> list[TaskResult[InstanceState]]:
        """Ask for the small state of each of an instance's shards."""
        return [self._shards.export(key) for key in self._keys_of(expiry)]

    def _keys_of(self, expiry: int) -> list[ShardKey]:
        return [(expiry, shard) for shard in self._shard_numbers]

    def _feed_shard(self, key: ShardKey, survey: Survey | None) -> TaskResult[int]:
        feed = self._shards.assign(InstanceHost.feed, key, survey)
        self._note_change(key)
        return feed

    def _assign_forks(self, forks: Sequence[Fork]) -> list[list[TaskResult[list[int]]]]:
        """Assign some forks, and return each one's task for each shard."""
        surveys = {}
        if self._surveyor:
            surveys = self._surveyor.for_forks([each for fork in forks for each in fork.expiries])
        return [
            [self._fork_shard(fork, shard, surveys) for shard in self._shard_numbers]
            for fork in forks
        ]

    def _fork_shard(
        self, fork: Fork, shard: int, surveys: dict[int, Survey]
    ) -> TaskResult[list[int]]:
        shards = self._shards
        key = (fork.expiries[0], shard)
        parent = None if fork.parent is None else (fork.parent, shard)
        host = self._placer.host_for(parent, fork.expiries)
        shards.owners[key] = host
        if parent is not None and shards.owners[parent] is not host:
            # The host rebuilds the parent under the new key, and then forks that copy in place.
            parent_state = shards.states_of([parent])[parent]
            shards.assign(InstanceHost.adopt, key, parent_state)
            parent = key
        its_surveys = [surveys[expiry] for expiry in fork.expiries] if surveys else None
        task = shards.assign(InstanceHost.fork, key, parent, fork.expiries, its_surveys)
        self._note_change(key)
        return task

    def _note_change(self, key: ShardKey) -> None:
        self._shards.note_change(key)
        self._placer.after_change(key)


def _best_of(shards: Sequence[TaskResult[int]]) -> int:
    """Return an instance's value, which is that of its best shard."""
    return max(shard.value for shard in shards)
