"""The one place where Ray is started.

Left to its defaults, a Ray head asks cloud metadata services where it is running and listens on
the routable interface. A Ray started here does neither.
"""

import logging
import os
import secrets
import signal
import site
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest import mock

import psutil
import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader

from tdn_ray.kernels.jit import CACHE_VARIABLE, cache_root
from tdn_ray.model.notices import RunError
from tdn_ray.model.signals import signals_deferred

_OBJECT_STORE_BYTES = 1 << 29
_LONGEST_TEMP_DIR = 35  # bytes; Ray puts Unix sockets under it, and their paths are short


class _Connection:
    """The Ray that this process started, shared by its engines and closed after the last."""

    users = 0
    exits = ExitStack()


@contextmanager
def using_ray(cpus: int) -> Iterator[None]:
    """Use the Ray that this program already has, or else start a private one on loopback."""
    if ray.is_initialized() and not _Connection.users:
        yield  # the program's own, which is not ours to stop
        return
    _Connection.users += 1
    try:
        if _Connection.users == 1:
            with signals_deferred():
                _start_local(cpus, _Connection.exits)
        yield
    finally:
        _Connection.users -= 1
        if not _Connection.users:
            with signals_deferred():
                _Connection.exits.close()


def is_private() -> bool:
    """Whether the Ray in use is one that we started on this machine."""
    return _Connection.users > 0


def private_folder() -> tempfile.TemporaryDirectory[str]:
    """A folder to be Ray's home and temporary directory."""
    fits = len(os.fsencode(tempfile.gettempdir())) + len("/tdn-12345678") <= _LONGEST_TEMP_DIR
    folder = tempfile.TemporaryDirectory(
        prefix="tdn-", dir=None if fits else "/tmp", ignore_cleanup_errors=True
    )
    # Ray skips its metadata probe only when it finds this file in its home.
    Path(folder.name, "ray_bootstrap_config.yaml").write_text("{}\n")
    # Ray would make a token itself, but says so on standard error.
    token = Path(folder.name, ".ray", "auth_token")
    token.parent.mkdir(mode=0o700)
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    return folder


def private_environment(folder: str) -> Mapping[str, str]:
    """The variables that keep Ray's processes on loopback and out of the user's home."""
    return {
        "HOME": folder,
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, it keeps Linux on loopback
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        # These two would otherwise be looked for under the new home.
        CACHE_VARIABLE: str(cache_root()),
        "PYTHONUSERBASE": site.getuserbase(),
    }


def _start_local(cpus: int, exits: ExitStack) -> None:
    folder = exits.enter_context(private_folder())
    # `import ray` has already read these two variables, so their constants are set as well.
    for constant in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
        exits.enter_context(mock.patch.object(ray_constants, constant, False))
    earlier_children = set(psutil.Process().children())
    started: set[psutil.Process] = set()
    exits.callback(_stop_local, started)
    try:
        with mock.patch.dict(os.environ, private_environment(folder)), _sigterm_handler_kept():
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=cpus,
                num_gpus=0,
                object_store_memory=_OBJECT_STORE_BYTES,
                log_to_driver=False,
                logging_level=logging.ERROR,
                _temp_dir=folder,
            )
    except Exception as error:
        raise RunError(f"Ray did not start: {error}") from error
    finally:
        started |= set(psutil.Process().children()) - earlier_children


def _stop_local(started: set[psutil.Process]) -> None:
    family = set(started)
    for process in started:
        with suppress(psutil.Error):
            family.update(process.children(recursive=True))
    ray.shutdown()
    for process in family:  # workers and agents would otherwise linger for some seconds
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(started, timeout=5)
    AuthenticationTokenLoader.instance().reset_cache()  # that token went with the folder


@contextmanager
def _sigterm_handler_kept() -> Iterator[None]:
    """`ray.init` replaces the program's handler."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
