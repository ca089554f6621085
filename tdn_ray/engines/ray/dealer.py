"""Coordinating the algorithms whose actors never need to meet within a piece.

Every actor follows the whole piece on its own graph, and works on its threshold shards of the
reports that it is dealt. For BasicReduction a report is an instance.
"""

from collections import deque
from typing import Any

import numpy as np

from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.ray.actor_pool import ActorPool, Round, Ticket
from tdn_ray.model.arrays import FOREVER, Array
from tdn_ray.model.pieces import Outcome, merge
from tdn_ray.model.settings import Execution, Settings
from tdn_ray.trackers.algorithm import Share, State
from tdn_ray.trackers.small_state import join_shards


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
        self._in_flight: deque[tuple[Round, list[Ticket], list[Ticket]]] = deque()
        for team, share in zip(self._teams, self._shares, strict=True):
            for member in team:
                member.order("configure", settings, share, snapshot)
        pool.meet()

    def submit(self, piece: Any, report_steps: Array) -> None:
        outcomes = []
        for team in self._teams:
            owners = self._deal(report_steps, len(team))
            outcomes += [
                member.order("process", piece, owners == place) for place, member in enumerate(team)
            ]
        states = [team[0].order("export") for team in self._teams]
        self._in_flight.append((self._pool.send(), outcomes, states))

    def collect(self) -> tuple[Outcome, State]:
        calls, outcomes, states = self._in_flight.popleft()
        self._pool.receive(calls)
        state = states[0].result
        if self._has_one_instance:
            state = {"instances": [join_shards([each.result["instances"][0] for each in states])]}
        return merge([outcome.result for outcome in outcomes]), state

    def layout(self, now: int) -> dict[tuple[int, int], int]:
        """The process of each (instance's expiry, shard), for as many instances as a team."""
        layout: dict[tuple[int, int], int] = {}
        for team, share in zip(self._teams, self._shares, strict=True):
            expiries = np.array([FOREVER]) if self._has_one_instance else now + np.arange(len(team))
            for expiry, place in zip(
                expiries.tolist(), self._deal(expiries, len(team)), strict=True
            ):
                layout |= {(expiry, shard): team[place].process_id for shard in share.mine}
        return layout

    def _deal(self, steps: Array, players: int) -> Array:
        """The place in its team of the actor that answers each report."""
        if self._is_dedicated:
            return steps % players  # an actor serves one instance for its L steps, then the next
        return np.arange(len(steps)) * players // max(len(steps), 1)
