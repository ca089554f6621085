"""Ctrl-C and SIGTERM: the first asks a run to stop between pieces, and a second insists."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self, TypeVar

from tdn_ray.model.notices import log
from tdn_ray.model.signals import STOP_SIGNALS, Stopped, stop_request

_ECHO_SECONDS = 0.5  # a wrapper such as `timeout` passes on a signal that we have had already
_LONGEST_WRITE_SECONDS = 5  # once a stop has been asked for

Item = TypeVar("Item")


class StopSignals:
    """Within its block, a signal sets `stop_request`."""

    _is_waiting = False
    _asked_at = 0.0
    _writing_since: float | None = None

    def __enter__(self) -> Self:
        ours = dict.fromkeys(STOP_SIGNALS, self._receive) | {signal.SIGALRM: self._check_write}
        self._handlers = {number: signal.signal(number, each) for number, each in ours.items()}
        return self

    def __exit__(self, *exception: object) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def interruptible(self, items: Iterator[Item]) -> Iterator[Item]:
        """The same items, but a request to stop does not wait for the next."""
        while True:
            self._is_waiting = True
            try:
                if stop_request.is_made:
                    raise Stopped
                item = next(items, None)
            finally:
                self._is_waiting = False
            if item is None:
                return
            yield item

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A write that its reader holds up must not hold up a stop for ever."""
        self._writing_since = time.monotonic()
        try:
            yield
        finally:
            self._writing_since = None

    def _receive(self, _number: int, _frame: object) -> None:
        if stop_request.is_made:
            if time.monotonic() < self._asked_at + _ECHO_SECONDS:
                return
            raise KeyboardInterrupt
        stop_request.is_made, self._asked_at = True, time.monotonic()
        signal.setitimer(signal.ITIMER_REAL, 1, 1)
        if self._is_waiting:
            raise Stopped

    def _check_write(self, _number: int, _frame: object) -> None:
        since = self._writing_since
        if since is not None and time.monotonic() > since + _LONGEST_WRITE_SECONDS:
            log.warning("Nothing is taking the answers, so the run stops without saving again.")
            raise KeyboardInterrupt
