"""SieveADN's grid of thresholds, (1 + epsilon)^i / 2k, in whole numbers.

A threshold's *index* is its i. The paper uses those for which (1 + epsilon)^i lies between delta
and 2k delta, where *delta* is the largest spread of one node.

The thresholds are dealt out to *shards*. A shard keeps a set of seeds for each of its thresholds in
use, and knows each set by the number of a *bit* in a word.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, SETS_PER_SHARD


class Grid(NamedTuple):
    """All the thresholds. Index `i` is in use while `least_gain[i] <= delta < outgrown_at[i]`."""

    least_gain: Array  # the threshold, rounded up
    outgrown_at: Array  # the least whole delta above (1 + epsilon)^i
    shards: int  # threshold i belongs to shard i mod shards


@lru_cache(maxsize=1)
def new_grid(k: int, epsilon: float, shards: int) -> Grid:
    """Return a grid that is long enough for any spread."""
    length = math.ceil(math.log(2 * k * MOST_SPREAD) / math.log1p(epsilon)) + 1
    powers = np.array([(1 + epsilon) ** index for index in range(length)])
    least_gain = np.minimum(np.ceil(powers / (2 * k)), FOREVER).astype(np.int64)
    outgrown_at = np.minimum(powers, FOREVER).astype(np.int64) + 1
    return Grid(least_gain, outgrown_at, shards)


def bit_of(grid: Grid, index: int) -> int:
    """Return the bit of a threshold's set. A shard's thresholds take its bits in rotation."""
    return (index // grid.shards) % SETS_PER_SHARD
