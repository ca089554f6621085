"""SieveADN's grid of thresholds, (1 + epsilon)^i / 2k, in whole numbers."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, SETS_PER_SHARD


class Grid(NamedTuple):
    """Threshold `i` is in use while `least_gain[i] <= delta < outgrown_at[i]`."""

    least_gain: Array
    outgrown_at: Array
    shards: int  # threshold i belongs to shard i mod shards


@lru_cache(maxsize=1)
def new_grid(k: int, epsilon: float, shards: int) -> Grid:
    length = math.ceil(math.log(2 * k * MOST_SPREAD) / math.log1p(epsilon)) + 1
    powers = np.array([(1 + epsilon) ** index for index in range(length)])
    least_gain = np.minimum(np.ceil(powers / (2 * k)), FOREVER).astype(np.int64)
    return Grid(least_gain, np.minimum(powers, FOREVER).astype(np.int64) + 1, shards)


def bit_of(grid: Grid, index: int) -> int:
    """A shard's thresholds take its bits in turn, round and round."""
    return index // grid.shards % SETS_PER_SHARD
