"""A private Ray's home folder, and the variables that keep it there."""

import fcntl
import os
import re
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tdn_ray.system.folders import CACHE_VARIABLE, TemporaryFolder, cache_root

NO_UPLOAD = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}  # of the working folder, under `uv run`
_PREFIX, _LOCK = "tdn-", "tdn-ray.lock"
_LONGEST_TEMP_DIR = 35  # bytes; Ray puts Unix sockets under it, and their paths are short

# The variables of Ray, and of the libraries that it talks through. Any that a user has are meant
# for a cluster, and hundreds exist, so a private Ray gets none but the few known to be harmless.
_CLUSTER_VARIABLE = re.compile(r"_*(RAY|RAYLET|AUTOSCALER|GRPC|OTEL)_")
_HARMLESS_VARIABLES = {
    "RAY_worker_niceness",
    # Ray's own messages tell a user who is short of memory to set these.
    "RAY_memory_monitor_refresh_ms",
    "RAY_memory_usage_threshold",
    "RAY_OBJECT_STORE_ALLOW_SLOW_STORAGE",
}


@contextmanager
def new_home() -> Iterator[Path]:
    """Its lock is held for as long as this process lives, which tells others that it is in use."""
    parent = tempfile.gettempdir()
    if len(os.fsencode(f"{parent}/{_PREFIX}12345678/ray")) > _LONGEST_TEMP_DIR:
        parent = "/tmp"
    _remove_abandoned(Path(parent))
    with (
        closing(TemporaryFolder(_PREFIX, parent)) as folder,
        (folder.path / "unlocked").open("w") as lock,
    ):
        home = folder.path
        with suppress(OSError):  # with no locks, the folder is never taken for abandoned
            fcntl.flock(lock, fcntl.LOCK_EX)
            Path(lock.name).rename(home / _LOCK)
        # Ray skips its metadata probe only when it finds this file in its home.
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        # Ray would make a token itself, but says so on standard error.
        token_path(home).parent.mkdir(mode=0o700)
        token_path(home).touch(mode=0o600)
        token_path(home).write_text(secrets.token_hex(32))
        Path(temp_dir(home)).mkdir()
        yield home


def _remove_abandoned(parent: Path) -> None:
    for home in parent.glob(f"{_PREFIX}????????"):
        with suppress(OSError):
            if home.lstat().st_uid == os.getuid():
                with (home / _LOCK).open("r+") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(home)


def temp_dir(home: Path) -> str:
    """Ray opens this folder to every user, so it cannot be the home, which holds the token."""
    return str(home / "ray")


def token_path(home: Path) -> Path:
    return home / ".ray" / "auth_token"


def private_environment(home: Path) -> Mapping[str, str]:
    """Return the whole environment for a private Ray's processes, and for those that join it."""
    inherited = {name: value for name, value in os.environ.items() if _is_inherited(name)}
    return inherited | _own_variables(home)


def _is_inherited(name: str) -> bool:
    return name in _HARMLESS_VARIABLES or not _CLUSTER_VARIABLE.match(name)


def _own_variables(home: Path) -> dict[str, str]:
    """Return the variables that keep Ray's processes on loopback and out of the user's home."""
    return {
        "HOME": str(home),
        "RAY_TMPDIR": str(home),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN_PATH": str(token_path(home)),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, it keeps Linux on loopback
        **NO_UPLOAD,
        # Status reports, which would add over 100 MB a day to the folder, come once a day.
        # Not -1, which is said to turn them off: Ray's GCS then writes them without a pause.
        "RAY_event_stats_print_interval_ms": "86400000",
        "AUTOSCALER_UPDATE_INTERVAL_S": "86400",
        "OPENBLAS_NUM_THREADS": "1",  # or each actor starts a thread for every core
        # These two would otherwise be looked for under the new home.
        CACHE_VARIABLE: str(cache_root()),
        "PYTHONUSERBASE": site.getuserbase(),
    }
