"""How kernels are compiled.

Kernels avoid `:=`, which numba fails to type inside loops.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from numba.core import event, types
from numba.core.registry import CPUDispatcher

from tdn_ray.kernels.compiler.cache import KernelCache
from tdn_ray.system.notices import log

Function = TypeVar("Function", bound=Callable[..., Any])

COMMON_OPTIONS = {
    # Without its runtime numba counts no references, which would dominate these short loops.
    # The price is that kernels cannot allocate: Python hands them every array.
    "_nrt": False,
    "no_cfunc_wrapper": True,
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


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = KernelCache(function)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a copy of a kernel for each width of integer, and for each literal.
        def widened(kind: Any) -> Any:
            return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind

        return super().get_call_template(tuple(map(widened, args)), kws)


def _compile(function: Function, **options: object) -> Function:
    return cast(Function, _Dispatcher(function, {"nopython": True} | COMMON_OPTIONS | options))


_subject = ContextVar("subject", default="")
# For kernels that are no algorithm's own, by how the name of their module begins.
_PURPOSES = {
    "tdn_ray.kernels.label_index": "look up labels",
    "tdn_ray.kernels.graph.surroundings": "draw the seeds",
    "tdn_ray.kernels.graph.search": "measure a node's reach",
    "tdn_ray.kernels.measures.certificate": "bound the best spread",
    "tdn_ray.kernels.measures": "measure a node's reach",
    "tdn_ray.kernels.sieve.components": "find the live graph's core",
    "tdn_ray.kernels.record_text": "write records",
    "tdn_ray.": "keep the live graph",
}


@contextmanager
def compiling_for(algorithm: str) -> Iterator[None]:
    """Name the algorithm in any notice that its kernels are being compiled."""
    token = _subject.set(f"the kernels of {algorithm}, which can take half a minute")
    try:
        yield
    finally:
        _subject.reset(token)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause when our kernels are missing from the cache, once for each subject."""

    def __init__(self) -> None:
        self._explained: set[str] = set()
        self._depth = 0  # a kernel's compilation includes that of the kernels it calls

    def on_start(self, happening: Any) -> None:
        self._depth += 1
        module = happening.data["dispatcher"].__module__
        if self._depth == 1 and module.startswith("tdn_ray."):
            purpose = next(text for start, text in _PURPOSES.items() if module.startswith(start))
            subject = _subject.get() or f"the kernels that {purpose}"
            if subject not in self._explained:
                self._explained.add(subject)
                log.info(f"Compiling {subject}. Later runs reuse them.")

    def on_end(self, happening: Any) -> None:
        self._depth -= 1


event.register("numba:compile", _CompileNotice())
