"""Ctrl-C and SIGTERM: the first asks a run to stop between pieces, and a second insists."""

import signal
from collections.abc import Iterator
from typing import Self, TypeVar

from tdn_ray.model.signals import STOP_SIGNALS

Item = TypeVar("Item")


class StoppedWhileWaiting(BaseException):
    """Raised only from within the wait for input, when no piece is half done."""


class StopRequest:
    is_made = False
    _is_waiting = False

    def __enter__(self) -> Self:
        self._handlers = {number: signal.signal(number, self._receive) for number in STOP_SIGNALS}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def interruptible(self, items: Iterator[Item]) -> Iterator[Item]:
        """The same items, but a request to stop does not wait for the next."""
        while True:
            self._is_waiting = True
            try:
                if self.is_made:
                    raise StoppedWhileWaiting
                item = next(items, None)
            finally:
                self._is_waiting = False
            if item is None:
                return
            yield item

    def _receive(self, _number: int, _frame: object) -> None:
        if self.is_made:
            raise KeyboardInterrupt
        self.is_made = True
        if self._is_waiting:
            raise StoppedWhileWaiting
