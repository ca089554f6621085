"""The unit of a time that counts from 1970, as its size shows."""

from fractions import Fraction

from tdn_ray.model.durations import SECONDS_IN

# A count since 1970 is taken to be in the unit that puts it between 1973 and 2191. Each range has
# the least such count, and the first that is too large.
EPOCH_RANGES = {"s": (1e8, 7e9), "ms": (1e11, 7e12), "us": (1e14, 7e15), "ns": (1e17, 7e18)}


def epoch_tick(time: float) -> Fraction | None:
    """Return the unit that `time` seems to count since 1970, as a length in seconds.

    For example, 1.7e12 seems to count milliseconds and gives 1/1000. Return None if no unit fits.
    """
    for unit, (least, beyond) in EPOCH_RANGES.items():
        if least <= time < beyond:
            return SECONDS_IN[unit]
    return None
