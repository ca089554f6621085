"""The unit of a time that counts from 1970, as its size shows."""

from fractions import Fraction

from tdn_ray.model.durations import SECONDS_IN

# A count since 1970 is taken to be in the unit that puts it between 1973 and 2191.
EPOCH_RANGES = {"s": (1e8, 7e9), "ms": (1e11, 7e12), "us": (1e14, 7e15), "ns": (1e17, 7e18)}


def epoch_tick(time: float) -> Fraction | None:
    """Return the seconds in a unit, if in some unit this is a likely time since 1970."""
    for unit, (least, beyond) in EPOCH_RANGES.items():
        if least <= time < beyond:
            return SECONDS_IN[unit]
    return None
