"""A private Ray: processes that contact nothing, listen on loopback and end when we say.

Left to its defaults, a Ray head asks cloud metadata services where it is running and listens on
the routable interface.
"""

import logging
import os
import secrets
import site
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import psutil
import ray
from ray._private import ray_constants, worker
from ray._raylet import AuthenticationTokenLoader

import tdn_ray
from tdn_ray.engines.ray.job_config import IsolatedJob
from tdn_ray.kernels.compiler.cache import CACHE_VARIABLE, cache_root
from tdn_ray.model.notices import RunError
from tdn_ray.model.signals import signals_deferred
from tdn_ray.model.temporary import TemporaryFolder

_OBJECT_STORE_BYTES = 1 << 29
_LONGEST_TEMP_DIR = 35  # bytes; Ray puts Unix sockets under it, and their paths are short

Started = TypeVar("Started")


@contextmanager
def private_ray(start: Callable[[Path], Started]) -> Iterator[Started]:
    """Start Ray's processes where they can do no harm, and later end those and no others.

    `start` is given their home folder.
    """
    exits, owner = ExitStack(), os.getpid()
    try:
        with signals_deferred():
            home = exits.enter_context(closing(_new_home())).path
            # `import ray` has already read these two variables, so their constants are set too.
            for constant in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
                exits.enter_context(mock.patch.object(ray_constants, constant, False))
            has_stopped = threading.Event()
            exits.callback(has_stopped.set)
            exits.callback(_stop, home)
            try:
                with mock.patch.dict(os.environ, private_environment(home)):
                    started = _in_lasting_thread(lambda: start(home), has_stopped)
            except Exception as error:
                raise RunError(f"Ray did not start: {error}") from error
        yield started
    finally:
        if os.getpid() == owner:
            with signals_deferred():
                exits.close()


def start_alone(cpus: int, home: Path) -> None:
    # Actors run this very copy of the package, even if it is not installed.
    (home / "path").mkdir()
    (home / "path" / tdn_ray.__name__).symlink_to(Path(tdn_ray.__file__).resolve().parent)
    ray.init(
        address="local",
        include_dashboard=False,
        num_cpus=cpus,
        num_gpus=0,
        object_store_memory=_OBJECT_STORE_BYTES,
        job_config=IsolatedJob(_py_driver_sys_path=[str(home / "path")]),
        log_to_driver=False,
        logging_level=logging.ERROR,
        _temp_dir=temp_dir(home),
    )


def temp_dir(home: Path) -> str:
    """Ray opens this folder to every user, so it cannot be the home, which holds the token."""
    return str(home / "ray")


def private_environment(home: Path) -> Mapping[str, str]:
    """The variables that keep Ray's processes on loopback and out of the user's home."""
    return {
        "HOME": str(home),
        "RAY_TMPDIR": str(home),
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


def disconnect(is_ours: Callable[[Any], bool]) -> None:
    """Leave Ray, unless the program has shut ours down and is now on a node of another."""
    node = worker.global_worker.node
    if node is None or is_ours(node):
        ray.shutdown()
        AuthenticationTokenLoader.instance().reset_cache()  # the next Ray will have another token


def _new_home() -> TemporaryFolder:
    fits = len(os.fsencode(tempfile.gettempdir())) + len("/tdn-12345678/ray") <= _LONGEST_TEMP_DIR
    folder = TemporaryFolder("tdn-", None if fits else "/tmp")
    # Ray skips its metadata probe only when it finds this file in its home.
    (folder.path / "ray_bootstrap_config.yaml").write_text("{}\n")
    # Ray would make a token itself, but says so on standard error.
    token = folder.path / ".ray" / "auth_token"
    token.parent.mkdir(mode=0o700)
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    Path(temp_dir(folder.path)).mkdir()
    return folder


def _in_lasting_thread(start: Callable[[], Started], has_stopped: threading.Event) -> Started:
    """Linux kills Ray's processes when the thread that started them ends."""
    result: Future[Started] = Future()

    def start_and_stay() -> None:
        try:
            result.set_result(start())
        except BaseException as error:
            result.set_exception(error)
        has_stopped.wait()

    threading.Thread(target=start_and_stay, name="tdn-ray's Ray", daemon=True).start()
    return result.result()


def _stop(home: Path) -> None:
    started, family = [], []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(str(home) in argument for argument in child.cmdline()):
                started.append(child)
                family += [child, *child.children(recursive=True)]
    disconnect(lambda node: node.get_temp_dir_path() == temp_dir(home))
    for process in family:  # workers and agents would otherwise linger for some seconds
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(started, timeout=5)
