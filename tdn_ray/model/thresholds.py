"""How many thresholds a SieveADN instance has, and how many shards they need."""

import math

SETS_PER_SHARD = 60  # a shard keeps one bit a set in a 64-bit word, beside a few of its own


def threshold_count(k: int, epsilon: float) -> int:
    """The most thresholds that an instance uses at once."""
    return math.floor(math.log(2 * k) / math.log1p(epsilon) + 1e-9) + 1


def least_shards(k: int, epsilon: float) -> int:
    return math.ceil(threshold_count(k, epsilon) / SETS_PER_SHARD)
