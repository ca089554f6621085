"""Coordinating the algorithms whose actors never need to meet within a piece.

Every actor follows the whole piece on its own graph, and works on its threshold shards of the
reports that it is dealt. For BasicReduction a report is an instance; the anchored tracker rounds
its runs of reports to whole blocks.
"""

import time
from collections import deque
from typing import Any

import numpy as np
import ray

from tdn_ray.algorithms.algorithm import Share, State
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actor_pool import ActorPool, Call, Member, Ticket
from tdn_ray.engines.ray.shard_actor import OutOfStepError
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome, merge
from tdn_ray.model.sentinels import FOREVER

_CATCH_UP = 0.25  # of a difference in work, for each piece; more would overshoot the pipeline


class Dealer:
    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: Snapshot
    ) -> None:
        self._pool, self._is_dedicated = pool, execution.placement == "dedicated"
        self._has_one_instance = settings.algorithm == "sieve"
        shards = execution.shard_count(settings)
        # A team holds the same shards, and shares out the reports.
        team_count = min(shards, len(pool.members))
        self._teams = [pool.members[team::team_count] for team in range(team_count)]
        self._shares = [
            Share(shards, tuple(range(t, shards, team_count))) for t in range(team_count)
        ]
        self._in_flight: deque[tuple[list[Call], list[Ticket], list[Ticket]]] = deque()
        for team, share in zip(self._teams, self._shares, strict=True):
            for member in team:
                member.order("configure", settings, share, snapshot)
        pool.meet()
        for member in pool.members:
            member.busy_seconds = 0.0
        self._piece_seconds = 1.0

    def submit(self, piece: Any, report_steps: Array) -> None:
        started, outcomes = time.perf_counter(), []
        for team in self._teams:
            owners = self._deal(report_steps, team)
            for place, member in enumerate(team):
                wanted = owners == place
                parts = 1 if self._has_one_instance else max(1, int(wanted.sum()))
                outcomes.append(member.order("process", piece, wanted, parts=parts))
        states = [team[0].order("export") for team in self._teams]
        self._in_flight.append((self._pool.send(), outcomes, states))
        self._pool.workload.transfer += time.perf_counter() - started

    def collect(self) -> tuple[Outcome, State]:
        calls, outcomes, states = self._in_flight.popleft()
        ray.wait([call.reply for call in calls], num_returns=len(calls))
        started = time.perf_counter()
        self._pool.receive(calls)
        self._pool.workload.transfer += time.perf_counter() - started
        self._piece_seconds = sum(each.seconds for each in outcomes) / len(outcomes)
        state = states[0].result
        if self._has_one_instance:
            state = {"instances": [join_shards([each.result["instances"][0] for each in states])]}
        outcome = merge([each.result for each in outcomes])
        if ((outcome.reports["size"] == 0) & (outcome.reports["live_nodes"] > 0)).any():
            raise OutOfStepError("No actor answered a report.")
        return outcome, state

    def homes(self, now: int) -> dict[tuple[int, int], int]:
        """The process of each (instance's expiry, shard), for as many instances as a team."""
        homes: dict[tuple[int, int], int] = {}
        for team, share in zip(self._teams, self._shares, strict=True):
            expiries = np.array([FOREVER]) if self._has_one_instance else now + np.arange(len(team))
            for expiry, place in zip(expiries.tolist(), self._deal(expiries, team), strict=True):
                homes |= {(expiry, shard): team[place].process_id for shard in share.mine}
        return homes

    def _deal(self, steps: Array, team: list[Member]) -> Array:
        """The place in its team of the actor that answers each report."""
        if self._is_dedicated:
            return steps % len(team)  # an actor serves one instance for its L steps, then the next
        # Each gets one run of reports, which is shorter the more it has worked beyond the others.
        busy = np.array([member.busy_seconds for member in team])
        shares = np.clip(1 - _CATCH_UP * (busy - busy.mean()) / self._piece_seconds, 0.1, 10)
        least_busy_first = np.argsort(busy) if len(steps) < len(team) else np.arange(len(team))
        ends = np.cumsum(shares[least_busy_first]) / shares.sum() * len(steps)
        return least_busy_first[np.searchsorted(ends, np.arange(len(steps)), "right")]
