"""Random draws inside kernels. The generator is one record, set from the seed and a counter."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Record, fields, new_record
from tdn_ray.model.randomness import STRIDE, scramble

RNG_STATE = fields(random_seed=np.int64, word=np.uint64)

_scramble = inline(scramble)


def new_rng(random_seed: int) -> Record:
    rng = new_record(RNG_STATE)
    rng["random_seed"] = random_seed
    return rng


@entry
def reseed(rng: Record, counter: int) -> None:
    """Make the draws that follow depend on the seed and `counter` alone."""
    rng.word = _scramble(_scramble(np.uint64(rng.random_seed)) + np.uint64(counter) * STRIDE)


@inline
def random_word(rng: Record) -> int:
    rng.word += STRIDE
    return _scramble(rng.word)


@inline
def uniform(rng: Record) -> float:
    return (random_word(rng) >> np.uint64(11)) / 2.0**53


@inline
def hashed_uniform(key: int, counter: int) -> float:
    return (_scramble(key + np.uint64(counter) * STRIDE) >> np.uint64(11)) / 2.0**53


@inline
def below(rng: Record, count: int) -> int:
    return int(uniform(rng) * count)
