"""Many nodes' reach at once: each has a bit, in a word that is passed from node to node."""

import numpy as np

from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.model.arrays import Array

WORD_BITS, _WORD_BYTES = 64, 8


def new_byte_weights() -> Array:
    return np.zeros((_WORD_BYTES, 256), np.int64)


@inline
def bit_of(place: int) -> int:
    return 1 << (place % WORD_BITS)


@kernel
def weigh_bits(words: Array, weights: Array, by_byte: Array, totals: Array) -> None:
    """The total weight of the nodes that have each bit."""
    for node in range(len(words)):
        add_weight(by_byte, words[node], weights[node])
    total_by_bit(by_byte, totals)


@inline
def add_weight(by_byte: Array, word: int, weight: int) -> None:
    """It goes by bytes, so that a node costs the same however many reach it."""
    if word and weight:
        for place in range(_WORD_BYTES):
            by_byte[place, word >> 8 * place & 255] += weight


@kernel
def total_by_bit(by_byte: Array, totals: Array) -> None:
    """It leaves `by_byte` empty."""
    totals[:] = 0
    for place in range(_WORD_BYTES):
        for byte in range(256):
            weight, by_byte[place, byte] = by_byte[place, byte], 0
            bits = byte if weight else 0
            while bits:
                totals[8 * place + lowest_bit(bits)] += weight
                bits &= bits - 1


@kernel
def take_reached(words: Array, missed: Array) -> int:
    """The weight of the nodes that have a bit, which is then missed no more."""
    total = 0
    for node in range(len(words)):
        reached = missed[node] * (words[node] != 0)
        total += reached
        missed[node] -= reached
    return total
