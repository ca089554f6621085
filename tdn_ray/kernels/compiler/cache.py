"""The cache of compiled kernels. Whatever is wrong with it costs a compilation, and no more.

Each version of a kernel has a file of its own, so any number of processes can fill it at once.
A file is a checksum and then a pickle. Without the checksum, damaged machine code would load, and
then crash or give a wrong answer.

numba's own cache has no checksum. It also looks only at the file that defines a function, and so
would keep machine code that has an old version of a callee in it.

If broken: `tests/kernels/test_cache.py` fails.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import serialize, types
from numba.core.registry import cpu_target

from tdn_ray.system.files import replacing
from tdn_ray.system.folders import CACHE_VARIABLE, cache_root
from tdn_ray.system.notices import log
from tdn_ray.system.version import source_digest

ArgumentTypes: TypeAlias = tuple[types.Type, ...]
Rebuilt = TypeVar("Rebuilt")

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The names in `numba.config` that change a kernel's code, apart from those that choose the CPU.
# Users set them with variables such as NUMBA_OPT, or in a file.
_CODE_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "EXTEND_VARIABLE_LIFETIMES",
    "FULL_TRACEBACKS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


def cache_folder(layer: str) -> Path:
    """Return the folder for the kernels of a layer: a subpackage of ours, such as "kernels".

    Its name is a digest of all that their machine code depends on.
    """
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    cpu = cpu_target.target_context.codegen().magic_tuple()
    # numba reads its variables again whenever it compiles, so these may change in a process.
    settings = [getattr(numba.config, name) for name in _CODE_SETTINGS]
    return cache_root() / digest(f"{versions} {cpu} {settings} {_source_digest_for(layer)}")


@cache
def _source_digest_for(layer: str) -> str:
    """Return a digest of all the source that this layer's kernels may be compiled from."""
    return source_digest(*sorted({layer, "kernels", "model"}))


def digest(text: str) -> str:
    """Return a short hash in hexadecimal, which is the same in every process."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def path_for(function: Callable[..., Any], argument_types: ArgumentTypes, suffix: str) -> Path:
    """Return the file for one version of a kernel, such as `kernels.heap.push.DIGEST.fragment`."""
    _package, layer, *modules = function.__module__.split(".")
    version = digest(str(argument_types))
    name = ".".join([layer, *modules, function.__qualname__, version, suffix])
    return cache_folder(layer) / name


def load(path: Path, rebuild: Callable[[Any], Rebuilt]) -> Rebuilt | None:
    """Return what `rebuild` makes of a file's content, or None if it is missing or damaged."""
    with suppress(Exception):  # even a sound file may fail to load, and compiling mends that too
        stored = path.read_bytes()
        pickled = stored[_CHECKSUM_BYTES:]
        if stored.startswith(_checksum(pickled)):
            return rebuild(pickle.loads(pickled))
    return None


def save(path: Path, content: object) -> None:
    """Write a file for `load`, or warn that it cannot be written."""
    pickled = serialize.dumps(content)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, is_cache=True) as file:
            file.write(_checksum(pickled) + pickled)
    except OSError as error:
        _warn_of_failed_write(error.strerror)


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


@cache  # so that each cause is told once
def _warn_of_failed_write(cause: str) -> None:
    log.warning(
        f"Cannot save the compiled kernels in {cache_root()}: {cause}. The next run will compile "
        f"them again. Make room there, or set {CACHE_VARIABLE} to another folder."
    )
