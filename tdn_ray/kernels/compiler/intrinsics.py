"""Operations that numba lacks: on the bits of a word, and copying memory.

An intrinsic is a function of its arguments' types. It returns a signature, and a function that
generates LLVM's code for the call.

If broken: compiling raises an error, or `test_operations_on_bits` or `test_copying_items` fails.
"""

from collections.abc import Callable

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic

from tdn_ray.kernels.compiler.jit import inline


@inline
def lowest_bit(word: int) -> int:
    """Return the position of the lowest bit that is set."""
    return trailing_zeros(word)


@inline
def bit_length(word: int) -> int:
    """Return how many bits a number needs, as `int.bit_length` does if it is not negative."""
    return 64 - leading_zeros(word)


def _bit_count(
    _context: Context, word_type: types.Integer
) -> tuple[Signature, Callable[..., ir.Value]]:
    """`bit_count(word)` returns how many bits of a 64-bit word are set."""

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        [word] = values
        return builder.ctpop(word)

    return types.int64(word_type), generate


def _copy_items(
    _context: Context,
    target_type: types.Array,
    _at: types.Integer,
    source_type: types.Array,
    _first: types.Integer,
    _count: types.Integer,
) -> tuple[Signature, Callable[..., None]]:
    """`copy_items(target, at, source, first, count)` copies `count` items with `memcpy`.

    They go from `source[first:]` to `target[at:]`. Both arrays must be contiguous, and the two
    ranges must not overlap. A kernel cannot assign a slice instead: numba would allocate a copy in
    case the ranges overlap, and kernels cannot allocate.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: list[ir.Value]
    ) -> None:
        def address_of(array_type: types.Array, array: ir.Value, index: ir.Value) -> ir.Value:
            data = context.make_array(array_type)(context, builder, array).data
            return builder.gep(data, [index])

        target, at, source, first, count = values
        target_address = address_of(target_type, target, at)
        source_address = address_of(source_type, source, first)
        item_bytes = context.get_abi_sizeof(context.get_data_type(target_type.dtype))
        cgutils.raw_memcpy(builder, target_address, source_address, count, item_bytes)

    return types.void(target_type, types.int64, source_type, types.int64, types.int64), generate


bit_count = intrinsic(_bit_count)
copy_items = intrinsic(_copy_items)
