"""A private Ray: processes that contact nothing, listen on loopback and end when we say.

Left to its defaults, a Ray head asks cloud metadata services where it is running and listens on
the routable interface.
"""

import logging
import os
import secrets
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import psutil
import ray
from ray._private import ray_constants, worker
from ray._private.node import Node
from ray._raylet import AuthenticationTokenLoader

import tdn_ray
from tdn_ray.engines.ray.job_config import IsolatedJob
from tdn_ray.engines.ray.launching import launching_from, token_path, without_helpers
from tdn_ray.model.notices import RunError
from tdn_ray.model.signals import signals_deferred
from tdn_ray.model.temporary import TemporaryFolder

_OBJECT_STORE_BYTES_AN_ACTOR, _LEAST_ACTORS = 1 << 26, 8  # for pieces in flight, and outcomes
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
                with launching_from(home):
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
    with without_helpers():
        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=cpus,
            num_gpus=0,
            object_store_memory=max(cpus, _LEAST_ACTORS) * _OBJECT_STORE_BYTES_AN_ACTOR,
            job_config=IsolatedJob(_py_driver_sys_path=[str(home / "path")]),
            log_to_driver=False,
            logging_level=logging.ERROR,
            _temp_dir=temp_dir(home),
            _skip_env_hook=True,  # it could ask for a runtime environment, which needs an agent
        )


def temp_dir(home: Path) -> str:
    """Ray opens this folder to every user, so it cannot be the home, which holds the token."""
    return str(home / "ray")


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
    token = token_path(folder.path)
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

    def kill_family(*_arguments: Any, **_options: Any) -> None:
        for process in family:
            with suppress(psutil.Error):
                process.kill()

    # Ray would give each a second to end tidily, and leave the workers to linger.
    with mock.patch.object(Node, "kill_all_processes", kill_family):
        disconnect(lambda node: node.get_temp_dir_path() == temp_dir(home))
    kill_family()
    psutil.wait_procs(started, timeout=5)
