"""What passes between the driver and Ray. Importing it does not import Ray."""

from typing import Any, NamedTuple, TypeAlias

# A method of the actor or its host, and its arguments. Those in the object store are fetched.
Task: TypeAlias = tuple[str, tuple[Any, ...]]
SET_UP_TASKS = ("host_algorithm", "host_instances")


class Identity(NamedTuple):
    version: str
    node_id: str
    process_id: int


class Reply(NamedTuple):
    results: list[tuple[Any, float, float]]  # each task's, and its seconds by clock and processor
    process_cpu: float  # the whole actor's processor time since its last reply


class OutOfStepError(RuntimeError):
    """An actor was sent a call other than the one after its last."""


class Resources(NamedTuple):
    cpus: float
    free_cpus: float
    memory: float


class ClusterNode(NamedTuple):
    node_id: str
    address: str
