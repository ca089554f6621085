"""Starting a private Ray, or joining a cluster.

A Ray's *head* is the node that runs its central services. Left to its defaults, a head asks cloud
metadata services where it is running and listens on the routable interface. A *private* Ray
contacts nothing, listens on loopback and ends when we say. Its *home* is a folder from `home.py`.
"""

import logging
import os
import re
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import ray

from tdn_ray.engines.capacity import object_store_bytes
from tdn_ray.engines.ray.runtime import internals
from tdn_ray.engines.ray.runtime.home import private_environment
from tdn_ray.system.notices import RunError, SettingsError

_CONNECT_SECONDS = 5  # to find out whether anything listens at a cluster's address
_HIGHEST_PORT = 65535
_HOST_AND_PORT = re.compile(r"\[?(?P<host>[\w.:-]+)\]?:(?P<port>\d{1,5})")  # IPv6 is in brackets


@contextmanager
def starting_privately(home: Path) -> Iterator[None]:
    """Make it safe to start Ray within this block. Ray must never be started outside one.

    Ray's processes inherit this process's environment, so the block runs with the private Ray's
    variables in place of the user's. Linux ends those processes when the thread that started them
    ends, so use a thread that lasts. Any error in the block is raised as a `RunError`.
    """
    internals.check_can_start_privately()
    internals.forbid_automatic_start()
    before = dict(os.environ)
    _set_environment(private_environment(home))
    try:
        internals.adopt_private_environment()
        yield
    except Exception as error:
        raise RunError(f"Ray did not start: {error}") from error
    finally:
        _set_environment(before)


def _set_environment(variables: Mapping[str, str]) -> None:
    """Replace this process's environment with `variables`.

    The environment is not cleared first, since another thread may be reading a variable that stays.
    """
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def start_alone(cpus: int, home: Path) -> None:
    """Start a private Ray on this machine, with all its files under `home`."""
    with starting_privately(home):
        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=cpus,
            num_gpus=0,
            resources={"TPU": 0},  # if Ray found any, it would ask a metadata service about them
            object_store_memory=object_store_bytes(cpus),
            job_config=internals.IsolatedJob(),
            log_to_driver=False,
            logging_level=logging.ERROR,
        )


def join(address: str) -> None:
    """Join the cluster whose head is at HOST:PORT, or with "auto" the one that Ray finds."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    # Refuse all but "auto" and a reachable HOST:PORT. Given an address such as "local", `ray.init`
    # might start a head with its defaults.
    if address != "auto":
        _check_reachable(address)
    internals.forbid_automatic_start()
    internals.give_up_joining_at_once()
    try:
        ray.init(
            address=address,
            job_config=internals.IsolatedJob(),
            log_to_driver=False,
            logging_level=logging.CRITICAL,
        )
    except ray.exceptions.AuthenticationError:
        raise RunError(
            f"Cannot authenticate with the Ray cluster at {address}. If it has a token, put it in "
            "RAY_AUTH_TOKEN or in ~/.ray/auth_token, and set RAY_AUTH_MODE=token. If it has no "
            "authentication, set RAY_AUTH_MODE=disabled."
        ) from None
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise RunError(f"Cannot join the Ray cluster at {address}: {_in_brief(error)}") from None


def _in_brief(error: Exception) -> str:
    """Return an error's message, shortened if it is about a mismatch of Ray or Python versions."""
    # Ray's message for a mismatch gives the cluster's versions, and then this process's.
    versions = re.findall(r"Ray: (\S+)\s+Python: (\S+)", str(error))
    if len(versions) != 2:  # this is some other error
        return str(error)
    theirs, ours = (f"Ray {version} on Python {python}" for version, python in versions)
    return (
        f"it runs {theirs}, and this is {ours}. Both must be the same. Install tdn-ray in the "
        "cluster's own Python, and run it from there."
    )


def _check_reachable(address: str) -> None:
    """Refuse an address that is not HOST:PORT, or at which nothing is listening."""
    parts = _HOST_AND_PORT.fullmatch(address)
    if not parts or int(parts["port"]) > _HIGHEST_PORT:
        raise SettingsError(f"--address takes the head's HOST:PORT, or auto, not {address!r}.")
    try:
        socket.create_connection((parts["host"], int(parts["port"])), _CONNECT_SECONDS).close()
    except OSError as error:
        raise RunError(
            f"Cannot reach a Ray cluster at {address}: {error.strerror or error}. Check that its "
            "head is running, and that no firewall is in the way."
        ) from None
