"""Chances: how likely an interaction is to pass influence on."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

from tdn_ray.system.notices import InputError, SettingsError

# One for all, `FROM_COLUMN` if each interaction has its own, or one for each kind of interaction.
ChanceRule: TypeAlias = float | str | Mapping[str, float]
FROM_COLUMN = "column"
USUAL_CHANCE = 0.1  # what we suggest to a user who knows of no better one


def chance_rule(given: Any) -> ChanceRule:
    """From a number, a mapping, or what the command line has: one P or several VALUE=P."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if hasattr(given, "items"):
        kinds = list(given.items())
    elif len(given := list(given)) == 1 and "=" not in str(given[0]):
        return FROM_COLUMN if given[0] == FROM_COLUMN else _stated(given[0])
    else:
        kinds = [str(each).rpartition("=")[::2] for each in given]
    rule = {kind_text(kind): chance for kind, chance in kinds}
    if not rule or "" in rule or len(rule) < len(kinds):
        raise SettingsError("Give --chance one number, or VALUE=P once for each kind of row.")
    return {kind: _stated(rule[kind]) for kind in sorted(rule)}


def describe_chance(rule: ChanceRule) -> str:
    if isinstance(rule, Mapping):
        return "chances " + " ".join(f"{kind}={chance:g}" for kind, chance in rule.items())
    return "chances from a column" if isinstance(rule, str) else f"chance {rule:g}"


def chance_in_words(rule: ChanceRule) -> str:
    if isinstance(rule, float):
        percent = (100 * Decimal(repr(rule))).normalize()
        return f"each interaction passes influence on {percent:f}% of the time"
    whose = "its kind's" if isinstance(rule, Mapping) else "its own"
    return f"each interaction passes influence on with {whose} chance"


def as_chance(value: object, rule: ChanceRule | None) -> float:
    """Of one interaction. It is a kind if the rule has kinds, and None leaves it to the rule."""
    if rule is None:
        raise InputError(
            "This tracker's measure has no chances. Make it with chance=P or chance='column'."
        )
    if isinstance(rule, Mapping):  # kinds may be numbers, so no number is taken for a chance
        if value is None or (kind := kind_text(value)) not in rule:
            raise InputError(
                f"The chance must be one of the kinds {', '.join(rule)}, not {value!r}."
            )
        return rule[kind]
    if value is None and isinstance(rule, float):
        return rule
    if _is_chance(value):
        return float(value)  # type: ignore[arg-type]
    fault = "An interaction has no chance" if value is None else f"{value!r} is not a chance"
    raise InputError(f"{fault}. Give a number from 0 to 1.")


def kind_text(kind: object) -> str:
    """As Arrow spells a cell of a typed column."""
    text = str(kind).strip()
    if isinstance(kind, str):
        return text
    return text.lower() if text in ("True", "False") else text.removesuffix(".0")


def _stated(value: Any) -> float:
    try:
        if _is_chance(float(value) if isinstance(value, str) else value):
            return float(value)
    except ValueError:
        pass
    raise SettingsError(f"--chance must be a number from 0 to 1, not {value!r}.")


def _is_chance(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1
