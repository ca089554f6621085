"""What limits a run on Ray, and what the user might do about it."""

from typing import NamedTuple

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.experiments.scaling import Timing

# These two are shares of the run's time.
_LEAST_BUSY_SHARE = 0.5  # an actor that works less does not hold the run up
_WELL_USED_SHARE = 0.75  # actors that work less need heavier steps, and not more workers
# These two are shares of the processor time in process.
_MOST_SERIAL_SHARE = 0.5  # beyond this, no number of workers could double the speed
_MOST_REPEATED_WORK = 0.5

_LEAST_IMBALANCE = 1.2  # an actor's work, over an even share

_HEAVIER_STEPS = "A larger --batch or --step keeps the actors busier, but changes the answers."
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
        advice = _advice_on_even_actors(timing, settings)
    else:
        actor = f"actor {shares.index(max(shares))}"
        words = f"The bottleneck is {actor}"
        advice = _advice_on_one_busy_actor(timing, settings)

    if timing.serial_share > _MOST_SERIAL_SHARE:
        advice = "Reading and calls take so much of the time that workers cannot gain much."
    if timing.workers > 1:
        advice = _with_warning_of_no_gain(advice, timing)
    return Bottleneck(actor, words, advice)


def _with_warning_of_no_gain(advice: str, timing: Timing) -> str:
    """Begin the advice with a warning, if the run took longer than it did in process."""
    seconds_in_process = timing.seconds * timing.speed_up
    if seconds_in_process > timing.start_up + timing.seconds:
        return advice
    warning = "This run is faster without workers."
    if timing.speed_up > 1:
        warning = "This input is too short to repay the start-up."
    return warning if advice == _MORE_WORKERS else f"{warning} {advice}"


def _advice_on_even_actors(timing: Timing, settings: Settings) -> str:
    if timing.compute < _WELL_USED_SHARE * timing.seconds:
        return _HEAVIER_STEPS
    keeps_a_histogram = settings.traits.instances is Instances.HISTOGRAM and not settings.is_grouped
    could_be_packed = keeps_a_histogram and timing.placement in ("auto", "replicated")
    if could_be_packed and timing.repeated_work > _MOST_REPEATED_WORK:
        return "They repeat much of each other's work. Try --placement packed."
    return _MORE_WORKERS


def _advice_on_one_busy_actor(timing: Timing, settings: Settings) -> str:
    if timing.workers == 1:
        return _MORE_WORKERS
    if settings.is_grouped:
        return "A group is never split. To share a large one out, give --where in place of --by."
    if settings.traits.instances is Instances.ONE and timing.shards % timing.workers:
        return "Give a number of --shards that the workers can share equally."
    if settings.traits.skips_ahead and not settings.is_mean_greedy:
        return "Each answer is one actor's work, so only many answers are shared out evenly."
    return "Compare some placements, with --placement A,B. The figure shows that actor's tasks."
