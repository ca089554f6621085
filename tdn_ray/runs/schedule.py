"""At which steps answers are due."""

import numpy as np

from tdn_ray.model.arrays import Array


def answer_steps(
    arrivals: Array, horizon: int, after: int, until: int, every: int, most: int
) -> Array:
    """The first `most` multiples of `every` in (after, until] that get a record.

    Of the multiples in a span with nothing live, only the first does. `horizon` is the latest
    expiry before these `arrivals`, which all lie in the same range of steps.
    """
    # Between one arrival and the next, the last step with anything live is fixed.
    starts = np.concatenate(([after + 1], arrivals["born"]))
    ends = np.concatenate((arrivals["born"] - 1, [until]))
    horizons = np.maximum.accumulate(np.concatenate(([horizon], arrivals["expiry"])))
    firsts = -(-starts // every)
    lasts = np.minimum(ends // every, horizons // every + 1)
    totals = np.minimum(np.cumsum(np.clip(lasts - firsts + 1, 0, most)), most)
    counts = np.diff(totals, prepend=0)
    return (np.repeat(firsts - (totals - counts), counts) + np.arange(totals[-1])) * every
