"""Signals at exact points, so that tests of them need no timing."""

import signal
import sys
from contextlib import contextmanager


@contextmanager
def signal_at_call(count, number=signal.SIGINT):
    """Send this process a signal at the block's `count`th call or return of any function."""

    def count_down(_frame, _event, _argument):
        nonlocal count
        count -= 1
        if not count:
            sys.setprofile(None)
            signal.raise_signal(number)

    sys.setprofile(count_down)
    try:
        yield
    finally:
        sys.setprofile(None)


@contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)
