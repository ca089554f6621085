"""What to tell a user whose run is out of memory, or is going to be.

A *sieve* is some of the thresholds of one run of SieveADN, with a set of seeds for each threshold
and a mark for each node. Under `--by`, a group's *tracker* is an algorithm and a graph of its own.
"""

from collections.abc import Iterator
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
from tdn_ray.model.sizing import bytes_for_graph
from tdn_ray.session.backlog import Backlog, PieceRows
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.session.state import Position
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import RunError, log

_BYTES_AN_EDGE = 250  # roughly, in the live graph
_BYTES_A_SEED = 4  # its id
_USUAL_EPSILON = 0.2  # --epsilon is blamed only for the sieves beyond those that this would need
_MANY_GROUPS = 1000  # so many live groups get a warning
# The live groups are counted after every so many rows, or more rarely where there are many groups.
_LEAST_ROWS_BETWEEN_COUNTS = 256
_GROUPS_A_ROW = 16  # the rows between two counts are at least the groups divided by this

_FEWER_ANSWERS = "--report keeps every change of seeds, so give a larger --every or --step"
_SHRINK_OR_SPREAD = (
    "The live graph takes the most, so give a shorter --lifetime, or spread the graph over a "
    "cluster with --address and --workers"
)


def out_of_memory(settings: Settings, session: Session | None, report_bytes: int = 0) -> RunError:
    """Return the error for a run that is out of memory, with the remedy that would save most.

    `session` is None if memory ran out before there was one. `report_bytes` is the memory that
    `--report` holds.
    """
    remedy = _best_remedy(settings, session, report_bytes)
    step = f" after step {session.position.step:,}" if session else ""
    return RunError(f"Out of memory{step}. {remedy}.")


def _best_remedy(settings: Settings, session: Session | None, report_bytes: int) -> str:
    """Estimate roughly what each remedy could save, and return the one that could save most."""
    if _has_a_tracker_for_each_group(settings):
        return "Each group has a tracker of its own, so give --algorithm greedy"

    if settings.is_mean_greedy and not settings.is_grouped:
        graph_bytes = bytes_for_graph(session.live_interactions, session.size) if session else 0
        return _FEWER_ANSWERS if report_bytes > graph_bytes else _SHRINK_OR_SPREAD

    nodes = max(1, session.size) if session else 1
    sieves = _sieve_count(settings, settings.epsilon)
    usual_sieves = _sieve_count(settings, _USUAL_EPSILON)
    layer_bytes = nodes * MARK.itemsize  # in each sieve, for each hop

    # The edges are not counted, so each node stands for one. The usual sieves grow with the graph.
    graph_bytes = nodes * _BYTES_AN_EDGE + usual_sieves * layer_bytes
    hop_bytes = sieves * (settings.hops or 0) * layer_bytes
    extra_sieve_bytes = (sieves - usual_sieves) * layer_bytes
    seed_bytes = sieves * SETS_PER_SHARD * min(settings.k, nodes) * _BYTES_A_SEED
    shorter = "a shorter --lifetime" if settings.traits.expires_edges else "another --algorithm"
    bytes_by_remedy = {
        f"The live graph takes the most, so give {shorter}": graph_bytes,
        "Each hop takes room for every node, so give fewer --hops": hop_bytes,
        "The sieves take the most, so give a larger --epsilon": extra_sieve_bytes,
        "The sets of seeds take the most, so give a smaller -k": seed_bytes,
        _FEWER_ANSWERS: report_bytes,
    }
    return max(bytes_by_remedy, key=bytes_by_remedy.__getitem__)


def check_groups_fit(
    stream: InputStream, settings: Settings, execution: Execution, limit: int | None
) -> None:
    """Refuse a run whose groups' trackers will not fit, and warn if there will be many.

    The input is read once more to count the groups, so a live input is not checked.
    """
    if stream.is_live or not _has_a_tracker_for_each_group(settings):
        return
    count = _most_live_groups(RowSource(stream.batches(), limit), settings)
    if not uses_cluster(execution):  # on a cluster, this machine's memory is not the limit
        check_room_for_groups(settings, count)
    if count >= _MANY_GROUPS:
        log.warning(
            f"{settings.algorithm} keeps a tracker for each group, and {count:,} are live at once. "
            f"That takes {bytes_for_groups(count) / 1e6:,.0f} MB or more. --algorithm greedy is "
            "far lighter and faster for many small groups."
        )


def _has_a_tracker_for_each_group(settings: Settings) -> bool:
    # A memoryless algorithm needs only a group's live graph, so it keeps nothing else for a group.
    return settings.is_grouped and not settings.shares_small_groups


def _most_live_groups(source: RowSource, settings: Settings) -> int:
    """Read the whole source, and return about the most groups that are live at once.

    The groups are counted every few hundred rows, or more rarely where there are many.
    """
    # The table keeps a group's name until the last of the group's edges has expired.
    names = LabelTable([], np.empty(0, ARRIVAL))
    most = 0
    for piece in _pieces_of(source, settings):
        rows_between_counts = max(_LEAST_ROWS_BETWEEN_COUNTS, len(names) // _GROUPS_A_ROW)
        for first in range(0, len(piece.interactions), rows_between_counts):
            rows = piece.interactions[first : first + rows_between_counts]
            edges = piece.arrivals[first : first + rows_between_counts]
            now = edges["born"][-1]
            memberships = memberships_in(rows.group or NO_LABELS)
            expiries = edges["expiry"][memberships.rows]
            names.encode(memberships.names[memberships.groups], expiries, now)
            most = max(most, names.count_needed(now))
    return most


def _pieces_of(source: RowSource, settings: Settings) -> Iterator[PieceRows]:
    """Give a source's rows with their steps and lifetimes, as a session would."""
    backlog = Backlog(settings, Position(), Schedule())
    for batch in chain(iter(source.next_batch, None), [source.last_batch()]):
        backlog.add(batch)
        while backlog.has_piece():
            yield backlog.take_piece(size=FOREVER, most_answers=FOREVER, pause_at=FOREVER)


def _sieve_count(settings: Settings, epsilon: float) -> int:
    """Return about how many sieves the algorithm keeps at this epsilon."""
    shards = least_shards(settings.k, epsilon)  # the sieves in one *instance*, or run, of SieveADN
    if settings.traits.instances is Instances.HISTOGRAM:
        return usual_instances(epsilon) * shards
    if settings.traits.instances is Instances.ONE:
        return shards
    return 1  # the other algorithms are counted as one sieve, whatever the epsilon
