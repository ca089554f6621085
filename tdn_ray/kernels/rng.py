"""Random draws inside kernels, by SplitMix64. A generator, `rng`, is one record."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Record, fields, new_record
from tdn_ray.model.randomness import STRIDE, scramble

RNG_STATE = fields(random_seed=np.int64, word=np.uint64)  # each draw moves `word` on by STRIDE
_FLOAT_BITS = 53  # the precision of a float64
_SPARE_BITS = np.uint64(64 - _FLOAT_BITS)
_FLOAT_STEPS = 2.0**_FLOAT_BITS

_scramble = inline(scramble)


def new_rng(random_seed: int) -> Record:
    """Return a generator. Call `reseed` before drawing, or the draws will ignore the seed."""
    rng = new_record(RNG_STATE)
    rng["random_seed"] = random_seed
    return rng


@entry
def reseed(rng: Record, counter: int) -> None:
    """Make the draws that follow depend on the seed and `counter` alone."""
    key = _scramble(np.uint64(rng.random_seed))
    rng.word = _scramble(key + np.uint64(counter) * STRIDE)


@inline
def random_word(rng: Record) -> int:
    """Draw 64 random bits."""
    rng.word += STRIDE
    return _scramble(rng.word)


@inline
def uniform(rng: Record) -> float:
    """Draw a number in [0, 1)."""
    return _as_fraction(random_word(rng))


@inline
def below(rng: Record, count: int) -> int:
    """Draw a whole number from 0 to `count - 1`."""
    return int(uniform(rng) * count)


@inline
def hashed_uniform(key: int, counter: int) -> float:
    """Return a number in [0, 1) that looks random, but depends on `key` and `counter` alone."""
    return _as_fraction(_scramble(key + np.uint64(counter) * STRIDE))


@inline
def _as_fraction(word: int) -> float:
    """Return a word's high bits as a number in [0, 1)."""
    return (word >> _SPARE_BITS) / _FLOAT_STEPS
