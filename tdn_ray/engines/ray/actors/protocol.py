"""What passes between the driver and Ray. Importing it does not import Ray."""

from typing import Any, NamedTuple, TypeAlias

from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.model.pieces import Outcome

# A method of the actor or its host, and its arguments. Those in the object store are fetched.
Task: TypeAlias = tuple[str, tuple[Any, ...]]
SET_UP_TASKS = ("host_algorithm", "host_instances", "host_groups")


class Pingable:
    def ping(self) -> None:
        """It has a thread of its own, so a busy actor answers and a frozen one does not."""


class Identity(NamedTuple):
    version: str
    node_id: str


class Reply(NamedTuple):
    results: list[tuple[Any, float, float]]  # each task's, and its seconds by clock and processor
    process_cpu: float  # the whole actor's processor time since its last reply


class OutOfStepError(RuntimeError):
    """An actor was sent a call other than the one after its last."""


class PieceResult(NamedTuple):
    outcome: Outcome
    state: State | None  # after it, so the driver can recover from any piece. None if unchanged.
    seconds: float  # that it kept its actors busy
    costs: Costs
    workload: Workload
