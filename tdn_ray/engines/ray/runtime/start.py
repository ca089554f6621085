"""A private Ray: processes that contact nothing, listen on loopback and end when we say.

Left to its defaults, a Ray head asks cloud metadata services where it is running and listens on
the routable interface.
"""

import logging
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import ray
from ray._private import auto_init_hook, ray_constants

from tdn_ray.engines.ray.runtime.home import temp_dir
from tdn_ray.engines.ray.runtime.internals import IsolatedJob, launching_from, without_helpers
from tdn_ray.system.notices import RunError, SettingsError

_OBJECT_STORE_BYTES_AN_ACTOR, _LEAST_ACTORS = 1 << 26, 8  # for pieces in flight, and outcomes


_REACH_SECONDS = 5


@contextmanager
def starting_privately(home: Path) -> Iterator[None]:
    """The only block in which Ray may be started. Linux ends it when this thread ends."""
    # Otherwise any call after a shutdown would start Ray again, with its defaults.
    auto_init_hook.enable_auto_connect = False
    # `import ray` has already read these two variables, so their constants are set too.
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    try:
        with launching_from(home):
            yield
    except Exception as error:
        raise RunError(f"Ray did not start: {error}") from error


def start_alone(cpus: int, home: Path) -> None:
    with starting_privately(home), without_helpers():
        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=cpus,
            num_gpus=0,
            object_store_memory=max(cpus, _LEAST_ACTORS) * _OBJECT_STORE_BYTES_AN_ACTOR,
            job_config=IsolatedJob(),
            log_to_driver=False,
            logging_level=logging.ERROR,
            _temp_dir=temp_dir(home),
            _skip_env_hook=True,  # it could ask for a runtime environment, which needs an agent
        )


def join(address: str) -> None:
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    # Given anything else, such as "local", `ray.init` might start a head with its defaults.
    if address != "auto":
        _check_reachable(address)
    ray_constants.NUM_REDIS_GET_RETRIES, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = 1, False
    try:
        ray.init(
            address=address,
            job_config=IsolatedJob(),
            log_to_driver=False,
            logging_level=logging.CRITICAL,
        )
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
