"""`memcpy` for kernels. numba's own slice assignment needs to allocate, and its loops are slow."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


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
