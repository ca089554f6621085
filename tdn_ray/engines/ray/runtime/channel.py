"""What the driver and its gateway share: messages, the socket that carries them, and handles."""

import os
import pickle
import signal
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import psutil

from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS

_LENGTH = struct.Struct("Q")
_LARGE_BYTES = 1 << 16
handles: dict[int, Any] = {}  # in the gateway: Ray's, by the number of the request that made each


class Request(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    number: int
    released: list[int]  # handles that the driver has no more use for


class Response(NamedTuple):
    value: Any = None
    is_held: bool = False  # the result is a handle, and stays in the gateway
    error: BaseException | None = None


def held_handle(number: int) -> Any:
    if number not in handles:
        raise LostError("Ray, which has been started again")
    return handles[number]


def kill_session(leader: int) -> None:
    """End a gateway and all that it has started, even what has outlived its parent, except us."""
    for process in (each for _ in range(2) for each in psutil.pids()):  # one may have just forked
        with suppress(OSError):
            if os.getsid(process) == leader and process != os.getpid():
                os.kill(process, signal.SIGKILL)


class Channel:
    """While the other end is silent, it calls `meanwhile`, which may raise to give up."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        end.settimeout(POLL_SECONDS)

    def send(self, message: object, meanwhile: Callable[[], None]) -> None:
        """Large arrays follow its pickle, straight from where they lie."""
        arrays: list[memoryview] = []

        def is_in_band(buffer: pickle.PickleBuffer) -> bool:
            if not (is_small := buffer.raw().nbytes < _LARGE_BYTES):
                arrays.append(buffer.raw())
            return is_small

        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL, buffer_callback=is_in_band)
        lengths = [len(arrays) + 1, len(data), *map(len, arrays)]
        for part in (memoryview(b"".join([*map(_LENGTH.pack, lengths), data])), *arrays):
            self._transfer(self._socket.send, part, meanwhile)

    def wait(self, meanwhile: Callable[[], None]) -> None:
        """Until a message begins to come. Giving up here loses nothing."""
        self._transfer(
            partial(self._socket.recv_into, flags=socket.MSG_PEEK), bytearray(1), meanwhile
        )

    def receive(self, meanwhile: Callable[[], None]) -> Any:
        def read(length: int) -> bytearray:
            self._transfer(self._socket.recv_into, part := bytearray(length), meanwhile)
            return part

        [parts] = _LENGTH.unpack(read(_LENGTH.size))
        data, *arrays = (read(*each) for each in _LENGTH.iter_unpack(read(parts * _LENGTH.size)))
        return pickle.loads(data, buffers=arrays)

    def _transfer(
        self,
        move: Callable[[memoryview], int],
        data: bytearray | memoryview,
        meanwhile: Callable[[], None],
    ) -> None:
        left = memoryview(data)
        while left:
            try:
                if not (moved := move(left)):
                    raise EOFError
                left = left[moved:]
            except TimeoutError:
                meanwhile()
