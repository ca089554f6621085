"""Waiting for Ray in a way that a request to stop, or a silent actor, can end."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.system.signals import heed_stop

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls


POLL_SECONDS = 0.1
SILENT_SECONDS = 15  # after which an actor, or Ray itself, is taken to be frozen
_BEAT_SECONDS = 1


def results_of(ray: "RayCalls", calls: list[Any], *checks: Callable[[], None]) -> list[Any]:
    """The `checks` are made at each poll, and may raise to give up."""
    while calls:
        if (results := ray.get(calls, POLL_SECONDS)) is not None:
            return results
        heed_stop()
        for check in checks:
            check()
    return []


class Heartbeat:
    """A check that tells a dead or frozen actor from a busy one, which still answers a ping.

    It counts beats and not the clock, since this process may itself have been suspended.
    """

    def __init__(self, ray: "RayCalls", actors: list[Any]) -> None:
        self._ray, self._actors, self._missed = ray, actors, 0
        self._pings: list[Any] = []
        self._next_beat = time.monotonic() + _BEAT_SECONDS

    def __call__(self) -> None:
        if time.monotonic() < self._next_beat:
            return
        self._next_beat, self._missed = time.monotonic() + _BEAT_SECONDS, self._missed + 1
        if not self._pings or self._ray.get(self._pings, 0) is not None:
            self._pings, self._missed = [self._ray.ping(actor) for actor in self._actors], 0
        elif self._missed * _BEAT_SECONDS >= SILENT_SECONDS:
            raise LostError(f"a Ray actor, which gave no sign of life for {SILENT_SECONDS} s")
