"""Folders: the home folder, temporary ones, a checkpoint's, and the cache of compiled kernels."""

import os
import shutil
import tempfile
import weakref
from functools import cache
from pathlib import Path

from tdn_ray.system.notices import log

CACHE_VARIABLE = "TDN_RAY_CACHE"

# What a `--checkpoint` folder holds.
STATE_NAME = "state.tdn"
LOCK_NAME = "lock"
JOURNAL_NAME = ".outputs"
LOG_NAME = "state.log"  # a folder
CHECKPOINT_FILES = (STATE_NAME, f"{STATE_NAME}.previous", LOCK_NAME, JOURNAL_NAME, LOG_NAME)


class TemporaryFolder:
    """A folder that only this user can open. Only the process that made it removes it.

    The standard library's would be removed by the first forked child to exit.
    """

    def __init__(self, prefix: str, parent: str | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        self.close = weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


def with_home(path: str | os.PathLike[str]) -> Path:
    """Expand a leading `~`. As in a shell, one that names no home folder stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib would raise)


@cache
def cache_root() -> Path:
    """Return the folder for compiled kernels: the user's cache if writable, or a temporary one."""
    try:
        root = _chosen_cache_folder().absolute()
    except RuntimeError:  # `~` could not be expanded
        log.warning(f"There is no home folder, so each run compiles anew. Set {CACHE_VARIABLE}.")
        return _folder_for_this_run().path
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()  # a test of whether we may write there
    except OSError:
        log.warning(f"Cannot write to {root}, so each run compiles anew. Set {CACHE_VARIABLE}.")
        return _folder_for_this_run().path
    return root


def _chosen_cache_folder() -> Path:
    """Return the folder that the environment asks for. Raises if that needs a missing home."""
    if given := os.environ.get(CACHE_VARIABLE):
        return Path(given)
    caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(caches, "tdn-ray").expanduser()


@cache
def _folder_for_this_run() -> TemporaryFolder:
    return TemporaryFolder("tdn-ray-cache-")
