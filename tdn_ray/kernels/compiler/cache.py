"""The cache of compiled kernels. Whatever is wrong with it costs a compilation, and no more."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import llvmlite.binding
import numba
from numba.core import caching, codegen

from tdn_ray.system.folders import CACHE_VARIABLE, cache_root
from tdn_ray.system.notices import log
from tdn_ray.system.version import source_digest


@cache
def _cache_key(layer: str) -> str:
    """A digest of all that the machine code of a kernel in this top-level package depends on.

    numba notices edits to a function's own file only. It does tell CPUs apart, but it numbers
    their files as they come, so machines that share a cache could overwrite each other's.
    """
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or codegen.get_host_cpu_features()
    source = source_digest(*sorted({layer, "kernels", "model"}))
    return hashlib.sha256(f"{numba.__version__} {cpu} {features} {source}".encode()).hexdigest()[
        :16
    ]


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """Files a kernel under its key and its package, wherever tdn-ray is installed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, inspect.getfile(function))
        package = function.__module__.split(".")[1:-1]
        self._cache_path = str(cache_root() / _cache_key(package[0]) / ".".join(package))

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> Self:
        return cls(function)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage
    _is_damaged = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own method first imports all that it needs to compile, in half a second.
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._is_damaged = True
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if self._is_damaged:
                self.flush()  # saving would read the old index first
                self._is_damaged = False
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_of_failed_write(error.strerror)


@cache
def _warn_of_failed_write(cause: str) -> None:
    log.warning(
        f"Cannot save the compiled kernels in {cache_root()}: {cause}. The next run will compile "
        f"them again. Make room there, or set {CACHE_VARIABLE} to another folder."
    )
