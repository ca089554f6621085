"""A part's share of a node's exact gain, in an independent cascade of one or two rounds.

The paths into a node then share no edge, so its chance of being missed is a product with a factor
for each pair that ends in it. A new seed changes only the factors of pairs that start at the seed
or in its *audience*: the nodes one hop from it. See Tang, Tang and Yuan, "Influence Maximization
Meets Efficiency and Effectiveness: A Hop-Based Approach", ASONAM 2017.

A *pair* is a source and a target, with the chance that any of their live interactions works. A
node's `missed` is its weight times the chance that the seeds miss it. Its `idle` is the chance that
it is not *active in time*: active when the last round begins, and so able to pass influence on.
"""

import numpy as np

from tdn_ray.kernels.cascade.log import serial_of
from tdn_ray.kernels.cascade.part import (
    LOOK_AHEAD,
    Part,
    attributes_of,
    is_large,
    node_of,
    pairs_of,
    whole_units,
)
from tdn_ray.kernels.compiler.intrinsics import bit_length, prefetch, unsigned
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.constants import NONE

TINY = 1e-200  # in place of a divisor of 0, where a chance is 1
_MEMBERS_AHEAD = 18  # for prefetching
_PAIRS_A_CACHE_LINE = 4

# What trying a seed has shown. The parts' figures add up to those of the whole graph.
TRY = fields(
    gain=np.int64,  # in units
    work=np.int64,  # how many pairs were looked at
)
# A node in a seed's audience, in the form in which it goes from part to part.
MEMBER = fields(label_id=np.int32, chance=np.float64)


@inline
def share_of(pair: Record, idle: float) -> float:
    """Return the share of its target's `missed` that a pair takes if its source is surely active.

    `idle` is the source's. The pair's factor in that `missed` would fall to 1 - chance.
    """
    if idle == 1:  # as it is for most sources. This spares a division.
        return pair.chance
    factor = 1 - pair.chance + pair.chance * idle
    return pair.chance * idle / max(factor, TINY)


@entry
def clear_seeds(part: Part) -> None:
    """Start again with no seeds."""
    counts = part.counts
    part.idle[counts.first_node : counts.end_node] = 1
    part.missed[counts.first_own : counts.end_node] = part.totals.units
    if len(part.log.attributes):
        for node in range(counts.first_own, counts.end_node):
            part.missed[node] *= attributes_of(part, node).weight


@entry
def try_seed(part: Part, node: int, audience: Array, is_kept: bool, result: Record) -> None:
    """Work out what a node would add to the seeds. With `is_kept`, also make it a seed.

    `node` is NONE if this part does not know it. `audience` has a pair for each member of the
    node's audience, in the order of those pairs' first rows. It may leave out any member at which
    none of this part's pairs starts.
    """
    part.counts.stamp += 1
    result.gain = 0
    result.work = 0
    if node >= part.counts.first_own:  # a seed reaches itself
        result.gain = whole_units(part.missed[node])
        part.trials[node].missed = 0
        part.trials[node].stamp = part.counts.stamp
        if is_kept:
            part.missed[node] = 0
    if node != NONE:
        _activate(part, node, 1.0, is_kept, result)
    if part.totals.hops == 2:
        prefetches = is_large(part)
        for place in range(len(audience)):
            if prefetches and place + _MEMBERS_AHEAD < len(audience):
                _prefetch_for(part, audience[place:])
            _activate(part, audience[place].target, audience[place].chance, is_kept, result)


@inline
def _prefetch_for(part: Part, members: Array) -> None:
    """Prefetch for the members after the first, of which there are _MEMBERS_AHEAD or more.

    Activating one reads its start, then its pairs, and then their targets. So the furthest member's
    start is prefetched, a nearer one's pairs, and the targets of one that is nearer still.
    """
    furthest = members[_MEMBERS_AHEAD].target
    prefetch(part.starts, furthest)
    prefetch(part.idle, furthest)
    first_pair = part.starts[members[_MEMBERS_AHEAD // 2].target]
    prefetch(part.pairs, first_pair)
    prefetch(part.pairs, first_pair + _PAIRS_A_CACHE_LINE)
    for pair in pairs_of(part, members[_MEMBERS_AHEAD // 6].target)[:LOOK_AHEAD]:
        _prefetch_target(part, pair.target)


@inline
def _prefetch_target(part: Part, target: int) -> None:
    prefetch(part.trials, target)
    prefetch(part.missed, target)


@inline
def _activate(part: Part, node: int, chance: float, is_kept: bool, result: Record) -> None:
    """Give a node a further `chance` of being active in time, and add the gain at its targets.

    The change goes in `trials`. With `is_kept`, it goes in `missed` and `idle` too.
    """
    first = part.starts[unsigned(node)]
    end = part.starts[unsigned(node + 1)]
    if first == end:  # it passes nothing on here, so its `idle` does not matter
        return
    idle = part.idle[unsigned(node)]
    if idle == 0:
        return
    stamp = part.counts.stamp
    gain = 0
    for place in range(first, end):
        if place + LOOK_AHEAD < end:
            _prefetch_target(part, part.pairs[unsigned(place + LOOK_AHEAD)].target)
        pair = part.pairs[unsigned(place)]
        target = unsigned(pair.target)
        trial = part.trials[target]
        missed_by_seeds = part.missed[target]
        missed = trial.missed if trial.stamp == stamp else missed_by_seeds
        reached = missed * (chance * share_of(pair, idle))
        trial.missed = missed - reached
        trial.stamp = stamp
        gain += whole_units(reached)
        if is_kept:
            part.missed[target] = trial.missed
    if is_kept:
        part.idle[node] = idle * (1 - chance)
    result.gain += gain
    result.work += end - first


@entry
def list_members(part: Part, label_id: int, members: Array, serials: Array) -> int:
    """List the owned members of a node's audience that have audiences of their own.

    Each gets the serial of its pair's first row, by which the parts' lists are merged. Return how
    many there are. The arrays need room for all the node's pairs.
    """
    node = node_of(part, label_id)
    if node == NONE:
        return 0
    count = 0
    for pair in pairs_of(part, node):
        if part.degrees[pair.target]:
            members[count].label_id = part.ids[pair.target]
            members[count].chance = pair.chance
            serials[count] = serial_of(part.log, pair.row)
            count += 1
    return count


@entry
def as_pairs(part: Part, members: Array, audience: Array) -> int:
    """Put an audience in the form that `try_seed` takes, and return how many pairs that has.

    Members at which none of this part's pairs starts are left out.
    """
    count = 0
    for place in range(len(members)):
        prefetch(part.node_of_id, members[min(place + LOOK_AHEAD, len(members) - 1)].label_id)
        node = node_of(part, members[place].label_id)
        if node != NONE and part.starts[node] < part.starts[node + 1]:
            audience[count].target = node
            audience[count].chance = members[place].chance
            count += 1
    return count


@entry
def units_in_a_member(totals: Record) -> float:
    """Return the finest unit in which a count of nodes can be added up. It is a power of two."""
    return float(1 << (61 - bit_length(totals.nodes)))


@entry
def count_audiences(part: Part, label_ids: Array, sizes: Array) -> None:
    """Put in `sizes` the mean number of owned nodes that each of these nodes activates itself.

    They are in the unit that `units_in_a_member` gives.
    """
    units = units_in_a_member(part.totals)
    for place in range(len(label_ids)):
        sizes[place] = 0
        node = node_of(part, label_ids[place])
        if node != NONE:
            for pair in pairs_of(part, node):
                sizes[place] += whole_units(pair.chance * units)


@entry
def add_failures(part: Part, label_ids: Array, chances: Array, log_all_fail: Array) -> None:
    """Add to each owned node's entry the logarithm of the chance that these nodes all miss it.

    They are live, and are active with these `chances`. Each tries its own pairs, for one hop.
    """
    for place in range(len(label_ids)):
        node = part.node_of_id[label_ids[place]]
        if node != NONE:
            for pair in pairs_of(part, node):
                log_all_fail[pair.target] += np.log1p(-chances[place] * pair.chance)
