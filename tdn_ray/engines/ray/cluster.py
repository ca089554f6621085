"""What a cluster has room for, and whether its nodes run the same tdn-ray as the driver."""

import time
from typing import NamedTuple

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from tdn_ray import __version__
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import actors_expected, actors_that_fit, check_fit
from tdn_ray.engines.execution import Execution
from tdn_ray.model.notices import RunError, SettingsError

START_SECONDS = 60  # for an actor to be placed and to import its modules
CPU_WAIT_SECONDS = 10  # for CPUs that actors which have just ended still hold
_DEDICATED_CPUS = 0.01  # they outnumber the cores by design, but belong on nodes that have some


class ActorBudget(NamedTuple):
    cpus_each: float
    most_actors: int


def budget_for(settings: Settings, execution: Execution, is_private: bool) -> ActorBudget:
    """On a cluster that others share, an actor holds what it uses. Raises if that is not free."""
    if is_private:
        return ActorBudget(0, actors_that_fit())
    actors = actors_expected(settings, execution)
    most = actors_that_fit(ray.cluster_resources().get("memory", 0))
    check_fit(actors, most)
    cpus_each = _DEDICATED_CPUS if execution.placement == "dedicated" else 1
    if (free := free_cpus(actors * cpus_each)) < actors * cpus_each:
        raise SettingsError(
            f"This needs {actors * cpus_each:g} CPUs, and the Ray cluster has {free:g} free of "
            f"{total_cpus():g}. Use fewer workers, or add nodes."
        )
    return ActorBudget(cpus_each, most)


def free_cpus(wanted: float) -> float:
    """The free CPUs, after a short wait if there may soon be as many as are `wanted`."""
    deadline = time.monotonic() + CPU_WAIT_SECONDS
    while (free := ray.available_resources().get("CPU", 0)) < wanted <= total_cpus():
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    return free


def total_cpus() -> float:
    return ray.cluster_resources().get("CPU", 0)


def on_node(node_id: str, soft: bool) -> NodeAffinitySchedulingStrategy:
    return NodeAffinitySchedulingStrategy(node_id, soft=soft)


def check_version(version: str | None, node: str) -> None:
    if version != __version__:
        found = f"tdn-ray {version}" if version else "no tdn-ray"
        raise RunError(
            f"Ray {node} has {found}, and this is {__version__}. Install the same on every node."
        )


def check_nodes() -> None:
    def installed_version() -> str | None:  # nested, so that it travels by value
        try:
            import tdn_ray
        except ImportError:
            return None
        return tdn_ray.__version__

    nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    probes = [
        ray.remote(num_cpus=0, scheduling_strategy=on_node(node["NodeID"], soft=False))(
            installed_version
        ).remote()
        for node in nodes
    ]
    try:
        versions = ray.get(probes, timeout=START_SECONDS)
    except ray.exceptions.RayError as error:
        raise RunError(f"The Ray cluster's nodes did not all answer: {error}") from None
    for node, version in zip(nodes, versions, strict=True):
        check_version(version, f"node {node['NodeID'][:8]} at {node['NodeManagerAddress']}")
