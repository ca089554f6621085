"""The ways of choosing a host for each shard. No answer depends on the choice."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import count
from statistics import fmean

import numpy as np

from tdn_ray.algorithms.routing.balancer import Balancer
from tdn_ray.algorithms.routing.host import ShardKey
from tdn_ray.algorithms.routing.pool import Host
from tdn_ray.algorithms.routing.shards import Shards
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.pieces import id_count
from tdn_ray.model.tasks import TaskResult

_INSTANCES_PER_GROWTH = 2  # a full dedicated pool grows by enough hosts for this many instances


class Placer:
    """Puts a copy beside its parent, and any other new shard in the emptiest host.

    It never moves a shard. The methods that do nothing here are the moments at which others may.
    """

    def __init__(self, shards: Shards, shard_count: int) -> None:
        self._shards = shards
        self._shard_count = shard_count
        self._turns = count(1)
        self._last_turn: Counter[Host] = Counter()  # at which each host was given a new shard

    def host_for(self, parent: ShardKey | None, expiries: Sequence[int]) -> Host:
        """Return the host for a new shard, which is to be fed down to each of these expiries."""
        if parent is None:
            return self._emptiest_host()
        return self._shards.owners[parent]  # where the copy needs no transfer

    def host_for_survey(self, expiry: int, part_count: int) -> Host:
        """Return the host for one of the parts of a survey of the view with this expiry."""
        hosts = self._shards.hosts
        return hosts[next(self._turns) % len(hosts)]

    def before_step(self, step: int) -> None:
        """Prepare for a step that is about to be played."""

    def before_feeds(self, keys: Sequence[ShardKey]) -> None:
        """Prepare for these shards to be fed."""

    def before_answer(self, keys: Sequence[ShardKey]) -> None:
        """Prepare for the shards of one instance to give an answer."""

    def after_change(self, key: ShardKey) -> None:
        """Take note that a task which makes or feeds a shard has been assigned."""

    def after_feeds(self, feeds: Mapping[int, Sequence[TaskResult[int]]]) -> None:
        """Take note of a step's feeds, which are done. They are by rising expiry, and by shard."""

    def _emptiest_host(self) -> Host:
        """Return the host with the fewest shards. Equals take turns."""
        held = Counter(self._shards.owners.values())
        host = min(self._shards.hosts, key=lambda host: (held[host], self._last_turn[host]))
        self._last_turn[host] = next(self._turns)
        return host


class DedicatedPlacer(Placer):
    """Gives each shard a host of its own, and makes more hosts when none is empty."""

    def host_for(self, parent: ShardKey | None, expiries: Sequence[int]) -> Host:
        if len(self._shards.owners) == len(self._shards.hosts):
            self._shards.add_hosts(_INSTANCES_PER_GROWTH * self._shard_count)
        return self._emptiest_host()


class BalancingPlacer(Placer):
    """Moves shards from busy hosts to idle ones, where that repays the cost of rebuilding them."""

    def __init__(self, shards: Shards, shard_count: int) -> None:
        super().__init__(shards, shard_count)
        self.balancer: Balancer[Host] = Balancer()

    def before_step(self, step: int) -> None:
        """Move any shards. Idle hosts adopt them while they would have waited for the busy ones."""
        shards = self._shards
        steps_left = {(expiry, shard): expiry - step + 1 for expiry, shard in shards.owners}
        if moves := self.balancer.plan(shards.hosts, shards.owners, steps_left):
            self.balancer.note_adoptions(shards.move(moves))

    def after_feeds(self, feeds: Mapping[int, Sequence[TaskResult[int]]]) -> None:
        steps_left = np.array(list(feeds)) - self._shards.store.now + 1
        seconds = [fmean(feed.cpu_seconds for feed in shards) for shards in feeds.values()]
        self.balancer.note_feeds(steps_left, seconds)


class RoundPlacer(Placer):
    """Deals out the tasks between two barriers afresh, the longest first, each to the idlest host.

    It is for the user's own objective, whose shards cost next to nothing to move. It asks for each
    shard's state whenever that changes, so that a move needs no barrier. A task's *cost* is taken
    to be the number of nodes in its view, since the function is called for each.
    """

    def __init__(self, shards: Shards, shard_count: int) -> None:
        super().__init__(shards, shard_count)
        shards.after_barrier = self._after_barrier
        self._loads: Counter[Host] = Counter()  # the costs of the tasks that each has yet to do
        self._first_expiry = FOREVER  # of any live edge
        self._last_expiries = np.empty(0, np.int64)  # of the live nodes, in rising order
        self._step_at_expiries = NONE

    def host_for(self, parent: ShardKey | None, expiries: Sequence[int]) -> Host:
        return self._deal(parent, cost=sum(map(self._nodes_in_view, expiries)))

    def host_for_survey(self, expiry: int, part_count: int) -> Host:
        return self._deal(None, cost=self._nodes_in_view(expiry) // part_count + 1)

    def before_feeds(self, keys: Sequence[ShardKey]) -> None:
        self._deal_shards({(expiry, shard): self._nodes_in_view(expiry) for expiry, shard in keys})

    def before_answer(self, keys: Sequence[ShardKey]) -> None:
        node_count = self._nodes_in_view(self._shards.store.now)
        expiry, _ = keys[0]
        if expiry > self._first_expiry:  # a copy must be fed. Otherwise there is little to do.
            self._deal_shards(dict.fromkeys(keys, node_count))

    def after_change(self, key: ShardKey) -> None:
        self._shards.export(key)

    def _after_barrier(self, awaited: Collection[Host]) -> None:
        """Take the time that has passed off the loads. It is that of the busiest awaited host."""
        passed = max((self._loads[host] for host in awaited), default=0)
        self._loads -= Counter(dict.fromkeys(self._loads, passed))  # which stops at 0

    def _deal_shards(self, costs: Mapping[ShardKey, int]) -> None:
        """Move shards to the hosts that are to do their next tasks, which have these costs."""
        moves = {}
        for key in sorted(costs, key=costs.__getitem__, reverse=True):
            host = self._deal(key, costs[key])
            if host is not self._shards.owners[key]:
                moves[key] = host
        self._shards.move(moves)

    def _deal(self, key: ShardKey | None, cost: int) -> Host:
        """Choose a host for a task that needs this shard's state, or none, and add to its load."""
        shards = self._shards
        owner = None if key is None else shards.owners[key]
        if key is None or shards.is_state_at_hand(key):
            host = min(shards.hosts, key=lambda host: (self._loads[host], host is not owner))
        else:  # only the owner will have the state in time
            host = shards.owners[key]
        self._loads[host] += cost
        return host

    def _nodes_in_view(self, expiry: int) -> int:
        store = self._shards.store
        if self._step_at_expiries != store.now:
            self._step_at_expiries = store.now
            edges = store.snapshot().arrivals
            self._first_expiry = int(edges["expiry"].min(initial=FOREVER))
            by_id = np.zeros(id_count(edges), np.int64)
            for end in ("source", "target"):
                np.maximum.at(by_id, edges[end], edges["expiry"])
            self._last_expiries = np.sort(by_id[by_id > 0])
        return len(self._last_expiries) - int(self._last_expiries.searchsorted(expiry))
