"""The replicated plan: every actor takes in every piece of the stream, and they share the answers.

A *piece* is the edges of some steps, with the steps at which answers are due. Each actor's *host*
is an `Algorithm`. *Upkeep* is taking in a piece's edges without giving its answers.
"""

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.state import State
from tdn_ray.engines.ray.plans.plan import PlanInputs
from tdn_ray.engines.ray.plans.teams import SentPiece, TeamPlan


class ReplicatedPlan(TeamPlan):
    """Gives each actor a whole copy of the algorithm. The least busy one answers each piece.

    This pays when answering is most of the work, since every actor repeats the rest.
    """

    def __init__(self, inputs: PlanInputs) -> None:
        super().__init__(inputs, team_count=1, snapshot=inputs.snapshot())

    def _assign_tasks(self, sent: SentPiece) -> None:
        piece = sent.submitted.piece
        if not piece.size:
            return
        stored = self._pool.ray.put(piece)
        [hosts] = self._teams  # there is one team, of all the hosts
        answerer = self._least_busy(hosts)
        for host in hosts:
            if host is answerer:
                sent.outcomes[host.actor] = host.assign_stored(Algorithm.process, stored)
                sent.states.append(host.assign(Algorithm.export))
            elif len(piece.arrivals):  # a piece with no edges needs no upkeep
                sent.upkeep.append(host.assign_stored(Algorithm.keep_up, stored))

    def _state_after(self, sent: SentPiece) -> State | None:
        """Return the state that the answering host exported, or None if the piece was empty."""
        return sent.states[0].value if sent.states else None
