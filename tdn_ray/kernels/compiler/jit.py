"""How kernels are compiled.

Kernels avoid `:=`, which numba fails to type inside loops.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

from numba import typeof
from numba._dispatcher import compute_fingerprint
from numba.core import compiler, types, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from tdn_ray.kernels.compiler import cache
from tdn_ray.kernels.compiler.fragments import (
    Fragment,
    KernelCompiler,
    new_fragment,
    stored_fragment,
)
from tdn_ray.system.notices import log

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    # Without its runtime numba counts no references, which would dominate these short loops.
    # The price is that kernels cannot allocate: Python hands them every array.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # they are for whole-array expressions, and take time to find none
    "error_model": "numpy",
    "forceinline": False,  # or a kernel would take it from its first caller
}


def entry(function: Function) -> Function:
    """Compile a function that both Python and other kernels call."""
    return _compile(function, nogil=True)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call: it gets no Python wrapper."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a kernel into each of its callers, where a call would cost more than its work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def macro(function: Function) -> Function:
    """Paste a kernel's body into its callers, so that what it puts on the stack is theirs."""
    return _compile(function, inline="always")


class CompileProgress:
    """What this process has had to compile."""

    def __init__(self) -> None:
        self.kernels = 0
        self.on_kernel: Callable[[], None] = lambda: None
        self._has_told = False

    def tell(self) -> None:
        if not self._has_told:
            self._has_told = True
            log.info("Compiling for this machine, in up to half a minute. Later runs reuse it.")

    @contextmanager
    def of_one_kernel(self) -> Iterator[None]:
        """Collecting garbage meanwhile would take a tenth of the time, and free little."""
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
_machine_code: dict[tuple[Any, bytes], Callable[..., Any]] = {}  # by entry and arguments' types


class _EntryCache:
    """What a dispatcher needs of a cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, types: tuple[Any, ...], context: Any) -> Any:
        path = cache.path_for(self._function, types, "entry")
        return cache.load(path, lambda stored: compiler.CompileResult._rebuild(context, *stored))

    def save_overload(self, types: tuple[Any, ...], compiled: Any) -> None:
        cache.save(cache.path_for(self._function, types, "entry"), compiled._reduce())


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """Python calls its machine code, and other kernels link its fragments."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=KernelCompiler)
        self._cache = _EntryCache(function)
        self._fragments: dict[tuple[Any, ...], Fragment] = {}
        compile_entry = self._compiler.compile

        def counted(*signature: Any) -> Any:
            with progress.of_one_kernel():
                return compile_entry(*signature)

        self._compiler.compile = counted

    def get_call_template(self, args: Any, kws: Any) -> Any:
        pysig, args = self._compiler.fold_argument_types(tuple(map(_widened, args)), kws)
        if (args := tuple(args)) not in self._fragments:
            self._fragments[args] = fragment = self._fragment_for(args)
            self.targetctx.insert_user_function(
                self.py_func, fragment.descriptor, [fragment.library]
            )
        name, signature = self.py_func.__name__, self._fragments[args].signature
        return typing.make_concrete_template(name, name, [signature]), pysig, args, {}

    def get_overload(self, _signature: Any) -> Any:
        """The key under which its fragments are known."""
        return self.py_func

    def _fragment_for(self, args: tuple[Any, ...]) -> Fragment:
        if stored := stored_fragment(self.py_func, args):
            return stored
        with progress.of_one_kernel():
            return new_fragment(self.py_func, args, self.targetoptions)


def bound(function: Any, *arguments: Any) -> Callable[[], Any]:
    """An entry with its arguments. To work out their types takes longer than a small step."""
    if (key := (function, compute_fingerprint(arguments))) not in _machine_code:
        _machine_code[key] = function.compile(tuple(map(function.typeof_pyval, arguments)))
    return partial(_machine_code[key], *arguments)


def compile_ahead(function: Any, *arguments: Any) -> None:
    """Put a kernel in the cache, as other kernels will call it with arguments like these."""
    function.typingctx.refresh()
    function.targetctx.refresh()
    with global_compiler_lock:
        function.get_call_template(tuple(map(typeof, arguments)), {})


def _widened(kind: Any) -> Any:
    """numba would compile a copy of a kernel for each width of integer, and for each literal."""
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else types.unliteral(kind)


def _compile(function: Function, **options: object) -> Function:
    return cast(Function, _Dispatcher(function, _OPTIONS | options))
