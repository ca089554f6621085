"""The one way to a Ray: the program's own, a cluster that we join, or a private one.

Ray is never started with its defaults, which `private.py` says more about.
"""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import ray
from ray._private import auto_init_hook, worker
from ray.cluster_utils import Cluster

from tdn_ray.engines.ray.forks import forget_ray
from tdn_ray.engines.ray.joining import join
from tdn_ray.engines.ray.launching import private_environment
from tdn_ray.engines.ray.private import (
    disconnect,
    private_ray,
    start_alone,
    temp_dir,
)
from tdn_ray.model.notices import RunError, SettingsError


class Connection:
    """A Ray that this process's engines share, until the last of them has closed."""

    def __init__(self, cpus: int, address: str | None) -> None:
        self.users, self.address, self._process = 0, address, os.getpid()
        self._node: Any = None
        self.is_ours = not ray.is_initialized()
        self.is_private = self.is_ours and address is None
        with ExitStack() as exits:
            # Otherwise any call after a shutdown would start Ray again, with its defaults.
            exits.enter_context(mock.patch.object(auto_init_hook, "enable_auto_connect", False))
            if self.is_ours:
                exits.enter_context(_notices_on_standard_error())
            if self.is_private:
                exits.enter_context(private_ray(lambda home: start_alone(cpus, home)))
            elif self.is_ours:
                exits.callback(disconnect, lambda node: self._node in (None, node))
                join(str(address))
            self._node, self._exits = worker.global_worker.node, exits.pop_all()

    @property
    def is_inherited(self) -> bool:
        return os.getpid() != self._process

    @property
    def is_open(self) -> bool:
        """False if the program has shut Ray down, even if it has since started another."""
        is_same = ray.is_initialized() and worker.global_worker.node is self._node
        return is_same and not self.is_inherited

    @property
    def outlives_last_user(self) -> bool:
        return self.users > 1 or not self.is_ours

    def close(self) -> None:
        self._exits.close()


_lock = threading.RLock()
_connections: list[Connection] = []  # only the last can be open


@contextmanager
def using_ray(cpus: int, address: str | None = None) -> Iterator[Connection]:
    """Use the program's own Ray, or join the cluster at `address`, or start a private one."""
    if any(connection.is_inherited for connection in _connections):
        raise RunError(
            "Ray cannot run in a process that was forked while Ray was in use. Leave out the "
            "workers here, or use multiprocessing's spawn method."
        )
    with _lock:
        if not (_connections and _connections[-1].is_open):
            _connections.append(Connection(cpus, address))
        connection = _connections[-1]
        if connection.is_ours and address != connection.address:
            raise SettingsError(
                "A process can use one Ray at a time. Close the other trackers first."
            )
        connection.users += 1
    try:
        yield connection
    finally:
        if not connection.is_inherited:
            with _lock:
                connection.users -= 1
                while _connections and not _connections[-1].users:
                    _connections.pop().close()


class LocalCluster(NamedTuple):
    nodes: Cluster
    environment: Mapping[str, str]  # what a process needs in order to join it


@contextmanager
def local_cluster(worker_nodes: int, cpus_each: int) -> Iterator[LocalCluster]:
    """A head with no CPUs and some worker nodes, all on loopback."""

    def start(home: Path) -> LocalCluster:
        nodes = Cluster(shutdown_at_exit=False)
        nodes.add_node(num_cpus=0, include_dashboard=False, temp_dir=temp_dir(home))
        for _ in range(worker_nodes):
            nodes.add_node(num_cpus=cpus_each, temp_dir=temp_dir(home))
        return LocalCluster(nodes, private_environment(home))

    with private_ray(start) as cluster:
        yield cluster


@contextmanager
def _notices_on_standard_error() -> Iterator[None]:
    """Ray would print some on standard output, among the answers."""
    show = worker.print_to_stdstream

    def show_as_error(data: dict[str, Any], ignore_prefix: bool) -> None:
        show(data | {"is_err": True}, ignore_prefix)

    with mock.patch.object(worker, "print_to_stdstream", show_as_error):
        yield


def _after_fork_in_child() -> None:
    if _connections:
        forget_ray()


os.register_at_fork(after_in_child=_after_fork_in_child)
