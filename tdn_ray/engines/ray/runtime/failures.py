"""The ways in which Ray fails."""

from tdn_ray.system.notices import RunError


class LostError(Exception):
    """An actor, a node or all of Ray has died or frozen. The message says what was lost."""


class RayFailedError(RunError):
    """The engine cannot go on. Its snapshot is still good."""
