"""Getting CPUs from a cluster, and checking that its nodes run the same tdn-ray as this process.

A *node* here is one of the cluster's machines. The *avoided* ones have fallen silent, though Ray
still counts them as alive.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from itertools import compress

from tdn_ray.engines.ray.runtime.calls import RayCalls, Ref
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.waiting import POLL_SECONDS, results_of
from tdn_ray.system.notices import RunError, log
from tdn_ray.system.signals import heed_stop
from tdn_ray.system.version import exact_version

# How long to wait:
START_SECONDS = 60  # for an actor to be placed and to import its modules
_ANSWER_SECONDS = 5  # for a healthy node to say which version it has
_RELEASE_SECONDS = 10  # for CPUs that actors which have just ended still hold
_QUIET_SECONDS = 2  # for a request to be granted before the user is told of the wait


def wait_for_cpus(ray: RayCalls, count: int, cpus_each: float, seconds: float) -> None:
    """Ask the cluster, and so any autoscaler, for room for `count` actors, and wait for it.

    Warn if the wait is long, and raise `RunError` if it takes more than `seconds`. The request is
    always withdrawn afterwards, since the actors could not use CPUs that it still held.
    """
    needed = count * cpus_each
    if ray.resources().free_cpus >= needed:
        return
    request = ray.request_cpus(count, cpus_each)
    try:
        if _wait_until(lambda: ray.is_granted(request), _QUIET_SECONDS):
            return
        seconds_left = seconds - _QUIET_SECONDS
        if seconds_left > 0:
            log.warning(f"This {_shortage(ray, needed)}. Waiting up to {seconds:g} s for more.")
        if not _wait_until(lambda: ray.is_granted(request), seconds_left):
            raise RunError(
                f"After {seconds:g} s, this still {_shortage(ray, needed)}. Use fewer workers, "
                "add nodes, or raise --wait."
            )
    finally:
        with suppress(LostError):  # Ray has gone, and the request with it
            ray.withdraw(request)


def _shortage(ray: RayCalls, needed: float) -> str:
    """Return the words for a shortage of CPUs, as a sentence without its subject."""
    resources = ray.resources()
    return (
        f"needs {needed:g} CPUs, and the Ray cluster has {resources.free_cpus:g} free of "
        f"{resources.cpus:g}"
    )


def free_cpus(ray: RayCalls, wanted: int, avoided_nodes: tuple[str, ...]) -> int:
    """Return how many of the `wanted` CPUs are free.

    If too few are free, first wait a little: actors that have just ended may still hold theirs.
    """

    def is_settled() -> bool:
        """Whether the wanted CPUs are free, or else all the CPUs that the cluster has."""
        resources = ray.resources(avoided_nodes)
        return resources.free_cpus >= min(wanted, resources.cpus)

    _wait_until(is_settled, _RELEASE_SECONDS)
    return min(wanted, int(ray.resources(avoided_nodes).free_cpus))


def _wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Wait up to `seconds` for a condition, and return whether it came true.

    The condition is tested at least once. Raise `Stopped` if the run is asked to stop meanwhile.
    """
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline:
            return False
        heed_stop()
        time.sleep(POLL_SECONDS)
    return True


def new_start_timer(what: str) -> Callable[[], None]:
    """Start a timer, and return a function that raises `LostError` once the timer has run out.

    A wait for a process to start would otherwise hang if its node died before Ray noticed. `what`
    names the process. The error's text is to follow the word "Lost".
    """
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


def check_nodes(ray: RayCalls, after_a_loss: bool) -> tuple[str, ...]:
    """Check each node's version, and return the ids of the nodes that new actors must avoid.

    `after_a_loss` says that the run has had actors before, so a node may just have died. Ray takes
    a minute to count a node as dead, so any node that does not answer is then to be avoided.
    Otherwise every node must answer, and none is avoided.
    """
    nodes = ray.worker_nodes()
    questions = [ray.ask_version(node.node_id) for node in nodes]
    check_deadline = new_start_timer("a node's worker")
    if after_a_loss and questions:
        are_responsive = _are_responsive(ray, questions)
    else:
        are_responsive = [True] * len(nodes)
    responsive = list(compress(nodes, are_responsive))
    versions = results_of(ray, list(compress(questions, are_responsive)), check_deadline)
    for node, version in zip(responsive, versions, strict=True):
        check_version(version, f"node {node.node_id[:8]} at {node.address}")
    return tuple(node.node_id for node in nodes if node not in responsive)


def _are_responsive(ray: RayCalls, questions: list[Ref[str | None]]) -> list[bool]:
    """Wait for the nodes to answer their questions, and return whether each did so in time.

    If no node answers, count them all as responsive, which leaves the caller to wait for them.
    """
    _wait_until(lambda: all(ray.have_ended(questions)), _ANSWER_SECONDS)
    # Even healthy nodes can be slow. So if none has answered yet, wait longer for the first.
    _wait_until(lambda: any(ray.have_ended(questions)), START_SECONDS)
    have_answered = ray.have_ended(questions)
    if any(have_answered):
        return have_answered
    return [True] * len(questions)
