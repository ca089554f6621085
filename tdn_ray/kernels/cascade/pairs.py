"""Loading a part: its live nodes, and its pairs by source.

A *row* of the log is an interaction, and a *run* is some rows with one birth, expiry and chance. A
*pair* is a source and a target with at least one live row. A part *owns* the targets of its rows.
Its other nodes are *foreign*. A node's *age* is twice the serial of its first live row, plus one if
it is that row's target. The stream alone fixes the order of the ages.

Loading has two steps. Between them, the parts tell each node's owner what they know of the node.
"""

import numpy as np

from tdn_ray.kernels.cascade.log import Log, attribute_index, is_owned, list_live_runs
from tdn_ray.kernels.cascade.part import LARGE_PART, LOOK_AHEAD, Part, is_large, sources_in
from tdn_ray.kernels.compiler.intrinsics import prefetch, unsigned
from tdn_ray.kernels.compiler.jit import entry, inline, macro
from tdn_ray.kernels.fading import share_left
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE


@entry
def fill_pairs(part: Part, step: int) -> None:
    """Number the nodes of the rows that are live at a step, and sort those rows into pairs.

    It is a counting sort by source, which keeps each node's rows in order. Afterwards `sums` has
    each node's age as far as this part can tell.
    """
    live_runs = part.live_runs[: list_live_runs(part.log, step, part.live_runs)]
    _forget_nodes(part)
    _number_nodes(part, live_runs)

    # Turn each node's count of rows into the place of its first.
    counts = part.counts
    placed = 0
    source_count = 0
    for node in range(counts.first_node, counts.end_node):
        row_count = part.starts[node + 1]
        part.starts[node + 1] = placed
        placed += row_count
        part.sources[source_count] = node
        source_count += row_count > 0  # no branch, for speed
    counts.rows = placed
    counts.sources = source_count
    _place_rows(part, live_runs, step)
    _merge_repeats(part)

    for node in range(counts.first_own, counts.end_node):
        part.ages[node] = part.sums[node]
        part.degrees[node] = part.starts[node + 1] - part.starts[node]


@entry
def count_own_nodes(part: Part) -> None:
    """Count the owned leaves, add up the weights, and list those that the user has made seeds."""
    log = part.log
    counts = part.counts
    leaves = 0
    for node in range(counts.first_own, counts.end_node):
        is_target = part.last_pair[unsigned(node)] != NONE
        leaves += is_target & (part.degrees[unsigned(node)] == 1)  # no branch, for speed
    counts.leaves = leaves

    counts.included = 0
    if not len(log.attributes):
        counts.weight = counts.end_node - counts.first_own
        return
    counts.weight = 0
    for label_id in part.ids[counts.first_own : counts.end_node]:
        attributes = log.attributes[attribute_index(log, label_id)]
        counts.weight += attributes.weight
        if attributes.is_included:
            part.included[counts.included] = label_id
            counts.included += 1


@inline
def number_node(part: Part, label_id: int, age: int, next_node: int) -> int:
    """Return a label id's node. If it has none, it gets `next_node`, with this age and no rows.

    A branch here would often be mispredicted. So the next node's entries are written every time,
    and the caller keeps them by moving on to another `next_node`.
    """
    known = part.node_of_id[unsigned(label_id)]
    node = next_node if known == NONE else known
    part.node_of_id[unsigned(label_id)] = node
    part.ids[unsigned(next_node)] = label_id
    part.sums[unsigned(next_node)] = age
    part.starts[unsigned(next_node + 1)] = 0
    return node


@inline
def _forget_nodes(part: Part) -> None:
    counts = part.counts
    for label_id in part.ids[counts.first_node : counts.end_node]:
        part.node_of_id[unsigned(label_id)] = NONE


@inline
def _number_nodes(part: Part, live_runs: Array) -> None:
    """Number the live nodes, and count the live rows from each in `starts[node + 1]`."""
    log = part.log
    next_foreign = part.counts.first_own - 1
    next_own = part.counts.first_own
    prefetches = _span_of(log, live_runs) >= LARGE_PART
    for run_index in live_runs:
        run = log.runs[unsigned(run_index)]
        for index in range(run.first, run.end):
            if prefetches:
                _prefetch_nodes(part, index)
            row = log.rows[unsigned(index)]
            age = 2 * (run.serial + np.int64(log.offsets[unsigned(index)]))
            next_node = next_own if is_owned(log, row.source) else next_foreign
            source = number_node(part, row.source, age, next_node)
            next_own += source == next_own
            next_foreign -= source == next_foreign
            next_own += number_node(part, row.target, age + 1, next_own) == next_own
            part.starts[unsigned(source + 1)] += 1

    age = 2 * log.counts.next_serial  # later than any row's
    for label_id in log.lone_ids:
        next_own += number_node(part, label_id, age + next_own, next_own) == next_own
    part.counts.first_node = next_foreign + 1
    part.counts.end_node = next_own


@inline
def _span_of(log: Log, live_runs: Array) -> int:
    """Return how many rows there are from the first live one to the last."""
    return log.runs[live_runs[-1]].end - log.runs[live_runs[0]].first if len(live_runs) else 0


@inline
def _place_rows(part: Part, live_runs: Array, step: int) -> None:
    """Put each live row among its source's in `pairs`, with its chance at this step.

    `starts[node + 1]` moves on as the node's rows are placed, and so ends as the next node's start.
    """
    log = part.log
    node_of_id = part.node_of_id
    starts = part.starts
    pairs = part.pairs
    half_life = log.counts.half_life
    prefetches = is_large(part)
    for run_index in live_runs:
        run = log.runs[unsigned(run_index)]
        chance = run.chance
        if half_life:
            chance *= share_left(step - run.born, half_life)
        for index in range(run.first, run.end):
            if prefetches:
                _prefetch_nodes(part, index)
                _prefetch_place(part, index)
            row = log.rows[unsigned(index)]
            after_source = unsigned(node_of_id[unsigned(row.source)] + 1)
            placed = pairs[unsigned(starts[after_source])]
            starts[after_source] += 1
            placed.target = node_of_id[unsigned(row.target)]
            placed.row = index
            placed.chance = chance


@inline
def _prefetch_nodes(part: Part, index: int) -> None:
    """Prefetch the nodes of a later row, and the count for a nearer row's source."""
    far = _row_ahead(part, index, 2 * LOOK_AHEAD)
    prefetch(part.node_of_id, far.source)
    prefetch(part.node_of_id, far.target)
    near = _row_ahead(part, index, LOOK_AHEAD)
    prefetch(part.starts, part.node_of_id[near.source] + 1)


@inline
def _prefetch_place(part: Part, index: int) -> None:
    """Prefetch the place in `pairs` of a row that comes soon."""
    source = part.node_of_id[_row_ahead(part, index, LOOK_AHEAD // 2).source]
    prefetch(part.pairs, part.starts[source + 1])


@macro
def _row_ahead(part: Part, index: int, distance: int) -> Record:
    return part.log.rows[min(index + distance, part.log.counts.rows - 1)]


@inline
def _merge_repeats(part: Part) -> None:
    """Turn each node's placed rows into pairs, in the same array. Those with one target merge."""
    counts = part.counts
    pairs = part.pairs
    starts = part.starts
    last_pair = part.last_pair
    last_pair[counts.first_own : counts.end_node] = NONE
    pair_count = 0
    first_row = 0
    first_unset = counts.first_node  # the nodes from here on have yet to get their starts
    prefetches = is_large(part)
    for source in sources_in(part):
        end_row = starts[source + 1]
        first_pair = pair_count
        for node in range(first_unset, source + 1):
            starts[unsigned(node)] = first_pair
        first_unset = source + 1
        for row in range(first_row, end_row):
            if prefetches:
                prefetch(last_pair, pairs[min(row + LOOK_AHEAD, counts.rows - 1)].target)
            placed = pairs[unsigned(row)]
            target = unsigned(placed.target)
            place = last_pair[target]
            if place >= first_pair:  # this source has a pair with that target already
                pairs[place].chance += (1 - pairs[place].chance) * placed.chance
            else:
                pairs[unsigned(pair_count)] = placed
                last_pair[target] = pair_count
                pair_count += 1
        first_row = end_row
    part.starts[first_unset : counts.end_node + 1] = pair_count
    counts.pairs = pair_count
