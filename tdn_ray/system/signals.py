"""Signals: the request to stop that they make, and putting off their handlers."""

import _signal  # `signal` turns each result into an enum, which takes longer than a small step
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FrameType
from typing import Any, Self, TypeVar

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

Result = TypeVar("Result")


class _StopRequest(threading.local):
    """Handlers run in the main thread, so a signal never asks work in other threads to stop."""

    is_made = False
    is_interruptible = False  # whether a signal may raise `Stopped` at once
    writing_since: float | None = None

    def maker(self) -> Callable[[], None]:
        """A function with which any thread can make this thread's request."""
        return partial(vars(self).update, is_made=True)


stop_request = _StopRequest()


class Stopped(BaseException):
    """A wait was given up for the stop request. The run can be saved, or the call made again."""


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def heed_stop() -> None:
    if stop_request.is_made:
        raise Stopped


@contextmanager
def interruptible() -> Iterator[None]:
    """For a wait that may never end, such as that for input: a signal raises `Stopped`."""
    before, stop_request.is_interruptible = stop_request.is_interruptible, True
    try:
        heed_stop()
        yield
    finally:
        stop_request.is_interruptible = before


@contextmanager
def watched_write() -> Iterator[None]:
    """A write that its reader holds up must not hold up a stop for ever."""
    stop_request.writing_since = time.monotonic()
    try:
        yield
    finally:
        stop_request.writing_since = None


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
    """Within its block, Ctrl-C, SIGTERM or SIGHUP makes the `stop_request`. A second insists."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._received_at = 0.0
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

    def _receive(self, number: int, _frame: object) -> None:
        if self.received:
            if time.monotonic() < self._received_at + _ECHO_SECONDS:
                return
            raise KeyboardInterrupt
        self.received, self._received_at = number, time.monotonic()
        stop_request.is_made = True
        arguments = number, vars(stop_request)
        threading.Thread(target=self._watch_writes, args=arguments, daemon=True).start()
        if stop_request.is_interruptible:
            raise Stopped

    def _watch_writes(self, number: int, main_thread: dict[str, Any]) -> None:
        while not self._has_ended.wait(1):
            since = main_thread.get("writing_since")
            if since is not None and time.monotonic() > since + _LONGEST_WRITE_SECONDS:
                log.warning("Nothing is taking the answers, so the run stops without saving again.")
                signal.pthread_kill(threading.main_thread().ident or 0, number)
                return


class ExclusiveCalls:
    """Calls take turns, and no signal handler runs in the middle of one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __call__(self, action: Callable[[], Result]) -> Result:
        """A wait for Ray gives way to a handler. If that returns, `action` is called again."""
        while True:
            with self.lock, signals_deferred(), suppress(Stopped):
                return action()
            heed_stop()  # of a caller further out
