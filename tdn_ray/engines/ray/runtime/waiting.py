"""Waiting for Ray in a way that a request to stop, or a silent actor, can end."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.system.signals import heed_stop

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls


POLL_SECONDS = 0.1
SILENT_SECONDS = 20  # after which an actor, or Ray itself, is taken to be frozen
_POLLS_A_BEAT = 10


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
    """A check that tells a frozen actor from a busy one, which still answers a ping.

    It counts polls and not the clock, since this process may itself have been suspended.
    """

    def __init__(self, ray: "RayCalls", actors: list[Any]) -> None:
        self._ray, self._actors, self._polls = ray, actors, 0
        self._pings: list[Any] = []

    def __call__(self) -> None:
        self._polls += 1
        if self._polls % _POLLS_A_BEAT:
            return
        if not self._pings or all(self._ray.have_ended(self._pings)):
            self._pings, self._polls = [self._ray.ping(actor) for actor in self._actors], 0
        elif self._polls * POLL_SECONDS >= SILENT_SECONDS:
            raise LostError(f"a Ray actor, which gave no sign of life for {SILENT_SECONDS} s")
