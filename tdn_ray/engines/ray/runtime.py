"""The one place where Ray is started or joined.

Left to its defaults, a Ray head asks cloud metadata services where it is running and listens on
the routable interface. A Ray started here does neither.
"""

import logging
import os
import re
import secrets
import signal
import site
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar
from unittest import mock

import psutil
import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader
from ray.cluster_utils import Cluster

from tdn_ray.kernels.compiler.cache import CACHE_VARIABLE, cache_root
from tdn_ray.model.notices import RunError, SettingsError
from tdn_ray.model.signals import signals_deferred

_OBJECT_STORE_BYTES = 1 << 29
_LONGEST_TEMP_DIR = 35  # bytes; Ray puts Unix sockets under it, and their paths are short
_REACH_SECONDS = 5

Started = TypeVar("Started")


class _Connection:
    """The Ray that we started or joined, shared by this process's engines until the last ends."""

    users = 0
    address: str | None = None
    exits = ExitStack()


@contextmanager
def using_ray(cpus: int, address: str | None = None) -> Iterator[bool]:
    """Use the program's own Ray, or join the cluster at `address`, or start a private one.

    Yields whether it is private.
    """
    if ray.is_initialized() and not _Connection.users:
        yield False  # the program's own, which is not ours to stop
        return
    if _Connection.users and address != _Connection.address:
        raise SettingsError("A process can use one Ray at a time. Close the other trackers first.")
    _Connection.users, _Connection.address = _Connection.users + 1, address
    try:
        if _Connection.users == 1 and address is None:
            _Connection.exits.enter_context(_private_ray(lambda folder: _start_alone(cpus, folder)))
        elif _Connection.users == 1:
            _Connection.exits.callback(_disconnect)
            _join(str(address))
        yield address is None
    finally:
        _Connection.users -= 1
        if not _Connection.users:
            _Connection.exits.close()


class LocalCluster(NamedTuple):
    nodes: Cluster
    environment: Mapping[str, str]  # what a process needs in order to join it


@contextmanager
def local_cluster(worker_nodes: int, cpus_each: int) -> Iterator[LocalCluster]:
    """A head with no CPUs and some worker nodes, all on loopback."""

    def start(folder: str) -> LocalCluster:
        nodes = Cluster(shutdown_at_exit=False)
        nodes.add_node(num_cpus=0, include_dashboard=False, temp_dir=folder)
        for _ in range(worker_nodes):
            nodes.add_node(num_cpus=cpus_each, temp_dir=folder)
        return LocalCluster(nodes, _private_environment(folder))

    with _private_ray(start) as cluster:
        yield cluster


def _private_folder() -> tempfile.TemporaryDirectory[str]:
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
    Path(folder.name, "ray").mkdir()  # where a head records its address
    return folder


def _private_environment(folder: str) -> Mapping[str, str]:
    """The variables that keep Ray's processes on loopback and out of the user's home."""
    return {
        "HOME": folder,
        "RAY_TMPDIR": folder,
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, it keeps Linux on loopback
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        # Status reports, which would add over 100 MB a day to the folder, come once a day.
        # Not -1, which is said to turn them off: Ray's GCS then writes them without a pause.
        "RAY_event_stats_print_interval_ms": "86400000",
        "AUTOSCALER_UPDATE_INTERVAL_S": "86400",
        # These two would otherwise be looked for under the new home.
        CACHE_VARIABLE: str(cache_root()),
        "PYTHONUSERBASE": site.getuserbase(),
    }


@contextmanager
def _private_ray(start: Callable[[str], Started]) -> Iterator[Started]:
    """Start Ray's processes where they can do no harm, and later end those and no others."""
    exits = ExitStack()
    try:
        with signals_deferred():
            folder = exits.enter_context(_private_folder())
            # `import ray` has already read these two variables, so their constants are set too.
            for constant in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
                exits.enter_context(mock.patch.object(ray_constants, constant, False))
            earlier_children = set(psutil.Process().children())
            try:
                with (
                    mock.patch.dict(os.environ, _private_environment(folder)),
                    _sigterm_handler_kept(),
                ):
                    started = start(folder)
            except Exception as error:
                raise RunError(f"Ray did not start: {error}") from error
            finally:
                exits.callback(_stop, set(psutil.Process().children()) - earlier_children)
        yield started
    finally:
        with signals_deferred():
            exits.close()


def _start_alone(cpus: int, folder: str) -> None:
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


def _stop(started: set[psutil.Process]) -> None:
    family = set(started)
    for process in started:
        with suppress(psutil.Error):
            family.update(process.children(recursive=True))
    _disconnect()
    for process in family:  # workers and agents would otherwise linger for some seconds
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(started, timeout=5)


def _disconnect() -> None:
    ray.shutdown()
    AuthenticationTokenLoader.instance().reset_cache()  # the next Ray will have another token


def _join(address: str) -> None:
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    # Given anything else, such as "local", `ray.init` might start a head with its defaults.
    if address != "auto":
        _check_reachable(address)
    try:
        with (
            mock.patch.object(ray_constants, "NUM_REDIS_GET_RETRIES", 1),
            mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            _sigterm_handler_kept(),
        ):
            ray.init(address=address, log_to_driver=False, logging_level=logging.CRITICAL)
    except ray.exceptions.AuthenticationError:
        raise RunError(
            f"The Ray cluster at {address} needs its token, which is missing or wrong here. Put "
            "it in RAY_AUTH_TOKEN or in ~/.ray/auth_token."
        ) from None
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise RunError(f"Cannot join the Ray cluster at {address}: {error}") from None


def _check_reachable(address: str) -> None:
    parts = re.fullmatch(r"\[?([\w.:-]+)\]?:(\d{1,5})", address)
    if not parts or int(parts[2]) > 65535:
        raise SettingsError(f"--address takes the head's HOST:PORT, or auto, not {address!r}.")
    try:
        socket.create_connection((parts[1], int(parts[2])), _REACH_SECONDS).close()
    except OSError as error:
        raise RunError(
            f"Cannot reach a Ray cluster at {address}: {error.strerror or error}. Check that its "
            "head is running, and that no firewall is in the way."
        ) from None


@contextmanager
def _sigterm_handler_kept() -> Iterator[None]:
    """`ray.init` replaces the program's handler."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
