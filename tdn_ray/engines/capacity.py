"""How many shard actors a run needs, and whether they fit. Known before Ray is even imported.

A *shard actor* is a Ray process that does some of a run's work. An *instance* is one run of
SieveADN, of which hist and basic keep many, and a *shard* is some of an instance's thresholds. A
*private* Ray is one that tdn-ray starts for itself. Under `--by`, a group's *tracker* is an
algorithm and a graph of its own.

A *placement* is a way for actors to share the work. Under *packed* the instances are spread over
the workers, under *replicated* each worker has them all, and under *dedicated* each shard of each
instance has an actor of its own.
"""

import math
import sys

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import AUTO, PARTITIONED, Execution
from tdn_ray.model.constants import FOREVER
from tdn_ray.system.machine import available_bytes
from tdn_ray.system.notices import RunError, SettingsError

ACTOR_BYTES = 200 << 20  # a Python process with Ray, numba and the kernels loaded
_SERVERS_BYTES = 380 << 20  # a private Ray's servers, agents and monitors, and the gateway
# Ray's object store is shared memory, for the pieces in flight and their outcomes.
_STORE_BYTES_AN_ACTOR = 64 << 20
_STORE_LEAST_ACTORS = 8  # it has room for so many, since other `Tracker`s may come to share the Ray
_STORE_LARGEST_SHARE = 0.1  # of the free memory
_STORE_LEAST_BYTES = 80 << 20  # Ray refuses a store under 75 MB
_USABLE_SHARE = 0.8  # of the free memory, for actors or for groups
_SURELY_FREE_BYTES = 1 << 20  # it takes longer to look than to copy so little
_GROUP_BYTES = 500_000  # of a tracker with a few edges
_USUAL_VALUE = 100  # a usual spread for hist's first instance


class TooManyGroupsError(RunError):
    """There is no memory for more groups. Like a `MemoryError`, it comes in mid-step."""


def check_machine(settings: Settings, execution: Execution) -> None:
    """Refuse a parallel run that the settings do not allow, or this machine cannot hold."""
    if settings.is_grouped and execution.placement not in (AUTO, "packed"):
        raise SettingsError("Under --by, each worker has whole groups. Leave out --placement.")
    if execution.placement == PARTITIONED and not settings.is_mean_greedy:
        raise SettingsError(
            "--placement partitioned is for greedy under a chance or a fade, whose spread is a sum "
            "over the nodes. Give --chance or --lifetime fade:H, or leave out --placement."
        )
    if execution.worker_count:
        settings.check_small_state("--workers")
        actors = actors_expected(settings, execution)
        if not uses_cluster(execution):
            check_fit(actors, private_actors_that_fit())


def check_fit(actors: int, most: int) -> None:
    """Refuse a run that needs more actors than the `most` for which there is memory."""
    if actors > most:
        raise SettingsError(
            f"This needs {actors:,} actors of about {ACTOR_BYTES >> 20} MB each, and there is "
            f"memory for {most:,}. Use --placement packed, or fewer workers or shards."
        )


def actors_at_start(settings: Settings, execution: Execution) -> int:
    """Return how many shard actors a run starts with."""
    if settings.is_grouped or execution.placement == "replicated":
        return execution.worker_count
    if execution.placement == "dedicated":
        return _dedicated_instances_at_start(settings) * execution.shard_count(settings)
    if settings.traits.instances is Instances.ONE:  # it has only its shards to share out
        return min(execution.worker_count, execution.shard_count(settings))
    return execution.worker_count


def actors_expected(settings: Settings, execution: Execution) -> int:
    """Return how many shard actors a run has once it is under way.

    Dedicated hist gains actors as it gains instances, so for it this is a low estimate.
    """
    actors = actors_at_start(settings, execution)
    if execution.placement == "dedicated" and settings.traits.instances is Instances.HISTOGRAM:
        # hist has at most one instance for each lifetime.
        instances = min(usual_instances(settings.epsilon), _longest_lifetime(settings))
        return actors * instances
    return actors


def usual_instances(epsilon: float) -> int:
    """Return a low estimate of how many instances hist keeps.

    The spreads of hist's instances fall by about a share of epsilon from each to the next. So this
    counts such falls from a usual spread down to 1.
    """
    return math.ceil(math.log(_USUAL_VALUE) / -math.log1p(-epsilon))


def actors_that_fit(memory: float) -> int:
    """Return how many shard actors this much memory holds."""
    return max(1, int(_USABLE_SHARE * memory // ACTOR_BYTES))


def private_actors_that_fit() -> int:
    """Return how many shard actors this machine holds beside a private Ray that is yet to start."""
    free = available_bytes()
    return actors_that_fit(free - _SERVERS_BYTES - _largest_store(free))


def object_store_bytes(actors: int) -> int:
    """Return the size for a private Ray's object store. Ray will not start unless it fits."""
    wanted = max(actors, _STORE_LEAST_ACTORS) * _STORE_BYTES_AN_ACTOR
    return min(wanted, _largest_store(available_bytes()))


def bytes_for_groups(count: int) -> int:
    """Return the least memory that so many groups take, if each has a tracker of its own."""
    return count * _GROUP_BYTES


def check_room_for_groups(settings: Settings, count: int, made: int = 0) -> None:
    """Raise an error unless there is memory for `count` trackers, of which `made` exist already.

    With none made, the run has not begun, and the error is a `SettingsError`. Otherwise it is a
    `TooManyGroupsError`.
    """
    room = _USABLE_SHARE * available_bytes()
    if bytes_for_groups(count - made) <= room:
        return

    def message(live: int, memory: str) -> str:
        return (
            f"{settings.algorithm} keeps a tracker of about {_GROUP_BYTES / 1e6:g} MB for each "
            f"group, and {live:,} groups are live at once. {memory}. Use --algorithm greedy, which "
            "needs no tracker for a small group."
        )

    if made:  # the run is under way
        raise TooManyGroupsError(message(made, "Memory is nearly full"))
    raise SettingsError(message(count, f"There is memory for about {int(room) // _GROUP_BYTES:,}"))


def check_can_gather(edge_count: int, bytes_each: int, task: str, remedy: str) -> None:
    """Refuse a task that takes a copy of every edge, if this process has no room for that."""
    needed = edge_count * bytes_each
    if needed > _SURELY_FREE_BYTES and needed > available_bytes():
        raise RunError(
            f"{task} takes a copy of all {edge_count:,} live interactions in one process. That "
            f"needs about {needed / 1e9:,.1f} GB, and {available_bytes() / 1e9:,.1f} GB is free. "
            f"{remedy}."
        )


def uses_cluster(execution: Execution) -> bool:
    """Whether a run would use an existing Ray: one at `--address`, or one the program has."""
    return execution.address is not None or is_ray_running()


def is_ray_running() -> bool:
    """Whether the program has started or joined a Ray itself. This does not import Ray."""
    # Another thread may be half way through importing it.
    is_initialized = getattr(sys.modules.get("ray"), "is_initialized", None)
    return is_initialized is not None and is_initialized()


def _dedicated_instances_at_start(settings: Settings) -> int:
    """Return how many instances a dedicated run starts with, or refuse such a run."""
    instances = settings.traits.instances
    if instances is Instances.NONE:
        raise SettingsError(
            f"{settings.algorithm} has no instances to dedicate actors to. Leave that out."
        )
    if instances is not Instances.EACH_LIFETIME:
        return 1  # hist starts more as its histogram grows
    longest = _longest_lifetime(settings)
    if longest == FOREVER:
        raise SettingsError(
            f"Dedicated {settings.algorithm} needs an actor for each lifetime, so it must know the "
            "longest in advance. Give --max-lifetime, with lifetimes in steps."
        )
    return longest


def _longest_lifetime(settings: Settings) -> int:
    """Return the longest lifetime in steps, or FOREVER if that is not known before the input."""
    return FOREVER if settings.rule_awaits_input else settings.lifetime_rule().limit


def _largest_store(free: int) -> int:
    """Return the most bytes to give Ray's object store, if `free` bytes of memory are free."""
    return max(_STORE_LEAST_BYTES, int(_STORE_LARGEST_SHARE * free))
