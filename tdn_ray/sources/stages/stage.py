"""What every stage has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

from tdn_ray.model.interactions import Interactions

State = TypeVar("State")


class Stage(ABC, Generic[State]):
    """Gives rows in time order. A later run can go on from its snapshot."""

    @abstractmethod
    def next_batch(self) -> Interactions | None:
        """Return the next rows, or None at the end. An empty batch says that the input is idle."""

    @abstractmethod
    def snapshot(self) -> State:
        """Return what it holds besides the rows that it has given."""

    def __iter__(self) -> Iterator[Interactions]:
        while (rows := self.next_batch()) is not None:
            yield rows
