"""The gateway's own side: it starts or joins Ray, and makes calls until its driver has gone.

The *driver* is this process's parent, which sends it requests through `gateway.py`. The *home* is a
temporary folder that the driver has made for the gateway's files, and for a private Ray's. A
*private* Ray is one that the gateway starts on this machine. A *handle* is Ray's reference to an
actor, a value or a request for CPUs. Handles stay here, under the numbers of their requests.
"""

import importlib
import os
import shutil
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

import psutil
import ray

from tdn_ray.engines.ray.runtime.channel import (
    Channel,
    GatewayService,
    Request,
    Response,
    kept_handles,
    kill_session,
)
from tdn_ray.engines.ray.runtime.direct_calls import DirectCalls
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.start import join, start_alone
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS
from tdn_ray.system.machine import keep_free_memory
from tdn_ray.system.notices import TdnRayError
from tdn_ray.system.signals import STOP_SIGNALS

_REUSED_BYTES = 1 << 24  # room for a piece, and the copies that Ray makes of it
# The first requests need this module, which is slow to import because it brings in numba.
_ACTOR_MODULE = "tdn_ray.engines.ray.actors.shard_actor"
_SERVER_NAMES = ("gcs_server", "raylet")  # the processes without which Ray can do nothing

# A thread takes this lock before it ends the process, and never releases it. So no other thread can
# end the process while that one is still clearing up.
_ending = threading.Lock()


class _Service(DirectCalls, GatewayService):
    """Carries out the driver's requests."""

    def __init__(self, home: Path) -> None:
        self._home = home

    def start(self, cpus: int, address: str | None) -> None:
        """Start a private Ray if `address` is None, or else join the cluster there."""
        importing = threading.Thread(target=importlib.import_module, args=[_ACTOR_MODULE])
        importing.start()  # the import goes on while we wait for Ray
        if address is None:
            start_alone(cpus, self._home)
            threading.Thread(target=_end_with_rays_servers).start()
        else:
            join(address)
        importing.join()
        for number in STOP_SIGNALS:  # ignore these, and leave the driver to act on them
            signal.signal(number, lambda *_: None)

    def leave(self) -> None:
        ray.shutdown()


def _respond(service: GatewayService, channel: Channel) -> Response:
    """Receive the next request, carry it out, and return the response to send.

    An error becomes a response too. An unexpected one is logged and turned into a `LostError`, so
    that the driver tries to recover.
    """
    try:
        request: Request = channel.receive()
        for number in request.released:
            kept_handles.pop(number, None)
        value = request.call(service)
    except (LostError, TdnRayError) as error:
        return Response(error=error)
    except EOFError:  # the driver has closed its end, so there is nobody to respond to
        raise
    except Exception as error:
        traceback.print_exc()
        return Response(error=LostError(f"Ray ({type(error).__name__}: {error})"))
    if request.keeps_result:
        kept_handles[request.number] = value
        return Response()  # the driver knows the handle by the request's number
    return Response(value)


def _end_with_rays_servers() -> None:
    """Watch the private Ray's servers, and end this process as soon as one of them dies.

    Ray itself can take a minute to notice. The driver then starts another gateway.
    """
    # A dead server is a zombie until it is reaped, and after that is no process at all.
    with suppress(psutil.NoSuchProcess):
        servers = [child for child in psutil.Process().children() if child.name() in _SERVER_NAMES]
        while all(server.status() != psutil.STATUS_ZOMBIE for server in servers):
            time.sleep(POLL_SECONDS)
    _end_in_failure()


def _end_in_failure() -> None:
    """End this process at once, unless another thread is already clearing up and will end it."""
    _ending.acquire()
    os._exit(1)


def _clear_up_after(driver_pid: int, home: Path) -> None:
    """Wait until the driver has gone. Then end Ray, remove the home, and end this process.

    The driver usually does all this itself, but cannot if it is killed.
    """
    while os.getppid() == driver_pid:  # when a process dies, its children get a new parent
        time.sleep(POLL_SECONDS)
    _ending.acquire()
    kill_session(os.getpid())
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


def main(descriptor: int, driver_pid: int, home: Path) -> None:
    """Serve the requests that come on the socket that has this file descriptor."""
    threading.Thread(target=_clear_up_after, args=(driver_pid, home)).start()
    service = _Service(home)
    channel = Channel(socket.socket(fileno=descriptor))
    # If Ray's processes held the socket open, the driver would not see this process end.
    os.set_inheritable(descriptor, False)
    keep_free_memory(_REUSED_BYTES)
    try:
        while True:
            channel.send(_respond(service, channel))
    except (EOFError, OSError):
        # The driver has closed the socket, or has died. Wait for ever, since to exit now would
        # skip the clearing up. Either the driver or `_clear_up_after` ends this process.
        threading.Event().wait()
    finally:
        _end_in_failure()


if __name__ == "__main__":
    main(descriptor=int(sys.argv[1]), driver_pid=int(sys.argv[2]), home=Path(sys.argv[3]))
