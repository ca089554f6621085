"""Looping over the bits of a word in a kernel, as `for bit in each_bit(word)`.

The loop gives the positions of the bits that are 1, the lowest first. It compiles to the usual
loop, which counts the trailing zeros and then clears that bit with `word &= word - 1`. It buys no
speed: it spares each of the sieves' kernels from spelling that loop out.

If broken: `test_each_bit_gives_the_positions_of_the_ones` fails.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model


class _BitIterator(types.SimpleIteratorType):  # type: ignore[misc]
    """The type that numba gives to the result of `each_bit`."""

    def __init__(self) -> None:
        super().__init__("BitIterator", yield_type=types.int64)


class _BitIteratorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Holds an iterator as the address of a word on the stack, with the bits still to come."""

    def __init__(self, manager: Any, iterator: _BitIterator) -> None:
        address = manager.lookup(types.int64).get_value_type().as_pointer()
        super().__init__(manager, iterator, address)


def _each_bit(_context: Any, _word: Any) -> Any:
    """Return the signature of `each_bit`, and a function that generates its code."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        [word] = arguments
        return cgutils.alloca_once_value(builder, word)

    return _BitIterator()(types.int64), generate


def _next_bit(_context: Any, builder: Any, _signature: Any, arguments: Any, result: Any) -> None:
    """Generate the code for one turn: yield the lowest bit and clear it, or end if none is set."""
    [address] = arguments
    word = builder.load(address)
    has_bits = cgutils.is_not_null(builder, word)
    result.set_valid(has_bits)
    with builder.if_then(has_bits):
        # The flag promises LLVM that the word is not 0.
        trailing_zeros = builder.cttz(word, cgutils.true_bit)
        result.yield_(trailing_zeros)
        one_less = builder.sub(word, word.type(1))
        builder.store(builder.and_(word, one_less), address)


# Tell numba of the function, of how its iterator is held, and of how that iterator advances.
each_bit = intrinsic(_each_bit)
register_model(_BitIterator)(_BitIteratorModel)
lower_builtin("iternext", _BitIterator)(iternext_impl(RefType.UNTRACKED)(_next_bit))
