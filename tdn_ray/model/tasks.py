"""The result of a *task*, which is a call of a method of some object that may be in an actor."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

Value = TypeVar("Value")


@dataclass(eq=False, repr=False)
class TaskResult(Generic[Value]):
    """A task's result and cost, which are filled in once it is done."""

    method: str = ""  # the name under which its cost is counted
    # The expiry of the instance and the number of the shard that it works on, if it has just one.
    # Any actor could have had such a task, so its time serves to project a run to more actors.
    shard_key: tuple[int, int] | None = None
    is_done: bool = False
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    value: Value = field(init=False)
