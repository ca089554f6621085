"""Following the reach of up to 64 start nodes at once.

Each start has a bit. Each node has a *word*, with the bits of the starts that reach it, and passes
that word along its edges. These functions add up the weight that each start has reached.

They do so through a table, `by_byte`. Its cell `[place, byte]` has the total weight of the nodes
whose word has that byte at that place. So a node costs the same however many starts reach it.
The table is all zeros between uses.
"""

import numpy as np

from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.model.arrays import Array

WORD_BITS = 64
_BYTE_BITS = 8
_WORD_BYTES = WORD_BITS // _BYTE_BITS
_BYTE_VALUES = 1 << _BYTE_BITS
_BYTE_MASK = _BYTE_VALUES - 1


def new_byte_weights() -> Array:
    """Return an empty `by_byte` table."""
    return np.zeros((_WORD_BYTES, _BYTE_VALUES), np.int64)


@inline
def bit_of(index: int) -> int:
    """Return the bit of the start with this index. Starts that are 64 apart share a bit."""
    return 1 << (index % WORD_BITS)


@kernel
def weigh_bits(words: Array, weights: Array, by_byte: Array, totals: Array) -> None:
    """Put in `totals`, for each bit, the total weight of the nodes whose word has that bit."""
    for node in range(len(words)):
        add_weight(by_byte, words[node], weights[node])
    total_by_bit(by_byte, totals)


@inline
def add_weight(by_byte: Array, word: int, weight: int) -> None:
    """Add a node's weight to the table, under each byte of its word."""
    if word and weight:
        for place in range(_WORD_BYTES):
            byte = (word >> (_BYTE_BITS * place)) & _BYTE_MASK
            by_byte[place, byte] += weight


@kernel
def total_by_bit(by_byte: Array, totals: Array) -> None:
    """Put in `totals` the weight that the table has for each bit, and empty the table."""
    totals[:] = 0
    for place in range(_WORD_BYTES):
        for byte in range(_BYTE_VALUES):
            weight = by_byte[place, byte]
            by_byte[place, byte] = 0
            # Add the weight to the total of each bit that is set in the byte.
            bits = byte if weight else 0  # a weight of 0 would add nothing
            while bits:
                totals[_BYTE_BITS * place + lowest_bit(bits)] += weight
                bits &= bits - 1  # clear the lowest


@kernel
def take_reached(words: Array, missed: Array) -> int:
    """Set `missed` to 0 for each node whose word has any bit, and return the weight removed.

    `missed` has each node's weight, or 0 if the node has been reached before.
    """
    total = 0
    for node in range(len(words)):
        is_reached = words[node] != 0
        reached = missed[node] * is_reached  # no branch, for speed
        total += reached
        missed[node] -= reached
    return total
