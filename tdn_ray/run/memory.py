"""What to tell a user whose run is out of memory."""

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings, least_shards
from tdn_ray.engines.capacity import usual_instances
from tdn_ray.kernels.sieve.state import MARK
from tdn_ray.model.constants import SETS_PER_SHARD
from tdn_ray.session.session import Session
from tdn_ray.system.notices import RunError

_BYTES_AN_EDGE = 250
_USUAL_EPSILON = 0.2


def out_of_memory(settings: Settings, session: Session | None, report_bytes: int = 0) -> RunError:
    """It names the setting whose cost, at the size that the graph had come to, is the largest."""
    nodes = max(1, len(session.labels)) if session else 1
    sieves, usual = _sieves(settings, settings.epsilon), _sieves(settings, _USUAL_EPSILON)
    hops, layer = settings.hops or 0, nodes * MARK.itemsize  # in each sieve, for each hop
    seeds = sieves * SETS_PER_SHARD * min(settings.k, nodes) * 4
    shorter = "a shorter --lifetime" if settings.traits.expires_edges else "another --algorithm"
    costs = {
        f"The live graph takes the most, so give {shorter}": nodes * _BYTES_AN_EDGE + usual * layer,
        "Each hop takes room for every node, so give fewer --hops": sieves * hops * layer,
        "The sieves take the most, so give a larger --epsilon": (sieves - usual) * layer,
        "The sets of seeds take the most, so give a smaller -k": seeds,
        "--report keeps every change of seeds, so give a larger --every or --step": report_bytes,
    }
    step = f" after step {session.position.step:,}" if session else ""
    return RunError(f"Out of memory{step}. {max(costs, key=costs.__getitem__)}.")


def _sieves(settings: Settings, epsilon: float) -> int:
    """About how many threshold shards have marks of their own."""
    if settings.traits.instances is Instances.HISTOGRAM:
        return usual_instances(epsilon) * least_shards(settings.k, epsilon)
    return least_shards(settings.k, epsilon) if settings.traits.instances is Instances.ONE else 1
