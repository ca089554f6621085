"""How a private Ray's processes are launched: which of them, and in what environment."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from ray import _raylet
from ray._private import node, services
from ray.job_config import JobConfig

from tdn_ray.engines.ray.runtime.home import private_environment, token_path

# Each is a Python process that takes half a second to start and 80 MB, and that we never use.
_UNUSED_HELPERS = ("start_api_server", "start_log_monitor", "start_monitor")
_AGENT_FLAGS = ("--dashboard_agent_command", "--runtime_env_agent_command")
_AGENT_PORTS = (
    _raylet.DASHBOARD_AGENT_LISTEN_PORT_NAME,
    _raylet.METRICS_AGENT_PORT_NAME,
    _raylet.METRICS_EXPORT_PORT_NAME,
    _raylet.RUNTIME_ENV_AGENT_PORT_NAME,
)


@contextmanager
def launching_from(home: Path) -> Iterator[None]:
    """Ray's processes get the private environment. This one, which may be busy, keeps its HOME."""
    theirs = {**private_environment(home), "RAY_AUTH_TOKEN_PATH": str(token_path(home))}
    ours = {name: value for name, value in theirs.items() if name.startswith("RAY_")}
    launch = services.start_ray_process

    def launch_privately(*arguments: Any, **options: Any) -> Any:
        variables = theirs | (options.pop("env_updates", None) or {})
        return launch(*arguments, env_updates=variables, **options)

    with _variables_set(ours), mock.patch.object(services, "start_ray_process", launch_privately):
        yield


@contextmanager
def without_helpers() -> Iterator[None]:
    """Launch only the GCS, the raylet and its workers. That more than halves the start-up."""
    launch = services.start_ray_process

    def launch_without_agents(command: list[str], *arguments: Any, **options: Any) -> Any:
        return launch(_with_idle_agents(command), *arguments, **options)

    with ExitStack() as patches:
        patches.enter_context(
            mock.patch.object(services, "start_ray_process", launch_without_agents)
        )
        for helper in _UNUSED_HELPERS:
            patches.enter_context(mock.patch.object(node.Node, helper, lambda *_, **__: None))
        yield


def _with_idle_agents(command: list[str]) -> list[str]:
    """The raylet insists on two agents and waits for their ports. `cat` ends when it does."""
    flags = dict(argument.partition("=")[::2] for argument in command)
    if not flags.keys() & _AGENT_FLAGS:
        return command
    for name in _AGENT_PORTS:
        _raylet.persist_port(flags["--session_dir"], flags["--node_id"], name, -1)
    kept = [argument for argument in command if not argument.startswith(_AGENT_FLAGS)]
    return kept + [f"{flag}=cat" for flag in _AGENT_FLAGS]


@contextmanager
def _variables_set(variables: Mapping[str, str]) -> Iterator[None]:
    """Unlike `mock.patch.dict`, it leaves the others alone, which other threads may be using."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables.keys() - before.keys():
            os.environ.pop(name, None)
        os.environ.update(before)


class IsolatedJob(JobConfig):  # type: ignore[misc]
    """A job whose actors import nothing from the driver's working folder or its script's folder.

    Ray puts both first on their path, unless the job says that it has a working folder of its own.
    """

    def _runtime_env_has_working_dir(self) -> bool:
        return True
