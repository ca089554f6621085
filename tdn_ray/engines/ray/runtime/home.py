"""A private Ray's home folder, and the variables that keep it there and on loopback.

A *private* Ray is one that we start on this machine. Its *home* is a temporary folder that its
processes have as `HOME`, with their logs, their sockets and the *token* by which they authenticate.

Ray has no documented way to stay on loopback, or to skip its probe of cloud metadata addresses. The
settings that do so are marked as undocumented, and tests/engines/test_ray_stays_local.py watches
Ray's system calls to see that they work.
"""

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

# Without this, Ray uploads the working folder when the program is run by `uv run`.
NO_UPLOAD = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_PREFIX = "tdn-"  # of a home's name. Eight random characters follow.
_LOCK = "tdn-ray.lock"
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
    """Make a home for a private Ray, and remove it after the block. Only this user can open it.

    Also remove any homes that killed runs have left behind.
    """
    parent = _parent_of_homes()
    _remove_abandoned(Path(parent))
    with closing(TemporaryFolder(_PREFIX, parent)) as folder, _marked_in_use(folder.path):
        home = folder.path
        # Undocumented: Ray skips its metadata probe only when it finds this file in its home.
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        _write_token(token_path(home))
        Path(temp_dir(home)).mkdir()
        yield home


def _parent_of_homes() -> str:
    """Return the system's temporary folder, or /tmp if that path is too long for Ray's sockets."""
    parent = tempfile.gettempdir()
    example_temp_dir = f"{parent}/{_PREFIX}12345678/ray"  # the digits stand for the random part
    if len(os.fsencode(example_temp_dir)) > _LONGEST_TEMP_DIR:
        return "/tmp"
    return parent


@contextmanager
def _marked_in_use(home: Path) -> Iterator[None]:
    """Hold a lock that tells other runs that a home is in use. The lock ends if we are killed.

    Other runs remove a home whose `_LOCK` file is not locked. So the file is locked under another
    name first, and is only then renamed.
    """
    unlocked = home / "unlocked"
    with unlocked.open("w") as lock:
        # If locks do not work here, the file is not renamed, so no other run removes the home.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            unlocked.rename(home / _LOCK)
        yield


def _write_token(path: Path) -> None:
    """Write a new token. Ray would make one itself, but says so on standard error."""
    path.parent.mkdir(mode=0o700)
    path.touch(mode=0o600)
    path.write_text(secrets.token_hex(32))


def _remove_abandoned(parent: Path) -> None:
    """Remove this user's homes that killed runs have left: those whose lock no process holds."""
    for home in parent.glob(f"{_PREFIX}????????"):
        # A home that is in use fails at `flock`, and a folder that is no home fails at `open`.
        with suppress(OSError):
            if home.lstat().st_uid == os.getuid():
                with (home / _LOCK).open("r+") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(home)


def temp_dir(home: Path) -> str:
    """Return the folder for Ray's sockets and logs, which is where `RAY_TMPDIR` puts them.

    Ray lets every user open this folder. So it cannot be the home itself, which holds the token.
    """
    return str(home / "ray")


def token_path(home: Path) -> Path:
    return home / ".ray" / "auth_token"


def private_environment(home: Path) -> Mapping[str, str]:
    """Return the whole environment for a private Ray's processes, and for those that join it."""
    inherited = {name: value for name, value in os.environ.items() if _is_inherited(name)}
    return inherited | _own_variables(home)


def _is_inherited(name: str) -> bool:
    """Return whether a private Ray may be given the user's own variable of this name."""
    return name in _HARMLESS_VARIABLES or not _CLUSTER_VARIABLE.match(name)


def _own_variables(home: Path) -> dict[str, str]:
    """Return the variables that keep Ray's processes on loopback and out of the user's home."""
    return {
        "HOME": str(home),
        "RAY_TMPDIR": str(home),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN_PATH": str(token_path(home)),
        "RAY_USAGE_STATS_ENABLED": "0",
        # Undocumented: a head that other nodes can join still reports that statistics are off.
        # This sends the report to the discard port on loopback.
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        # Undocumented: despite its name, this is what keeps Linux on loopback.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        **NO_UPLOAD,
        # Status reports, which would add over 100 MB a day to the folder, come once a day.
        # Not -1, which is said to turn them off: Ray's GCS then writes them without a pause.
        "RAY_event_stats_print_interval_ms": "86400000",
        "AUTOSCALER_UPDATE_INTERVAL_S": "86400",  # undocumented; without it, only the logs grow
        "OPENBLAS_NUM_THREADS": "1",  # or each actor starts a thread for every core
        # These two would otherwise be looked for under the new home.
        CACHE_VARIABLE: str(cache_root()),
        "PYTHONUSERBASE": site.getuserbase(),
    }
