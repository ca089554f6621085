"""Options that suit a stream: those that `top` uses, and that `inspect` suggests.

The half-life is a tenth of the stream's span, so that all of the stream still counts at its
end. It is longer if it would hold too few interactions, and shorter if they would be too many to
keep. There are a dozen steps or more in it. Both are rounded, the half-life upwards.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.durations import amount_as_text, duration_text, parse_amount
from tdn_ray.model.options import check_whole, group_from
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.profile.density import fitted_chance
from tdn_ray.system.notices import SettingsError

_HALF_LIVES_A_STREAM, _STEPS_A_HALF_LIFE, _ANSWERS_A_HALF_LIFE = 10, 12, 3
_LEAST_ROWS, _MOST_ROWS = 500, 200_000  # in a half-life, at the stream's mean rate
_HALF_LIVES_A_WINDOW = 2  # for the measures and algorithms that cannot fade
_STEPS_WITHOUT_TIMES = 200


def _durations(texts: str) -> dict[Fraction, str]:
    return {parse_amount(text, "").size: text for text in texts.split()}


def _numbers(*digits: int) -> dict[Fraction, str]:
    numbers = (Decimal(digit).scaleb(power) for power in range(-12, 19) for digit in digits)
    return {Fraction(number): f"{number:f}" for number in numbers}


class _RoundSizes(NamedTuple):
    """Each with its text, from the smallest."""

    steps: dict[Fraction, str]
    half_lives: dict[Fraction, str]


_DURATIONS = _RoundSizes(
    _durations("1us 10us 100us 1ms 10ms 100ms 1s 10s 1m 5m 15m 1h 6h 1d 7d"),
    _durations(
        "100us 1ms 10ms 100ms 1s 3s 10s 30s 1m 2m 5m 10m 30m 1h 2h 3h 6h 12h "
        "1d 2d 3d 7d 14d 30d 60d 90d 180d 365d 730d 1825d 3650d"
    ),
)
_NUMBERS = _RoundSizes(_numbers(1, 5), _numbers(1, 2, 5))


def fitted_options(activity: Activity, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those to add to the `given` ones. None of them contradicts those."""
    given = {name: value for name, value in given.items() if value is not None}
    traits = ALGORITHMS.get(str(given.get("algorithm")), ALGORITHMS["greedy"])
    is_in_time, hops = given.get("time_respecting"), given.get("hops", 2)
    can_fade = bool(traits.with_details) and hops in (1, 2)
    can_fade &= not (is_in_time or given.get("certify"))
    chosen: dict[str, Any] = {} if is_in_time else {"hops": 2}
    if not can_fade:
        chosen["algorithm"] = "greedy"
    elif "chance_column" not in given:
        chosen["chance"] = USUAL_CHANCE
    if "lifetime_column" not in given and traits.expires_edges:
        chosen |= _Fit(activity, given).options(can_fade)
    chosen = {name: value for name, value in chosen.items() if name not in given}
    if "chance" in chosen and activity.count:
        implied = {"lifetime": "column"} if "lifetime_column" in given else {}
        settings = group_from(Settings, implied | given | chosen)
        chosen["chance"] = fitted_chance(activity.latest, settings)
    return chosen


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


class _Fit:
    """Sizes are in seconds where durations make sense, and otherwise in the times' own unit."""

    def __init__(self, activity: Activity, given: Mapping[str, Any]) -> None:
        self._activity, self._given, tick = activity, given, activity.scale.tick
        kind, _, argument = str(given.get("lifetime")).partition(":")
        self._lifetime = _duration(argument) if kind in ("window", "halflife", "fade") else None
        self._every = _duration(given.get("every"))
        is_asked = self._lifetime or self._every or _duration(given.get("step"))
        has_durations = tick and (activity.has_dates or is_asked or "time_unit" in given)
        self._sizes = _DURATIONS if has_durations else _NUMBERS
        self._tick = tick if tick and has_durations else Fraction(1)

    def options(self, can_fade: bool) -> dict[str, Any]:
        given, activity = self._given, self._activity
        if given.get("lifetime") == "infinite":
            return {"step": self._step(self._half_life())} if self._every else {}
        if "lifetime" in given and not self._lifetime:
            return {}  # it counts steps, so those must be what they are for `track`
        if not (activity.span or self._lifetime or self._every):
            has_steps = given.keys() & {"step", "every"}
            rows = _rounded_up(_NUMBERS.half_lives, max(activity.count / _STEPS_WITHOUT_TIMES, 1))
            return {"lifetime": "infinite"} | ({} if has_steps else {"batch": int(rows)})
        half_life, kind = self._half_life(), "fade" if can_fade else "window"
        length = half_life if can_fade else half_life * _HALF_LIVES_A_WINDOW
        if "batch" in given:
            steps = float(length) * self._rate / check_whole("--batch", given["batch"], 1)
            return {"lifetime": f"{kind}:{math.ceil(float(f'{steps:.2g}'))}"}
        step = given.get("step") or self._step(half_life)
        size, is_duration = width = parse_amount(step, "--step")
        if not is_duration:
            size = activity.scale.in_ticks(width) * self._tick
            return {"step": step, "lifetime": f"{kind}:{math.ceil(length / size)}"}
        length = max(length, size) if can_fade else math.ceil(length / size) * size
        return {"step": step, "lifetime": f"{kind}:{duration_text(length)}"}

    @property
    def _rate(self) -> float:
        return max(self._activity.count, 1) / float((self._activity.span or 1) * self._tick)

    def _half_life(self) -> Fraction:
        span = float((self._activity.span or 1) * self._tick)
        wanted = min(span / _HALF_LIVES_A_STREAM, _MOST_ROWS / self._rate)
        if self._every:  # or each answer would mostly repeat the last
            wanted = min(wanted, _ANSWERS_A_HALF_LIFE * float(self._every))
        return _rounded_up(self._sizes.half_lives, max(wanted, min(_LEAST_ROWS / self._rate, span)))

    def _step(self, half_life: Fraction) -> str:
        """A step as long as `every` puts the answers at round times."""
        if self._every and not (self._lifetime or 0) % self._every:
            return amount_as_text(self._given["every"])
        least = self._tick if self._activity.has_whole_times else 0
        periods = [each for each in (self._lifetime, self._every) if each]
        sizes = self._sizes.steps
        dividing = [x for x in sizes if x >= least and not any(each % x for each in periods)]
        fine = [x for x in dividing if x * _STEPS_A_HALF_LIFE <= (self._lifetime or half_life)]
        return sizes[max(fine or dividing[:1] or [min(sizes)])]


def _duration(given: object) -> Fraction | None:
    """Anything else is left for the settings to judge."""
    try:
        size, is_duration = parse_amount(given, "")
    except SettingsError:
        return None
    return size if is_duration else None


def _rounded_up(sizes: Mapping[Fraction, str], wanted: float) -> Fraction:
    return next((size for size in sizes if size >= wanted), max(sizes))
