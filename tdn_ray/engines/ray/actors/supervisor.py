"""An engine's actors: starting them, replacing them and ending them.

The *workers* are the shard actors, which are kept in a *pool*. Some runs also have a *coordinator*
actor that directs them. A *private* Ray is one that we started on this machine, and any other is
treated as a cluster, whose *nodes* are machines. Under *dedicated* placement there is an actor for
each part of the algorithm's state, however few cores there are.

An *execution* is the settings that say where the work is done, such as the number of workers. A
*flexible* run is one under `--workers auto`. A *loss* is the death or freezing of an actor, a node
or Ray itself. A worker is *missing* if the run wants it, but the cluster has no CPU for it.
"""

import time
from contextlib import suppress
from dataclasses import replace

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import (
    actors_at_start,
    actors_expected,
    actors_that_fit,
    check_fit,
    private_actors_that_fit,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actors.coordinator import Coordinator
from tdn_ray.engines.ray.actors.pool import ActorBudget, ActorPool
from tdn_ray.engines.ray.runtime import cluster
from tdn_ray.engines.ray.runtime.calls import Actor, ActorHandle, CpuRequest, RayCalls
from tdn_ray.engines.ray.runtime.connection import Connection
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.ray.runtime.waiting import Heartbeat
from tdn_ray.model.spans import DRIVER
from tdn_ray.system.notices import counted, log
from tdn_ray.system.signals import Stopped

# Dedicated actors outnumber the cores, so each holds only enough to be put on a node that has CPUs.
_DEDICATED_CPUS = 0.01
_SECONDS_BETWEEN_LOOKS = 1  # how often to ask whether CPUs for missing workers have been granted


class Supervisor:
    """Starts an engine's actors when they are needed, watches them and ends them.

    On a cluster it makes do with fewer workers after a loss, and asks for CPUs for the rest.
    """

    ray: RayCalls  # set when `pool` is first called

    def __init__(
        self, settings: Settings, execution: Execution, connection: Connection, is_flexible: bool
    ) -> None:
        """Make ready to start actors. None is started until `pool` is called.

        A run that `is_flexible` starts with fewer workers if a cluster has no more to give.
        """
        self.execution = execution  # with the number of workers that the run has at present
        # The execution with the number of workers that the run wants. A flexible run wants as many
        # as it first gets from a cluster, so for such a run this is None until then.
        self._wanted_execution = None if is_flexible else execution
        self._settings = settings
        self._connection = connection
        # Each of these three is None until it is first needed, and again after `dismiss`.
        self._pool: ActorPool | None = None
        self._coordinator: ActorHandle[Coordinator] | None = None
        self._heartbeat: Heartbeat | None = None
        self._has_started = False  # whether any actors have ever been ready
        self._cpus_at_start = 0.0  # in the cluster, when the present actors were started
        self._cpu_requests: list[CpuRequest] = []  # one for each missing worker
        self._next_look_time = 0.0  # when `can_grow` may next ask whether one has been granted
        if connection.is_private:  # on a cluster, `pool` sets the budget
            # Memory is measured before Ray is up, or what Ray takes would be counted twice. Actors
            # reserve no CPU here, since no other program shares a private Ray.
            self._budget = ActorBudget(cpus_each=0, most_actors=private_actors_that_fit())

    def pool(self) -> ActorPool:
        """Return the pool of shard actors, after starting any that are needed and waiting for them.

        On a cluster this may change the number of workers in `execution`. If the wait raises
        `Stopped`, because the run was asked to stop, a later call resumes the same wait.
        """
        if self._pool is None:
            self.ray = self._connection.ray()
            if not self._connection.is_private:
                self._budget = self._claim_cpus()
            traced_as = DRIVER if self.execution.is_traced else None
            self._pool = ActorPool(
                self.ray, self._settings.kernel_set, self._budget, traced_as=traced_as
            )
        self._pool.grow_to(
            actors_at_start(self._settings, self.execution), self._check_for_lost_cpus
        )
        self._has_started = True
        self._ask_for_missing_cpus()
        return self._pool

    def coordinator(self) -> ActorHandle[Coordinator]:
        """Return the coordinator actor, after starting it and the workers if need be."""
        if self._coordinator is None:
            actors = self.pool().handles()
            self._coordinator = self.ray.start_coordinator(
                Coordinator,
                self._settings.kernel_set,
                self._budget,
                actors,
                self.execution.is_traced,
            )
            self._heartbeat = None  # the next heartbeat will watch the coordinator too
        return self._coordinator

    def check_actors(self) -> None:
        """Raise `LostError` if an actor has gone, even one that has had no work. Never wait."""
        if self._pool is None:
            return
        if self._heartbeat is None:
            self._heartbeat = Heartbeat(self.ray, self._handles())
        self._heartbeat.check()

    def can_grow(self) -> bool:
        """Return whether the cluster has found a CPU for one of the missing workers.

        The cluster is asked at most once in `_SECONDS_BETWEEN_LOOKS`. In between, this is False.
        """
        if not self._cpu_requests or time.monotonic() < self._next_look_time:
            return False
        self._next_look_time = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        try:
            return any(self.ray.is_granted(request) for request in self._cpu_requests)
        except (LostError, Stopped):  # the engine's next wait for the actors will raise it again
            return False

    def dismiss(self) -> None:
        """End all the actors and CPU requests. The coordinator's own actors end with it."""
        handles = self._handles()
        requests = self._cpu_requests
        self._pool = None
        self._coordinator = None
        self._heartbeat = None
        self._cpu_requests = []
        # Either error means that our link to Ray has ended, which ends the actors and requests too.
        with suppress(LostError, Stopped):
            for handle in handles:
                self.ray.kill(handle)
            for request in requests:
                self.ray.withdraw(request)

    def close(self) -> None:
        """End the actors, unless they are about to end with the connection."""
        if self._connection.is_open and self._connection.outlives_last_user:
            self.dismiss()

    def _handles(self) -> list[ActorHandle[Actor]]:
        handles: list[ActorHandle[Actor]] = []
        if self._coordinator is not None:
            handles.append(self._coordinator)
        if self._pool is not None:
            handles += self._pool.handles()
        return handles

    def _claim_cpus(self) -> ActorBudget:
        """Wait for CPUs on a cluster, settle the number of workers, and return the pool's budget.

        Other programs share a cluster, so each actor reserves the CPU that it uses. This may change
        `execution`. It raises if the cluster lacks the CPUs or the memory, or has another tdn-ray.
        """
        is_dedicated = self.execution.placement == "dedicated"
        cpus_each = _DEDICATED_CPUS if is_dedicated else 1
        # A run that is not flexible must get all its workers when it first starts.
        is_strict_start = self._wanted_execution is not None and not self._has_started
        needs_all = is_dedicated or is_strict_start
        least_actors = actors_expected(self._settings, self.execution) if needs_all else 1
        cluster.wait_for_cpus(self.ray, least_actors, cpus_each, self.execution.wait)
        avoided_nodes = cluster.check_nodes(self.ray, after_a_loss=self._has_started)
        if not needs_all:
            self._fit_workers_to_free_cpus(avoided_nodes)
        resources = self.ray.resources(avoided_nodes)
        self._cpus_at_start = resources.cpus  # a dead node's CPUs may yet vanish from this count
        most_actors = actors_that_fit(resources.memory)
        check_fit(actors_expected(self._settings, self.execution), most_actors)
        return ActorBudget(cpus_each, most_actors, avoided_nodes)

    def _fit_workers_to_free_cpus(self, avoided_nodes: tuple[str, ...]) -> None:
        """Give `execution` as many of the wanted workers as have free CPUs, and at least one.

        Warn if that changes the number of workers in mid-run.
        """
        before = actors_at_start(self._settings, self.execution)
        wanted = actors_at_start(self._settings, self._wanted_execution or self.execution)
        workers = max(1, cluster.free_cpus(self.ray, wanted, avoided_nodes))
        self.execution = replace(self.execution, workers=workers)
        if self._wanted_execution is None:  # a flexible run now knows how many it wants
            self._wanted_execution = self.execution
        if self._has_started and workers != before:
            log.warning(f"Going on with {workers} of {counted(wanted, 'worker')}.")

    def _ask_for_missing_cpus(self) -> None:
        """Ask the cluster for a CPU for each missing worker. `can_grow` looks for the answers."""
        if self._wanted_execution is None:  # the run wants no particular number
            return
        if self._cpu_requests:  # the cluster has been asked already
            return
        wanted = actors_at_start(self._settings, self._wanted_execution)
        missing = wanted - actors_at_start(self._settings, self.execution)
        self._cpu_requests = [self.ray.request_cpus(count=1, cpus_each=1) for _ in range(missing)]

    def _check_for_lost_cpus(self) -> None:
        """Raise `LostError` if the cluster has lost CPUs that we had counted on.

        Ray takes a while to notice a dead node, so its CPUs may vanish while actors are starting.
        """
        if self._connection.is_private:
            return
        if self.ray.resources(self._budget.avoided_nodes).cpus < self._cpus_at_start:
            raise LostError("a node of the cluster")
