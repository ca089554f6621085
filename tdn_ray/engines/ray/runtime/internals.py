"""Every private name of Ray's that we use. Each is here because privacy or recovery needs it.

If a new Ray dropped one of these names, setting it would silently do nothing. So the names that
privacy needs are looked up before use. tests/engines/test_ray_internals.py checks all the names.
"""

import pkgutil
from collections.abc import Callable
from typing import Any

import ray
from ray.job_config import JobConfig

from tdn_ray.system.notices import SettingsError

_FOR_ANY_USE = (
    "ray._private.auto_init_hook:enable_auto_connect",
    "ray.job_config:JobConfig._runtime_env_has_working_dir",
)
_FOR_A_PRIVATE_START = (
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._raylet:Config.initialize",
)
_TESTED = "tdn-ray is tested with Ray 2.58 to 2.61"


class IsolatedJob(JobConfig):  # type: ignore[misc]
    """A job whose actors import nothing from the driver's working folder or its script's folder.

    This is for privacy. Ray puts both folders first on each actor's path, so a `numpy.py` among a
    user's downloads would be run. Its only public way to stop that is to upload a working folder.
    """

    def _runtime_env_has_working_dir(self) -> bool:
        """Claim to have uploaded a working folder, so that Ray adds neither folder to the path."""
        return True


def forbid_automatic_start() -> Callable[[], None]:
    """Stop Ray from starting itself, and return a function that undoes this.

    This is for privacy. Any call after a shutdown would start Ray with its defaults. Ray has an
    environment variable to prevent that, but reads it only on import, and the user's program may
    have imported Ray already.
    """
    _check_names(_FOR_ANY_USE, fault="cannot be used", remedy=f"{_TESTED}: install one of those.")
    hook = _ray_module("_private.auto_init_hook")
    was_enabled = hook.enable_auto_connect
    hook.enable_auto_connect = False

    def undo() -> None:
        hook.enable_auto_connect = was_enabled

    return undo


def check_can_start_privately() -> None:
    """Refuse a Ray that lacks the switches which keep it on loopback and give it a token."""
    _check_names(
        _FOR_A_PRIVATE_START,
        fault="cannot be kept from the network",
        remedy=f"{_TESTED}: install one of those, or join a cluster with --address.",
    )


def adopt_private_environment() -> None:
    """Make an already imported Ray stay on loopback, and use the token that the environment names.

    This is for privacy. Ray reads its variables for both only on import, and `cluster/local`
    imports Ray before those variables are set. Asking for 127.0.0.1 does not help, since Ray
    replaces that with a routable address.
    """
    _ray_module("_private.ray_constants").ENABLE_RAY_CLUSTER = False
    _ray_module("_raylet").Config.initialize("")  # its compiled core reads the variables again


def give_up_joining_at_once() -> None:
    """Make `ray.init` try only once to reach a cluster's head.

    This is for recovery. Ray would try twenty times, and a run that has lost its head would not
    save its checkpoint and end until then. If Ray drops this setting, only the delay returns.
    """
    _ray_module("_private.ray_constants").NUM_REDIS_GET_RETRIES = 1


def _check_names(names: tuple[str, ...], fault: str, remedy: str) -> None:
    """Raise `SettingsError` if Ray lacks any of `names`. `fault` and `remedy` word the error."""
    for name in names:
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            version = ray.__version__
            raise SettingsError(f"Ray {version} {fault}, as it has no {name}. {remedy}") from None


def _ray_module(name: str) -> Any:
    return pkgutil.resolve_name(f"ray.{name}")
