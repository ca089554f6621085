"""The one way to a Ray: the program's own, a cluster that we join, or a private one that we start.

The *program's own* is a Ray that the user's code has started or joined before calling us. The other
two are *ours*, and are reached through a *gateway*: a child process that makes the calls to Ray.
Ray is never started with its defaults, which `start.py` says more about.

A connection's *users* are the `using_ray` blocks that share it, such as one for each engine.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tdn_ray.engines.capacity import is_ray_running
from tdn_ray.engines.ray.runtime.calls import RayCalls
from tdn_ray.engines.ray.runtime.gateway import Gateway
from tdn_ray.engines.ray.runtime.gateway_calls import GatewayCalls
from tdn_ray.system.notices import RunError, SettingsError


class Connection:
    """A Ray that this process's engines share, until the last of them has closed.

    Ray is slow to import, so this process imports it only where the program has done so already.
    """

    def __init__(self, cpus: int, address: str | None) -> None:
        """Use the program's own Ray, or join `address`, or else start a private Ray with `cpus`."""
        self.user_count = 0  # the `using_ray` blocks that are using it
        self.address = address
        self.is_ours = not is_ray_running()
        self.is_private = self.is_ours and address is None
        self._cpus = cpus
        self._owner_pid = os.getpid()
        self._exits = ExitStack()
        if self.is_ours:
            self._gateway = Gateway(cpus, address)
            self._exits.callback(self.disconnect)
        else:
            from tdn_ray.engines.ray.runtime.internals import forbid_automatic_start

            allow_automatic_start = forbid_automatic_start()
            self._exits.callback(allow_automatic_start)
            self._job_ids = _programs_job_ids()

    def ray(self) -> RayCalls:
        """Return the way to call Ray. If ours has been lost, first start or join it again."""
        if not self.is_ours:
            from tdn_ray.engines.ray.runtime.direct_calls import DirectCalls

            return DirectCalls()
        with _lock:
            if not self._gateway.is_alive:
                self._gateway = Gateway(self._cpus, self.address)
            self._gateway.wait_until_started()
            return GatewayCalls(self._gateway)

    def disconnect(self) -> None:
        """End our private Ray, or leave the cluster that we joined. `ray` will connect again.

        The program's own Ray is left alone.
        """
        if self.is_ours:
            self._gateway.close()

    @property
    def gateway_cpu(self) -> float:
        """The processor seconds that the gateway has used, or 0 if there is no gateway."""
        return self._gateway.cpu_seconds() if self.is_ours else 0

    @property
    def is_inherited(self) -> bool:
        """Whether this process is a fork of the one that made the connection."""
        return os.getpid() != self._owner_pid

    @property
    def is_open(self) -> bool:
        """Whether the connection can be used. It ends for good if the program ends its Ray."""
        if self.is_inherited:
            return False
        if self.is_ours:
            return True  # even if the gateway has ended, since `ray` starts another
        # The program may have ended its Ray and started another, which would have other ids.
        return is_ray_running() and _programs_job_ids() == self._job_ids

    @property
    def outlives_last_user(self) -> bool:
        """Whether this Ray will still be running after one more of its users has closed."""
        return self.user_count > 1 or not self.is_ours

    def close(self) -> None:
        self._exits.close()


def _programs_job_ids() -> tuple[str, str]:
    """Return the ids that identify this use of the program's own Ray.

    A new Ray has a new node, and joining the same one again makes a new job.
    """
    context = sys.modules["ray"].get_runtime_context()
    return context.get_node_id(), context.get_job_id()


_lock = threading.RLock()
# Only the last connection can be open. Earlier ones are to a Ray that the program has since ended.
_connections: list[Connection] = []


@contextmanager
def using_ray(cpus: int, address: str | None = None) -> Iterator[Connection]:
    """Use the program's own Ray, or join the cluster at `address`, or start a private one."""
    connection = _add_user(cpus, address)
    try:
        yield connection
    finally:
        if not connection.is_inherited:  # a forked process must not close its parent's Ray
            _remove_user(connection)


def _add_user(cpus: int, address: str | None) -> Connection:
    """Count one more user of the open connection, and return it. Make one if none is open.

    Raise if this process is a fork of one that uses Ray, or if our Ray is at another address.
    """
    if any(connection.is_inherited for connection in _connections):
        raise RunError(
            "Ray cannot run in a process that was forked while Ray was in use. Leave out the "
            "workers here, or use multiprocessing's spawn method."
        )
    with _lock:
        if not _connections or not _connections[-1].is_open:
            _connections.append(Connection(cpus, address))
        connection = _connections[-1]
        if connection.is_ours and address != connection.address:
            raise SettingsError(
                "A process can use one Ray at a time. Close the other trackers first."
            )
        connection.user_count += 1
    return connection


def _remove_user(connection: Connection) -> None:
    """Count one user fewer, and close the connections that are no longer used.

    Connections close from the newest to the oldest. Closing one may allow Ray to start itself
    again, which must not happen while a newer connection is in use.
    """
    with _lock:
        connection.user_count -= 1
        while _connections and not _connections[-1].user_count:
            _connections.pop().close()
