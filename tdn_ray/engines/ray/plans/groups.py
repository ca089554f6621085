"""The plan for groups: each piece of the stream is split among the actors that own its groups.

A *group* is the interactions with one value of `--by`, and has a graph of its own. A group's name
decides its *bucket*. Each actor has a *host* that owns whole buckets, and an *owner* is the number
of such a host. A bucket's *load* is its edges and the seconds of work on them.

Now and then a *census* asks each host for its buckets' loads. If other owners would even the load
out, the engine has the groups moved.

A *piece* is the edges of some steps, with the steps at which answers are due. To *assign* a call to
a host only queues it. The pool's `send` sends all that is queued, and its `receive` waits for the
results and fills them in.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Concatenate, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.buckets import BucketHost, Shares, buckets_of
from tdn_ray.engines.groups.host import compile_group_kernels, empty_outcome
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.ray.actors.pool import ActorPool, Call
from tdn_ray.engines.ray.plans.plan import Plan
from tdn_ray.engines.ray.runtime.calls import Arguments, Value
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.tasks import TaskResult

# The seconds of work between censuses. The interval starts short, because a stream's first steps
# say little about the rest. It doubles at each census, up to the longest.
FIRST_CENSUS_SECONDS = 0.05
_LONGEST_CENSUS_SECONDS = 10


class SubmittedGroupPiece(NamedTuple):
    """A piece that has been submitted and not collected."""

    piece: GroupPiece


class _Result(NamedTuple):
    """What the actors give back for one piece."""

    outcome: GroupOutcome
    seconds: float  # the processor time of the busiest actor
    workload: Workload


class _Sent(NamedTuple):
    """A piece that the actors are working on. The results are filled in by `ActorPool.receive`."""

    piece: GroupPiece
    calls: list[Call]
    outcomes: dict[int, TaskResult[GroupOutcome]]  # by owner
    loads: list[TaskResult[Array]]  # each actor's; empty unless a census went with the piece


def new_bucket_host(settings: Settings, execution: Execution) -> BucketHost:
    """Return a host that has no groups, with its kernels loaded. This runs in each actor."""
    compile_group_kernels(settings.kernel_set)
    return BucketHost(settings, execution, GroupsSnapshot())


class GroupPlan(Plan[SubmittedGroupPiece, _Result]):
    """Gives each actor a `BucketHost`, and sends each the edges of the groups that it owns.

    All its methods but `send` and `receive` may be called only when every piece that has been sent
    has been received.
    """

    depth = 4  # how many pieces may have been sent and not received

    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: GroupsSnapshot
    ) -> None:
        """Give each actor a host, load the snapshot's groups into them, and wait for all that."""
        self._pool = pool
        self._shares = Shares(len(pool.actors))  # each bucket's owner and load
        self._sent: deque[_Sent] = deque()
        self._live_edge_counts = [0] * len(pool.actors)  # by owner
        self._seconds_between_censuses = FIRST_CENSUS_SECONDS
        self._seconds_until_census = FIRST_CENSUS_SECONDS
        # Each bucket's owner as the last census would have it. None if no move is due.
        self.better_owners: Array | None = None

        self._hosts = [actor.set_up(new_bucket_host, settings, execution) for actor in pool.actors]
        pool.receive(pool.send())
        self._load(snapshot)

    def wait_until_ready(self) -> None:
        """Return at once, since making the plan has waited for the actors."""

    def send(self, submitted: SubmittedGroupPiece) -> None:
        started = time.perf_counter()
        piece = submitted.piece
        edge_counts = np.bincount(piece.groups)
        owners = self._shares.owners_for(piece.names, edge_counts)  # new buckets get owners here
        # If answers are due, even a host that gets no edges must answer for its groups.
        outcomes = {
            owner: host.assign(BucketHost.process, piece.of_groups(owners == owner))
            for owner, host in enumerate(self._hosts)
            if len(piece.answer_steps) or owner in owners
        }
        loads = self._assign_census_if_due()
        self._sent.append(_Sent(piece, self._pool.send(), outcomes, loads))
        self._pool.workload.transfer += time.perf_counter() - started

    def receive(self) -> _Result:
        self._pool.receive(self._sent[0].calls)
        sent = self._sent.popleft()
        for owner, result in sent.outcomes.items():
            self._live_edge_counts[owner] = result.value.live_edges
        outcome = self._combined_outcome(sent)
        seconds = max((result.cpu_seconds for result in sent.outcomes.values()), default=0.0)

        self._seconds_until_census -= seconds
        if sent.loads:  # a census went with this piece
            self._shares.note([result.value for result in sent.loads])
            self.better_owners = self._shares.better_owners()
        # No number of actors could share the work on the slowest group.
        self._pool.workload.indivisible_cpu += outcome.longest_seconds
        return _Result(outcome, seconds, self._pool.take_workload())

    def copy_of(self, group: str) -> SavedGroups | None:
        """Fetch a copy of one group from its owner. Return None if there is no such group."""
        [bucket] = buckets_of(LabelColumn.of([group]))
        owner = self._shares.owners[bucket]
        if owner == NONE:  # the bucket has never had an edge
            return None
        return self._ask(owner, BucketHost.copy_of, group)

    def move_groups(self) -> None:
        """Move buckets to their `better_owners`, and set that back to None."""
        owners = self._shares.owners
        wanted = self.better_owners
        self.better_owners = None
        if wanted is None:  # a recovery has replaced the plan that took the census with this one
            return
        # A bucket that had no owner at the census has NONE in `wanted`, and stays where it is.
        are_moving = (wanted != owners) & (wanted != NONE)
        for giver, taker in set(zip(owners[are_moving], wanted[are_moving], strict=True)):
            are_between_them = are_moving & (owners == giver) & (wanted == taker)
            for buckets in self._shares.in_portions(are_between_them):
                packed = self._ask(giver, BucketHost.pack, buckets, is_leaving=True)
                self._ask(taker, BucketHost.unpack, packed)
        owners[are_moving] = wanted[are_moving]

    def packed_groups(self) -> Iterator[bytes]:
        """Give all the groups as bytes, fetching a few buckets at a time."""
        for owner in range(len(self._hosts)):
            for buckets in self._shares.in_portions(self._shares.owners == owner):
                yield from self._ask(owner, BucketHost.pack, buckets, is_leaving=False)

    def _combined_outcome(self, sent: _Sent) -> GroupOutcome:
        """Return a piece's outcome over all the hosts, once its results have come."""
        outcomes = [empty_outcome(sent.piece)]  # in case no host had any work
        outcomes += [result.value for result in sent.outcomes.values()]
        # Count the edges of every host, even one that had no work in this piece.
        return GroupOutcome.combined(outcomes)._replace(live_edges=sum(self._live_edge_counts))

    def _load(self, snapshot: GroupsSnapshot) -> None:
        """Give the hosts a snapshot's saved groups, and then replay the pieces that followed.

        The parts are read and sent one by one, so that this process never holds them all.
        """
        for saved in snapshot.each_saved():
            self._hand_to_owners(saved)
        for piece in snapshot.each_piece():
            self.send(SubmittedGroupPiece(piece))
            if len(self._sent) == self.depth:
                self.receive()
        while self._sent:
            self.receive()

    def _hand_to_owners(self, saved: SavedGroups) -> None:
        """Send each saved group to its owner. A bucket that has no owner gets one."""
        edge_counts = saved.heads["edges"]
        owners = self._shares.owners_for(saved.names, edge_counts)
        for owner in np.unique(owners).tolist():
            self._ask(owner, BucketHost.adopt, saved.of_groups(np.flatnonzero(owners == owner)))

    def _assign_census_if_due(self) -> list[TaskResult[Array]]:
        """Ask each host for its loads if a census is due, and set the time of the next census.

        Return the results to come, or an empty list if no census is due. A single host never needs
        one, since its groups have nowhere to move.
        """
        if self._seconds_until_census > 0 or len(self._hosts) < 2:
            return []
        seconds = min(2 * self._seconds_between_censuses, _LONGEST_CENSUS_SECONDS)
        self._seconds_between_censuses = seconds
        self._seconds_until_census = seconds
        return [host.assign(BucketHost.loads) for host in self._hosts]

    def _ask(
        self,
        owner: int,
        method: Callable[Concatenate[BucketHost, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Value:
        """Call a method of one actor's host, and wait for what it returns."""
        result = self._hosts[owner].assign(method, *arguments, **keywords)
        self._pool.receive(self._pool.send())
        return result.value
