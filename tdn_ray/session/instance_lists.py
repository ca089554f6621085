"""Completing the lists of instances that engines give."""

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.instances import for_each_lifetime
from tdn_ray.model.times import TimeScale


def all_instances(records: Array, step: int, settings: Settings, scale: TimeScale) -> Array:
    """Return every instance at a step. Engines leave out those of BasicReduction's that are alike.

    `scale` is that of the input's times, on which the longest lifetime may depend.
    """
    if settings.traits.instances is not Instances.EACH_LIFETIME:
        return records
    longest = 0  # if no limit is known, the live edges' lifetimes stand in for one
    if step and settings.lifetime_rule(scale).limit < FOREVER:
        longest = settings.lifetime_rule(scale).limit
    return for_each_lifetime(records, step, longest)
