"""The decorators that compile kernels, and the dispatcher behind them.

Python may call an `entry` or a `portable`, and must not call a `kernel`, an `inline` or a `macro`.
A *fragment* is a function as it is compiled for other kernels to call, for one set of argument
types. It stays as LLVM's code, and becomes machine code only as part of an entry.

Kernels cannot allocate, so Python hands them every array. They check no index and no divisor. They
avoid `:=`, which numba fails to type inside loops.

Each "If broken" names the symptom, or the test that fails, if a change in numba breaks that code.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from inspect import Signature as PythonSignature
from typing import Any, TypeVar, cast

from numba import typeof
from numba._dispatcher import compute_fingerprint
from numba.core import types, typing
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from tdn_ray.kernels.compiler import cache
from tdn_ray.kernels.compiler.cache import ArgumentTypes
from tdn_ray.kernels.compiler.fragments import (
    Fragment,
    KernelCompiler,
    new_fragment,
    stored_fragment,
)
from tdn_ray.system.notices import log

Function = TypeVar("Function", bound=Callable[..., Any])

# numba raises an error for an option that it does not know, so none of these can go unnoticed.
_OPTIONS = {
    "nopython": True,
    # Without its runtime numba counts no references, which would dominate these short loops. That
    # is why kernels cannot allocate. If broken: `test_kernels_count_no_references` fails.
    "_nrt": False,
    # Nothing calls a kernel through a C function pointer, so that wrapper need not be compiled.
    "no_cfunc_wrapper": True,
    # numba's rewrites are for things that no kernel has, such as whole-array expressions, `print`
    # and `raise`. Searching for those would only slow the compiling.
    "no_rewrites": True,
    # A division does not test for zero. If broken: `test_a_division_is_not_checked` fails.
    "error_model": "numpy",
    # Left unset, this would be inherited from whichever caller had the kernel compiled.
    # If broken: `test_only_what_is_marked_inline_is_forced_inline` fails.
    "forceinline": False,
}


def entry(function: Function) -> Function:
    """Compile a function that both Python and other kernels call. It releases the GIL."""
    return _dispatcher_for(function, nogil=True)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call: it gets no Python wrapper."""
    return _dispatcher_for(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a kernel into each of its callers, where a call would cost more than its work."""
    return _dispatcher_for(function, no_cpython_wrapper=True, forceinline=True)


def macro(function: Function) -> Function:
    """Paste a kernel's body into its callers, so that what it puts on the stack is theirs.

    A function that returns a slice is a macro too: without its runtime, numba lets a function
    return only an array that it was given.
    """
    return _dispatcher_for(function, inline="always")


def portable(function: Function) -> Function:
    """Compile an entry that also runs as plain Python, if its first argument is a Python object.

    That argument is otherwise a `by_reference` tuple. So one text can drive either kernels or calls
    to other processes. It may call only entries, other portable functions and that argument's
    methods. Records must come from `new_named_record`.
    """
    return cast(Function, _PortableDispatcher(function, _OPTIONS | {"nogil": True}))


def _dispatcher_for(function: Function, **options: object) -> Function:
    return cast(Function, _Dispatcher(function, _OPTIONS | options))


# The machine code that `bind` has found, by entry and numba's fingerprint of the argument types.
_machine_code: dict[tuple[object, bytes], Callable[..., Any]] = {}


def bind(function: Callable[..., Any], *arguments: object) -> Callable[[], Any]:
    """Return a function that calls an entry with these arguments, straight into its machine code.

    An ordinary call first works out its arguments' types, which takes longer than a small step.
    If broken: `test_a_bound_entry_has_the_code_for_its_arguments` fails.
    """
    key = (function, compute_fingerprint(arguments))
    if key not in _machine_code:
        dispatcher = cast(_Dispatcher, function)
        argument_types = tuple(map(dispatcher.typeof_pyval, arguments))
        _machine_code[key] = dispatcher.compile(argument_types)
    return partial(_machine_code[key], *arguments)


def compile_ahead(function: Callable[..., Any], *arguments: object) -> None:
    """Compile and cache the fragment that a kernel needs for a call with arguments like these.

    If broken: `test_a_fragment_is_compiled_once` fails.
    """
    dispatcher = cast(_Dispatcher, function)
    # numba takes in newly registered types, such as `by_reference`'s, only on a refresh.
    dispatcher.typingctx.refresh()
    dispatcher.targetctx.refresh()
    with global_compiler_lock:
        # Asking how to make the call is what has the fragment compiled.
        dispatcher.get_call_template(tuple(map(typeof, arguments)), {})


class CompileProgress:
    """Counts the entries and fragments that this process compiles, and tells the user once."""

    def __init__(self) -> None:
        self.kernels = 0  # how many have been compiled so far
        self.on_kernel: Callable[[], None] = lambda: None  # called after each is compiled
        self._has_told = False

    def tell(self) -> None:
        """Say that there will be a wait, unless that has been said."""
        if not self._has_told:
            self._has_told = True
            log.info("Compiling for this machine, in up to half a minute. Later runs reuse it.")

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Count the kernel that the block compiles, and pause the garbage collector meanwhile.

        Collecting would take a tenth of the time, and free little. Before the first kernel, the
        user is told that there will be a wait.
        """
        self.tell()
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
        self.kernels += 1
        self.on_kernel()


progress = CompileProgress()


class _EntryCache:
    """Stands in for numba's cache of one entry, and keeps the machine code in ours.

    If broken: every run compiles, and `test_a_setting_that_changes_no_code_shares_the_cache` fails.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(
        self, argument_types: ArgumentTypes, context: BaseContext
    ) -> CompileResult | None:
        path = cache.path_for(self._function, argument_types, "entry")
        return cache.load(path, lambda stored: CompileResult._rebuild(context, *stored))

    def save_overload(self, argument_types: ArgumentTypes, compiled: CompileResult) -> None:
        path = cache.path_for(self._function, argument_types, "entry")
        cache.save(path, compiled._reduce())


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """What a decorated function becomes. It finds or compiles a version for each call's types.

    A call from Python goes numba's usual way, to machine code. A call from a kernel gets a
    fragment instead.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=KernelCompiler)
        self._cache = _EntryCache(function)
        self._fragments: dict[ArgumentTypes, Fragment] = {}
        self._count_compilations()

    def _count_compilations(self) -> None:
        """Have `progress` count each entry that numba compiles, but none loaded from the cache.

        If broken: `test_progress_counts_entries_and_fragments` fails.
        """
        compile_entry = self._compiler.compile

        def compile_and_count(*signature: object) -> CompileResult:
            with progress.compiling():
                return compile_entry(*signature)

        self._compiler.compile = compile_and_count

    def get_call_template(
        self, args: ArgumentTypes, kws: dict[str, types.Type]
    ) -> tuple[type, PythonSignature, ArgumentTypes, dict[str, types.Type]]:
        """Tell numba the signature of a call from another kernel, and have its fragment ready.

        numba's own method would make machine code for the callee.
        If broken: `test_only_an_entry_is_optimised_and_becomes_machine_code` fails.
        """
        python_signature, positional_types = self._compiler.fold_argument_types(args, kws)
        argument_types = tuple(map(_widened, positional_types))
        if argument_types not in self._fragments:
            self._add_fragment(argument_types)
        name = self.py_func.__name__
        signature = self._fragments[argument_types].signature
        template = typing.make_concrete_template(name, key=name, signatures=[signature])
        return template, python_signature, argument_types, {}

    def get_overload(self, _signature: ArgumentTypes) -> Callable[..., Any]:
        """Return the key under which numba finds the code for a call from another kernel.

        numba's own key is the machine code's entry point, which a fragment does not have.
        If broken: compiling any call of a kernel raises an error.
        """
        return self.py_func

    def _add_fragment(self, argument_types: ArgumentTypes) -> None:
        """Load or compile a fragment, and register it under the key that `get_overload` gives."""
        fragment = stored_fragment(self.py_func, argument_types)
        if fragment is None:
            with progress.compiling():
                fragment = new_fragment(self.py_func, argument_types, self.targetoptions)
        self._fragments[argument_types] = fragment
        self.targetctx.insert_user_function(self.py_func, fragment.descriptor, [fragment.library])


class _PortableDispatcher(_Dispatcher):
    def __call__(self, subject: object, *arguments: object) -> Any:
        if isinstance(subject, tuple):
            return super().__call__(subject, *arguments)
        return self.py_func(subject, *arguments)


def _widened(argument_type: types.Type) -> types.Type:
    """Return the type that a fragment takes in place of this one.

    Any signed integer becomes int64, and the type of a constant becomes its ordinary type.
    Otherwise numba would compile a copy of a kernel for each width of integer and each constant.
    If broken: `test_one_fragment_serves_all_signed_integers_and_literals` fails.
    """
    if isinstance(argument_type, types.Integer) and argument_type.signed:
        return types.int64
    return types.unliteral(argument_type)
