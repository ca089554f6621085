"""The plan for groups: each piece is split among the actors that own its groups."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Concatenate, NamedTuple, SupportsBytes

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.buckets import BucketHost, Shares, buckets_of
from tdn_ray.engines.groups.engine import compile_group_kernels
from tdn_ray.engines.groups.host import nothing_for
from tdn_ray.engines.groups.packing import GroupsSnapshot, unpack_groups, unpack_piece
from tdn_ray.engines.local import all_shards
from tdn_ray.engines.ray.actors.pool import ActorPool, Call, TaskResult
from tdn_ray.engines.ray.plans.plan import Plan
from tdn_ray.engines.ray.runtime.calls import Arguments, Value
from tdn_ray.model.arrays import Array
from tdn_ray.model.groups import GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.model.labels import LabelColumn

# Of work. Each wait is twice the last, since a stream's first steps say little about the rest.
FIRST_CENSUS_SECONDS, _LONGEST_CENSUS_SECONDS = 0.05, 10


class SubmittedGroupPiece(NamedTuple):
    piece: GroupPiece
    stored: SupportsBytes


class _Result(NamedTuple):
    outcome: GroupOutcome
    seconds: float  # of the busiest actor
    workload: Workload


class _Sent(NamedTuple):
    piece: GroupPiece
    calls: list[Call]
    outcomes: dict[int, TaskResult[GroupOutcome]]  # by actor
    loads: list[TaskResult[Array]]


def new_bucket_host(settings: Settings, assignment: ShardAssignment) -> BucketHost:
    """Return a host that has no groups, with its kernels loaded. This runs in each actor."""
    compile_group_kernels(settings.kernel_set)
    return BucketHost(settings, assignment)


class GroupPlan(Plan[SubmittedGroupPiece, _Result]):
    """All but `send` and `receive` need a moment with no piece in flight."""

    depth = 4

    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: GroupsSnapshot
    ) -> None:
        """It takes the snapshot's parts one by one, so that the driver never holds them all."""
        self._pool, self._shares = pool, Shares(len(pool.actors))
        self._sent: deque[_Sent] = deque()
        self._live_edges = [0] * len(pool.actors)
        self._census_seconds = self._until_census = FIRST_CENSUS_SECONDS
        self.better_owners: Array | None = None
        shards = all_shards(settings, execution)
        self._hosts = [actor.set_up(new_bucket_host, settings, shards) for actor in pool.actors]
        pool.receive(pool.send())
        for saved in map(unpack_groups, snapshot.saved):
            owners = self._shares.owners_for(saved.names, saved.heads["edges"])
            for owner in np.unique(owners).tolist():
                self._ask(owner, BucketHost.adopt, saved.of_groups(np.flatnonzero(owners == owner)))
        for stored in snapshot.pieces:
            self.send(SubmittedGroupPiece(unpack_piece(stored), stored))
            if len(self._sent) == self.depth:
                self.receive()
        while self._sent:
            self.receive()

    def wait_until_ready(self) -> None:
        pass

    def send(self, submitted: SubmittedGroupPiece) -> None:
        started, piece, pool = time.perf_counter(), submitted.piece, self._pool
        owners = self._shares.owners_for(piece.names, np.bincount(piece.groups))
        outcomes = {
            place: host.assign(BucketHost.process, piece.of_groups(owners == place))
            for place, host in enumerate(self._hosts)
            if len(piece.answer_steps) or place in owners
        }
        loads = []
        if self._until_census <= 0 and pool.actors[1:]:
            self._census_seconds = min(2 * self._census_seconds, _LONGEST_CENSUS_SECONDS)
            self._until_census = self._census_seconds
            loads = [host.assign(BucketHost.loads) for host in self._hosts]
        self._sent.append(_Sent(piece, pool.send(), outcomes, loads))
        pool.workload.transfer += time.perf_counter() - started

    def receive(self) -> _Result:
        self._pool.receive(self._sent[0].calls)
        piece, _, results, loads = self._sent.popleft()
        for place, result in results.items():
            self._live_edges[place] = result.value.live_edges
        outcome = GroupOutcome.combined([nothing_for(piece), *(x.value for x in results.values())])
        seconds = max((each.cpu_seconds for each in results.values()), default=0)
        self._until_census -= seconds
        if loads:
            self._shares.note([each.value for each in loads])
            self.better_owners = self._shares.better_owners()
        self._pool.workload.indivisible_cpu += outcome.longest_seconds
        outcome = outcome._replace(live_edges=sum(self._live_edges))
        return _Result(outcome, seconds, self._pool.take_workload())

    def copy_of(self, group: str) -> SavedGroups | None:
        owner = self._shares.owners[buckets_of(LabelColumn.of([group]))[0]]
        # A bucket with no owner is in no actor.
        return self._ask(owner, BucketHost.copy_of, group)

    def move_groups(self) -> None:
        owners, wanted, self.better_owners = self._shares.owners, self.better_owners, None
        if wanted is None:  # this plan has replaced the one that measured
            return
        are_moving = (wanted != owners) & (wanted >= 0)
        for giver, taker in set(zip(owners[are_moving], wanted[are_moving], strict=True)):
            for buckets in self._shares.in_portions(
                are_moving & (owners == giver) & (wanted == taker)
            ):
                packed = self._ask(giver, BucketHost.pack, buckets, is_leaving=True)
                self._ask(taker, BucketHost.unpack, packed)
        owners[are_moving] = wanted[are_moving]

    def packed_groups(self) -> Iterator[bytes]:
        for place in range(len(self._pool.actors)):
            for buckets in self._shares.in_portions(self._shares.owners == place):
                yield from self._ask(place, BucketHost.pack, buckets, is_leaving=False)

    def _ask(
        self,
        place: int,
        method: Callable[Concatenate[BucketHost, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Value:
        result = self._hosts[place].assign(method, *arguments, **keywords)
        self._pool.receive(self._pool.send())
        return result.value
