"""The skipping plan, for an algorithm that does nothing between answers.

Each actor's *host* is an `Algorithm`. A *team* is the hosts that have the same *shards*, which are
parts of the algorithm's thresholds. A *piece* is the edges of some steps, with the steps at which
answers are due.

One host of each team answers a piece, and the others hear nothing of that piece. The host first
*skips* to the piece's start: it is sent the live edges that it lacks, and the algorithm's state
there. The engine keeps the recent edges in its *history*, and works the state out in advance.
"""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.state import State
from tdn_ray.engines.ray.plans.plan import PlanInputs, SubmittedPiece
from tdn_ray.engines.ray.plans.teams import Host, SentPiece, TeamPlan
from tdn_ray.engines.snapshots import BEGINNING


class SkippingPlan(TeamPlan):
    """Gives each piece to the least busy host of each team.

    Unless the placement is replicated, each shard has its own team. With fewer actors than shards,
    each actor is a team with several shards.
    """

    def __init__(self, inputs: PlanInputs) -> None:
        if inputs.execution.placement == "replicated":
            team_count = 1
        else:
            actor_count = len(inputs.supervisor.pool().actors)
            team_count = min(inputs.execution.shard_count(inputs.settings), actor_count)
        # Hosts start with an empty graph, since a host's first skip brings it all the live edges.
        super().__init__(inputs, team_count, snapshot=BEGINNING)
        self._history = inputs.history

    def _assign_tasks(self, sent: SentPiece) -> None:
        piece = sent.submitted.piece
        if not len(piece.answer_steps):
            return  # each host will get this piece's live edges when it next skips
        # A piece for a single actor is quicker to send in the call than by the object store.
        stored = self._pool.ray.put(piece) if len(self._teams) > 1 else None
        for team in self._teams:
            host = self._least_busy(team)
            self._skip_to(sent.submitted, host)
            if stored is None:
                sent.outcomes[host.actor] = host.assign(Algorithm.process, piece)
            else:
                sent.outcomes[host.actor] = host.assign_stored(Algorithm.process, stored)

    def _skip_to(self, submitted: SubmittedPiece, host: Host) -> None:
        """Have a host jump from the last piece that it answered to the start of this one.

        The edges that this sends are counted in the pool's workload, which `scale` reports.
        """
        catch_up = self._history.catch_up(self._last_answered_step[host.actor], submitted.start)
        host.assign(Algorithm.skip_to, catch_up, submitted.state_before)
        self._pool.workload.missing_edges += len(catch_up.missing)
        self._pool.workload.live_edges += self._history.live_edges

    def _state_after(self, sent: SentPiece) -> State:
        return sent.submitted.state_after
