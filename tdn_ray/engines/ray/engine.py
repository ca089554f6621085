"""The driver's side of the Ray engine."""

from collections import deque
from contextlib import ExitStack
from typing import Any

import ray

from tdn_ray.engines.capacity import actors_at_start, actors_that_fit
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.ray.coordinator import Coordinator
from tdn_ray.engines.ray.runtime import using_ray
from tdn_ray.kernels.live import LiveGraph
from tdn_ray.model.notices import RunError, TdnRayError
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.model.settings import Execution, Settings


class RayEngine:
    depth = 3
    largest_piece = 1 << 16

    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        self.live, self._state = LiveGraph(snapshot.graph), snapshot.state
        self._in_flight: deque[tuple[Piece, Any]] = deque()
        with ExitStack() as exits:
            exits.enter_context(using_ray(min(actors_at_start(settings, execution), 8) + 1))
            self._coordinator: Any = ray.remote(num_cpus=0)(Coordinator).remote()
            exits.callback(ray.kill, self._coordinator)  # its shard actors end with it
            _get(
                self._coordinator.start.remote(settings, execution, snapshot, 0, actors_that_fit())
            )
            self._exits = exits.pop_all()

    def submit(self, piece: Piece) -> None:
        call = self._coordinator.submit.remote([ray.put(piece)], piece.report_steps)
        self._in_flight.append((piece, call))

    def collect(self) -> Outcome:
        piece, submitted = self._in_flight.popleft()
        _get(submitted)
        outcome, self._state = _get(self._coordinator.collect.remote())
        self.live.play(piece)
        return outcome

    def snapshot(self) -> Snapshot:
        return Snapshot(self.live.snapshot(), self._state)

    def layout(self) -> dict[tuple[int, int], int]:
        """The process id of the actor that holds each (instance's expiry, shard)."""
        return _get(self._coordinator.layout.remote(self.live.now))

    def close(self) -> None:
        self._exits.close()


def _get(call: Any) -> Any:
    try:
        return ray.get(call)
    except ray.exceptions.RayError as error:
        if isinstance(cause := getattr(error, "cause", None), TdnRayError):
            raise cause from None
        raise RunError(f"A Ray actor failed: {error}") from error
