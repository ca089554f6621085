"""Lifetime rules in steps: how long each interaction stays in the live graph, and how it fades.

An interaction's *own* lifetime is one that came with it in the input. Its *chance* is how likely it
is to pass influence on, and to *fade* is for that chance to fall with age.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.randomness import uniforms

_RARE_DROPS = 1e-6  # the chance of a drop within the limit, below which lifetimes are about even
_EXACT_TERMS = 1 << 16  # beyond these, a power law's sum is taken to be its integral
_TAIL_START = _EXACT_TERMS + 0.5  # where that integral starts


@dataclass(frozen=True)
class LifetimeRule:
    """Gives a lifetime to each interaction that brings none. This plain rule gives `limit`."""

    limit: int  # the longest lifetime: the paper's L, or FOREVER

    @property
    def half_life(self) -> float:
        """The steps in which an interaction's chance halves, or 0 if it does not fade."""
        return 0

    @property
    def mean(self) -> float:
        """The mean lifetime, in steps."""
        return self.limit

    def draw(self, random_seed: int, first: int, count: int) -> Array:
        """Return the lifetimes of `count` interactions, from number `first` in the stream."""
        return np.full(count, self.limit, np.int64)

    def share_left(self, ages: Array, own_lifetimes: Array) -> Array:
        """Return about how much of each interaction still counts at its age.

        An own lifetime of 0 leaves that interaction's lifetime to the rule.
        """
        return ages < np.where(own_lifetimes > 0, own_lifetimes, self.mean)


@dataclass(frozen=True)
class FadingRule(LifetimeRule):
    """Every interaction lives for `limit` steps, while its chance keeps halving."""

    steps_to_halve: float

    @property
    def half_life(self) -> float:
        return self.steps_to_halve

    def share_left(self, ages: Array, own_lifetimes: Array) -> Array:
        return np.where(ages < self.limit, np.exp2(-ages / self.half_life), 0)


class DrawnRule(LifetimeRule, ABC):
    """Draws lifetimes at random, from a distribution that is cut off at `limit`."""

    def draw(self, random_seed: int, first: int, count: int) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            lifetimes = self._at_quantiles(uniforms(random_seed, first, count))
        return np.clip(lifetimes, 1, self.limit).astype(np.int64)

    @abstractmethod
    def _at_quantiles(self, quantiles: Array) -> Array:
        """Return the lifetime at each of these quantiles of the distribution."""


@dataclass(frozen=True)
class GeometricRule(DrawnRule):
    """Drops an interaction with the same chance at each step."""

    drop_chance: float

    @property
    def mean(self) -> float:
        if self.drop_chance == 1:
            return 1
        chance_within_limit = -math.expm1(self.limit * math.log1p(-self.drop_chance))
        if chance_within_limit < _RARE_DROPS:
            # The formula below would lose all its digits. Every lifetime from 1 to the limit is
            # then about equally likely.
            return (self.limit + 1) / 2
        # The mean with no limit, less a correction for cutting the distribution off.
        return 1 / self.drop_chance - self.limit * (1 - chance_within_limit) / chance_within_limit

    def _at_quantiles(self, quantiles: Array) -> Array:
        # This inverts P(lifetime <= l) = (1 - survival^l) / (1 - survival^limit).
        log_survival = np.log1p(-self.drop_chance)
        chance_within_limit = -np.expm1(self.limit * log_survival)
        return np.ceil(np.log1p(-quantiles * chance_within_limit) / log_survival)


@dataclass(frozen=True)
class PowerRule(DrawnRule):
    """Draws the lifetime l with a chance that is proportional to l^-exponent."""

    exponent: float

    @property
    def mean(self) -> float:
        return _power_sum(self.exponent - 1, self.limit) / _power_sum(self.exponent, self.limit)

    def _at_quantiles(self, quantiles: Array) -> Array:
        """Look short lifetimes up in a table, and find long ones by inverting the integral."""
        exact_sums = _exact_power_sums(self.exponent)
        # A quantile's lifetime is the first l at which the running sum of l^-exponent reaches this.
        sums = quantiles * _power_sum(self.exponent, self.limit)
        short_lifetimes = np.searchsorted(exact_sums, sums) + 1

        # Where a sum is beyond the table, solve for the l at which the integral of x^-exponent,
        # from `_TAIL_START` to l, makes up the rest.
        tail_sums = np.maximum(sums - exact_sums[-1], 0)
        if self.exponent == 1:
            long_lifetimes = _TAIL_START * np.exp(tail_sums)
        else:
            power = 1 - self.exponent
            long_lifetimes = np.maximum(_TAIL_START**power + power * tail_sums, 0) ** (1 / power)
        return np.where(tail_sums > 0, np.rint(long_lifetimes), short_lifetimes)


def ten_power_law_means(exponent: float) -> int:
    """Return ten times the mean of a power law with no limit. The exponent must be above 2."""
    return round(10 * _power_sum(exponent - 1, FOREVER) / _power_sum(exponent, FOREVER))


def _power_sum(exponent: float, limit: int) -> float:
    """Return the sum of l^-exponent for l from 1 to `limit`."""
    exact_sums = _exact_power_sums(exponent)
    if limit <= _EXACT_TERMS:
        return float(exact_sums[limit - 1])
    # Take the remaining terms as the integral of x^-exponent, from `_TAIL_START` to `end`.
    end = limit + 0.5
    if exponent == 1:
        return float(exact_sums[-1]) + math.log(end / _TAIL_START)
    power = 1 - exponent
    return float(exact_sums[-1] + (end**power - _TAIL_START**power) / power)


@cache
def _exact_power_sums(exponent: float) -> Array:
    """Return the running sums of l^-exponent, for l from 1 to `_EXACT_TERMS`."""
    return np.cumsum(np.arange(1.0, _EXACT_TERMS + 1) ** -exponent)
