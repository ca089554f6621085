"""An engine's actors: starting them, replacing them and ending them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import ray

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray import cluster
from tdn_ray.engines.ray.actor_pool import ActorPool
from tdn_ray.engines.ray.coordinator import Coordinator
from tdn_ray.engines.ray.runtime import Connection
from tdn_ray.model.notices import log


class NodeLostError(Exception):
    def __str__(self) -> str:
        return "a node has left the cluster"


class Actors:
    def __init__(
        self, settings: Settings, execution: Execution, connection: Connection, is_flexible: bool
    ) -> None:
        self._settings, self.execution, self._connection = settings, execution, connection
        if not connection.is_private:
            cluster.check_nodes()
            if is_flexible:
                self._take_free_cpus()
        self._budget = cluster.budget_for(settings, self.execution, connection.is_private)
        self._pool: ActorPool | None = None
        self._coordinator: Any = None
        self._cpus_at_start, self._have_been_lost = 0.0, False

    def pool(self) -> ActorPool:
        """The shard actors, once they are ready. It can be called again if it is stopped."""
        if self._pool is None:
            # Counted first, and checked again later: a dead node's CPUs may vanish at any moment.
            self._cpus_at_start = cluster.total_cpus()
            if self._have_been_lost and not self._connection.is_private and self._take_free_cpus():
                workers = self.execution.workers
                log.warning(f"Going on with as many workers as there are free CPUs: {workers}.")
            self._pool = ActorPool(self._settings.algorithm, self._budget)
        self._pool.grow_to(actors_at_start(self._settings, self.execution), self._check_nodes)
        return self._pool

    def coordinator(self) -> Any:
        """It is started when it is first needed."""
        if self._coordinator is None:
            beside_us = cluster.on_node(ray.get_runtime_context().get_node_id(), soft=True)
            actor = ray.remote(num_cpus=0, scheduling_strategy=beside_us, enable_task_events=False)
            arguments = (self._settings, self.execution, self._budget, self.pool().actors)
            self._coordinator = actor(Coordinator).remote(*arguments)
        return self._coordinator

    def dismiss(self) -> None:
        """End them all. Those that the coordinator started end with it."""
        handles = [self._coordinator, *(self._pool.handles() if self._pool else [])]
        self._pool, self._coordinator, self._have_been_lost = None, None, True
        for handle in handles:
            with suppress(ray.exceptions.RayError, ValueError):
                if handle is not None:
                    ray.kill(handle)

    def close(self) -> None:
        """Actors end with their driver's connection, and Ray may have been told to stop too."""
        if self._connection.is_open and self._connection.outlives_last_user:
            self.dismiss()

    def _take_free_cpus(self) -> bool:
        """Make do with fewer workers if need be. Returns whether it had to."""
        wanted = self.execution.worker_count
        free = max(1, int(cluster.free_cpus(min(wanted, cluster.total_cpus()))))
        if free < wanted:
            self.execution = replace(self.execution, workers=free)
        return free < wanted

    def _check_nodes(self) -> None:
        """Ray takes a while to notice a dead node, and we may have counted on its CPUs."""
        if not self._connection.is_private and cluster.total_cpus() < self._cpus_at_start:
            raise NodeLostError
