"""The base of the stages. A *stage* is one link in the chain that reads an input and gives rows.

An input is *idle* when it has not ended but has no new rows yet.
"""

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
        """Return what a later run needs, to go on after the rows that have been given."""

    def __iter__(self) -> Iterator[Interactions]:
        while True:
            rows = self.next_batch()
            if rows is None:
                return
            yield rows
