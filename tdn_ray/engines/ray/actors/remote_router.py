"""The driver's end of the coordinator: it sets a router up there, and sends it pieces.

The *driver* is the process that reads the stream, and a *piece* is the edges of some steps. The
*router* in the coordinator runs an algorithm, and gives the heavy work to the other actors.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, Concatenate, Generic, TypeVar

from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.engine import AnyPiece
from tdn_ray.engines.ray.actors.coordinator import Coordinator, Router
from tdn_ray.engines.ray.actors.pool import ActorPool
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.actors.supervisor import Supervisor
from tdn_ray.engines.ray.runtime.calls import Arguments, Ref, Value
from tdn_ray.engines.ray.runtime.waiting import Heartbeat, results_of
from tdn_ray.model.pieces import NO_OUTCOME

RouterT = TypeVar("RouterT", bound=Router[Any])


class RemoteRouter(Generic[RouterT]):
    """Stands for the router in the coordinator. Its first three methods are those of a `Plan`."""

    def __init__(
        self,
        supervisor: Supervisor,
        make_router: Callable[Concatenate[ActorPool, Arguments], RouterT],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        """Have the coordinator make a router from its pool and these arguments. Do not wait."""
        self._coordinator = supervisor.coordinator()
        self._ray = supervisor.ray
        # This is None once the coordinator is known to be ready.
        self._pending_set_up: Ref[None] | None = self._ray.call(
            self._coordinator, Coordinator.set_up, make_router, arguments, keywords
        )
        # The results to come, in the order of their pieces. An empty piece is never sent to the
        # coordinator, and has None here to keep its place.
        self._results: deque[Ref[PieceResult] | None] = deque()

    def wait_until_ready(self) -> None:
        if self._pending_set_up is not None:
            self._wait_for(self._pending_set_up)
            self._pending_set_up = None

    def send(self, piece: AnyPiece) -> None:
        if piece.size:
            stored = self._ray.put(piece)
            # The list keeps Ray from replacing the `Ref` with the piece.
            self._results.append(self._ray.call(self._coordinator, Coordinator.process, [stored]))
        else:
            self._results.append(None)

    def receive(self) -> PieceResult:
        self.wait_until_ready()
        earliest = self._results[0]
        if earliest is None:  # the piece was empty
            result = PieceResult(
                NO_OUTCOME, state=None, seconds=0, costs=Costs(), workload=Workload()
            )
        else:
            result = self._wait_for(earliest)
        # Remove the entry only now. If the wait raises `Stopped`, `receive` can be called again.
        self._results.popleft()
        return result

    def call(
        self,
        method: Callable[Concatenate[RouterT, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Value:
        """Call a method of the router, after the pieces that have been sent, and wait for it."""
        self.wait_until_ready()
        call = self._ray.call(self._coordinator, Coordinator.call, method, arguments, keywords)
        return self._wait_for(call)

    def _wait_for(self, call: Ref[Value]) -> Value:
        """Wait for a call's result. Watch only the coordinator, which watches the shard actors."""
        heartbeat = Heartbeat(self._ray, [self._coordinator])
        [result] = results_of(self._ray, [call], heartbeat.check)
        return result
