"""What the driver and its gateway share: messages, the socket that carries them, and handles.

The *driver* is the process that reads the stream, and its *gateway* is a child process that makes
its calls to Ray. A *handle* is Ray's reference to an actor, a value or a request for CPUs.

Handles cannot leave the gateway. So the gateway keeps each one under the number of the request that
made it, and the driver has a *stand-in* that turns into the real handle when it is sent back.
"""

import os
import pickle
import signal
import socket
import struct
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import psutil

from tdn_ray.engines.ray.runtime.calls import RayCalls
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS

_LENGTH = struct.Struct("Q")  # the form of each number in a header
_LARGE_BYTES = 1 << 16  # an array of this size is not copied into its message's pickle

kept_handles: dict[int, object] = {}  # in the gateway: Ray's handles, by their request's number


class GatewayService(RayCalls):
    """All that a gateway can be asked to do."""

    @abstractmethod
    def start(self, cpus: int, address: str | None) -> None:
        """Join the cluster at `address`, or else start a private Ray with so many CPUs."""

    @abstractmethod
    def leave(self) -> None:
        """Tell the cluster that our job is over."""


class Request(NamedTuple):
    """A call that the driver asks its gateway to make."""

    call: Callable[[GatewayService], object]
    number: int
    keeps_result: bool  # the result is a handle, and is to stay in the gateway
    released: list[int]  # the numbers of handles that the driver has no more use for


class Response(NamedTuple):
    """A request's result, or the error that it raised. Both are None if the result was kept."""

    value: Any = None
    error: BaseException | None = None


def kept_handle(number: int) -> object:
    """Return the handle that has this number. Unpickling a stand-in calls this."""
    if number not in kept_handles:  # the stand-in came from an earlier gateway
        raise LostError("Ray, which has been started again")
    return kept_handles[number]


def kill_session(leader: int) -> None:
    """Kill every process in a gateway's Unix session, except the caller.

    `leader` is the gateway's process id, which is also its session's id. The session has every
    process that the gateway has started, even one that has outlived its parent.
    """
    for _ in range(2):  # a process may have forked during the first pass
        for process in psutil.pids():
            with suppress(OSError):  # the process has ended meanwhile, or is not ours to ask about
                if os.getsid(process) == leader and process != os.getpid():
                    os.kill(process, signal.SIGKILL)


def _keep_waiting() -> None:
    """Do nothing. As a `Channel`'s `check`, this waits for as long as it takes."""


class Channel:
    """Sends and receives messages over a socket.

    A message's *parts* are its pickle and then its large arrays. They follow a header, which has
    their count and each one's length. While the other end is silent, each method calls
    `check` every `POLL_SECONDS`, and that may raise to give up.
    """

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        end.settimeout(POLL_SECONDS)

    def send(self, message: object, check: Callable[[], None] = _keep_waiting) -> None:
        """Send a message. Its large arrays go straight from where they lie, with no copy."""
        large_arrays: list[memoryview] = []

        def set_aside_if_large(buffer: pickle.PickleBuffer) -> bool:
            """Put a large array in `large_arrays`. Return True to have pickle copy a small one."""
            if buffer.raw().nbytes < _LARGE_BYTES:
                return True
            large_arrays.append(buffer.raw())
            return False

        pickled = pickle.dumps(message, pickle.HIGHEST_PROTOCOL, buffer_callback=set_aside_if_large)
        lengths = [len(part) for part in (pickled, *large_arrays)]
        header = b"".join(_LENGTH.pack(number) for number in (len(lengths), *lengths))
        _transfer(self._socket.send, header + pickled, check)
        for array in large_arrays:
            _transfer(self._socket.send, array, check)

    def wait(self, check: Callable[[], None]) -> None:
        """Wait until a message begins to come, but leave all of it for `receive` to read.

        So if `check` raises, the channel can still be used.
        """
        peek_into = partial(self._socket.recv_into, flags=socket.MSG_PEEK)
        _transfer(peek_into, bytearray(1), check)

    def receive(self, check: Callable[[], None] = _keep_waiting) -> Any:
        """Return the next message."""
        [part_count] = _LENGTH.unpack(self._read(_LENGTH.size, check))
        lengths = _LENGTH.iter_unpack(self._read(part_count * _LENGTH.size, check))
        pickled, *large_arrays = [self._read(length, check) for [length] in lengths]
        return pickle.loads(pickled, buffers=large_arrays)

    def _read(self, length: int, check: Callable[[], None]) -> bytearray:
        data = bytearray(length)
        _transfer(self._socket.recv_into, data, check)
        return data


def _transfer(
    move: Callable[[memoryview], int],
    data: bytes | bytearray | memoryview,
    check: Callable[[], None],
) -> None:
    """Send or fill all of `data`. `move` sends or receives some bytes, and returns how many."""
    left = memoryview(data)
    while left:
        try:
            moved = move(left)
        except TimeoutError:
            check()
            continue
        if not moved:  # the other end has closed the socket
            raise EOFError
        left = left[moved:]
