"""Joining a cluster that is running."""

import logging
import os
import re
import socket

import ray
from ray._private import ray_constants

from tdn_ray.engines.ray.job_config import IsolatedJob
from tdn_ray.system.notices import RunError, SettingsError

_REACH_SECONDS = 5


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
