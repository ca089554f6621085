"""Operations that numba lacks: on the bits of a word, and copying memory."""

from typing import Any

from numba.core import cgutils, types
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


def _copy_items(_context: Any, target: Any, _at: Any, source: Any, _first: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        to, origin = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
            for kind, array, offset in ((target, *values[:2]), (source, *values[2:4]))
        )
        cgutils.raw_memcpy(
            builder,
            to,
            origin,
            values[4],
            context.get_abi_sizeof(context.get_data_type(target.dtype)),
        )

    return types.void(target, types.int64, source, types.int64, types.int64), generate


# copy_items(target, at, source, first, count), for contiguous ranges that do not overlap.
copy_items = intrinsic(_copy_items)
