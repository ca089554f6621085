"""Which plan serves an algorithm under a placement.

A *placement* is the user's choice of how the actors share the work, and a *plan* is the class that
carries it out. An algorithm that *skips ahead* works only at answers, so an actor can leave out the
parts of the stream in which it gives no answer. An *instance* is one run of SieveADN.

To add a placement, write its plan in this folder and choose it here. Its name goes in
`engines/execution.py`, and the number of its actors in `engines/capacity.py`.
"""

from tdn_ray.algorithms.registry import Instances, Traits
from tdn_ray.engines.ray.plans.coordinated import CoordinatedPlan
from tdn_ray.engines.ray.plans.dedicated import DedicatedPlan
from tdn_ray.engines.ray.plans.plan import GraphPlan
from tdn_ray.engines.ray.plans.replicated import ReplicatedPlan
from tdn_ray.engines.ray.plans.sharded import ShardedPlan
from tdn_ray.engines.ray.plans.skipping import SkippingPlan


def plan_class_for(traits: Traits, placement: str) -> type[GraphPlan]:
    """Return the plan for an algorithm. The placement is packed, replicated or dedicated."""
    if traits.skips_ahead:
        return DedicatedPlan if placement == "dedicated" else SkippingPlan
    if placement == "replicated":
        return ReplicatedPlan
    if traits.instances is Instances.HISTOGRAM:
        return CoordinatedPlan  # HistApprox's instances depend on each other at every step
    if traits.instances is Instances.ONE:
        return ShardedPlan  # one instance has only its thresholds to share out
    return ReplicatedPlan  # the algorithm has no instances to share out
