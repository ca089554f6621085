"""Coordinating the algorithms whose actors never wait for each other within a piece.

Every actor follows the whole piece on its own graph, and works on its threshold shards of the
answers that it is assigned. For BasicReduction an answer is an instance; the anchored tracker
rounds its runs of answers to whole blocks.
"""

import time
from collections import deque
from typing import Any

import numpy as np
import ray

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.algorithms.state import State
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actor_pool import ActorPool, Call, PooledActor, TaskResult
from tdn_ray.engines.ray.shard_actor import OutOfStepError
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome, merge
from tdn_ray.model.sentinels import FOREVER

_CATCH_UP = 0.25  # of a difference in work, for each piece; more would overshoot the pipeline


class AnswerPartitioner:
    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: Snapshot
    ) -> None:
        self._pool, self._is_dedicated = pool, execution.placement == "dedicated"
        self._has_one_instance = settings.traits.instances is Instances.ONE
        shards = execution.shard_count(settings)
        # A group holds the same shards, and shares out the answers.
        group_count = min(shards, len(pool.actors))
        self._groups = [pool.actors[group::group_count] for group in range(group_count)]
        self._assignments = [
            ShardAssignment(shards, tuple(range(t, shards, group_count)))
            for t in range(group_count)
        ]
        self._in_flight: deque[tuple[list[Call], list[TaskResult], list[TaskResult]]] = deque()
        for group, assignment in zip(self._groups, self._assignments, strict=True):
            for actor in group:
                actor.assign("configure", settings, assignment, snapshot)
        pool.synchronize()
        for actor in pool.actors:
            actor.busy_seconds = 0.0
        self._piece_seconds = 1.0

    def submit(self, piece: Any, answer_steps: Array) -> None:
        started, outcomes = time.perf_counter(), []
        for group in self._groups:
            owners = self._partition(answer_steps, group)
            for place, actor in enumerate(group):
                wanted = owners == place
                parts = 1 if self._has_one_instance else max(1, int(wanted.sum()))
                outcomes.append(actor.assign("process", piece, wanted, parts=parts))
        states = [group[0].assign("export") for group in self._groups]
        self._in_flight.append((self._pool.send(), outcomes, states))
        self._pool.workload.transfer += time.perf_counter() - started

    def collect(self) -> tuple[Outcome, State]:
        calls, outcomes, states = self._in_flight.popleft()
        ray.wait([call.reply for call in calls], num_returns=len(calls))
        started = time.perf_counter()
        self._pool.receive(calls)
        self._pool.workload.transfer += time.perf_counter() - started
        self._piece_seconds = sum(each.seconds for each in outcomes) / len(outcomes)
        state = states[0].value
        if self._has_one_instance:
            state = {"instances": [join_shards([each.value["instances"][0] for each in states])]}
        outcome = merge([each.value for each in outcomes])
        if ((outcome.answers["size"] == 0) & (outcome.answers["live_nodes"] > 0)).any():
            raise OutOfStepError("No actor gave an answer that was due.")
        return outcome, state

    def owners(self, now: int) -> dict[tuple[int, int], int]:
        """The process of each (instance's expiry, shard), for as many instances as a group."""
        owners: dict[tuple[int, int], int] = {}
        for group, assignment in zip(self._groups, self._assignments, strict=True):
            expiries = (
                np.array([FOREVER]) if self._has_one_instance else now + np.arange(len(group))
            )
            for expiry, place in zip(
                expiries.tolist(), self._partition(expiries, group), strict=True
            ):
                owners |= {(expiry, shard): group[place].process_id for shard in assignment.mine}
        return owners

    def _partition(self, steps: Array, group: list[PooledActor]) -> Array:
        """The place in its group of the actor that gives each answer."""
        if self._is_dedicated:
            return steps % len(group)  # an actor serves one instance for its L steps, then the next
        # Each gets one run of answers, which is shorter the more it has worked beyond the others.
        busy = np.array([actor.busy_seconds for actor in group])
        shares = np.clip(1 - _CATCH_UP * (busy - busy.mean()) / self._piece_seconds, 0.1, 10)
        least_busy_first = np.argsort(busy) if len(steps) < len(group) else np.arange(len(group))
        ends = np.cumsum(shares[least_busy_first]) / shares.sum() * len(steps)
        return least_busy_first[np.searchsorted(ends, np.arange(len(steps)), "right")]
