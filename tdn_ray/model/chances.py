"""Chances: how likely an interaction is to pass influence on.

A *kind* is a sort of interaction, such as a reply or a retweet, as a column of the input names it.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

from tdn_ray.system.notices import InputError, SettingsError

# How interactions get their chances: one chance for all, or `FROM_COLUMN` if each has its own,
# or a chance for each kind of interaction.
ChanceRule: TypeAlias = float | str | Mapping[str, float]
FROM_COLUMN = "column"
USUAL_CHANCE = 0.1  # what we suggest to a user who knows of no better one


def chance_rule(given: Any) -> ChanceRule:
    """Make a rule from a number, a mapping, or the command line's one P or several VALUE=P."""
    if hasattr(given, "items"):
        return _rule_by_kind(list(given.items()))
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    values = [given] if is_single else list(given)
    names_no_kind = len(values) == 1 and "=" not in str(values[0])
    if names_no_kind:
        [value] = values
        return FROM_COLUMN if value == FROM_COLUMN else _parse_chance(value)
    pairs = []
    for value in values:
        kind, _, chance = str(value).rpartition("=")
        pairs.append((kind, chance))
    return _rule_by_kind(pairs)


def _rule_by_kind(pairs: Sequence[tuple[object, object]]) -> dict[str, float]:
    """Check pairs of a kind and its chance, and return them sorted by kind."""
    chances = {kind_text(kind): chance for kind, chance in pairs}
    repeats_a_kind = len(chances) < len(pairs)
    lacks_a_kind = "" in chances
    if not chances or lacks_a_kind or repeats_a_kind:
        raise SettingsError("Give --chance one number, or VALUE=P once for each kind of row.")
    return {kind: _parse_chance(chances[kind]) for kind in sorted(chances)}


def describe_chance(rule: ChanceRule) -> str:
    """Name a rule briefly, for a list of settings."""
    if isinstance(rule, Mapping):
        return "chances " + " ".join(f"{kind}={chance:g}" for kind, chance in rule.items())
    if isinstance(rule, str):
        return "chances from a column"
    return f"chance {rule:g}"


def chance_in_words(rule: ChanceRule) -> str:
    """Say what a rule means, as a clause for a sentence."""
    if isinstance(rule, float):
        percent = (100 * Decimal(repr(rule))).normalize()
        return f"each interaction passes influence on {percent:f}% of the time"
    whose = "its kind's" if isinstance(rule, Mapping) else "its own"
    return f"each interaction passes influence on with {whose} chance"


def as_chance(value: Any, rule: ChanceRule | None) -> float:
    """Return the chance of one interaction, from the value that a program gave with it.

    The value is a kind if the rule has kinds. Otherwise it is the chance itself, or None to take
    the rule's one chance for all.
    """
    if rule is None:
        raise InputError(
            "This tracker's measure has no chances. Make it with chance=P or chance='column'."
        )
    if isinstance(rule, Mapping):  # kinds may be numbers, so no number is taken for a chance
        kind = kind_text(value)
        if value is None or kind not in rule:
            raise InputError(
                f"The chance must be one of the kinds {', '.join(rule)}, not {value!r}."
            )
        return rule[kind]
    if value is None and isinstance(rule, float):
        return rule
    if _is_chance(value):
        return float(value)
    fault = "An interaction has no chance" if value is None else f"{value!r} is not a chance"
    raise InputError(f"{fault}. Give a number from 0 to 1.")


def kind_text(kind: object) -> str:
    """Spell a kind as Arrow spells a cell of a typed column: True as "true", and 2.0 as "2"."""
    text = str(kind).strip()
    if isinstance(kind, str):
        return text
    if text in ("True", "False"):
        return text.lower()
    return text.removesuffix(".0")


def _parse_chance(value: Any) -> float:
    """Check a chance in the settings, which may be written as text."""
    with suppress(ValueError):
        number = float(value) if isinstance(value, str) else value
        if _is_chance(number):
            return float(number)
    raise SettingsError(f"--chance must be a number from 0 to 1, not {value!r}.")


def _is_chance(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1
