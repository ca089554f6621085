"""Waiting for Ray in a way that a request to stop can end."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ray

from tdn_ray.model.signals import Stopped, stop_request

_POLL_SECONDS = 0.1


def heed_stop() -> None:
    if stop_request.is_made:
        raise Stopped


def results_of(calls: list[Any], meanwhile: Callable[[], None] = lambda: None) -> list[Any]:
    """`meanwhile` is called now and again, and may raise to give up."""
    while calls:
        with suppress(ray.exceptions.GetTimeoutError):
            return ray.get(calls, timeout=_POLL_SECONDS)
        heed_stop()
        meanwhile()
    return []
