"""Which host holds each shard, and sending it that shard's tasks.

A shard's *owner* is the host that holds it. A shard moves when its owner *exports* its small state,
and another host *adopts* that.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, Concatenate

from tdn_ray.algorithms.routing.host import InstanceHost, ShardKey
from tdn_ray.algorithms.routing.pool import Arguments, Host, HostPool
from tdn_ray.algorithms.small_state import InstanceState
from tdn_ray.kernels.graph.store import GraphSnapshot, GraphStore
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.model.tasks import TaskResult, Value


class Shards:
    """Gives tasks to hosts. A host is told to play up to the router's step only if it has a task.

    Attributes:
        store: the router's copy of the graph, which stands at the present step.
        hosts: all the hosts so far.
        owners: the host of each shard.
        after_barrier: a function to call after each, with the hosts that were waited for.
    """

    def __init__(
        self,
        pool: HostPool,
        store: GraphStore,
        host_with_graph: Callable[[GraphSnapshot], InstanceHost],
    ) -> None:
        self.store = store
        self.hosts: list[Host] = []
        self.owners: dict[ShardKey, Host] = {}
        self.after_barrier: Callable[[Collection[Host]], None] = lambda hosts: None
        self._pool = pool
        self._host_with_graph = host_with_graph
        self._piece: Piece | None = None  # None until the first piece comes
        self._step_of_host: dict[Host, int] = {}  # how far each host has been told to play
        self._exports: dict[ShardKey, TaskResult[InstanceState]] = {}  # of unchanged shards
        self._host_of_task: dict[TaskResult[Any], Host] = {}  # since all were last waited for
        self.add_hosts(pool.size)

    def add_hosts(self, count: int) -> None:
        """Make so many more hosts, each with a copy of the graph as it stands."""
        make_host = partial(self._host_with_graph, self.store.snapshot())
        for host in self._pool.add_hosts(count, make_host):
            self.hosts.append(host)
            if self._piece is None:  # there is nothing to play yet
                self._step_of_host[host] = self.store.now
            else:  # it joins in mid-piece, and is told to play up to the step before its first task
                self._pool.begin(host, self._piece)

    def begin_piece(self, piece: Piece) -> None:
        self._piece = piece
        for host in self.hosts:
            self._pool.begin(host, piece)

    def end_piece(self) -> list[TaskResult[Outcome]]:
        """Ask each host for its share of the piece's outcome."""
        return [self._up_to_date(host).assign(InstanceHost.end) for host in self.hosts]

    def assign(
        self,
        method: Callable[Concatenate[InstanceHost, ShardKey, Arguments], Value],
        key: ShardKey,
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        """Assign a task on one shard to its owner, to be done at the present step."""
        result = self.assign_to(self.owners[key], method, key, *arguments, **keywords)
        result.shard_key = key
        return result

    def assign_to(
        self,
        host: Host,
        method: Callable[Concatenate[InstanceHost, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> TaskResult[Value]:
        """Assign a task to any host, to be done at the present step."""
        result = self._up_to_date(host).assign(method, *arguments, **keywords)
        self._host_of_task[result] = host
        return result

    def export(self, key: ShardKey) -> TaskResult[InstanceState]:
        """Ask for a shard's small state, unless that has been done since it last changed."""
        if key not in self._exports:
            self._exports[key] = self.assign(InstanceHost.export, key)
        return self._exports[key]

    def note_change(self, key: ShardKey) -> None:
        """Forget a shard's small state, which a task has outdated."""
        self._exports.pop(key, None)

    def is_state_at_hand(self, key: ShardKey) -> bool:
        """Whether a shard could be moved or copied to another host with no barrier."""
        return key in self._exports and self._exports[key].is_done

    def states_of(self, keys: Iterable[ShardKey]) -> dict[ShardKey, InstanceState]:
        """Return these shards' small states. That takes a barrier, unless all are at hand."""
        exports = {key: self.export(key) for key in keys}
        if pending := [export for export in exports.values() if not export.is_done]:
            self.wait_for(pending)
        return {key: export.value for key, export in exports.items()}

    def move(self, new_owners: Mapping[ShardKey, Host]) -> list[TaskResult[None]]:
        """Move shards to other hosts, and return the tasks that adopt them."""
        states = self.states_of(new_owners)
        for key, new_owner in new_owners.items():
            release = self.owners[key].assign(InstanceHost.release, key)
            release.shard_key = key
            self.owners[key] = new_owner
        return [self.assign(InstanceHost.adopt, key, state) for key, state in states.items()]

    def release(self, key: ShardKey) -> None:
        """Have a shard's owner forget it."""
        self.note_change(key)
        release = self.owners.pop(key).assign(InstanceHost.release, key)
        release.shard_key = key

    def synchronize(self) -> None:
        """Wait for every task that has been assigned."""
        self._pool.synchronize()
        self._host_of_task.clear()
        self.after_barrier(self.hosts)

    def wait_for(self, tasks: Collection[TaskResult[Any]]) -> None:
        """Wait for some tasks. Hosts that have none of them go on with their own."""
        self._pool.synchronize(tasks)
        self.after_barrier({self._host_of_task[task] for task in tasks})

    def _up_to_date(self, host: Host) -> Host:
        """Have a host play up to the present step before its next task, and return the host."""
        now = self.store.now
        if self._step_of_host.get(host) != now:
            self._step_of_host[host] = now
            host.assign(InstanceHost.play_until, now)
        return host
