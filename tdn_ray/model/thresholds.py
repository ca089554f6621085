"""SieveADN's grid of thresholds, (1 + epsilon)^i / 2k, in whole numbers."""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array

SETS_PER_SHARD = 60  # a shard keeps one bit a set in a 64-bit word, beside a few of its own
_MOST_NODES = 2**31


class Grid(NamedTuple):
    """Threshold `i` is in use while `least_gain[i] <= delta < outgrown_at[i]`."""

    least_gain: Array
    outgrown_at: Array
    shards: int  # threshold i belongs to shard i mod shards


def threshold_count(k: int, epsilon: float) -> int:
    """The most thresholds that an instance uses at once."""
    return math.floor(math.log(2 * k) / math.log1p(epsilon) + 1e-9) + 1


def least_shards(k: int, epsilon: float) -> int:
    return math.ceil(threshold_count(k, epsilon) / SETS_PER_SHARD)


def new_grid(k: int, epsilon: float, shards: int) -> Grid:
    length = math.ceil(math.log(2 * k * _MOST_NODES) / math.log1p(epsilon)) + 1
    powers = np.array([(1 + epsilon) ** index for index in range(length)])
    return Grid(np.ceil(powers / (2 * k)).astype(np.int64), powers.astype(np.int64) + 1, shards)


def bit_of(grid: Grid, index: int) -> int:
    """A shard's thresholds take its bits in turn, round and round."""
    return index // grid.shards % SETS_PER_SHARD
