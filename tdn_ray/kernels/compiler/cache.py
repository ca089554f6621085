"""The cache of compiled kernels. Whatever is wrong with it costs a compilation, and no more.

Each version of a kernel has a file of its own, so any number of processes can fill it at once.
"""

import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import codegen, serialize

from tdn_ray.system.folders import CACHE_VARIABLE, cache_root
from tdn_ray.system.notices import log
from tdn_ray.system.version import source_digest


@cache
def cache_folder(layer: str) -> Path:
    """Named by all that the machine code of a kernel in this top-level package depends on."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or codegen.get_host_cpu_features()
    source = source_digest(*sorted({layer, "kernels", "model"}))
    return cache_root() / digest(f"{sys.version} {numba.__version__} {cpu} {features} {source}")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def path_for(function: Callable[..., Any], types: tuple[Any, ...], suffix: str) -> Path:
    _, layer, *_ = module = function.__module__.split(".")
    name = ".".join([*module[1:], function.__qualname__, digest(str(types)), suffix])
    return cache_folder(layer) / name


def load(path: Path, rebuild: Callable[[Any], Any]) -> Any:
    """None if it is not there, or is damaged."""
    with suppress(Exception):  # unpickling a damaged file can raise anything
        return rebuild(pickle.loads(path.read_bytes()))
    return None


def save(path: Path, content: object) -> None:
    unfinished = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(serialize.dumps(content))
        unfinished.replace(path)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        _warn_of_failed_write(error.strerror)


@cache
def _warn_of_failed_write(cause: str) -> None:
    log.warning(
        f"Cannot save the compiled kernels in {cache_root()}: {cause}. The next run will compile "
        f"them again. Make room there, or set {CACHE_VARIABLE} to another folder."
    )
