"""Lifetimes as users write them, such as `fade:7d`, with a class for each kind.

The text is parsed once, into a `Lifetime`. Its length may be a duration, so it becomes a
`LifetimeRule`, which counts steps, only when the length of a step is known.

A rule's *limit* is the longest lifetime that it gives. The *stated* limit is `--max-lifetime`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from numbers import Real
from typing import ClassVar

import numpy as np

from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import StepWording, parse_amount
from tdn_ray.model.lifetime_rules import (
    FadingRule,
    GeometricRule,
    LifetimeRule,
    PowerRule,
    ten_power_law_means,
)
from tdn_ray.system.notices import InputError, SettingsError

RULES = "geometric:P, window:W, halflife:H, fade:H, power:ALPHA, infinite or column"
_LIMIT_WITHOUT_MEAN = 10_000  # for a power law with no finite mean; the paper's usual L


@dataclass
class Lifetime(ABC):
    """How long interactions count, as `--lifetime` and `--max-lifetime` say."""

    kind: str  # the text before the colon
    argument: str  # the text after it
    stated_limit: int | None  # from --max-lifetime

    is_drawn: ClassVar[bool] = False  # at random, so the random seed matters
    fades: ClassVar[bool] = False  # an interaction's chance falls with its age
    is_from_rows: ClassVar[bool] = False  # each interaction must bring its own

    def __str__(self) -> str:
        return f"{self.kind}:{self.argument}" if self.argument else self.kind

    @property
    def is_duration(self) -> bool:
        """Whether it is given as a length of time, and not in steps."""
        return False

    @abstractmethod
    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        """Return the rule for steps of this many seconds. None is for steps with no duration."""

    @abstractmethod
    def in_words(self, wording: StepWording) -> str:
        """Return a clause that says which interactions count, to end a sentence on the seeds."""

    def _fixed_rule(self, steps: int) -> LifetimeRule:
        """Return the rule by which every interaction lives for this many steps."""
        if self.stated_limit is not None and self.stated_limit < steps:
            raise SettingsError(
                f"--max-lifetime {self.stated_limit} would shorten the {self.kind} lifetime. "
                f"Leave it out, or use window:{self.stated_limit}."
            )
        return LifetimeRule(steps)

    def _geometric_rule(self, drop_chance: float) -> LifetimeRule:
        """Return a rule that drops interactions by chance. Its default limit is ten mean lives."""
        ten_means = round(min(10 / drop_chance, FOREVER))
        return GeometricRule(self.stated_limit or ten_means, drop_chance)


class Infinite(Lifetime):
    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        return self._fixed_rule(FOREVER)

    def in_words(self, wording: StepWording) -> str:
        return ", counting old and new interactions alike"


class FromColumn(Lifetime):
    is_from_rows = True

    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        return LifetimeRule(self.stated_limit or FOREVER)

    def in_words(self, wording: StepWording) -> str:
        return ", counting each interaction for its own lifetime"


@dataclass
class _WithLength(Lifetime):
    """A lifetime whose argument is a number of steps, or a duration."""

    def __post_init__(self) -> None:
        self._length = parse_amount(self.argument, f"{self.kind}:")

    @property
    def is_duration(self) -> bool:
        return self._length.is_duration

    def _length_in_steps(self, step_seconds: Fraction | None) -> Fraction:
        if not self.is_duration:
            return self._length.size
        if step_seconds is None:
            raise SettingsError(
                f"{self} is a duration, so steps must be too. Add a step such as --step 1h."
            )
        return self._length.size / step_seconds


class Window(_WithLength):
    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        steps = self._length_in_steps(step_seconds)
        if steps.denominator != 1:
            raise SettingsError(
                f"{self} is {float(steps):g} steps. Give a window of a whole number of steps."
            )
        return self._fixed_rule(min(int(steps), FOREVER))

    def in_words(self, wording: StepWording) -> str:
        return f", counting {wording.latest_interactions(self.argument)}"


class Fade(_WithLength):
    fades = True

    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        half_life = self._length_in_steps(step_seconds)
        ten_half_lives = min(math.ceil(10 * half_life), FOREVER)
        return FadingRule(self.stated_limit or ten_half_lives, float(half_life))

    def in_words(self, wording: StepWording) -> str:
        return f" and that chance halves every {wording.length(self.argument)}"


class HalfLife(_WithLength):
    is_drawn = True

    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        half_life = self._length_in_steps(step_seconds)
        drop_chance = -math.expm1(-math.log(2) / half_life)  # 1 - 2^(-1 / half_life), at each step
        return self._geometric_rule(drop_chance)

    def in_words(self, wording: StepWording) -> str:
        half_life = wording.length(self.argument)
        return f", dropping interactions at random, so that half are gone after {half_life}"


@dataclass
class _WithParameter(Lifetime):
    """A lifetime whose argument is the parameter of one of the paper's distributions."""

    is_drawn = True
    _largest: ClassVar[float]  # the most that the parameter may be
    _parameter_in_words: ClassVar[str]

    def __post_init__(self) -> None:
        try:
            self._parameter = float(self.argument)
        except ValueError:
            self._parameter = math.nan  # which fails the check below
        if not 0 < self._parameter <= self._largest:
            raise SettingsError(
                f"The lifetime {str(self)!r} needs {self._parameter_in_words} above 0 and up to "
                f"{self._largest} after the colon."
            )

    def in_words(self, wording: StepWording) -> str:
        mean_steps = self.in_steps(step_seconds=None).mean
        recent = wording.latest_interactions(f"{mean_steps:.2g}")
        return f", counting about {recent}, kept at random as in the paper's experiments"


class Geometric(_WithParameter):
    _largest = 1
    _parameter_in_words = "a probability"

    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        return self._geometric_rule(self._parameter)


class PowerLaw(_WithParameter):
    _largest = 100
    _parameter_in_words = "an exponent"

    def in_steps(self, step_seconds: Fraction | None) -> LifetimeRule:
        exponent = self._parameter
        if self.stated_limit == FOREVER and exponent <= 1:
            raise SettingsError(
                f"power:{exponent:g} needs a finite --max-lifetime, or an exponent over 1."
            )
        if self.stated_limit:
            return PowerRule(self.stated_limit, exponent)
        if exponent > 2:  # only then is the mean finite with no limit
            return PowerRule(ten_power_law_means(exponent), exponent)
        return PowerRule(_LIMIT_WITHOUT_MEAN, exponent)


_KINDS_WITHOUT_ARGUMENT: dict[str, type[Lifetime]] = {"infinite": Infinite, "column": FromColumn}
_KINDS_WITH_ARGUMENT: dict[str, type[Lifetime]] = {
    "window": Window,
    "fade": Fade,
    "halflife": HalfLife,
    "geometric": Geometric,
    "power": PowerLaw,
}


def parse_lifetime(text: str, stated_limit: int | None = None) -> Lifetime:
    """Read the text of `--lifetime`. `stated_limit` is `--max-lifetime`, if that was given."""
    if text in _KINDS_WITHOUT_ARGUMENT:
        return _KINDS_WITHOUT_ARGUMENT[text](text, "", stated_limit)
    kind, _, argument = text.partition(":")
    if kind not in _KINDS_WITH_ARGUMENT:
        raise SettingsError(f"Unknown lifetime {text!r}. Use {RULES}.")
    return _KINDS_WITH_ARGUMENT[kind](kind, argument, stated_limit)


def as_lifetime(value: object) -> int:
    """Return one interaction's own lifetime in steps, or 0 if None leaves it to the rule."""
    if value is None:
        return 0
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 1:
        if float(value) >= FOREVER:
            return FOREVER
        if float(value).is_integer():
            return int(float(value))
    message = f"{value!r} is not a lifetime. Use a whole number of steps from 1, or inf."
    if isinstance(value, date | np.datetime64):
        message += " For events with times, use add()."
    raise InputError(message)
