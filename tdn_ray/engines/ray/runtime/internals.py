"""Every private name of Ray's that we use. tests/engines/test_ray_internals.py checks each one."""

from collections.abc import Callable
from typing import Any

from ray import _raylet
from ray._private import auto_init_hook, node, ray_constants, services, worker
from ray.job_config import JobConfig

# Each is a Python process that takes half a second to start and 80 MB, and that we never use.
_UNUSED_HELPERS = ("start_api_server", "start_log_monitor", "start_monitor")
_AGENT_FLAGS = ("--dashboard_agent_command", "--runtime_env_agent_command")
_AGENT_PORTS = (
    _raylet.DASHBOARD_AGENT_LISTEN_PORT_NAME,
    _raylet.METRICS_AGENT_PORT_NAME,
    _raylet.METRICS_EXPORT_PORT_NAME,
    _raylet.RUNTIME_ENV_AGENT_PORT_NAME,
)


class IsolatedJob(JobConfig):  # type: ignore[misc]
    """A job whose actors import nothing from the driver's working folder or its script's folder.

    Ray puts both first on their path, unless the job says that it has a working folder of its own.
    """

    def _runtime_env_has_working_dir(self) -> bool:
        return True


def forbid_automatic_start() -> Callable[[], None]:
    """Or any call after a shutdown would start Ray with its defaults. Returns the undoing."""
    before, auto_init_hook.enable_auto_connect = auto_init_hook.enable_auto_connect, False
    return lambda: setattr(auto_init_hook, "enable_auto_connect", before)


def stay_on_loopback() -> None:
    """For a process that imported Ray before it had the variable that says so."""
    ray_constants.ENABLE_RAY_CLUSTER = False


def give_up_joining_at_once() -> None:
    """Ray would try twenty times, even with a token that is wrong."""
    ray_constants.NUM_REDIS_GET_RETRIES = 1


def folder_option(folder: str) -> dict[str, str]:
    """The argument of `ray.init` that says where Ray keeps its sockets and logs."""
    return {"_temp_dir": folder}


def has_lost_a_server() -> bool:
    """Of a Ray that this process has started. Ray itself can take a minute to notice."""
    return bool(worker.global_worker.node.dead_processes())


def leave_out_helpers() -> None:
    """From now on this process launches only Ray's GCS and raylet. That halves the start-up."""
    launch = services.start_ray_process

    def launch_without_agents(command: list[str], *arguments: Any, **options: Any) -> Any:
        return launch(_with_idle_agents(command), *arguments, **options)

    services.start_ray_process = launch_without_agents
    for helper in _UNUSED_HELPERS:
        setattr(node.Node, helper, lambda *_, **__: None)


def _with_idle_agents(command: list[str]) -> list[str]:
    """The raylet insists on two agents and waits for their ports. `cat` ends when it does."""
    flags = dict(argument.partition("=")[::2] for argument in command)
    if not flags.keys() & _AGENT_FLAGS:
        return command
    for name in _AGENT_PORTS:
        _raylet.persist_port(flags["--session_dir"], flags["--node_id"], name, -1)
    kept = [argument for argument in command if not argument.startswith(_AGENT_FLAGS)]
    return kept + [f"{flag}=cat" for flag in _AGENT_FLAGS]
