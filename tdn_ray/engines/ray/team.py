"""The parts of a graph under chances, each in an actor.

The *coordinator* has the team, and makes the calls. The *parcels* that the parts exchange go from
actor to actor through Ray's object store, and the coordinator handles only their `Ref`s.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Concatenate

from tdn_ray.engines.ray.actors.pool import ActorPool
from tdn_ray.engines.ray.runtime.calls import RayCalls, Ref
from tdn_ray.kernels.cascade.log_store import Share
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.measures.mean.holder import PartHolder
from tdn_ray.measures.mean.team import Arguments, Parcel, Team, Value
from tdn_ray.model.arrays import Array
from tdn_ray.model.tasks import TaskResult

# A larger array goes in the object store, once. A smaller one is quicker to send in each call.
_MOST_BYTES_IN_A_CALL = 1 << 16


class PartInActor(PartHolder):
    """A holder that can exchange parcels through the object store."""

    def __init__(self, ray: RayCalls, share: Share, hops: int, scale: int) -> None:
        super().__init__(share, hops, scale)
        self._ray = ray

    def post(self, give: Callable[..., Iterable[Parcel]], *arguments: Any) -> list[Ref[Parcel]]:
        """Put the parcels that a method gives in the object store, one at a time."""
        return [self._ray.put(parcel) for parcel in give(self, *arguments)]

    def receive(
        self,
        take: Callable[[PartHolder, int, int, Parcel], None],
        slice_number: int,
        posted: list[Ref[Parcel]],
    ) -> None:
        """Fetch each part's parcel in turn, and hand it to a method."""
        for sender, stored in enumerate(posted):
            take(self, sender, slice_number, self._ray.fetch(stored))


class ActorTeam(Team):
    """Has a part in each actor of a pool. Calls that need no reply travel with the next that do."""

    def __init__(self, pool: ActorPool, hops: int, scale: int) -> None:
        self._pool = pool
        self._stored_piece: Ref[RowPiece] | None = None
        self._hosts = [
            actor.set_up(PartInActor, pool.ray, Share(number, len(pool.actors)), hops, scale)
            for number, actor in enumerate(pool.actors)
        ]
        pool.synchronize()

    @contextmanager
    def using_stored(self, piece: Ref[RowPiece]) -> Iterator[None]:
        """Have `add` use this copy of its piece, which is in the object store already."""
        self._stored_piece = piece
        try:
            yield
        finally:
            self._stored_piece = None

    def add(self, piece: RowPiece) -> list[int]:
        stored = self._stored_piece or self._pool.ray.put(piece)
        return self._values([host.assign_stored(PartHolder.add, stored) for host in self._hosts])

    def ask(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        return self._values([host.assign(method, *arguments, **keywords) for host in self._hosts])

    def tell(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], None],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        for host in self._hosts:
            host.assign(method, *arguments, **keywords)

    def broadcast(
        self,
        method: Callable[Concatenate[PartHolder, Array, Arguments], None],
        array: Array,
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        if array.nbytes <= _MOST_BYTES_IN_A_CALL:
            self.tell(method, array, *arguments, **keywords)
            return
        stored = self._pool.ray.put(array)
        for host in self._hosts:
            host.assign_stored(method, stored, *arguments, **keywords)

    def exchange(
        self,
        give: Callable[..., Iterable[Parcel]],
        take: Callable[[PartHolder, int, int, Parcel], None],
        slice_number: int,
        *arguments: Any,
    ) -> None:
        posts = [
            host.assign(PartInActor.post, give, slice_number, *arguments) for host in self._hosts
        ]
        posted_by_sender = self._values(posts)
        for receiver, host in enumerate(self._hosts):
            posted = [parcels[receiver] for parcels in posted_by_sender]
            host.assign(PartInActor.receive, take, slice_number, posted)

    def _values(self, results: list[TaskResult[Value]]) -> list[Value]:
        """Send all that is queued, wait, and return these tasks' values."""
        self._pool.synchronize(divides_evenly=True)
        return [result.value for result in results]
