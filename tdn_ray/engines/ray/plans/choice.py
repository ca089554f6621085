"""Which plan serves an algorithm under a placement.

A *placement* is the user's choice of how the actors share the work, and a *plan* is the class that
carries it out. An algorithm that *skips ahead* works only at answers, so an actor can leave out the
parts of the stream in which it gives no answer. An *instance* is one run of SieveADN.

To add a placement, write its plan in this folder and choose it here. Its name goes in
`engines/execution.py`, and the number of its actors in `engines/capacity.py`.
"""

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.ray.plans.coordinated import CoordinatedPlan
from tdn_ray.engines.ray.plans.plan import GraphPlan
from tdn_ray.engines.ray.plans.replicated import ReplicatedPlan
from tdn_ray.engines.ray.plans.sharded import ShardedPlan
from tdn_ray.engines.ray.plans.skipping import SkippingPlan


def plan_class_for(settings: Settings, placement: str) -> type[GraphPlan]:
    """Return the plan for an algorithm. Under the placement auto, that is the quickest."""
    traits = settings.traits
    # The compiled sieve's shards never wait for each other, so they need no coordinator.
    is_compiled_sieve = traits.instances is Instances.ONE and not settings.measure.own_function
    if placement in ("packed", "dedicated") and traits.policy and not is_compiled_sieve:
        return CoordinatedPlan
    if traits.skips_ahead:
        return SkippingPlan
    if traits.instances is Instances.ONE and placement != "replicated":
        return ShardedPlan  # one instance has only its thresholds to share out
    return ReplicatedPlan
