"""What limits a run on Ray: one of its actors, or something else."""

from typing import NamedTuple

from tdn_ray.experiments.scaling import Timing

_LEAST_BUSY_SHARE = 0.5  # of the run's time. An actor that works less does not hold the run up.
_LEAST_IMBALANCE = 1.1  # an actor's work, over an even share


class Bottleneck(NamedTuple):
    actor: str | None  # None if no actor is one
    words: str


def bottleneck_of(timing: Timing) -> Bottleneck:
    """Judge a run that had workers."""
    shares = timing.actor_shares or [1.0]
    imbalance = max(shares) * len(shares)
    if timing.compute * imbalance < _LEAST_BUSY_SHARE * timing.seconds:
        return Bottleneck(
            None, "No actor is the bottleneck: they mostly wait for reading and calls"
        )
    if len(shares) > 1 and imbalance < _LEAST_IMBALANCE:
        return Bottleneck(None, "No actor is the bottleneck: they are evenly loaded")
    actor = f"actor {shares.index(max(shares))}"
    return Bottleneck(actor, f"The bottleneck is {actor}")
