"""Signals: the request to stop waiting that they make, and putting off their handlers."""

import _signal  # `signal` turns each result into an enum, which takes longer than a small step
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_DEFERRED = (
    signal.SIGALRM,
    signal.SIGHUP,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGTERM,
    signal.SIGINT,
)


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
