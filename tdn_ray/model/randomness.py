"""Counter-based random numbers: each depends on a key and a counter, and on no earlier draw."""

from typing import Any

import numpy as np

from tdn_ray.model.arrays import Array

STRIDE = np.uint64(0x9E3779B97F4A7C15)  # what SplitMix64 adds to its state for each number


def scramble(word: Any) -> Any:
    """Mix the bits of one uint64, or of each in an array, with the finaliser of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def uniforms(random_seed: int, first: int, count: int) -> Array:
    """Return `count` numbers of the seed's sequence, from position `first`. All are in (0, 1)."""
    key = scramble(np.array([random_seed % 2**64], np.uint64) + STRIDE)
    counters = np.arange(first + 1, first + count + 1, dtype=np.uint64)
    words = scramble(key + counters * STRIDE)
    # Take the top 52 bits. Adding 0.5 to them is exact, and keeps the result away from 0 and 1.
    return ((words >> np.uint64(12)) + 0.5) / 2.0**52
