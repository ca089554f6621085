"""Passing named tuples of arrays to kernels by reference.

numba passes a tuple member by member, seven words to an array. For our state that is hundreds of
words a call, which costs more than many kernels' work and doubles the time to compile them.
"""

from collections.abc import Callable
from inspect import isfunction
from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from tdn_ray.kernels.compiler.jit import kernel

Bundle = TypeVar("Bundle", bound=type)
_methods: dict[tuple[type, str], type] = {}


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
        if isfunction(member) and not name.startswith("_"):
            _methods[named_tuple, name] = _method_template(member)
    return named_tuple


def _method_template(method: Callable[..., Any]) -> type:
    compiled: Any = kernel(method)

    class Method(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(method)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            called = types.Dispatcher(compiled)
            return called.get_call_type(self.context, (self.this, *arguments), keywords).as_method()

    return Method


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
        if method := _methods.get((target.instance_class, name)):
            return types.BoundFunction(method, reference)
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
