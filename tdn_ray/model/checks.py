"""Checks on the values of options."""

from collections.abc import Collection
from numbers import Integral

from tdn_ray.model.notices import SettingsError
from tdn_ray.model.sentinels import FOREVER


def check_whole(name: str, value: object, least: int, most: int = FOREVER) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise SettingsError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise SettingsError(f"{name} must be at least {least}, not {value}.")
    if int(value) > most:
        raise SettingsError(f"{name} must be at most {most:,}, not {value}.")
    return int(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")
