"""The gateway's own side: it starts or joins Ray, and makes calls until its driver has gone."""

import os
import pkgutil
import shutil
import signal
import socket
import sys
import threading
import time
import traceback
from pathlib import Path

import ray

from tdn_ray.engines.ray.runtime.calls import SHARD_ACTOR, RayCalls
from tdn_ray.engines.ray.runtime.channel import Channel, Request, Response, handles, kill_session
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.internals import has_lost_a_server
from tdn_ray.engines.ray.runtime.start import join, start_alone
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS
from tdn_ray.system.machine import keep_free_memory
from tdn_ray.system.notices import TdnRayError
from tdn_ray.system.signals import STOP_SIGNALS

_REUSED_BYTES = 1 << 24  # room for a piece, and the copies that Ray makes of it
_ending = threading.Lock()  # never released: no thread may end the process while one is clearing up


class _GatewayCalls(RayCalls):
    def __init__(self, home: Path) -> None:
        self._home = home

    def start(self, cpus: int, address: str | None) -> None:
        # numba is imported while we wait for Ray.
        (importing := threading.Thread(target=pkgutil.resolve_name, args=[SHARD_ACTOR])).start()
        if address is None:
            start_alone(cpus, self._home)
            threading.Thread(target=_end_with_rays_servers).start()
        else:
            join(address)
        importing.join()
        for number in STOP_SIGNALS:  # they are the driver's to act on
            signal.signal(number, lambda *_: None)

    def leave(self) -> None:
        ray.shutdown()


def _respond(calls: _GatewayCalls, channel: Channel) -> Response:
    try:
        request: Request = channel.receive(lambda: None)
        for number in request.released:
            handles.pop(number, None)
        method = getattr(calls, request.method)
        value = method(*request.arguments)
    except (LostError, TdnRayError) as error:
        return Response(error=error)
    except EOFError:
        raise
    except Exception as error:
        traceback.print_exc()
        return Response(error=LostError(f"Ray ({type(error).__name__}: {error})"))
    if getattr(method, "refers", False):
        handles[request.number] = value
        return Response(is_held=True)
    return Response(value)


def _end_with_rays_servers() -> None:
    """The driver will start a new one."""
    while not has_lost_a_server():
        time.sleep(POLL_SECONDS)
    _fail()


def _fail() -> None:
    _ending.acquire()
    os._exit(1)


def _clear_up_after(driver: int, home: Path) -> None:
    """A driver that is killed cannot do this itself."""
    while os.getppid() == driver:
        time.sleep(POLL_SECONDS)
    _ending.acquire()
    kill_session(os.getpid())
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


def main(descriptor: str, driver: str, home: str) -> None:
    threading.Thread(target=_clear_up_after, args=(int(driver), Path(home))).start()
    calls, channel = _GatewayCalls(Path(home)), Channel(socket.socket(fileno=int(descriptor)))
    os.set_inheritable(int(descriptor), False)
    keep_free_memory(_REUSED_BYTES)
    try:
        while True:
            channel.send(_respond(calls, channel), lambda: None)
    except (EOFError, OSError):
        threading.Event().wait()  # for the driver or the other thread to end this process
    finally:
        _fail()


if __name__ == "__main__":
    main(*sys.argv[1:])
