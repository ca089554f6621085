"""Keeping a session whole while threads and signal handlers use it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from tdn_ray.system.signals import Stopped, signals_deferred, stop_request

Result = TypeVar("Result")


class ExclusiveCalls:
    """Calls take turns, and no signal handler runs in the middle of one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __call__(self, action: Callable[[], Result]) -> Result:
        """A wait for Ray gives way to a handler. If that returns, `action` is called again."""
        while True:
            with self.lock, signals_deferred(), suppress(Stopped):
                return action()
            if stop_request.is_made:  # by a caller further out
                raise Stopped
