"""What passes between actors and their callers.

A shard actor's *host* is the object in it that does the work, and a *task* is a call of one of the
host's methods. A *piece* is the edges of some steps, with the steps at which answers are due.
"""

from typing import Any, NamedTuple, TypeAlias

from tdn_ray.algorithms.state import State
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.ray.runtime.calls import Ref
from tdn_ray.model.pieces import Outcome

# `Task` and `TimedValue` are plain tuples, which pickle faster: a step can have hundreds.

# A call of a host's method: (name, stored, arguments, keywords). `stored` refers to a first
# argument in Ray's object store, and is None if all the arguments are in the task itself.
# `RemoteHost` makes these tuples, with their types checked.
Task: TypeAlias = tuple[str, Ref[Any] | None, tuple[Any, ...], dict[str, Any]]
# A task's result, its start by `time.perf_counter`, its seconds by that clock, and its seconds of
# processor time.
TimedValue: TypeAlias = tuple[Any, float, float, float]


class Identity(NamedTuple):
    """Which tdn-ray an actor runs, and where."""

    version: str
    node_id: str


class Reply(NamedTuple):
    """What a shard actor gives back for one call's tasks."""

    values: list[TimedValue]  # one for making the host, if it was made, and one for each task
    process_cpu: float  # the whole actor's processor time since its last reply or set-up
    fetches: list[tuple[float, float]]  # the start and end of each from the object store
    clock_offset: float  # add this to the actor's `time.perf_counter` for seconds since 1970


class OutOfStepError(RuntimeError):
    """The actors did not get their calls as they were sent: one was repeated or lost."""


class PieceResult(NamedTuple):
    """What the actors give back for one piece."""

    outcome: Outcome
    state: State | None  # the algorithm's state after the piece, or None if it is unchanged
    seconds: float  # how long the piece kept its actors busy
    costs: Costs  # what the piece would have cost one process
    workload: Workload  # what the actors did spend their time on
    edge_count: int = 0  # about how many edges are live, if the driver does not count those
