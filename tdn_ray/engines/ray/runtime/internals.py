"""Every private name of Ray's that we use. tests/engines/test_ray_internals.py checks each one.

Setting a name that Ray has dropped would do nothing, and say nothing. So each is looked for first.
"""

import pkgutil
from collections.abc import Callable
from typing import Any

import ray
from ray.job_config import JobConfig

from tdn_ray.system.notices import SettingsError

# Each is a Python process that takes half a second to start and 80 MB, and that we never use.
_UNUSED_HELPERS = ("start_api_server", "start_log_monitor", "start_monitor")
_AGENT_FLAGS = ("--dashboard_agent_command", "--runtime_env_agent_command")
_AGENT_PORTS = (
    "DASHBOARD_AGENT_LISTEN_PORT_NAME",
    "METRICS_AGENT_PORT_NAME",
    "METRICS_EXPORT_PORT_NAME",
    "RUNTIME_ENV_AGENT_PORT_NAME",
)
_FOR_ANY_USE = (
    "ray._private.auto_init_hook:enable_auto_connect",
    "ray.job_config:JobConfig._runtime_env_has_working_dir",
)
_FOR_A_PRIVATE_START = (
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.services:start_ray_process",
    "ray._private.worker:global_worker.node",
    *(f"ray._private.node:Node.{name}" for name in ("dead_processes", *_UNUSED_HELPERS)),
    *(f"ray._raylet:{name}" for name in ("Config.initialize", "persist_port", *_AGENT_PORTS)),
)
_TESTED = "tdn-ray is tested with Ray 2.58 to 2.61"


class IsolatedJob(JobConfig):  # type: ignore[misc]
    """A job whose actors import nothing from the driver's working folder or its script's folder.

    Ray puts both first on their path, unless the job says that it has a working folder of its own.
    """

    def _runtime_env_has_working_dir(self) -> bool:
        return True


def check_can_start_privately() -> None:
    remedy = f"{_TESTED}: install one of those, or join a cluster with --address."
    _check_names(_FOR_A_PRIVATE_START, "cannot be kept from the network", remedy)


def _check_names(names: tuple[str, ...], fault: str, remedy: str) -> None:
    for name in names:
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            version = ray.__version__
            raise SettingsError(f"Ray {version} {fault}, as it has no {name}. {remedy}") from None


def _module(name: str) -> Any:
    return pkgutil.resolve_name(f"ray.{name}")


def forbid_automatic_start() -> Callable[[], None]:
    """Or any call after a shutdown would start Ray with its defaults. Returns the undoing."""
    _check_names(_FOR_ANY_USE, "cannot be used", f"{_TESTED}: install one of those.")
    auto_init_hook = _module("_private.auto_init_hook")
    before, auto_init_hook.enable_auto_connect = auto_init_hook.enable_auto_connect, False
    return lambda: setattr(auto_init_hook, "enable_auto_connect", before)


def adopt_private_environment() -> None:
    """For a process that imported Ray before it had the variables for loopback and the token."""
    _module("_private.ray_constants").ENABLE_RAY_CLUSTER = False
    _module("_raylet").Config.initialize("")


def give_up_joining_at_once() -> None:
    """Ray would try twenty times, even with a token that is wrong."""
    _module("_private.ray_constants").NUM_REDIS_GET_RETRIES = 1


def folder_option(folder: str) -> dict[str, str]:
    """The argument of `ray.init` that says where Ray keeps its sockets and logs."""
    return {"_temp_dir": folder}


def has_lost_a_server() -> bool:
    """Of a Ray that this process has started. Ray itself can take a minute to notice."""
    return bool(_module("_private.worker").global_worker.node.dead_processes())


def leave_out_helpers() -> None:
    """From now on this process launches only Ray's GCS and raylet. That halves the start-up."""
    services = _module("_private.services")
    launch = services.start_ray_process

    def launch_without_agents(command: list[str], *arguments: Any, **options: Any) -> Any:
        return launch(_with_idle_agents(command), *arguments, **options)

    services.start_ray_process = launch_without_agents
    for helper in _UNUSED_HELPERS:
        setattr(_module("_private.node").Node, helper, lambda *_, **__: None)


def _with_idle_agents(command: list[str]) -> list[str]:
    """The raylet insists on two agents and waits for their ports. `cat` ends when it does."""
    flags = dict(argument.partition("=")[::2] for argument in command)
    if not flags.keys() & _AGENT_FLAGS:
        return command
    raylet = _module("_raylet")
    for name in _AGENT_PORTS:
        raylet.persist_port(flags["--session_dir"], flags["--node_id"], getattr(raylet, name), -1)
    kept = [argument for argument in command if not argument.startswith(_AGENT_FLAGS)]
    return kept + [f"{flag}=cat" for flag in _AGENT_FLAGS]
