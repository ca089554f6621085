"""The holders of a graph's parts, called all at once.

A *holder* has one part. Holders never call each other. They *exchange* parcels: each gives one for
every part, and each is then handed those that are for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec, TypeVar

from tdn_ray.kernels.cascade.log_store import Share
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.measures.mean.holder import PartHolder
from tdn_ray.model.arrays import Array

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Parcel = TypeVar("Parcel")


class Team(ABC):
    """Makes the same calls on every holder, in the order in which they are asked for."""

    @abstractmethod
    def add(self, piece: RowPiece) -> list[int]:
        """Give every holder a piece, and return their counts of live rows."""

    @abstractmethod
    def ask(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        """Call a method of every holder, wait, and return the results in the parts' order."""

    @abstractmethod
    def exchange(
        self,
        give: Callable[..., Iterable[Parcel]],
        take: Callable[[PartHolder, int, int, Parcel], None],
        slice_number: int,
        *arguments: Any,
    ) -> None:
        """Have every holder `give` one slice of its parcels, and then `take` those that are for it.

        `give` gets the slice's number and any `arguments`. `take` gets the sender's number too.
        """

    def tell(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], None],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        """Do as `ask` does, except that the call may wait to travel with a later one."""
        self.ask(method, *arguments, **keywords)

    def broadcast(
        self,
        method: Callable[Concatenate[PartHolder, Array, Arguments], None],
        array: Array,
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        """Do as `tell` does, with a first argument that may be large."""
        self.tell(method, array, *arguments, **keywords)


class LocalTeam(Team):
    """Holders in this process, which take turns. It makes the same calls that actors would get."""

    def __init__(self, part_count: int, hops: int, scale: int) -> None:
        shares = [Share(number, part_count) for number in range(part_count)]
        self.holders = [PartHolder(share, hops, scale) for share in shares]

    def add(self, piece: RowPiece) -> list[int]:
        return self.ask(PartHolder.add, piece)

    def ask(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        return [method(holder, *arguments, **keywords) for holder in self.holders]

    def exchange(
        self,
        give: Callable[..., Iterable[Parcel]],
        take: Callable[[PartHolder, int, int, Parcel], None],
        slice_number: int,
        *arguments: Any,
    ) -> None:
        parcels_by_sender = [
            list(give(holder, slice_number, *arguments)) for holder in self.holders
        ]
        for receiver, holder in enumerate(self.holders):
            for sender, parcels in enumerate(parcels_by_sender):
                take(holder, sender, slice_number, parcels[receiver])
