"""How many shard actors a run needs, and whether they fit. Known before Ray is even imported."""

import math
import sys

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import AUTO, Execution
from tdn_ray.model.constants import FOREVER
from tdn_ray.system.machine import available_bytes
from tdn_ray.system.notices import RunError, SettingsError

ACTOR_BYTES = 200 << 20  # a Python process with Ray, numba and the kernels loaded
_SERVERS_BYTES = 120 << 20  # a private Ray's GCS and raylet, and the gateway
# Ray's object store is shared memory, for the pieces in flight and their outcomes.
_STORE_BYTES_AN_ACTOR = 64 << 20
_STORE_LEAST_ACTORS = 8  # it has room for so many, since other trackers may come to share the Ray
_STORE_LARGEST_SHARE = 0.1  # of the free memory
_STORE_LEAST_BYTES = 80 << 20  # Ray refuses a store under 75 MB
_GROUP_BYTES = 500_000  # of a tracker with a few edges
_USUAL_VALUE = 100  # of hist's first instance


def actors_at_start(settings: Settings, execution: Execution) -> int:
    if settings.is_grouped:
        return execution.worker_count
    shards, instances = execution.shard_count(settings), settings.traits.instances
    if execution.placement != "dedicated":
        has_only_shards = instances is Instances.ONE and execution.placement != "replicated"
        return min(execution.worker_count, shards) if has_only_shards else execution.worker_count
    if instances is Instances.NONE:
        raise SettingsError(
            f"{settings.algorithm} has no instances to dedicate actors to. Leave that out."
        )
    if instances is not Instances.EACH_LIFETIME:
        return shards  # hist starts more as its histogram grows
    if settings.rule_awaits_input or settings.lifetime_rule().limit == FOREVER:
        raise SettingsError(
            f"Dedicated {settings.algorithm} needs an actor for each lifetime, so it must know the "
            "longest in advance. Give --max-lifetime, with lifetimes in steps."
        )
    return shards * settings.lifetime_rule().limit


def actors_expected(settings: Settings, execution: Execution) -> int:
    """The actors of a run in full swing. For dedicated hist it is a low estimate."""
    actors = actors_at_start(settings, execution)
    if execution.placement != "dedicated" or settings.traits.instances is not Instances.HISTOGRAM:
        return actors
    longest = FOREVER if settings.rule_awaits_input else settings.lifetime_rule().limit
    return actors * min(usual_instances(settings.epsilon), longest)


def usual_instances(epsilon: float) -> int:
    """A low estimate of how many hist keeps."""
    return math.ceil(math.log(_USUAL_VALUE) / -math.log1p(-epsilon))


def actors_that_fit(memory: float) -> int:
    """Return how many shard actors this much memory holds."""
    return max(1, int(0.8 * memory // ACTOR_BYTES))


def private_actors_that_fit() -> int:
    """Return how many shard actors this machine holds beside a private Ray that is yet to start."""
    free = available_bytes()
    return actors_that_fit(free - _SERVERS_BYTES - _largest_store(free))


def object_store_bytes(actors: int) -> int:
    """Return the size for a private Ray's object store. Ray will not start unless it fits."""
    wanted = max(actors, _STORE_LEAST_ACTORS) * _STORE_BYTES_AN_ACTOR
    return min(wanted, _largest_store(available_bytes()))


def _largest_store(free: int) -> int:
    return max(_STORE_LEAST_BYTES, int(_STORE_LARGEST_SHARE * free))


def check_fit(actors: int, most: int) -> None:
    if actors > most:
        raise SettingsError(
            f"This needs {actors:,} actors of about {ACTOR_BYTES >> 20} MB each, and there is "
            f"memory for {most:,}. Use --placement packed, or fewer workers or shards."
        )


def check_machine(settings: Settings, execution: Execution) -> None:
    """Refuse a local Ray run that this machine cannot hold."""
    if settings.is_grouped and execution.placement not in (AUTO, "packed"):
        raise SettingsError("Under --by, each worker has whole groups. Leave out --placement.")
    if execution.worker_count:
        settings.check_small_state("--workers")
        actors = actors_expected(settings, execution)
        if not uses_cluster(execution):
            check_fit(actors, private_actors_that_fit())


def bytes_for_groups(count: int) -> int:
    """At least, if each has a tracker of its own."""
    return count * _GROUP_BYTES


class TooManyGroupsError(RunError):
    """It comes in the middle of a step, as a `MemoryError` would."""


def check_room_for_groups(settings: Settings, count: int, made: int = 0) -> None:
    """So many are to be live at once, and some of them have been `made` already."""
    if bytes_for_groups(count - made) > (room := 0.8 * available_bytes()):
        fits = f"There is memory for about {int(room) // _GROUP_BYTES:,}"
        raise (TooManyGroupsError if made else SettingsError)(
            f"{settings.algorithm} keeps a tracker of about {_GROUP_BYTES / 1e6:g} MB for each "
            f"group, and {made or count:,} groups are live at once. "
            f"{'Memory is nearly full' if made else fits}. Use --algorithm greedy, which needs no "
            "tracker for a small group."
        )


def uses_cluster(execution: Execution) -> bool:
    """Whether Ray would be one that we join, or the program's own."""
    return execution.address is not None or is_ray_running()


def is_ray_running() -> bool:
    """Whether the program has started or joined one itself."""
    return getattr(sys.modules.get("ray"), "is_initialized", lambda: False)()
