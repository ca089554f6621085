"""The gateway: a process that makes our calls to Ray, so that Ray cannot harm the caller.

Ray ends a process outright when its raylet or its head dies, blocks it when they freeze, and takes
over its SIGTERM. The driver holds the run's state, so it leaves all that to a gateway, which it can
kill and replace. `gateway_process` is the other side.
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
from pathlib import Path
from typing import Any

import psutil

from tdn_ray.engines.ray.runtime.channel import Channel, Request, held_handle, kill_session
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.home import NO_UPLOAD, new_home, private_environment
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS, SILENT_SECONDS
from tdn_ray.model.constants import NONE
from tdn_ray.system.notices import RunError
from tdn_ray.system.signals import Stopped, heed_stop, signals_deferred
from tdn_ray.system.version import PACKAGE

_ENDED = "Ray, which has ended"
_START_SECONDS = 120
_SECONDS_AFTER_A_STOP = 2  # a call that is cut short costs the gateway, so a quick one may finish
_LEAVING_SECONDS = 2  # to tell a cluster that our job is over


class _Handle:
    """Stands for one of Ray's handles, which the gateway keeps for as long as this lives."""

    def __init__(self, number: int, released: deque[int]) -> None:
        self.number, self.released = number, released

    def __del__(self) -> None:
        self.released.append(self.number)

    def __reduce__(self) -> tuple[Any, ...]:
        return held_handle, (self.number,)


class Gateway:
    """It has the methods of `RayCalls`. Any of them raises `LostError` once it has ended."""

    _numbers = itertools.count()  # never reused, so that no gateway knows another's handles

    def __init__(self, cpus: int, address: str | None) -> None:
        """It joins the cluster at `address`, or else starts a private Ray."""
        self._lock, self._owner, self._is_private = threading.RLock(), os.getpid(), address is None
        self._released: deque[int] = deque()
        self._postponed: deque[tuple[str, tuple[Any, ...], float]] = deque()
        self._is_busy, self._last_words = False, ""
        self._exits, self.is_alive, self._has_started = ExitStack(), True, False
        with self._ending_on_failure(), signals_deferred():
            self._launch(self._exits.enter_context(new_home()))
            self._channel.send(Request("start", (cpus, address), NONE, []), heed_stop)

    def wait_until_started(self) -> None:
        """It can be called again if it is stopped."""
        if self._has_started:
            return
        check_patience = _patience(_START_SECONDS, seconds_after_a_stop=0)
        try:
            with self._ending_on_failure(spared=Stopped):
                self._channel.wait(check_patience)
                if error := self._channel.receive(lambda: None).error:
                    raise error
        except LostError as lost:
            raise RunError(f"Could not start or join {lost}. {self._last_words}".rstrip()) from None
        self._has_started = True

    def __getattr__(self, method: str) -> Any:
        return lambda *arguments: self._exchange(method, arguments, SILENT_SECONDS)

    def cpu_seconds(self) -> float:
        return sum(psutil.Process(self._process.pid).cpu_times()[:2]) if self.is_alive else 0

    def close(self) -> None:
        if os.getpid() == self._owner:
            with suppress(LostError, Stopped):
                if not self._is_private:
                    self._exchange("leave", (), _LEAVING_SECONDS)
            self._end()

    def _launch(self, home: Path) -> None:
        # It and a private Ray's actors run this very copy of the package, even if not installed.
        (home / "path").mkdir()
        (home / "path" / PACKAGE.name).symlink_to(PACKAGE)
        path = os.pathsep.join(filter(None, (str(home / "path"), os.environ.get("PYTHONPATH"))))
        environment = private_environment(home) if self._is_private else os.environ | NO_UPLOAD
        ours, theirs = socket.socketpair()
        self._channel = Channel(self._exits.enter_context(ours))
        with theirs, (home / "gateway.log").open("wb") as log:
            arguments = map(str, (theirs.fileno(), self._owner, home))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__name__}_process", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**environment, "PYTHONPATH": path},
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._exits.callback(self._note_last_words, home / "gateway.log")
        self._exits.callback(self._process.wait)
        self._exits.callback(kill_session, self._process.pid)

    def _note_last_words(self, log: Path) -> None:
        with suppress(OSError):
            self._last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]

    def _exchange(self, method: str, arguments: tuple[Any, ...], seconds: float) -> Any:
        with self._lock:
            if not (self.is_alive and self._has_started):
                raise LostError(_ENDED)
            if self._is_busy:  # a finalizer has cut in, to end a forgotten engine's actors
                return self._postponed.append((method, arguments, seconds))
            released = [self._released.popleft() for _ in range(len(self._released))]
            request = Request(method, arguments, next(self._numbers), released)
            check_patience, self._is_busy = _patience(seconds, _SECONDS_AFTER_A_STOP), True
            with self._ending_on_failure():
                self._channel.send(request, check_patience)
                response = self._channel.receive(check_patience)
            self._is_busy = False
            while self._postponed:
                with suppress(LostError):
                    self._exchange(*self._postponed.popleft())
        if response.error:
            raise response.error
        return _Handle(request.number, self._released) if response.is_held else response.value

    @contextmanager
    def _ending_on_failure(self, spared: type[BaseException] | tuple[()] = ()) -> Iterator[None]:
        """A message that is left half done would confuse every later one."""
        try:
            yield
        except spared:
            raise
        except BaseException as error:
            self._end()
            if isinstance(error, EOFError | ConnectionError):
                raise LostError(_ENDED) from None
            raise

    def _end(self) -> None:
        self.is_alive = False
        with signals_deferred():
            self._exits.close()


def _patience(seconds: float, seconds_after_a_stop: float) -> Callable[[], None]:
    """A check for each poll. It does not go by the clock, since we may have been suspended."""
    polls = itertools.count(1)

    def check() -> None:
        waited = next(polls) * POLL_SECONDS
        if waited > seconds_after_a_stop:
            heed_stop()
        if waited > seconds:
            raise LostError(f"Ray, which gave no answer for {seconds:g} s")

    return check
