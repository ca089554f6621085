"""Passing named tuples of arrays to kernels by reference.

numba passes a tuple member by member, seven words to an array. For our state that is hundreds of
words a call, which costs more than many kernels' work and doubles the time to compile them. So we
give numba a type of our own, `_Reference`, which is one pointer to the tuple.

If broken: `test_a_named_tuple_is_passed_as_one_pointer` fails. If only a part of the type is
broken, numba raises a `TypingError` or a `NotImplementedError` that names a type starting with `&`.
"""

from collections.abc import Callable
from inspect import isfunction
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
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

TupleClass = TypeVar("TupleClass", bound=type)
_method_templates: dict[tuple[type, str], type] = {}  # by class and method name


def by_reference(named_tuple: TupleClass) -> TupleClass:
    """Make kernels take this class by reference. They can read its fields, but not unpack it.

    They can call its public methods too, so one kernel serves classes with the same methods.
    Each such method is compiled as a `kernel`.
    """

    def type_of(value: tuple[object, ...], context: object) -> _Reference:
        member_types = [typeof_impl(member, context) for member in value]
        return _Reference(types.NamedTuple(member_types, named_tuple))

    # Tell numba to type each instance as a reference, and note the methods that kernels may call.
    typeof_impl.register(named_tuple)(type_of)
    for name, member in vars(named_tuple).items():
        if isfunction(member) and not name.startswith("_"):
            _method_templates[named_tuple, name] = _method_template(member)
    return named_tuple


class _Reference(types.Type):  # type: ignore[misc]
    """The type of the address of a named tuple, which lives on the stack of a caller."""

    def __init__(self, target: types.NamedTuple) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> types.NamedTuple:
        """What numba compares to tell whether two types are the same."""
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """The type's part in a function's symbol: the class's name, without its members' types.

        That keeps symbols short. `KernelCompiler` keeps them distinct.
        """
        return self.target.instance_class.__name__, ()


class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba that a reference is one pointer in machine code."""

    def __init__(self, manager: Any, reference: _Reference) -> None:
        tuple_type = manager.lookup(reference.target).get_value_type()
        super().__init__(manager, reference, tuple_type.as_pointer())


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    """Tells numba the type of `reference.name`, for a method or a field."""

    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> types.Type | None:
        target = reference.target
        if template := _method_templates.get((target.instance_class, name)):
            return types.BoundFunction(template, reference)
        if name in target.fields:
            return target[target.fields.index(name)]
        return None


def _method_template(method: Callable[..., Any]) -> type:
    """Return a template that types `reference.method(...)` as `method(reference, ...)`."""
    compiled = kernel(method)

    class Method(AbstractTemplate):  # type: ignore[misc]
        # numba looks up the call's code under this key, as under `_Dispatcher.get_overload`.
        key = staticmethod(method)

        def generic(
            self, arguments: tuple[types.Type, ...], keywords: dict[str, types.Type]
        ) -> Signature:
            callee = types.Dispatcher(compiled)
            signature = callee.get_call_type(self.context, (self.this, *arguments), keywords)
            return signature.as_method()

    return Method


def _load_field(
    _context: BaseContext,
    builder: ir.IRBuilder,
    reference: _Reference,
    pointer: ir.Value,
    name: str,
) -> ir.Value:
    """Generate the code of `reference.name`, for a field."""
    position = reference.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))


def _unbox(reference: _Reference, value: ir.Value, unboxer: Any) -> NativeValue:
    """Generate the code that puts Python's tuple on an entry's stack, and takes its address."""
    native = unboxer.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(unboxer.builder, native.value)
    return NativeValue(pointer, is_error=native.is_error, cleanup=native.cleanup)


def _reference_to(
    _context: Context, tuple_type: types.NamedTuple
) -> tuple[Signature, Callable[..., ir.Value]]:
    """`reference_to(named_tuple)` returns a reference to a named tuple that a kernel has made.

    The reference is good until that kernel returns. So a function that returns one is a `macro`.
    """

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        [named_tuple] = values
        return cgutils.alloca_once_value(builder, named_tuple)

    return_type = _Reference(tuple_type)
    return return_type(tuple_type), generate


# These are decorators, but they have no types, and mypy would lose those of what they decorate.
reference_to = intrinsic(_reference_to)
register_model(_Reference)(_ReferenceModel)
infer_getattr(_Attributes)
lower_getattr_generic(_Reference)(_load_field)
unbox(_Reference)(_unbox)
