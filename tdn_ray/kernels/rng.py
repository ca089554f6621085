"""Random draws inside kernels. The dice are one record, set from the seed and a counter."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Record, fields, new_record
from tdn_ray.model.randomness import STRIDE, scramble

DICE = fields(seed=np.int64, word=np.uint64)

_scramble = inline(scramble)


def new_dice(seed: int) -> Record:
    dice = new_record(DICE)
    dice["seed"] = seed
    return dice


@entry
def shake(dice: Record, counter: int) -> None:
    """Make the draws that follow depend on the seed and `counter` alone."""
    dice.word = _scramble(_scramble(np.uint64(dice.seed)) + np.uint64(counter) * STRIDE)


@inline
def random_word(dice: Record) -> int:
    dice.word += STRIDE
    return _scramble(dice.word)


@inline
def uniform(dice: Record) -> float:
    return (random_word(dice) >> np.uint64(11)) / 2.0**53


@inline
def hashed_uniform(key: int, counter: int) -> float:
    return (_scramble(key + np.uint64(counter) * STRIDE) >> np.uint64(11)) / 2.0**53


@inline
def below(dice: Record, count: int) -> int:
    return int(uniform(dice) * count)
