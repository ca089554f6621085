"""What limits a run on Ray, and what the user might do about it."""

from typing import NamedTuple

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.experiments.scaling import Timing

# These two are shares of the run's time.
_LEAST_BUSY_SHARE = 0.5  # an actor that works less does not hold the run up
_WELL_USED_SHARE = 0.75  # actors that work less would gain more from heavier steps than from help
_LEAST_IMBALANCE = 1.1  # an actor's work, over an even share
_MOST_SERIAL_SHARE = 0.5  # beyond this, no number of workers could double the speed

_HEAVIER_STEPS = "Heavier steps would keep the actors busier. Try a larger --batch or --step."
_MORE_WORKERS = "More workers may help, if you have the cores."


class Bottleneck(NamedTuple):
    actor: str | None  # None if no actor is one
    words: str
    advice: str


def bottleneck_of(timing: Timing, settings: Settings) -> Bottleneck:
    """Judge a run that had workers."""
    shares = timing.actor_shares or [1.0]
    imbalance = max(shares) * len(shares)
    actor = None
    if timing.compute * imbalance < _LEAST_BUSY_SHARE * timing.seconds:
        words = "The bottleneck is the reading and the calls, for which the actors wait"
        advice = _HEAVIER_STEPS
    elif len(shares) > 1 and imbalance < _LEAST_IMBALANCE:
        words = "The actors are evenly loaded"
        is_well_used = timing.compute >= _WELL_USED_SHARE * timing.seconds
        advice = _MORE_WORKERS if is_well_used else _HEAVIER_STEPS
    else:
        actor = f"actor {shares.index(max(shares))}"
        words = f"The bottleneck is {actor}"
        advice = _advice_on_one_busy_actor(timing, settings)

    if timing.serial_share > _MOST_SERIAL_SHARE:
        advice = "Reading and calls take so much of the time that workers cannot gain much."
    if timing.speed_up <= 1 and timing.workers > 1:
        slower = "This run is faster without workers."
        advice = slower if advice == _MORE_WORKERS else f"{slower} {advice}"
    return Bottleneck(actor, words, advice)


def _advice_on_one_busy_actor(timing: Timing, settings: Settings) -> str:
    if timing.workers == 1:
        return _MORE_WORKERS
    if settings.is_grouped:
        return "A group is never split. Give a large one a run of its own, with --where."
    if settings.traits.instances is Instances.ONE and timing.shards % timing.workers:
        return "Give a number of --shards that the workers can share equally."
    if settings.traits.skips_ahead and not settings.is_mean_greedy:
        return "Each answer is one actor's work, so only many answers are shared out evenly."
    return "Try another --placement. With track, --trace shows what that actor does."
