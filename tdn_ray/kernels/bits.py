"""Single-instruction operations on 64-bit words."""

from typing import Any

from numba import types
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic

from tdn_ray.kernels.compiler.jit import inline


@inline
def lowest_bit(word: int) -> int:
    return trailing_zeros(word)


@inline
def bit_length(word: int) -> int:
    return 64 - leading_zeros(word)


def _population_count(_context: Any, word: Any) -> Any:
    return types.int64(word), lambda _context, builder, _signature, words: builder.ctpop(words[0])


bit_count = intrinsic(_population_count)
