"""The one way to a Ray: the program's own, a cluster that we join, or a private one.

Ray is never started with its defaults, which `start.py` says more about.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, cast

from tdn_ray.engines.capacity import is_ray_running
from tdn_ray.engines.ray.runtime.gateway import Gateway
from tdn_ray.system.notices import RunError, SettingsError

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls


class Connection:
    """A Ray that this process's engines share, until the last of them has closed."""

    def __init__(self, cpus: int, address: str | None) -> None:
        self.users, self.address, self._process, self._cpus = 0, address, os.getpid(), cpus
        self.is_ours = not is_ray_running()
        self.is_private = self.is_ours and address is None
        self._exits = ExitStack()
        if self.is_ours:
            self._gateway = Gateway(cpus, address)
            self._exits.callback(self.disconnect)
        else:
            from tdn_ray.engines.ray.runtime.internals import forbid_automatic_start

            self._exits.callback(forbid_automatic_start())
            self._job = _programs_job()

    def ray(self) -> "RayCalls":
        """If ours has been lost, it is first started or joined again."""
        if not self.is_ours:
            from tdn_ray.engines.ray.runtime.calls import RayCalls

            return RayCalls()
        with _lock:
            if not self._gateway.is_alive:
                self._gateway = Gateway(self._cpus, self.address)
            self._gateway.wait_until_started()
            return cast("RayCalls", self._gateway)

    def disconnect(self) -> None:
        """End or leave a Ray of ours, until it is next asked for."""
        if self.is_ours:
            self._gateway.close()

    @property
    def gateway_cpu(self) -> float:
        return self._gateway.cpu_seconds() if self.is_ours else 0

    @property
    def is_inherited(self) -> bool:
        return os.getpid() != self._process

    @property
    def is_open(self) -> bool:
        """False if the program has shut its own Ray down, even if it has since started another."""
        is_same = self.is_ours or (is_ray_running() and _programs_job() == self._job)
        return is_same and not self.is_inherited

    @property
    def outlives_last_user(self) -> bool:
        return self.users > 1 or not self.is_ours

    def close(self) -> None:
        self._exits.close()


def _programs_job() -> tuple[str, str]:
    """A new Ray has a new node, and joining the same one again makes a new job."""
    context = sys.modules["ray"].get_runtime_context()
    return context.get_node_id(), context.get_job_id()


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
