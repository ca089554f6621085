"""Where compiled kernels are kept. Finding that out needs no numba."""

import os
import tempfile
from functools import cache
from pathlib import Path

from tdn_ray.model.notices import log
from tdn_ray.model.temporary import TemporaryFolder

CACHE_VARIABLE = "TDN_RAY_CACHE"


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
        return _folder_for_this_run().path
    return root


@cache
def _folder_for_this_run() -> TemporaryFolder:
    return TemporaryFolder("tdn-ray-cache-")
