"""The gateway: a process that makes our calls to Ray, so that Ray cannot harm the caller.

Ray ends a calling process outright when Ray's servers die, blocks it when they freeze, and takes
over its SIGTERM. The *driver*, which is this process, holds the run's state. So it leaves the calls
to a gateway, which it can kill and replace. This is the driver's side, and `gateway_process` is the
other.

An *exchange* is one request with its response. A *handle* is Ray's reference to an actor, a value
or a request for CPUs. Handles stay in the gateway, and the driver gets a *stand-in* for each. A
*stop* is a request to end the run, such as a signal, for which `heed_stop` raises `Stopped`.
"""

import itertools
import os
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any, Concatenate

import psutil

from tdn_ray.engines.ray.runtime.calls import ActorHandle, Arguments, CpuRequest, Ref, Value
from tdn_ray.engines.ray.runtime.channel import (
    Channel,
    GatewayService,
    Request,
    Response,
    kept_handle,
    kill_session,
)
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.home import NO_UPLOAD, new_home, private_environment
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS, SILENT_SECONDS
from tdn_ray.model.constants import NONE
from tdn_ray.system.notices import RunError
from tdn_ray.system.signals import Stopped, heed_stop, signals_deferred
from tdn_ray.system.version import PACKAGE

_PROCESS_MODULE = "tdn_ray.engines.ray.runtime.gateway_process"
_ENDED = "Ray, which has ended"
_START_SECONDS = 120
# Giving up an exchange ends the gateway. So a stop spares an exchange for this long.
_STOP_GRACE_SECONDS = 2
_LEAVING_SECONDS = 2  # to tell a cluster that our job is over

_request_numbers = itertools.count()  # never reused, so an old stand-in matches no new handle


class _StandIn(Ref[Any], ActorHandle[Any], CpuRequest):
    """Stands for one of Ray's handles, which the gateway keeps for as long as this lives."""

    def __init__(self, number: int, released: deque[int]) -> None:
        self._number = number
        self._released = released

    def __del__(self) -> None:
        """List the handle as released. The next request tells the gateway to drop it."""
        self._released.append(self._number)

    def __reduce__(self) -> tuple[Any, ...]:
        """Turn into the real handle when the gateway unpickles this."""
        return kept_handle, (self._number,)


class Gateway:
    """Launches a gateway process, makes requests of it, and ends it."""

    def __init__(self, cpus: int, address: str | None) -> None:
        """Launch the gateway, and ask it to join the cluster at `address`, without waiting.

        If `address` is None, it starts a *private* Ray on this machine, with `cpus` CPUs.
        """
        self.is_alive = True
        self._has_started = False  # whether Ray is ready for calls
        self._is_private = address is None
        self._owner_pid = os.getpid()  # a fork of this process must leave the gateway alone
        self._lock = threading.RLock()
        self._is_busy = False  # whether a request is waiting for its response
        self._postponed: deque[Callable[[], object]] = deque()  # exchanges asked for while busy
        self._released: deque[int] = deque()  # the numbers of stand-ins that have gone
        self._last_log_line = ""  # read when the gateway ends, to explain a failed start
        self._exits = ExitStack()
        with self._ending_on_failure(), signals_deferred():
            self._launch(self._exits.enter_context(new_home()))
            start = _call_of(GatewayService.start, cpus, address)
            # `wait_until_started` takes the response. No handle is kept, so no number is needed.
            request = Request(start, number=NONE, keeps_result=False, released=[])
            self._channel.send(request, heed_stop)

    def wait_until_started(self) -> None:
        """Wait until Ray is ready for calls. If the start fails, end the gateway and raise.

        A stop raises `Stopped` but leaves the start going on, so this method can be called again.
        """
        if self._has_started:
            return
        check_time = _time_limit(_START_SECONDS, stop_grace_seconds=0)
        try:
            with self._ending_on_failure(except_for=Stopped):
                self._channel.wait(check_time)  # only this raises `Stopped`, and it reads nothing
                response: Response = self._channel.receive()
                if response.error:
                    raise response.error
        except LostError as lost:
            message = f"Could not start or join {lost}. {self._last_log_line}"
            raise RunError(message.rstrip()) from None
        self._has_started = True

    def ask(
        self,
        method: Callable[Concatenate[GatewayService, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Value:
        """Have the gateway call one of its methods, and return the result."""
        call = _call_of(method, *arguments, **keywords)
        return self._exchange(call, SILENT_SECONDS, keeps_result=False)

    def ask_for_handle(
        self,
        method: Callable[Concatenate[GatewayService, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Value:
        """Have the gateway call a method whose result is a handle, and return a stand-in."""
        call = _call_of(method, *arguments, **keywords)
        return self._exchange(call, SILENT_SECONDS, keeps_result=True)

    def cpu_seconds(self) -> float:
        """Return the processor time that the gateway has used, or 0 once it has ended."""
        if not self.is_alive:
            return 0
        times = psutil.Process(self._process.pid).cpu_times()
        return times.user + times.system

    def close(self) -> None:
        """Leave the cluster, if there is one, and end the gateway and all that it has started."""
        if os.getpid() != self._owner_pid:  # this is a fork, and the gateway is its parent's
            return
        if not self._is_private:
            with suppress(LostError, Stopped):
                self._exchange(_call_of(GatewayService.leave), _LEAVING_SECONDS, keeps_result=False)
        self._end()

    def _launch(self, home: Path) -> None:
        """Start the process, in a Unix session of its own, and have `_end` kill that session."""
        environment = self._environment(home, import_folder=_link_package_into(home))
        log_path = home / "gateway.log"
        our_end, its_end = socket.socketpair()
        self._channel = Channel(self._exits.enter_context(our_end))
        with its_end, log_path.open("wb") as log:
            arguments = [str(its_end.fileno()), str(self._owner_pid), str(home)]
            # With -P, Python imports nothing from the working folder.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", _PROCESS_MODULE, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                pass_fds=[its_end.fileno()],
                start_new_session=True,
            )
        # These run from the last to the first.
        self._exits.callback(self._note_last_line, log_path)
        self._exits.callback(self._process.wait)
        self._exits.callback(kill_session, self._process.pid)

    def _environment(self, home: Path, import_folder: Path) -> dict[str, str]:
        """Return the gateway's environment variables, with `import_folder` first on its path."""
        python_path = str(import_folder)
        if os.environ.get("PYTHONPATH"):
            python_path += os.pathsep + os.environ["PYTHONPATH"]
        variables = private_environment(home) if self._is_private else os.environ | NO_UPLOAD
        return {**variables, "PYTHONPATH": python_path}

    def _note_last_line(self, log_path: Path) -> None:
        with suppress(OSError):
            lines = log_path.read_text(errors="replace").strip().split("\n")
            self._last_log_line = lines[-1]

    def _exchange(
        self, call: Callable[[GatewayService], object], seconds: float, keeps_result: bool
    ) -> Any:
        """Send a request, and return its result. End the gateway if that takes over `seconds`.

        With `keeps_result`, the result is a handle that the gateway keeps, and this returns a
        stand-in for it. If this thread is already in an exchange, the request is postponed until
        that exchange is over, and this returns None.
        """
        with self._lock:
            if not (self.is_alive and self._has_started):
                raise LostError(_ENDED)
            if self._is_busy:
                # The garbage collector has interrupted this thread's exchange, to end the actors of
                # an engine that was never closed. Those requests need no result.
                self._postponed.append(partial(self._exchange, call, seconds, keeps_result))
                return None
            released = self._take_released()
            request = Request(call, next(_request_numbers), keeps_result, released)
            check_time = _time_limit(seconds, _STOP_GRACE_SECONDS)
            self._is_busy = True
            with self._ending_on_failure():
                self._channel.send(request, check_time)
                response: Response = self._channel.receive(check_time)
            self._is_busy = False
            self._make_postponed_exchanges()
        if response.error:
            raise response.error
        if keeps_result:
            return _StandIn(request.number, self._released)
        return response.value

    def _take_released(self) -> list[int]:
        """Remove and return the numbers of the stand-ins that have gone since the last request."""
        # Take them one by one, since a stand-in may be freed and add its number at any moment.
        return [self._released.popleft() for _ in range(len(self._released))]

    def _make_postponed_exchanges(self) -> None:
        while self._postponed:
            exchange = self._postponed.popleft()
            with suppress(LostError):  # the actors that this was to end have gone with Ray
                exchange()

    @contextmanager
    def _ending_on_failure(
        self, except_for: type[BaseException] | tuple[()] = ()
    ) -> Iterator[None]:
        """End the gateway if the block raises: a message left half done would garble later ones.

        A broken socket is raised as `LostError`, and any other error as it is. An error of the
        class `except_for` leaves the gateway running. The default, `()`, matches no error.
        """
        try:
            yield
        except except_for:
            raise
        except BaseException as error:
            self._end()
            if isinstance(error, EOFError | ConnectionError):
                raise LostError(_ENDED) from None
            raise

    def _end(self) -> None:
        """Kill the gateway and all that it has started, and remove its temporary folder."""
        self.is_alive = False
        with signals_deferred():
            self._exits.close()


def _link_package_into(home: Path) -> Path:
    """Make a folder in `home` that holds only a link to this package, and return that folder.

    With the folder on their path, the gateway and a private Ray's actors run this very copy of the
    package, even if it is not installed.
    """
    import_folder = home / "path"
    import_folder.mkdir()
    (import_folder / PACKAGE.name).symlink_to(PACKAGE)
    return import_folder


def _call_of(
    method: Callable[Concatenate[GatewayService, Arguments], object],
    /,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Callable[[GatewayService], object]:
    """Return a picklable function that calls the gateway's own version of an abstract method."""
    return methodcaller(method.__name__, *arguments, **keywords)


def _time_limit(seconds: float, stop_grace_seconds: float) -> Callable[[], None]:
    """Return a function for a `Channel` to call as it waits, which raises if the wait is too long.

    The function raises `LostError` after `seconds`. It raises `Stopped` for a stop, but not in the
    wait's first `stop_grace_seconds`. It measures time by counting its own calls, one in each
    `POLL_SECONDS`. The clock would also count any time for which this process was suspended.
    """
    polls = itertools.count(1)

    def check() -> None:
        waited = next(polls) * POLL_SECONDS
        if waited > stop_grace_seconds:
            heed_stop()
        if waited > seconds:
            raise LostError(f"Ray, which gave no answer for {seconds:g} s")

    return check
