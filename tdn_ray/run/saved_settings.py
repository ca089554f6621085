"""Going on from the settings in a checkpoint."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.own_functions import own_function
from tdn_ray.system.notices import SettingsError


def with_functions(saved: Settings, given: Mapping[str, Any]) -> Settings:
    """Return saved settings with the user's own functions, of which a checkpoint has only names.

    `given` has the functions by their options, and may have None for an option that has none.
    """
    functions: dict[str, Any] = {}
    for option, named in saved.own_functions.items():
        if given.get(option) is None:
            raise SettingsError(
                f"The checkpoint was made with the {option} {named}, and holds none of its code. "
                f"Give it again, as in Tracker.load(path, {option}={named.name})."
            )
    for option, value in given.items():
        if value is None:
            continue
        function = own_function(value, option)
        saved_name = saved.as_options()[option]
        if str(function) != saved_name:
            had = f"the {option} {saved_name}" if saved_name else f"no {option}"
            raise SettingsError(
                f"The checkpoint was made with {had}, and not {function}. Give the same."
            )
        functions[option] = function
    return replace(saved, **functions) if functions else saved
