"""Ctrl-C and SIGTERM: the request to stop that they make, and holding them back."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
stop_request = SimpleNamespace(is_made=False)  # only ever by the command, which is then ending


class Stopped(BaseException):
    """A wait was given up for the stop request, at a point where the run can be saved."""


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Deliver a stop signal that arrives within the block after it."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread is ever interrupted
        return
    arrived: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _frame: arrived.append(number))
        for number in STOP_SIGNALS
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if arrived:
            signal.raise_signal(arrived[0])
