"""Signals: the request to stop that they make, and putting off their handlers.

There are two ways to change state so that no handler sees it half changed, or leaves it so.
`signals_deferred` protects any code, and costs some microseconds. A *straight run* of statements
costs nothing. CPython runs a handler, or switches threads, only as a function begins, as a loop
goes round, and in or just after a call of anything but a plain Python function. So nothing comes
between statements that have no call and no loop, nor between those and one last call of a quick
built-in. Comments mark the straight runs, and tests/api/test_interrupts.py holds them to this.
"""

import _signal  # `signal` turns each result into an enum, which takes longer than a small step
import inspect
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import compress
from types import FrameType
from typing import Any, Self, TypeVar

from tdn_ray.system.notices import log

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_ALL_SIGNALS = tuple(map(int, signal.valid_signals()))
# These cut a wait short. Others, such as SIGCHLD or a profiler's timer, come as a matter of course.
_URGENT_SIGNALS = (*STOP_SIGNALS, signal.SIGQUIT, signal.SIGALRM, signal.SIGUSR1, signal.SIGUSR2)

_ECHO_SECONDS = 0.5  # a second signal this soon is an echo, passed on by a wrapper like `timeout`
_LONGEST_WRITE_SECONDS = 5  # once a stop has been asked for

Result = TypeVar("Result")


class _StopRequest(threading.local):
    """Says whether a thread has been asked to stop, and what it is doing meanwhile.

    Handlers run in the main thread, so a signal never asks work in other threads to stop.
    """

    is_made = False  # whether the thread has been asked to stop
    is_interruptible = False  # whether a signal may raise `Stopped` at once
    writing_since: float | None = None  # when the `watched_write` that is under way began

    def maker(self) -> Callable[[], None]:
        """Return a function with which any thread can make this thread's request."""
        return partial(vars(self).update, is_made=True)


stop_request = _StopRequest()


class Stopped(BaseException):
    """A wait was given up for the stop request. The run can be saved, or the call made again."""


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def heed_stop() -> None:
    """Raise `Stopped` if a stop has been asked for."""
    if stop_request.is_made:
        raise Stopped


@contextmanager
def interruptible() -> Iterator[None]:
    """Let a signal raise `Stopped` in this block. Use it for a wait that may never end."""
    was_interruptible = stop_request.is_interruptible
    stop_request.is_interruptible = True
    try:
        heed_stop()
        yield
    finally:
        stop_request.is_interruptible = was_interruptible


@contextmanager
def watched_write() -> Iterator[None]:
    """Time a write, so that a reader that holds it up cannot hold up a stop for ever."""
    stop_request.writing_since = time.monotonic()
    try:
        yield
    finally:
        stop_request.writing_since = None


def signals_deferred() -> AbstractContextManager[None]:
    """Run the program's handlers after the block. Within it, a signal only sets `stop_request`."""
    return _Deferral()


class _Deferral:
    """Stands in for each of the program's signal handlers during a block."""

    def __enter__(self) -> None:
        """Put `_receive` in place of each handler that is written in Python, and keep those."""
        self._handlers: dict[int, Any] = {}
        self._arrival_counts: dict[int, int] = {}  # by signal
        self._was_stop_requested = stop_request.is_made
        self._is_in_block = True
        self._is_deferring = True  # after the block too, until the handlers are back
        if not is_main_thread():  # handlers neither run nor can be set in other threads
            return
        # A program may enter a block for every step, and a loop in Python takes twice as long.
        are_handled = map(callable, map(_signal.getsignal, _ALL_SIGNALS))
        try:
            for number in compress(_ALL_SIGNALS, are_handled):
                self._handlers[number] = _signal.getsignal(number)
                _signal.signal(number, self._receive)
        except BaseException:  # a signal came, and its handler, not yet replaced, raised
            self.__exit__()
            raise

    def __exit__(self, *exception: object) -> None:
        """Undo any stop request from the block, put the handlers back, and run those deferred."""
        self._is_in_block = False
        stop_request.is_made = self._was_stop_requested
        try:
            self._put_handlers_back()
        except BaseException:  # a handler that was back already raised, so put back the rest
            self._put_handlers_back()
            raise
        finally:
            self._is_deferring = False
            if self._arrival_counts:
                self._run_handlers()

    def _receive(self, number: int, frame: FrameType | None) -> None:
        """Note a signal, so that its own handler can run after the block.

        An urgent signal within the block also makes the stop request.
        """
        if not self._is_deferring:
            # The block is over, but other handlers raised before this signal's could be put back.
            self._handlers[number](number, frame)
            return
        self._arrival_counts[number] = self._arrival_counts.get(number, 0) + 1
        if self._is_in_block and number in _URGENT_SIGNALS:
            stop_request.is_made = True

    def _put_handlers_back(self) -> None:
        for number, handler in self._handlers.items():
            _signal.signal(number, handler)

    def _run_handlers(self) -> None:
        """Run the first waiting signal's handler, once for each arrival, and then the others'.

        The others are run from `finally`, so that they run even if this handler raises.
        """
        number = next(iter(self._arrival_counts))
        try:
            for _ in range(self._arrival_counts.pop(number)):
                self._handlers[number](number, inspect.currentframe())
        finally:
            if self._arrival_counts:
                self._run_handlers()


class StopSignals:
    """Within its block, Ctrl-C, SIGTERM or SIGHUP makes the `stop_request`.

    A second signal raises `KeyboardInterrupt`.

    Attributes:
        received: the number of the first signal, once one has come.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._received_at = 0.0
        self._has_ended = threading.Event()

    def __enter__(self) -> Self:
        self._handlers: dict[int, Any] = {}  # the program's own
        if is_main_thread():
            for number in STOP_SIGNALS:
                # Leave a signal that is ignored, or whose handler (None) was not set from Python.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._receive)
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
        """At the first signal, make the stop request and start a thread that watches writes.

        A later signal raises `KeyboardInterrupt`, unless it is only an echo of the first.
        """
        if self.received:
            if time.monotonic() < self._received_at + _ECHO_SECONDS:
                return
            raise KeyboardInterrupt
        self._received_at = time.monotonic()  # first, since an echo's handler may run in this call
        self.received = number
        stop_request.is_made = True
        # The request is local to this thread, so the watcher is given the dict of its fields.
        watch = partial(self._watch_writes, number, vars(stop_request))
        threading.Thread(target=watch, daemon=True).start()
        if stop_request.is_interruptible:
            raise Stopped

    def _watch_writes(self, number: int, main_request: dict[str, Any]) -> None:
        """Send the signal again if a write stays blocked, which ends the run at once.

        This runs in its own thread. `main_request` has the fields of the main thread's request.
        """
        while not self._has_ended.wait(1):
            since = main_request.get("writing_since")
            if since is not None and time.monotonic() > since + _LONGEST_WRITE_SECONDS:
                log.warning("Nothing is taking the answers, so the run stops without saving again.")
                signal.pthread_kill(threading.main_thread().ident or 0, number)
                return


class ExclusiveCalls:
    """Makes calls take turns, and lets no signal handler run in the middle of one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        # How many calls are under way, one within another. A straight run can read this.
        self.in_progress = 0

    def __call__(self, action: Callable[[], Result]) -> Result:
        """Call `action` with the lock held and signals deferred, and return its result.

        If a signal comes while `action` waits for Ray, the wait raises `Stopped`, and the signal's
        handler runs. If the handler returns, `action` is called again. If any handler raises, the
        result is lost. So `action` must store what cannot be had again.
        """
        while True:
            with self.lock, _Deferral():
                self.in_progress += 1
                try:
                    return action()
                except Stopped:
                    pass
                finally:
                    self.in_progress -= 1
            # The handlers have run, and the block's own stop request is undone. Any request that
            # remains is meant for our caller, so raise for it instead of trying again.
            heed_stop()
