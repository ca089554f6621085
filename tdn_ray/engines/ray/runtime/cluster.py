"""Getting CPUs from a cluster, and checking that its nodes run the same tdn-ray as the driver."""

import time
from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from typing import TYPE_CHECKING

from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS, results_of
from tdn_ray.system.notices import RunError, log
from tdn_ray.system.signals import heed_stop
from tdn_ray.system.version import exact_version

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls

START_SECONDS = 60  # for an actor to be placed and to import its modules
_ANSWER_SECONDS = 5  # for a node that is well to say which version it has
_RELEASE_SECONDS = 10  # for CPUs that actors which have just ended still hold
_QUIET_SECONDS = 2  # for a request that the cluster can meet at once


def wait_for_cpus(ray: "RayCalls", count: int, cpus_each: float, seconds: float) -> None:
    """Ask the cluster, and so any autoscaler, for room for this many actors."""
    if ray.resources().free_cpus >= count * cpus_each:
        return

    def shortage() -> str:
        now = ray.resources()
        return (
            f"needs {count * cpus_each:g} CPUs, and the Ray cluster has {now.free_cpus:g} free of "
            f"{now.cpus:g}"
        )

    request, left = ray.request_cpus(count, cpus_each), seconds - _QUIET_SECONDS
    try:
        if _comes_true(lambda: ray.is_granted(request), _QUIET_SECONDS):
            return
        if left > 0:
            log.warning(f"This {shortage()}. Waiting up to {seconds:g} s for more.")
        if not _comes_true(lambda: ray.is_granted(request), left):
            raise RunError(
                f"After {seconds:g} s, this still {shortage()}. Use fewer workers, add nodes, or "
                "raise --wait."
            )
    finally:
        with suppress(LostError):
            ray.withdraw(request)


def free_cpus(ray: "RayCalls", wanted: int, avoided_nodes: tuple[str, ...]) -> int:
    """How many of those `wanted` are free, after a short wait if there may soon be more."""

    def is_settled() -> bool:
        now = ray.resources(avoided_nodes)
        return now.free_cpus >= min(wanted, now.cpus)

    _comes_true(is_settled, _RELEASE_SECONDS)
    return min(wanted, int(ray.resources(avoided_nodes).free_cpus))


def _comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (is_true := condition()) and time.monotonic() < deadline:
        heed_stop()
        time.sleep(POLL_SECONDS)
    return is_true


def start_deadline(what: str) -> Callable[[], None]:
    """A check for a wait that may be on a node that has gone, unknown to Ray as yet."""
    deadline = time.monotonic() + START_SECONDS

    def check() -> None:
        if time.monotonic() > deadline:
            raise LostError(f"{what}, which did not start within {START_SECONDS} s")

    return check


def check_version(version: str | None, node: str) -> None:
    """Refuse a node with another tdn-ray. `version` is None if the node could not find one."""
    if version != exact_version():
        found = f"tdn-ray {version}" if version else "no tdn-ray, or a much older one"
        raise RunError(
            f"Ray {node} has {found}, and this is {exact_version()}. Install the same on every "
            "node."
        )


def check_nodes(ray: "RayCalls", after_a_loss: bool) -> tuple[str, ...]:
    """Returns the nodes that are silent after a loss. Ray takes a minute to give one up."""
    nodes = ray.worker_nodes()
    probes, deadline = (
        [ray.ask_version(node.node_id) for node in nodes],
        start_deadline("a node's worker"),
    )
    are_heard = [True] * len(nodes)
    if after_a_loss and probes:
        _comes_true(lambda: all(ray.have_ended(probes)), _ANSWER_SECONDS)
        _comes_true(lambda: any(ray.have_ended(probes)), START_SECONDS)  # a sound one may be slow
        are_heard = heard if any(heard := ray.have_ended(probes)) else are_heard
    versions = results_of(ray, [*compress(probes, are_heard)], deadline)
    for node, version in zip(compress(nodes, are_heard), versions, strict=True):
        check_version(version, f"node {node.node_id[:8]} at {node.address}")
    return tuple(x.node_id for x, is_heard in zip(nodes, are_heard, strict=True) if not is_heard)
