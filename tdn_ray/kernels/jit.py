"""How kernels are compiled, and where the machine code is cached.

Kernels avoid `:=`, which numba fails to type inside loops.
"""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

from tdn_ray.model.notices import log

CACHE_VARIABLE = "TDN_RAY_CACHE"
_COMPILED_MODEL_FILES = ("arrays.py", "pieces.py", "randomness.py", "thresholds.py")

Function = TypeVar("Function", bound=Callable[..., Any])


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


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        # numba notices edits to a function's own file only, so the folder is named for them all.
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(
            cache_root() / _source_digest(Path(inspect.getfile(function)).parent)
        )
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it needs to compile, which takes half a second.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = _Cache(function)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a copy of a kernel for each width of integer, and for each literal.
        def widened(kind: Any) -> Any:
            return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind

        return super().get_call_template(tuple(map(widened, args)), kws)


def _compile(function: Function, **options: object) -> Function:
    # Without its runtime numba counts no references, which would dominate these short loops.
    # The price is that kernels cannot allocate: Python hands them every array.
    common = {"nopython": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    not_inherited = {"forceinline": False}  # or a kernel would take it from its first caller
    return cast(Function, _Dispatcher(function, common | not_inherited | options))


@cache
def cache_root() -> Path:
    """The folder for compiled kernels: the user's cache if it is writable, else a temporary one."""
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get(CACHE_VARIABLE) or caches / "tdn-ray").absolute()
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        log.warning(f"Cannot write to {root}, so each run compiles anew. Set {CACHE_VARIABLE}.")
        return Path(_folder_for_this_run().name)
    return root


@cache
def _folder_for_this_run() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="tdn-ray-cache-")


@cache
def _source_digest(folder: Path) -> str:
    """A digest of all the source that a kernel in this folder can have compiled into it."""
    package = Path(__file__).parent.parent
    folders = {folder, package / "kernels"} - {package / "model"}
    paths = {path for each in folders for path in each.glob("*.py")}
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(paths | {package / "model" / name for name in _COMPILED_MODEL_FILES}):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when one of our kernels is missing from the cache."""

    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].__module__.startswith("tdn_ray."):
            self.given = True
            log.info("Compiling the kernels, which can take half a minute. Later runs reuse them.")

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
