"""Lifetime rules: their distributions, their limits, and the settings that are refused."""

import math

import numpy as np
import pytest

from tdn_ray import SettingsError
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.constants import FOREVER

DRAWS = 200_000


def rule(lifetime, **settings):
    return Settings(lifetime=lifetime, **settings).lifetime_rule()


def many_draws(rule, random_seed):
    return rule.draw(random_seed, first=0, count=DRAWS)


def assert_distribution(lifetimes, weights):
    """Check that the lifetimes 1, 2 and so on are as common as these weights say."""
    counts = np.bincount(lifetimes, minlength=len(weights) + 1)[1:]
    observed = counts / len(lifetimes)
    assert observed == pytest.approx(weights / weights.sum(), abs=0.005)


def test_geometric_is_renormalised_not_clipped():
    drawn = many_draws(rule("geometric:0.1", max_lifetime=6), random_seed=0)
    assert_distribution(drawn, 0.9 ** np.arange(6))


@pytest.mark.parametrize("alpha", [0.5, 1, 2.5])
def test_power_law(alpha):
    drawn = many_draws(rule(f"power:{alpha}", max_lifetime=8), random_seed=1)
    assert_distribution(drawn, np.arange(1.0, 9) ** -alpha)


@pytest.mark.parametrize("alpha", [0.5, 1, 1.2])
def test_power_law_far_out_in_its_tail(alpha):
    weights = np.arange(1.0, 2_000_001) ** -alpha
    drawn = many_draws(rule(f"power:{alpha}", max_lifetime=len(weights)), random_seed=2)
    tail_share = weights[300_000:].sum() / weights.sum()
    assert (drawn > 300_000).mean() == pytest.approx(tail_share, rel=0.05)


def test_half_of_the_edges_outlive_the_half_life():
    drawn = many_draws(rule("halflife:2d", step="1h", max_lifetime=math.inf), random_seed=3)
    assert (drawn > 48).mean() == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    ("lifetime", "settings", "limit"),
    [
        ("geometric:0.001", {}, 10_000),
        ("geometric:1", {}, 10),
        ("power:3", {}, 14),  # the mean is zeta(2) / zeta(3)
        ("power:1.5", {}, 10_000),
        ("window:7d", {"step": "1h"}, 168),
        ("window:5", {"max_lifetime": 9}, 5),
        ("infinite", {}, FOREVER),
    ],
)
def test_longest_lifetime(lifetime, settings, limit):
    made = rule(lifetime, **settings)
    assert made.limit == limit


@pytest.mark.parametrize("lifetime", ["geometric:0.01", "halflife:100", "power:0.5"])
def test_draws_reach_the_longest_lifetime_and_none_longer(lifetime):
    drawn = rule(lifetime, max_lifetime=20).draw(random_seed=0, first=0, count=5000)
    assert set(drawn) == set(range(1, 21))


def test_a_draw_depends_on_seed_and_ordinal_alone():
    draw = rule("geometric:0.01").draw
    drawn = draw(random_seed=7, first=0, count=100).tolist()
    assert draw(random_seed=7, first=60, count=40).tolist() == drawn[60:]
    assert draw(random_seed=8, first=0, count=100).tolist() != drawn


@pytest.mark.parametrize(
    ("lifetime", "settings", "message"),
    [
        ("window:10", {"max_lifetime": 5}, "would shorten"),
        ("infinite", {"max_lifetime": 5}, "would shorten"),
        ("window:7d", {}, "Add a step"),
        ("window:90m", {"step": "1h"}, "1.5 steps"),
        ("window:0", {}, "positive number"),
        ("geometric:2", {}, "probability"),
        ("geometric:nan", {}, "probability"),
        ("power:1", {"max_lifetime": math.inf}, "finite"),
        ("gaussian:1", {}, "Unknown lifetime"),
    ],
)
def test_bad_rules(lifetime, settings, message):
    with pytest.raises(SettingsError, match=message):
        rule(lifetime, **settings)
