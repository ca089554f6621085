"""The dedicated plan for BasicReduction: an actor for each shard of each of its L instances.

L is the longest lifetime of an edge. An *instance* is one run of SieveADN, and a *shard* is some of
its thresholds. Each shard has a *team* of L *hosts*, one in each of L actors. An instance lives for
L steps and answers at the last, so host `t % L` has the instance that answers at step `t`, and then
the one for step `t + L`.

A *piece* is the edges of some steps, with the steps at which answers are due. A host *skips* to a
piece's start by being sent the live edges that it lacks, and the algorithm's state there.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.engines.ray.plans.plan import PlanInputs
from tdn_ray.engines.ray.plans.skipping import SkippingPlan
from tdn_ray.engines.ray.plans.teams import SentPiece, depth_for


class DedicatedPlan(SkippingPlan):
    """Gives each answer to the hosts of its instance, which first skip to the piece's start."""

    def __init__(self, inputs: PlanInputs) -> None:
        super().__init__(inputs)
        self.depth = depth_for(pieces_at_once=1)  # a whole team shares each piece

    def _assign_tasks(self, sent: SentPiece) -> None:
        piece = sent.submitted.piece
        if not len(piece.answer_steps):
            return  # each host will get this piece's live edges when it next skips
        stored = self._pool.ray.put(piece)
        for team in self._teams:
            host_numbers = piece.answer_steps % len(team)  # which host gives each answer
            for number in np.unique(host_numbers).tolist():
                host = team[number]
                self._skip_to(sent.submitted, host)
                wanted = host_numbers == number  # which of the answers this host is to give
                sent.outcomes[host.actor] = host.assign_stored(Algorithm.process, stored, wanted)
