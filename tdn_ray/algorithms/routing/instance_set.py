"""What a policy can do to instances. Each action is a task for every shard of the instance."""

from collections.abc import Sequence
from typing import NamedTuple

from tdn_ray.algorithms.routing.host import InstanceHost, ShardKey
from tdn_ray.algorithms.routing.placers import Placer
from tdn_ray.algorithms.routing.shards import Shards
from tdn_ray.algorithms.small_state import InstanceState
from tdn_ray.model.labels import Label
from tdn_ray.model.tasks import TaskResult


class Fork(NamedTuple):
    """An instance that is being made from a copy of another."""

    expiries: list[int]  # those that it passes as it is fed, in rising order. The first is its own.
    shards: list[TaskResult[list[int]]]  # each shard's value at each of those


class InstanceSet:
    """The instances of one algorithm, by expiry. Only the methods that return values wait."""

    def __init__(self, shards: Shards, placer: Placer, shard_count: int, surveys: bool) -> None:
        """If `surveys`, an instance's shards divide the work on single nodes before each feed."""
        self._surveys = surveys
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
        self._placer.before_work([key for expiry in expiries for key in self._keys_of(expiry)])
        own_spreads = self._survey(expiries) if self._surveys else {}
        feeds = {
            expiry: [
                self._feed_shard(key, own_spreads.get(expiry)) for key in self._keys_of(expiry)
            ]
            for expiry in expiries
        }
        self._shards.synchronize()
        self._placer.after_feeds(feeds)
        return {expiry: _best_of(shards) for expiry, shards in feeds.items()}

    def fork(self, parent: int | None, expiries: list[int]) -> Fork:
        """Make the instance for `expiries[0]` from a copy of `parent`, or from an empty one.

        The copy is fed the edges that it lacks in a batch for each of `expiries`, the last first.
        """
        shards = []
        for shard in self._shard_numbers:
            parent_key = None if parent is None else (parent, shard)
            shards.append(self._fork_shard((expiries[0], shard), parent_key, expiries))
        return Fork(expiries, shards)

    def values_of(self, forks: Sequence[Fork]) -> dict[int, int]:
        """Wait for some forks, and return the value at each expiry that they passed."""
        if forks:
            self._shards.synchronize()
        values = {}
        for fork in forks:
            for place, expiry in enumerate(fork.expiries):
                values[expiry] = max(shard.value[place] for shard in fork.shards)
        return values

    def replay(self, expiry: int) -> None:
        """Make an instance, and feed it its view in the steps in which that came."""
        for key in self._keys_of(expiry):
            self._shards.owners[key] = self._placer.host_for(None, [expiry])
            self._shards.assign(InstanceHost.replay, key)

    def answer(self, expiry: int) -> None:
        """Have an instance give the answer that is due."""
        keys = self._keys_of(expiry)
        self._placer.before_work(keys, expiry=self.now)  # an answer is about every live edge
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

    def _survey(self, expiries: Sequence[int]) -> dict[int, dict[Label, int]]:
        """Return each candidate's own spread, in each of these instances' views."""
        keys = [key for expiry in expiries for key in self._keys_of(expiry)]
        surveys = {key: self._shards.assign(InstanceHost.survey, key) for key in keys}
        self._shards.synchronize()
        own_spreads: dict[int, dict[Label, int]] = {expiry: {} for expiry in expiries}
        for (expiry, _), survey in surveys.items():
            own_spreads[expiry] |= survey.value
        return own_spreads

    def _feed_shard(self, key: ShardKey, own_spreads: dict[Label, int] | None) -> TaskResult[int]:
        feed = self._shards.assign(InstanceHost.feed, key, own_spreads)
        self._note_change(key)
        return feed

    def _fork_shard(
        self, key: ShardKey, parent: ShardKey | None, expiries: list[int]
    ) -> TaskResult[list[int]]:
        shards = self._shards
        host = self._placer.host_for(parent, expiries)
        shards.owners[key] = host
        if parent is not None and shards.owners[parent] is not host:
            # The host rebuilds the parent under the new key, and then forks that copy in place.
            parent_state = shards.states_of([parent])[parent]
            shards.assign(InstanceHost.adopt, key, parent_state)
            parent = key
        fork = shards.assign(InstanceHost.fork, key, parent, expiries)
        self._note_change(key)
        return fork

    def _note_change(self, key: ShardKey) -> None:
        self._shards.note_change(key)
        self._placer.after_change(key)


def _best_of(shards: Sequence[TaskResult[int]]) -> int:
    """Return an instance's value, which is that of its best shard."""
    return max(shard.value for shard in shards)
