"""HistApprox in the coordinator, which holds the histogram while shard actors hold the instances.

An *instance* is a SieveADN that has been fed the edges that live until its *expiry*, which is a
step. Its *value* is the spread of its best seeds. The *histogram* is a list of *indices*, each a
record of an expiry, a value, and the *slot*: the number by which the index's instance is known. A
*fork* makes a new instance from a copy of the one with the next later expiry, if there is one.
`algorithms/histogram.py`, here called the *policy*, decides which indices there are.

An instance's thresholds are split into *shards*. A *host* is the object in an actor that holds
shards, and is their *owner*. A shard moves when one host *exports* its state and another *adopts*
that. Under *dedicated* placement a host holds at most one shard.

To *assign* a task only queues it. A *barrier* (`pool.synchronize`) sends the actors their tasks and
waits for them all. A step takes two, however many lifetimes its edges have: one for the values
after the new edges are fed, and one for the values of the new indices. Moving shards takes more.
Other tasks travel with the next barrier.

A *piece* is the edges of some steps, with the steps at which answers are due. To *play* it is to
add its edges to the graph, step by step. The router and every host each have a copy of the graph.
To *feed* an instance is to run it on more edges.
"""

from collections.abc import Callable
from statistics import fmean
from typing import Concatenate, NamedTuple, TypeAlias

import numpy as np

from tdn_ray.algorithms import histogram as policy
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.coordinator import Router
from tdn_ray.engines.ray.actors.pool import ActorPool, PooledActor, RemoteHost, TaskResult
from tdn_ray.engines.ray.instances.balancer import Balancer
from tdn_ray.engines.ray.instances.host import InstanceHost, ShardKey, new_instance_host
from tdn_ray.engines.ray.runtime.calls import Arguments, Ref, Value
from tdn_ray.engines.snapshots import Snapshot
from tdn_ray.kernels.graph.piece_cursor import new_cursor, play_until
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece, arrival_steps, merge

_INSTANCES_PER_GROWTH = 2  # a full dedicated pool grows by enough actors for this many instances

Host: TypeAlias = RemoteHost[InstanceHost]


class _Fork(NamedTuple):
    """A task that makes one shard of a new instance."""

    indices: Array  # a view of the histogram's indices whose values the task finds
    values: TaskResult[list[int]]  # the shard's value at each of those indices


class HistogramRouter(Router[Piece]):
    """Runs the paper's Algorithm 3, and has the hosts do all the work on instances."""

    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: Snapshot
    ) -> None:
        """Set the pool's actors up, and share the snapshot's instances out among them."""
        self._pool = pool
        self._settings = settings
        self._is_dedicated = execution.placement == "dedicated"
        self._shard_numbers = range(execution.shard_count(settings))
        self._store = GraphStore(snapshot.graph)
        # The latest piece, in Ray's object store. None until the first piece comes.
        self._stored_piece: Ref[Piece] | None = None
        self._hosts: list[Host] = []
        self._owners: dict[ShardKey, Host] = {}
        self._step_of_host: dict[Host, int] = {}  # how far each host has been told to play
        self._balancer: Balancer[Host] = Balancer()
        self._add_hosts(pool.actors)
        instances = snapshot.state.get("instances", [])
        self._histogram = policy.restored_histogram(settings.epsilon, instances)
        for slot, instance in enumerate(instances):
            for key in self._keys_of(slot):
                self._owners[key] = self._find_or_start_host()
                self._assign(InstanceHost.adopt, key, instance)
        pool.synchronize()

    def process(self, piece: Piece, stored: Ref[Piece]) -> tuple[Outcome, State]:
        """Play a piece. Return the hosts' merged outcome, and every instance's state afterwards."""
        self._stored_piece = stored
        for host in self._hosts:
            host.assign_stored(InstanceHost.begin, stored)
        own_outcome = self._play(piece)
        outcomes = [self._bring_up_to_date(host).assign(InstanceHost.end) for host in self._hosts]
        exports = [self._assign_to_shards(InstanceHost.export, slot) for slot in self._slots]
        self._pool.synchronize()
        outcome = merge([own_outcome, *(each.value for each in outcomes)])
        instances = [join_shards([shard.value for shard in shards]) for shards in exports]
        return outcome, {"instances": instances}

    def costs_of(self, piece: Piece, workload: Workload) -> Costs:
        cpu = workload.task_cpu
        return Costs(
            upkeep=cpu[InstanceHost.feed.__name__] + cpu[InstanceHost.fork.__name__],
            answering=cpu[InstanceHost.answer.__name__],
            steps=arrival_steps(piece.arrivals),
        )

    @property
    def _indices(self) -> Array:
        """The histogram's indices, by rising expiry. Writing to this view changes them."""
        return self._histogram.indices[: self._histogram.counts["size"]]

    @property
    def _slots(self) -> list[int]:
        return self._indices["slot"].tolist()

    def _keys_of(self, slot: int) -> list[ShardKey]:
        return [(slot, shard) for shard in self._shard_numbers]

    def _play(self, piece: Piece) -> Outcome:
        """Run Algorithm 3's loop over a piece, and return the router's own part of the outcome.

        That part gives the graph's size at each answer. The seeds are in the hosts' parts.
        """
        self._store.reserve(piece.arrivals, piece.attributes)
        updater = self._store.updater
        cursor = new_cursor(piece, most_seeds=0)
        answers = cursor.answers
        next_answer = 0
        steps_with_work = np.union1d(piece.arrivals["born"], piece.answer_steps)
        for step in steps_with_work.tolist():
            if not self._is_dedicated:  # dedicated hosts have one shard each: nothing to even out
                self._rebalance(step)
            # The step's new edges are `cursor.arrivals[first:beyond]`.
            first = cursor.upcoming["arrival"]
            play_until(updater, cursor, step)
            beyond = cursor.upcoming["arrival"]
            policy.shift(self._histogram, step)  # drops the indices that have expired
            self._release_dropped()
            if first < beyond:
                self._process_edges(cursor.arrivals[first:beyond])
            if next_answer < len(answers) and answers["step"][next_answer] == step:
                self._answer_from_first_instance()
                answers["live_nodes"][next_answer] = updater.graph.counts["nodes"]
                answers["live_edges"][next_answer] = updater.graph.counts["pairs"]
                next_answer += 1
        return Outcome(answers, cursor.seeds, oracle_calls=0, traversals=0)

    def _answer_from_first_instance(self) -> None:
        """Have the instance with the earliest expiry answer, since it has seen the most edges."""
        slots = self._slots
        if slots:  # there is no instance while no edge is live
            self._assign_to_shards(InstanceHost.answer, slots[0])

    def _process_edges(self, arrivals: Array) -> None:
        """Take in one step's edges: the paper's ProcessEdges, and then its ReduceRedundancy."""
        self._histogram = policy.with_room(self._histogram, len(arrivals), self._store.most_spread)
        self._feed(longest_expiry=arrivals["expiry"].max())
        self._add_indices(arrivals)
        fork_count = policy.reduce_redundancy(self._histogram)
        # Make instances for the new indices that are kept. Their values are known, so do not wait.
        self._assign_forks(fork_count)
        policy.drop_unwanted(self._histogram)
        self._release_dropped()

    def _feed(self, longest_expiry: int) -> None:
        """Feed the step's new edges to the instances, and wait for their new values.

        `longest_expiry` is the latest expiry of a new edge. Instances that expire after it get no
        new edge, and are left out. The balancer is told how long the feeds took.
        """
        fed_count = np.searchsorted(self._indices["expiry"], longest_expiry, "right")
        if not fed_count:
            return
        fed = self._indices[:fed_count]
        feeds = [self._assign_to_shards(InstanceHost.feed, slot) for slot in fed["slot"].tolist()]
        self._pool.synchronize()
        # An instance's value is that of its best shard.
        fed["value"] = [max(shard.value for shard in shards) for shards in feeds]
        seconds = [fmean(shard.cpu_seconds for shard in shards) for shards in feeds]
        steps_left = fed["expiry"] - self._store.now + 1
        self._balancer.note_feeds(steps_left, seconds)

    def _add_indices(self, arrivals: Array) -> None:
        """Add the indices that the new edges' lifetimes call for, and find their values."""
        fork_count = policy.plan_new_indices(self._histogram, arrivals)
        if not fork_count:
            return
        forks = self._assign_forks(fork_count)
        self._pool.synchronize()
        for fork in forks:  # a new index starts at 0, and ends with the value of its best shard
            fork.indices["value"] = np.maximum(fork.indices["value"], fork.values.value)

    def _assign_forks(self, count: int) -> list[_Fork]:
        """Assign a task for each shard of the `count` forks that the policy has just listed."""
        forks = []
        listed = self._histogram.forks[["source", "target", "first", "beyond"]][:count]
        for parent_slot, child_slot, first, beyond in listed.tolist():
            # The child passes these indices as it is fed, which gives a value for each.
            indices = self._indices[first:beyond]
            expiries = indices["expiry"].tolist()
            for shard in self._shard_numbers:
                child = (child_slot, shard)
                if parent_slot == NONE:  # no instance expires later, so there is none to copy
                    values = self._start_afresh(child, expiries)
                elif self._is_dedicated:
                    values = self._copy_to_own_host(child, (parent_slot, shard), expiries)
                else:
                    values = self._copy_beside_parent(child, (parent_slot, shard), expiries)
                forks.append(_Fork(indices, values))
        return forks

    def _start_afresh(self, child: ShardKey, expiries: list[int]) -> TaskResult[list[int]]:
        """Assign a fork from an empty shard, in the host that has the fewest shards."""
        self._owners[child] = self._find_or_start_host()
        return self._assign(InstanceHost.fork, child, None, expiries)

    def _copy_beside_parent(
        self, child: ShardKey, parent: ShardKey, expiries: list[int]
    ) -> TaskResult[list[int]]:
        """Assign a fork in the parent's own host, where the copy needs no transfer."""
        self._owners[child] = self._owners[parent]
        return self._assign(InstanceHost.fork, child, parent, expiries)

    def _copy_to_own_host(
        self, child: ShardKey, parent: ShardKey, expiries: list[int]
    ) -> TaskResult[list[int]]:
        """Assign a fork in an empty host. This takes a barrier, to fetch the parent's state.

        The host rebuilds the parent under the child's key, and then forks that copy in place.
        """
        self._owners[child] = self._find_or_start_host()
        parent_state = self._assign(InstanceHost.export, parent)
        self._pool.synchronize()
        self._assign(InstanceHost.adopt, child, parent_state.value)
        return self._assign(InstanceHost.fork, child, child, expiries)

    def _release_dropped(self) -> None:
        """Have the hosts forget the instances that the histogram has dropped."""
        kept_slots = set(self._slots)
        dropped = [(slot, shard) for slot, shard in self._owners if slot not in kept_slots]
        for key in dropped:
            owner = self._owners.pop(key)
            owner.assign(InstanceHost.release, key)

    def _rebalance(self, step: int) -> None:
        """Move shards from busy hosts to idle ones, before `step` is played.

        The adoptions are sent with the feeds of `step`, so the idle hosts do them in time that they
        would have spent waiting for the busy ones.
        """
        expiry_of = dict(self._indices[["slot", "expiry"]].tolist())
        steps_left = {(slot, shard): expiry_of[slot] - step + 1 for slot, shard in self._owners}
        moves = self._balancer.plan(self._hosts, self._owners, steps_left)
        if not moves:
            return
        states = {key: self._assign(InstanceHost.export, key) for key in moves}
        self._pool.synchronize()
        for key, new_owner in moves.items():
            self._owners[key].assign(InstanceHost.release, key)
            self._owners[key] = new_owner
        adoptions = [self._assign(InstanceHost.adopt, key, states[key].value) for key in moves]
        self._balancer.note_adoptions(adoptions)

    def _find_or_start_host(self) -> Host:
        """Return the host with the fewest shards.

        Under dedicated placement the host must be empty, so start more actors if no host is.
        """
        owners = list(self._owners.values())
        emptiest = min(self._hosts, key=owners.count)
        if self._is_dedicated and emptiest in owners:
            old_count = len(self._hosts)
            self._pool.grow_to(old_count + _INSTANCES_PER_GROWTH * len(self._shard_numbers))
            self._add_hosts(self._pool.actors[old_count:])
            return self._hosts[old_count]
        return emptiest

    def _add_hosts(self, actors: list[PooledActor]) -> None:
        """Give each actor a host with a copy of the graph as it stands."""
        graph = self._store.snapshot()
        for actor in actors:
            host = actor.set_up(new_instance_host, self._settings, graph, len(self._shard_numbers))
            self._hosts.append(host)
            if self._stored_piece is None:
                # There is no piece to play yet, so mark the host as up to date.
                self._step_of_host[host] = self._store.now
            else:
                # The host joins in mid-piece. It gets no entry in `_step_of_host`, so that it is
                # told to play up to the present step before its first task.
                host.assign_stored(InstanceHost.begin, self._stored_piece)

    def _assign_to_shards(
        self, method: Callable[[InstanceHost, ShardKey], Value], slot: int
    ) -> list[TaskResult[Value]]:
        """Assign the same task for each shard of an instance."""
        return [self._assign(method, key) for key in self._keys_of(slot)]

    def _assign(
        self,
        method: Callable[Concatenate[InstanceHost, ShardKey, Arguments], Value],
        key: ShardKey,
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        """Assign a task on one shard to its owner, to be done at the present step."""
        owner = self._bring_up_to_date(self._owners[key])
        result = owner.assign(method, key, *arguments, **keywords)
        result.is_movable = True  # any host could have held the shard
        return result

    def _bring_up_to_date(self, host: Host) -> Host:
        """Have a host play up to the present step before its next task, and return the host."""
        now = self._store.now
        if self._step_of_host.get(host) != now:
            self._step_of_host[host] = now
            host.assign(InstanceHost.play_until, now)
        return host
