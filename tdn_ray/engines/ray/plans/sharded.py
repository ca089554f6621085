"""The sharded plan: the thresholds of SieveADN's one instance are split among the actors.

A *shard* is some of those thresholds. Each actor's *host* is an `Algorithm` that has some of the
shards, and a *team* is the hosts that have the same shards. A *piece* is the edges of some steps,
with the steps at which answers are due.
"""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.algorithms.state import State
from tdn_ray.engines.ray.plans.plan import PlanInputs
from tdn_ray.engines.ray.plans.teams import SentPiece, TeamPlan


class ShardedPlan(TeamPlan):
    """Gives each actor some of the shards. Every actor takes in and answers every piece.

    There are never more actors than shards, so each actor is a team of one.
    """

    def __init__(self, inputs: PlanInputs) -> None:
        actor_count = len(inputs.supervisor.pool().actors)
        super().__init__(inputs, team_count=actor_count, snapshot=inputs.snapshot())

    def _assign_tasks(self, sent: SentPiece) -> None:
        piece = sent.submitted.piece
        if not piece.size:
            return
        stored = self._pool.ray.put(piece)
        for [host] in self._teams:
            sent.outcomes[host.actor] = host.assign_stored(Algorithm.process, stored)
            sent.states.append(host.assign(Algorithm.export))

    def _state_after(self, sent: SentPiece) -> State | None:
        """Return the whole state after a piece, by joining the shards that the actors exported."""
        states = [each.value for each in sent.states]
        if not states:  # the piece was empty, so the state is unchanged
            return None
        if len(states) == 1:
            return states[0]
        parts = [state["instances"][0] for state in states]  # SieveADN has only one instance
        return {"instances": [join_shards(parts)]}
