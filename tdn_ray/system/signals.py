"""Signals: the request to stop that they make, and putting off their handlers."""

import _signal  # `signal` turns each result into an enum, which takes longer than a small step
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Self

from tdn_ray.system.notices import log

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_DEFERRED = (
    signal.SIGALRM,
    signal.SIGHUP,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGTERM,
    signal.SIGINT,
)


_ECHO_SECONDS = 0.5  # a wrapper such as `timeout` passes on a signal that we have had already
_LONGEST_WRITE_SECONDS = 5  # once a stop has been asked for


class _StopRequest(threading.local):
    """Handlers run in the main thread, so a signal never asks work in other threads to stop."""

    is_made = False

    def maker(self) -> Callable[[], None]:
        """A function with which any thread can make this thread's request."""
        return partial(vars(self).update, is_made=True)


stop_request = _StopRequest()


class Stopped(BaseException):
    """A wait was given up for the stop request. The run can be saved, or the call made again."""


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Run the program's handlers after the block. Within it, a signal only sets `stop_request`."""
    numbers: tuple[int, ...] = _DEFERRED if is_main_thread() else ()
    handlers = {each: handler for each in numbers if callable(handler := _signal.getsignal(each))}
    was_made, is_working, is_deferring = stop_request.is_made, True, True
    arrived: list[int] = []

    def defer(number: int, frame: FrameType | None) -> None:
        if is_deferring:
            arrived.append(number)
            stop_request.is_made |= is_working
        else:  # another handler raised before this one could be put back
            handlers[number](number, frame)

    try:
        for number in handlers:
            _signal.signal(number, defer)
        yield
    finally:
        is_working, stop_request.is_made = False, was_made
        try:
            for number, handler in handlers.items():
                _signal.signal(number, handler)
        finally:
            is_deferring = False
        for number in arrived:
            handlers[number](number, None)


class StopSignals:
    """Within its block, a signal sets `stop_request`."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._received_at, self._is_waiting = 0.0, False
        self._writing_since: float | None = None
        self._has_ended = threading.Event()

    def __enter__(self) -> Self:
        numbers = STOP_SIGNALS if is_main_thread() else ()
        self._handlers = {
            number: signal.signal(number, self._receive)
            for number in numbers
            if signal.getsignal(number) not in (signal.SIG_IGN, None)
        }
        return self

    def __exit__(self, *exception: object) -> None:
        self._has_ended.set()
        stop_request.is_made = False
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def pass_on(self) -> None:
        """After the block, let the program answer the signal in its own way."""
        if self.received:
            signal.raise_signal(self.received)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """For a wait that may never end, such as that for input: a signal raises `Stopped`."""
        self._is_waiting = True
        try:
            if stop_request.is_made:
                raise Stopped
            yield
        finally:
            self._is_waiting = False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A write that its reader holds up must not hold up a stop for ever."""
        self._writing_since = time.monotonic()
        try:
            yield
        finally:
            self._writing_since = None

    def _receive(self, number: int, _frame: object) -> None:
        if self.received:
            if time.monotonic() < self._received_at + _ECHO_SECONDS:
                return
            raise KeyboardInterrupt
        self.received, self._received_at = number, time.monotonic()
        stop_request.is_made = True
        threading.Thread(target=self._watch_writes, args=(number,), daemon=True).start()
        if self._is_waiting:
            raise Stopped

    def _watch_writes(self, number: int) -> None:
        while not self._has_ended.wait(1):
            since = self._writing_since
            if since is not None and time.monotonic() > since + _LONGEST_WRITE_SECONDS:
                log.warning("Nothing is taking the answers, so the run stops without saving again.")
                signal.pthread_kill(threading.main_thread().ident or 0, number)
                return
