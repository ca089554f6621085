"""Operations that numba lacks: on the bits of a word, copying memory, and prefetching it.

An intrinsic is a function of its arguments' types. It returns a signature, and a function that
generates LLVM's code for the call.

If broken: compiling raises an error, or `test_operations_on_bits` or `test_copying_items` fails.
"""

from collections.abc import Callable

import numpy as np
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


@inline
def unsigned(index: int) -> int:
    """Return an index that is not negative, in a type that spares numba its test for one that is.

    That pays only in the tightest loops. Do no arithmetic with the result, which would be a float.
    """
    return np.uint64(index)  # type: ignore[return-value]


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


def _prefetch(
    _context: Context, array_type: types.Array, _index: types.Integer
) -> tuple[Signature, Callable[..., None]]:
    """`prefetch(array, index)` has the processor start to load an item that will soon be needed.

    It changes no result, and any index is safe. The array must be contiguous.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: list[ir.Value]
    ) -> None:
        array, index = values
        data = context.make_array(array_type)(context, builder, array).data
        address = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, to keep, and as data
        function_type = ir.FunctionType(ir.VoidType(), [address.type] + [cgutils.int32_t] * 3)
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])

    return types.void(array_type, types.int64), generate


prefetch = intrinsic(_prefetch)
bit_count = intrinsic(_bit_count)
copy_items = intrinsic(_copy_items)
