"""Waiting for Ray in a way that a request to stop, or a silent actor, can end."""

import time
from collections.abc import Callable, Sequence

from tdn_ray.engines.ray.runtime.calls import Actor, ActorHandle, RayCalls, Ref, Value
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.system.signals import heed_stop

POLL_SECONDS = 0.1
SILENT_SECONDS = 15  # after which an actor, or Ray itself, is taken to be frozen
_BEAT_SECONDS = 1


def results_of(ray: RayCalls, refs: list[Ref[Value]], *checks: Callable[[], None]) -> list[Value]:
    """Wait for the results of some calls, and return them.

    Every `POLL_SECONDS`, raise `Stopped` if the run has been asked to stop, and call each of the
    `checks`, which may raise to give up.
    """
    if not refs:
        return []
    while True:
        results = ray.get(refs, POLL_SECONDS)
        if results is not None:  # None means that some have not come yet
            return results
        heed_stop()
        for check in checks:
            check()


class Heartbeat:
    """Tells a dead or frozen actor from a busy one, which still answers a ping.

    A *beat* is a look at whether the actors have answered their pings, made at most once a second.
    Silence is counted in beats and not by the clock, since this process may have been suspended.
    """

    def __init__(self, ray: RayCalls, actors: Sequence[ActorHandle[Actor]]) -> None:
        self._ray = ray
        self._actors = actors
        self._pings: list[Ref[None]] = []  # the latest to each actor; empty before the first beat
        self._beats_since_pings = 0
        self._next_beat = time.monotonic() + _BEAT_SECONDS

    def check(self) -> None:
        """Raise `LostError` if an actor has died, or has been silent for too long.

        Call this often. It does nothing between beats, and never waits for an actor. At a beat, it
        pings the actors again if they have all answered their last pings.
        """
        if time.monotonic() < self._next_beat:
            return
        self._next_beat = time.monotonic() + _BEAT_SECONDS
        self._beats_since_pings += 1
        # `get` gives None while a ping is unanswered, and raises if its actor has died.
        if not self._pings or self._ray.get(self._pings, seconds=0) is not None:
            self._pings = [self._ray.ping(actor) for actor in self._actors]
            self._beats_since_pings = 0
        elif self._beats_since_pings * _BEAT_SECONDS >= SILENT_SECONDS:
            raise LostError(f"a Ray actor, which gave no sign of life for {SILENT_SECONDS} s")
