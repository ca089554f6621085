"""An engine's actors: starting them, replacing them and ending them."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import (
    actors_at_start,
    actors_expected,
    actors_that_fit,
    check_fit,
    private_actors_that_fit,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.pool import ActorBudget, ActorPool
from tdn_ray.engines.ray.runtime import cluster
from tdn_ray.engines.ray.runtime.connection import Connection
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.waiting import Heartbeat
from tdn_ray.system.notices import counted, log
from tdn_ray.system.signals import Stopped

if TYPE_CHECKING:
    from tdn_ray.engines.ray.runtime.calls import RayCalls

_DEDICATED_CPUS = 0.01  # they outnumber the cores by design, but belong on nodes that have some
_SECONDS_BETWEEN_LOOKS = 1  # at whether the cluster has CPUs for the missing workers


class Supervisor:
    """On a cluster it makes do with fewer workers after a loss, and asks for the rest."""

    ray: "RayCalls"

    def __init__(
        self, settings: Settings, execution: Execution, connection: Connection, is_flexible: bool
    ) -> None:
        self._settings, self.execution, self._connection = settings, execution, connection
        self._wanted = None if is_flexible else execution  # a flexible run wants what it first gets
        self._pool: ActorPool | None = None
        self._coordinator: Any = None
        self._heartbeat: Heartbeat | None = None
        self._requests: list[Any] = []  # for a CPU each
        self._cpus_at_start = self._next_look = 0.0
        self._has_started = False
        if connection.is_private:  # now, or what Ray takes as it starts would be counted twice
            self._budget = ActorBudget(0, private_actors_that_fit())

    def pool(self) -> ActorPool:
        """The shard actors, once they are ready. It can be called again if it is stopped."""
        if self._pool is None:
            self.ray = self._connection.ray()
            if not self._connection.is_private:
                self._budget = self._claim_cpus()
            self._pool = ActorPool(self.ray, self._settings.kernel_set, self._budget)
        self._pool.grow_to(actors_at_start(self._settings, self.execution), self._check_nodes)
        self._has_started = True
        self._ask_for_missing_cpus()
        return self._pool

    def coordinator(self) -> Any:
        """It is started when it is first needed."""
        if self._coordinator is None:
            actors = self.pool().actors
            arguments = (self._settings, self.execution, self._budget, actors)
            self._coordinator, self._heartbeat = self.ray.start_coordinator(*arguments), None
        return self._coordinator

    def check_actors(self) -> None:
        """Raises `LostError` if one has gone, even one that has had no work. It does not wait."""
        if self._pool:
            handles = [*filter(None, (self._coordinator, *self._pool.handles()))]
            self._heartbeat = self._heartbeat or Heartbeat(self.ray, handles)
            self._heartbeat()

    def can_grow(self) -> bool:
        if not self._requests or time.monotonic() < self._next_look:
            return False
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        with suppress(LostError, Stopped):  # the next piece will meet that too
            return any(map(self.ray.is_granted, self._requests))
        return False

    def dismiss(self) -> None:
        """End them all. Those that the coordinator started end with it."""
        handles = [self._coordinator, *(self._pool.handles() if self._pool else [])]
        requests, self._requests, self._pool, self._coordinator = self._requests, [], None, None
        self._heartbeat = None
        with suppress(LostError, Stopped):  # then they have ended with the gateway
            for handle in filter(None, handles):
                self.ray.kill(handle)
            for request in requests:
                self.ray.withdraw(request)

    def close(self) -> None:
        """Actors end with the connection, if that is about to end."""
        if self._connection.is_open and self._connection.outlives_last_user:
            self.dismiss()

    def _claim_cpus(self) -> ActorBudget:
        """On a cluster that others share, an actor holds what it uses."""
        ray, settings, seconds = self.ray, self._settings, self.execution.wait
        is_dedicated = self.execution.placement == "dedicated"
        cpus_each = _DEDICATED_CPUS if is_dedicated else 1
        needs_all = is_dedicated or (self._wanted and not self._has_started)
        count = actors_expected(settings, self.execution) if needs_all else 1
        cluster.wait_for_cpus(ray, count, cpus_each, seconds)
        avoided = cluster.check_nodes(ray, after_a_loss=self._has_started)
        if not needs_all:
            self._take_free_cpus(avoided)
        # Counted first, and checked again later: a dead node's CPUs may vanish at any moment.
        resources = ray.resources(avoided)
        self._cpus_at_start, most = resources.cpus, actors_that_fit(resources.memory)
        check_fit(actors_expected(settings, self.execution), most)
        return ActorBudget(cpus_each, most, avoided)

    def _take_free_cpus(self, avoided_nodes: tuple[str, ...]) -> None:
        before = actors_at_start(self._settings, self.execution)
        wanted = actors_at_start(self._settings, self._wanted or self.execution)
        workers = max(1, cluster.free_cpus(self.ray, wanted, avoided_nodes))
        self.execution = replace(self.execution, workers=workers)
        self._wanted = self._wanted or self.execution
        if self._has_started and workers != before:
            log.warning(f"Going on with {workers} of {counted(wanted, 'worker')}.")

    def _ask_for_missing_cpus(self) -> None:
        if self._wanted and not self._requests:
            wanted = actors_at_start(self._settings, self._wanted)
            started = actors_at_start(self._settings, self.execution)
            self._requests = [self.ray.request_cpus(1, 1) for _ in range(wanted - started)]

    def _check_nodes(self) -> None:
        """Ray takes a while to notice a dead node, and we may have counted on its CPUs."""
        if self._connection.is_private:
            return
        if self.ray.resources(self._budget.avoided_nodes).cpus < self._cpus_at_start:
            raise LostError("a node of the cluster")
