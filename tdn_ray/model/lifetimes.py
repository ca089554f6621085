"""Lifetime rules: for how many steps an interaction stays in the live graph."""

import math
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import cache
from numbers import Real

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.randomness import uniforms
from tdn_ray.system.notices import InputError, SettingsError

RULES = "geometric:P, window:W, halflife:H, fade:H, power:ALPHA, infinite or column"
_LIMIT_WITHOUT_MEAN = 10_000  # for a power law with no finite mean; the paper's usual L
_RARE_DROPS = 1e-6  # the chance of a drop within the limit, below which lifetimes are about even
_EXACT_TERMS = 1 << 16  # beyond these, a power law's sum is taken to be its integral


@dataclass(frozen=True)
class LifetimeRule:
    """A rule in terms of steps. `halflife` is a geometric rule. A fade's parameter is its H."""

    kind: str
    parameter: float
    limit: int  # the paper's L, or FOREVER

    @property
    def is_drawn(self) -> bool:
        return self.kind in ("geometric", "power")

    @property
    def mean(self) -> float:
        """The mean lifetime, in steps."""
        if self.kind == "power":
            mass = _power_mass(self.parameter, self.limit)
            return _power_mass(self.parameter - 1, self.limit) / mass
        if self.kind == "geometric":
            return _geometric_mean_life(self.parameter, self.limit)
        return self.limit

    def draw(self, random_seed: int, first: int, count: int) -> Array:
        """The lifetimes of the stream's interactions `first` to `first + count`."""
        if not self.is_drawn:
            return np.full(count, self.limit, np.int64)
        invert = _invert_geometric if self.kind == "geometric" else _invert_power
        with np.errstate(divide="ignore", over="ignore"):
            lifetimes = invert(uniforms(random_seed, first, count), self.parameter, self.limit)
        return np.clip(lifetimes, 1, self.limit).astype(np.int64)


def parse_rule(text: str, limit: int | None, step_seconds: Fraction | None) -> LifetimeRule:
    """Read a rule, given the `max_lifetime` asked for and a step's duration, if there are any."""
    kind, colon, argument = text.partition(":")
    if kind == "column" and not colon:
        return LifetimeRule(kind, 0, limit or FOREVER)
    if kind == "infinite" and not colon:
        return _constant(kind, FOREVER, limit)
    if kind == "window":
        steps = _in_steps(kind, argument, step_seconds)
        if steps.denominator != 1:
            raise SettingsError(
                f"{text} is {float(steps):g} steps. Give a window of a whole number of steps."
            )
        return _constant(kind, min(int(steps), FOREVER), limit)
    if kind == "halflife":
        steps = _in_steps(kind, argument, step_seconds)
        return _geometric(-math.expm1(-math.log(2) / steps), limit)
    if kind == "fade":
        steps = _in_steps(kind, argument, step_seconds)
        return LifetimeRule(kind, float(steps), limit or min(math.ceil(10 * steps), FOREVER))
    if kind == "geometric":
        return _geometric(_number(text, argument, 1, "a probability above 0 and up to 1"), limit)
    if kind == "power":
        return _power(_number(text, argument, 100, "an exponent above 0 and up to 100"), limit)
    raise SettingsError(f"Unknown lifetime {text!r}. Use {RULES}.")


def _number(text: str, argument: str, most: float, wanted: str) -> float:
    try:
        if 0 < float(argument) <= most:
            return float(argument)
    except ValueError:
        pass
    raise SettingsError(f"The lifetime {text!r} needs {wanted} after the colon.")


def _in_steps(kind: str, argument: str, step_seconds: Fraction | None) -> Fraction:
    size, is_duration = parse_amount(argument, f"{kind}:")
    if not is_duration:
        return size
    if step_seconds is None:
        raise SettingsError(
            f"{kind}:{argument} is a duration, so steps must be too. Add a step such as --step 1h."
        )
    return size / step_seconds


def _constant(kind: str, lifetime: int, limit: int | None) -> LifetimeRule:
    if limit is not None and limit < lifetime:
        raise SettingsError(
            f"--max-lifetime {limit} would shorten the {kind} lifetime. Leave it out, "
            f"or use window:{limit}."
        )
    return LifetimeRule(kind, 0, lifetime)


def _geometric(p: float, limit: int | None) -> LifetimeRule:
    return LifetimeRule("geometric", p, limit or round(min(10 / p, FOREVER)))


def _power(alpha: float, limit: int | None) -> LifetimeRule:
    if limit == FOREVER and alpha <= 1:
        raise SettingsError(
            f"power:{alpha:g} needs a finite --max-lifetime, or an exponent over 1."
        )
    if limit is None and alpha > 2:
        limit = round(10 * _power_mass(alpha - 1, FOREVER) / _power_mass(alpha, FOREVER))
    return LifetimeRule("power", alpha, limit or _LIMIT_WITHOUT_MEAN)


def _geometric_mean_life(p: float, limit: int) -> float:
    if p == 1:
        return 1
    within_limit = -math.expm1(limit * math.log1p(-p))
    if within_limit < _RARE_DROPS:  # the formula would lose all its digits
        return (limit + 1) / 2
    return 1 / p - limit * (1 - within_limit) / within_limit


def _invert_geometric(quantiles: Array, p: float, limit: int) -> Array:
    decay = np.log1p(-p)
    return np.ceil(np.log1p(quantiles * np.expm1(limit * decay)) / decay)


def _invert_power(quantiles: Array, alpha: float, limit: int) -> Array:
    sums = _power_sums(alpha)
    masses = quantiles * _power_mass(alpha, limit)
    beyond, start = np.maximum(masses - sums[-1], 0), _EXACT_TERMS + 0.5
    if alpha == 1:
        tail = start * np.exp(beyond)
    else:
        tail = np.maximum(start ** (1 - alpha) + (1 - alpha) * beyond, 0) ** (1 / (1 - alpha))
    return np.where(beyond > 0, np.rint(tail), np.searchsorted(sums, masses) + 1)


@cache
def _power_sums(alpha: float) -> Array:
    return np.cumsum(np.arange(1.0, _EXACT_TERMS + 1) ** -alpha)


def _power_mass(alpha: float, limit: int) -> float:
    """The sum of l^-alpha for l from 1 to `limit`."""
    sums = _power_sums(alpha)
    if limit <= _EXACT_TERMS:
        return float(sums[limit - 1])
    start, end = _EXACT_TERMS + 0.5, limit + 0.5
    if alpha == 1:
        return float(sums[-1]) + math.log(end / start)
    return float(sums[-1] + (end ** (1 - alpha) - start ** (1 - alpha)) / (1 - alpha))


def as_lifetime(value: object) -> int:
    """0 stands for None, which leaves the lifetime to the rule."""
    if value is None:
        return 0
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 1:
        if float(value) >= FOREVER:
            return FOREVER
        if float(value).is_integer():
            return int(float(value))
    hint = " For events with times, use add()." * isinstance(value, date | np.datetime64)
    raise InputError(
        f"{value!r} is not a lifetime. Use a whole number of steps from 1, or inf.{hint}"
    )
