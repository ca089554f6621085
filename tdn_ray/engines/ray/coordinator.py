"""The coordinator actor: it owns the shard actors, and is all that the driver talks to."""

from typing import Any

from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.ray.actor_pool import ActorPool
from tdn_ray.engines.ray.dealer import Dealer
from tdn_ray.engines.ray.hist_router import HistRouter
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome
from tdn_ray.model.settings import Execution, Settings
from tdn_ray.trackers.algorithm import State


class Coordinator:
    def start(
        self, settings: Settings, execution: Execution, snapshot: Snapshot, cpus: int, most: int
    ) -> None:
        """Start the shard actors, each holding `cpus`, of which there may never be over `most`."""
        self._pool = ActorPool(cpus, most)
        self._pool.grow(actors_at_start(settings, execution))
        plan = HistRouter if settings.algorithm == "hist" else Dealer
        self._plan = plan(self._pool, settings, execution, snapshot)

    def submit(self, boxed_piece: list[Any], report_steps: Array) -> None:
        """The piece's reference is in a list, so that Ray passes it on without fetching it."""
        self._plan.submit(boxed_piece[0], report_steps)

    def collect(self) -> tuple[Outcome, State]:
        return self._plan.collect()

    def layout(self, now: int) -> dict[tuple[int, int], int]:
        return self._plan.layout(now)
