"""Signals at exact points, so that tests of them need no timing."""

import _thread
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


class _Alarm:
    """`_Alarm()[number]` makes a signal pending. Unlike a call, it does not run the handler."""

    __getitem__ = staticmethod(_thread.interrupt_main)


class EveryChance:
    """Has a signal handled at every point in its block where the interpreter would handle one.

    The handler does nothing until its `count`th turn, when it calls `action`. Code that defers
    signals counts as one point.
    """

    def __init__(self, count, action):
        self._turns_left = count
        self._action = action
        self._alarm = _Alarm()
        self.has_acted = False

    def __enter__(self):
        self._before = signal.signal(signal.SIGUSR1, self._handle)
        self._alarm[signal.SIGUSR1]
        return self

    def __exit__(self, *exception):
        self._turns_left = 0
        signal.signal(signal.SIGUSR1, self._before)

    def _handle(self, number, frame):
        if not self._turns_left or (frame and frame.f_code is EveryChance.__exit__.__code__):
            return
        self._turns_left -= 1
        if self._turns_left:
            self._alarm[number]
        else:
            self.has_acted = True
            self._action()


class Interrupt(BaseException):
    """Like `KeyboardInterrupt`, but one that escapes does not end all the tests."""


def interrupt(*_):
    raise Interrupt
