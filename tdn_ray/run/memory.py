"""What to tell a user whose run is out of memory, or is going to be."""

from itertools import chain

import numpy as np

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings, least_shards
from tdn_ray.engines.capacity import (
    bytes_for_groups,
    check_room_for_groups,
    uses_cluster,
    usual_instances,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.kernels.sieve.state import MARK
from tdn_ray.model.constants import FOREVER, SETS_PER_SHARD
from tdn_ray.model.group_names import memberships_in
from tdn_ray.model.groups import NO_LABELS
from tdn_ray.model.pieces import ARRIVAL
from tdn_ray.session.backlog import Backlog
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.session.state import Position
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import RunError, log

_BYTES_AN_EDGE = 250
_USUAL_EPSILON = 0.2
_MANY_GROUPS, _ROWS_A_LOOK = 1000, 256


def out_of_memory(settings: Settings, session: Session | None, report_bytes: int = 0) -> RunError:
    """It names the setting whose cost, at the size that the graph had come to, is the largest."""
    nodes = max(1, session.size) if session else 1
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
    if settings.is_grouped and not settings.traits.is_memoryless:
        costs["Each group has a tracker of its own, so give --algorithm greedy"] = FOREVER
    step = f" after step {session.position.step:,}" if session else ""
    return RunError(f"Out of memory{step}. {max(costs, key=costs.__getitem__)}.")


def check_groups_fit(
    stream: InputStream, settings: Settings, execution: Execution, limit: int | None
) -> None:
    """Where each group needs a tracker, a file is read once more to count them in advance."""
    is_costly = settings.is_grouped and not settings.traits.is_memoryless
    if not (is_costly and not stream.is_live):
        return
    count = _most_live_groups(RowSource(stream.batches(), limit), settings)
    if not uses_cluster(execution):
        check_room_for_groups(settings, count)
    if count >= _MANY_GROUPS:
        log.warning(
            f"{settings.algorithm} keeps a tracker for each group, and {count:,} are live at once. "
            f"That takes {bytes_for_groups(count) / 1e6:,.0f} MB or more. --algorithm greedy is "
            "far lighter and faster for many small groups."
        )


def _most_live_groups(source: RowSource, settings: Settings) -> int:
    """Near enough: it looks every few hundred rows, or more rarely where there are many."""
    backlog, names, most = (
        Backlog(settings, Position(), Schedule()),
        LabelTable([], np.empty(0, ARRIVAL)),
        0,
    )
    for batch in chain(iter(source.next_batch, None), [source.last_batch()]):
        backlog.add(batch)
        while backlog.has_piece(0):
            rows, arrivals, *_ = backlog.cut(FOREVER, FOREVER, FOREVER)
            size = max(_ROWS_A_LOOK, len(names) // 16)
            for first in range(0, len(rows), size):
                edges, part = arrivals[first : first + size], rows[first : first + size]
                places, groups, own = memberships_in(part.group or NO_LABELS)
                names.encode(own[groups], edges["expiry"][places], now := edges["born"][-1])
                most = max(most, names.count_needed(now))
    return most


def _sieves(settings: Settings, epsilon: float) -> int:
    """About how many threshold shards have marks of their own."""
    if settings.traits.instances is Instances.HISTOGRAM:
        return usual_instances(epsilon) * least_shards(settings.k, epsilon)
    return least_shards(settings.k, epsilon) if settings.traits.instances is Instances.ONE else 1
