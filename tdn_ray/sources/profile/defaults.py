"""Options that suit a stream: those that `top` uses, and that `inspect` suggests.

The half-life is a tenth of the stream's span, so that all of the stream still counts at its
end. It is longer if it would hold too few interactions, and shorter if they would be too many to
keep. The step is short enough for a half-life to have a dozen or more. Both are round sizes, and
the half-life is rounded upwards.

The *given* options are the user's, and the *fitted* ones are those that are added here. A *tick* is
the unit of the stream's times. To *fade* is to have a chance that halves with every half-life.
The *chance* is the probability that an interaction passes influence on, *hops* limit the length of
the paths that it takes, and a *batch* is a step of a fixed number of rows.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from tdn_ray.algorithms.registry import ALGORITHMS, OWN_ALGORITHM, Traits
from tdn_ray.algorithms.settings import Settings
from tdn_ray.measures.specs import rules_out_chances
from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.durations import amount_as_text, duration_text, parse_amount
from tdn_ray.model.options import check_whole, group_from
from tdn_ray.model.own_functions import names_a_function
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.profile.density import fitted_chance
from tdn_ray.system.notices import SettingsError

_HALF_LIVES_A_STREAM = 10
_STEPS_A_HALF_LIFE = 12
_ANSWERS_A_HALF_LIFE = 3
# The interactions in a half-life, at the stream's mean rate.
_LEAST_ROWS = 500
_MOST_ROWS = 200_000
_HALF_LIVES_A_WINDOW = 2  # for the measures and algorithms that cannot fade
_STEPS_WITHOUT_TIMES = 200  # in the whole stream, at most
_USUAL_HOPS = 2


def _durations(texts: str) -> dict[Fraction, str]:
    """Return the durations in a text, by their seconds."""
    return {parse_amount(text, setting="").size: text for text in texts.split()}


def _round_numbers(*digits: int) -> dict[Fraction, str]:
    """Return each of these digits times each power of ten, with its text."""
    texts = {}
    for power in range(-12, 19):
        for digit in digits:
            number = Decimal(digit).scaleb(power)
            texts[Fraction(number)] = f"{number:f}"
    return texts


class _RoundSizes(NamedTuple):
    """The sizes to choose from, smallest first, each with its text."""

    steps: dict[Fraction, str]
    half_lives: dict[Fraction, str]


_DURATIONS = _RoundSizes(
    steps=_durations("1us 10us 100us 1ms 10ms 100ms 1s 10s 1m 5m 15m 1h 6h 1d 7d"),
    half_lives=_durations(
        "100us 1ms 10ms 100ms 1s 3s 10s 30s 1m 2m 5m 10m 30m 1h 2h 3h 6h 12h "
        "1d 2d 3d 7d 14d 30d 60d 90d 180d 365d 730d 1825d 3650d"
    ),
)
_NUMBERS = _RoundSizes(steps=_round_numbers(1, 5), half_lives=_round_numbers(1, 2, 5))


def fitted_options(activity: Activity, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options to add to the `given` ones. None of them contradicts those."""
    given = {name: value for name, value in given.items() if value is not None}
    # Greedy stands in if no algorithm is given, or an unknown one, which the settings refuse.
    traits = ALGORITHMS.get(str(given.get("algorithm")), ALGORITHMS["greedy"])
    if names_a_function(given.get("algorithm")):
        traits = OWN_ALGORITHM
    can_fade = _can_fade(traits, given)

    fitted: dict[str, Any] = {}
    if not rules_out_chances(given):
        fitted["hops"] = _USUAL_HOPS
    if not can_fade:
        fitted["algorithm"] = "greedy"
    if can_fade and "chance_column" not in given:
        fitted["chance"] = USUAL_CHANCE
    if "lifetime_column" not in given and traits.expires_edges:
        fitted |= _TimeFitter(activity, given).options(can_fade)
    fitted = {name: value for name, value in fitted.items() if name not in given}

    if "chance" in fitted and activity.count:  # the chance depends on all the other options
        # The settings must be told that the lifetimes come from a column, if one is given.
        implied = {"lifetime": "column"} if "lifetime_column" in given else {}
        settings = group_from(Settings, implied | given | fitted)
        fitted["chance"] = fitted_chance(activity.latest(), settings)
    return fitted


def _can_fade(traits: Traits, given: Mapping[str, Any]) -> bool:
    """Return whether the algorithm and the given options allow a chance that fades."""
    if rules_out_chances(given) or given.get("certify"):
        return False
    # An algorithm has this class only if it can use each interaction's own chance.
    can_take_chances = bool(traits.class_with_details)
    hops_allow_chances = given.get("hops", _USUAL_HOPS) in (1, 2)
    return can_take_chances and hops_allow_chances


def advice_on_chance(fitted: Mapping[str, Any]) -> str | None:
    """Say why the fitted options have an unusual chance, if they do."""
    chance = fitted.get("chance", USUAL_CHANCE)
    if chance == USUAL_CHANCE:
        return None
    return (
        f"This network is dense. At the usual chance of {USUAL_CHANCE}, a few nodes would reach "
        f"most others, and further seeds would add little but themselves. So the chance is "
        f"{chance:g}. To use another, give --chance."
    )


class _TimeFitter:
    """Chooses the step and the lifetime.

    A *size* is a length of time. It is in seconds where durations make sense, and otherwise in
    ticks.
    """

    def __init__(self, activity: Activity, given: Mapping[str, Any]) -> None:
        self._activity = activity
        self._given = given
        # These two are None unless they were given as durations. --every spaces the answers.
        self._lifetime_seconds = _seconds_in_lifetime(given.get("lifetime"))
        self._every_seconds = _seconds_in(given.get("every"))

        has_given_duration = (
            self._lifetime_seconds or self._every_seconds or _seconds_in(given.get("step"))
        )
        tick = activity.scale.tick  # its length in seconds, if that is known
        if tick and (activity.has_dates or has_given_duration or "time_unit" in given):
            self._sizes = _DURATIONS
            self._tick_size = tick
        else:
            self._sizes = _NUMBERS
            self._tick_size = Fraction(1)

    def options(self, can_fade: bool) -> dict[str, Any]:
        """Return options for steps and lifetimes. The caller drops any that the user has given."""
        given = self._given
        if given.get("lifetime") == "infinite":
            # Nothing expires, so a step is needed only to give answers at a duration's intervals.
            if self._every_seconds:
                return {"step": self._step(self._half_life())}
            return {}
        if "lifetime" in given and not self._lifetime_seconds:
            # The lifetime is not a duration, so a step of our choice could change its meaning.
            return {}
        if not (self._activity.span or self._lifetime_seconds or self._every_seconds):
            return self._options_without_times()

        half_life = self._half_life()
        kind = "fade" if can_fade else "window"
        length = half_life if can_fade else half_life * _HALF_LIVES_A_WINDOW
        if "batch" in given:
            return {"lifetime": f"{kind}:{self._in_batches(length)}"}
        step = given.get("step") or self._step(half_life)
        return {"step": step, "lifetime": f"{kind}:{self._length_text(length, step, can_fade)}"}

    def _options_without_times(self) -> dict[str, Any]:
        """Return options under which nothing expires, and steps are counted in rows."""
        options: dict[str, Any] = {"lifetime": "infinite"}
        if "step" not in self._given and "every" not in self._given:
            rows_a_step = max(self._activity.count / _STEPS_WITHOUT_TIMES, 1)
            options["batch"] = int(_rounded_up(_NUMBERS.half_lives, rows_a_step))
        return options

    def _in_batches(self, length: Fraction) -> int:
        """Return how many steps of the given `batch` last this long, to two significant digits."""
        batch = check_whole("--batch", self._given["batch"], least=1)
        steps = float(length) * self._rate / batch
        rounded = float(f"{steps:.2g}")
        return math.ceil(rounded)

    def _length_text(self, length: Fraction, step: object, can_fade: bool) -> str:
        """Write a lifetime's length as the step is written: as a duration, or else in steps."""
        width = parse_amount(step, "--step")
        if not width.is_duration:
            step_size = self._activity.scale.in_ticks(width) * self._tick_size
            return str(math.ceil(length / step_size))
        if can_fade:
            return duration_text(max(length, width.size))
        whole_steps = math.ceil(length / width.size)  # a window cannot end within a step
        return duration_text(whole_steps * width.size)

    @property
    def _span(self) -> float:
        """The size of the whole stream. A stream that takes no time counts as lasting a tick."""
        return float((self._activity.span or 1) * self._tick_size)

    @property
    def _rate(self) -> float:
        """The mean number of interactions in a second, or in a tick if sizes are in ticks."""
        return max(self._activity.count, 1) / self._span

    def _half_life(self) -> Fraction:
        """Return a round half-life: a share of the span, with neither too many rows nor too few."""
        wanted = min(self._span / _HALF_LIVES_A_STREAM, _MOST_ROWS / self._rate)
        if self._every_seconds:  # or each answer would mostly repeat the last
            wanted = min(wanted, _ANSWERS_A_HALF_LIFE * float(self._every_seconds))
        shortest = min(_LEAST_ROWS / self._rate, self._span)
        return _rounded_up(self._sizes.half_lives, max(wanted, shortest))

    def _step(self, half_life: Fraction) -> str:
        """Return the longest round step that goes `_STEPS_A_HALF_LIFE` times into the lifetime.

        If none does, return the shortest possible step. A duration given as --every is the step
        itself, if it divides any given lifetime. With no lifetime given, `half_life` stands in.
        """
        every = self._every_seconds
        if every and (not self._lifetime_seconds or self._lifetime_seconds % every == 0):
            return amount_as_text(self._given["every"])  # which puts the answers at round times
        texts = self._sizes.steps
        possible = [size for size in texts if self._may_be_step(size)]
        if not possible:
            return texts[min(texts)]
        lifetime = self._lifetime_seconds or half_life
        short_enough = [size for size in possible if size * _STEPS_A_HALF_LIFE <= lifetime]
        return texts[max(short_enough, default=min(possible))]

    def _may_be_step(self, size: Fraction) -> bool:
        """Return whether a size divides the given durations, and is no finer than the times."""
        if self._activity.has_whole_times and size < self._tick_size:
            return False
        periods = (self._lifetime_seconds, self._every_seconds)
        return all(period % size == 0 for period in periods if period)


def _seconds_in_lifetime(given: object) -> Fraction | None:
    """Return the seconds in a lifetime such as window:7d, or None if it has no duration."""
    kind, _, length = str(given).partition(":")
    return _seconds_in(length) if kind in ("window", "halflife", "fade") else None


def _seconds_in(given: object) -> Fraction | None:
    """Return the seconds in a duration. Anything else gives None, and is checked elsewhere."""
    try:
        amount = parse_amount(given, setting="")
    except SettingsError:
        return None
    return amount.size if amount.is_duration else None


def _rounded_up(sizes: Mapping[Fraction, str], wanted: float) -> Fraction:
    """Return the smallest of these sizes that is at least `wanted`, or else the largest."""
    return next((size for size in sizes if size >= wanted), max(sizes))
