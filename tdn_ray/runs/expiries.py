"""When interactions expire: by the lifetimes that they bring, or else by the lifetime rule."""

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.lifetimes import LifetimeRule
from tdn_ray.model.pieces import ARRIVAL
from tdn_ray.runs.steps import CompletedSteps
from tdn_ray.system.notices import InputError


def arrivals_of(
    completed: CompletedSteps, settings: Settings, rule: LifetimeRule, first: int
) -> Array:
    """These steps' edges, with their ends left blank. `first` interactions came before them."""
    lifetimes = completed.rows.lifetime
    if np.count_nonzero(lifetimes):
        given = lifetimes[lifetimes > 0]
        check_lifetime(int(given.max()), settings)
        check_lifetime(int(given.min()), settings)
    if np.count_nonzero(lifetimes) < len(lifetimes):
        check_lifetime(0, settings)
        drawn = rule.draw(settings.random_seed, first, len(lifetimes))
        lifetimes = np.where(lifetimes, lifetimes, drawn)
    arrivals = np.empty(len(lifetimes), ARRIVAL)
    arrivals["born"] = completed.steps
    arrivals["expiry"] = np.minimum(completed.steps - 1 + lifetimes, FOREVER)
    return arrivals


def check_lifetime(lifetime: int, settings: Settings) -> None:
    """0 leaves it to the rule."""
    if lifetime > (settings.stated_limit or FOREVER):
        raise InputError(
            f"An interaction has the lifetime {'inf' if lifetime == FOREVER else lifetime}, above "
            f"the --max-lifetime of {settings.stated_limit}. Raise that, or leave it out."
        )
    if 0 < lifetime < FOREVER and not settings.traits.expires_edges:
        raise InputError(
            f"{settings.algorithm} never forgets an edge. Give no lifetimes, or use hist."
        )
    if not lifetime and settings.lifetime == "column":
        raise InputError("With the lifetime rule 'column', every interaction needs a lifetime.")
