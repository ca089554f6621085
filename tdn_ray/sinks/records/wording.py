"""What a run measures, and its figures, in words for people."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Decimal
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.durations import duration_in_words, parse_amount
from tdn_ray.system.notices import counted

_DIGITS = 4


def figure(value: float, settings: Settings, separator: str = ",", is_bound: bool = False) -> str:
    """Write a spread. A mean keeps four digits or its whole part, and a bound is rounded up."""
    number = Decimal(str(value))
    if settings.has_chances:
        last_place = Decimal(1).scaleb(min(0, number.adjusted() + 1 - _DIGITS))
        number = number.quantize(last_place, ROUND_CEILING if is_bound else ROUND_HALF_EVEN)
    return f"{number.normalize():{separator}f}"


def how_far(settings: Settings) -> str:
    hops = f" within {counted(settings.hops, 'hop')}" if settings.hops else ""
    return f"{hops} by paths in time order" if settings.time_respecting else hops


def what_is_measured(settings: Settings, when: str | None = None) -> str:
    """Say what the seeds are chosen for, and which interactions count."""
    whose = "each group's" if settings.is_grouped else "these"
    subject = f"{when}, {whose} seeds" if when else f"{whose.capitalize()} seeds"
    what = "weight" if settings.node_lists.has_weights else "others"
    aim = f"are chosen to reach the most {what}"
    if not settings.traits.seeks_spread:
        aim = f"come from --algorithm {settings.algorithm}, and are scored by what they reach"
    paths = how_far(settings) or " by paths of any length"
    chance = f", if {_chance_in_words(settings.chance_rule)}" if settings.has_chances else ""
    sentences = [f"{subject} {aim} together{paths}{chance}{_age_in_words(settings)}."]
    if settings.stated_limit:
        limit = _length_in_words(str(settings.stated_limit), settings)
        sentences.append(f"None counts for more than {limit}.")
    if settings.node_lists.include:
        sentences.append("The nodes of --include are seeds already, whenever they are live.")
    return " ".join(sentences)


def _chance_in_words(rule: Any) -> str:
    if isinstance(rule, float):
        percent = (100 * Decimal(repr(rule))).normalize()
        return f"each interaction passes influence on {percent:f}% of the time"
    whose = "its kind's" if isinstance(rule, Mapping) else "its own"
    return f"each interaction passes influence on with {whose} chance"


def _age_in_words(settings: Settings) -> str:
    kind, _, length = str(settings.lifetime).partition(":")
    if kind == "fade":
        return f" and that chance halves every {_length_in_words(length, settings)}"
    if kind == "window":
        if settings.batch:
            return f", counting the last {_length_in_words(length, settings)}"
        return f", counting the interactions of the last {_length_in_words(length, settings)}"
    if kind == "infinite":
        return ", counting old and new interactions alike"
    if kind == "column":
        return ", counting each interaction for its own lifetime"
    if kind == "halflife":
        half_life = _length_in_words(length, settings)
        return f", dropping interactions at random, so that half are gone after {half_life}"
    mean = _length_in_words(f"{settings.lifetime_rule().mean:.2g}", settings)
    recent = f"the last {mean}" if settings.batch else f"the interactions of the last {mean}"
    return f", counting about {recent}, kept at random as in the paper's experiments"


def _length_in_words(length: str, settings: Settings) -> str:
    """Word a duration, or a number of steps by what they stand for."""
    size, is_duration = parse_amount(length, "")
    if is_duration:
        return duration_in_words(length)
    count = size * (settings.batch or 1)
    noun = "interaction" if settings.batch else "step"
    number = f"{int(count):,}" if count.denominator == 1 else f"{float(count):,}"
    words = noun if count == 1 else f"{number} {noun}s"
    return words if settings.step in (None, "1") else f"{words} of {settings.step}"
