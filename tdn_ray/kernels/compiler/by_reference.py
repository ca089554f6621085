"""Passing named tuples of arrays to kernels by reference.

numba passes a tuple member by member, seven words to an array. For our state that is hundreds of
words a call, which costs more than many kernels' work and doubles the time to compile them.
"""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
    typeof_impl,
    unbox,
)

from tdn_ray.kernels.compiler.jit import COMMON_OPTIONS

Bundle = TypeVar("Bundle", bound=type)
_method_names: set[str] = set()


class _Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple, which lives on the stack of a caller."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()


def by_reference(named_tuple: Bundle) -> Bundle:
    """Make kernels take this class by reference. They can read its fields, but not unpack it.

    They can call its public methods too, so one kernel serves classes with the same methods.
    """

    def type_of(value: Any, context: Any) -> _Reference:
        members = [typeof_impl(member, context) for member in value]
        return _Reference(types.NamedTuple(members, named_tuple))

    typeof_impl.register(named_tuple)(type_of)
    for name, member in vars(named_tuple).items():
        if isfunction(member) and not name.startswith("_") and name not in _method_names:
            _add_method(member)
    return named_tuple


def _add_method(method: Callable[..., Any]) -> None:
    """numba takes one definition for a name, so that one finds each class's own."""
    name = method.__name__

    @wraps(method)  # numba binds the arguments by this signature
    def find(reference: _Reference, *_arguments: Any) -> Any:
        return getattr(reference.target.instance_class, name)

    _method_names.add(name)
    overload_method(_Reference, name, strict=False, jit_options=COMMON_OPTIONS)(find)


def _reference_to(_context: Any, bundle: Any) -> Any:
    return _Reference(bundle)(bundle), (
        lambda _context, builder, _signature, values: cgutils.alloca_once_value(builder, values[0])
    )


# For a named tuple that a kernel makes. The reference is good until that kernel returns.
reference_to = intrinsic(_reference_to)


class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        target = reference.target
        return target[target.fields.index(name)] if name in target.fields else None


def _load_field(_context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))


def _unbox(reference: _Reference, value: Any, unboxer: Any) -> Any:
    native = unboxer.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(unboxer.builder, native.value)
    return NativeValue(pointer, is_error=native.is_error, cleanup=native.cleanup)


register_model(_Reference)(_ReferenceModel)
infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_load_field)
unbox(_Reference)(_unbox)
