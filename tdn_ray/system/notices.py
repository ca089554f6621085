"""What we tell users besides results: errors, and notices through the `tdn_ray` logger."""

import logging

log = logging.getLogger("tdn_ray")


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


class TdnRayError(Exception):
    """The base of every error that tdn-ray raises on purpose."""


class SettingsError(TdnRayError, ValueError):
    """A setting is out of range, or does not go with another."""


class InputError(TdnRayError, ValueError):
    """The input cannot be read as given."""


class RunError(TdnRayError, RuntimeError):
    """Something failed while running: a cluster, an actor or a disk."""


class FunctionError(TdnRayError):
    """Your own objective or algorithm has raised an error, or has broken one of its rules."""
