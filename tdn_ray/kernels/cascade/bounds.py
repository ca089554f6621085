"""A part's share of an upper bound on every node's gain, and its nodes with the highest bounds.

Bounding takes a few *passes* over the pairs. Each leaves sums by source in `sums` and `other_sums`.
After each, the parts *pool* those, so that a node's owner has the totals.

A *pair* is a source and a target, with the chance that any of their live interactions works. A
node's `missed` is its weight times the chance that the seeds miss it. Its `idle` is the chance that
it is not active when the cascade's last round begins. A pair's *share*, y, is the part of its
target's `missed` that it would take if its source were surely active. Two sums over a node's pairs,
with each term weighted by the target's `missed`, are kept in `reaches`:

- `onward` is the sum of y: what the seeds would gain from the node's last hop.
- `excess` is the sum of y^2 / (2 (1 - y)), which is at least that of -log(1 - y) - y.
"""

from tdn_ray.kernels import heap
from tdn_ray.kernels.cascade.gains import TINY, share_of
from tdn_ray.kernels.cascade.part import (
    MOST_UNITS,
    Part,
    capped_sum,
    is_candidate,
    is_large,
    pairs_of,
    sources_in,
    target_ahead,
    whole_units,
)
from tdn_ray.kernels.compiler.intrinsics import prefetch, unsigned
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE

# The methods of bounding.
BY_PATHS = 0  # a sum over the node's paths, which is exact if no two of them meet
WITHOUT_RETURNS = 1  # the same, less the path by which a node with one pair comes straight back
WHERE_PATHS_MEET = 2  # for a dense graph, in which the sum over paths counts most nodes many times

_DENSE_PAIRS_A_NODE = 8  # a graph is dense from this many pairs a node
_BEYOND_ANY_WEIGHT = 1e100  # stands for a sum that has reached MOST_UNITS
_UNITS_IN_CERTAINTY = float(1 << 60)  # for a chance that is pooled as a whole number
# Paths that take less than this share of all the weight missed are simply summed. Allowing for
# where they meet would gain little, and rounding could spoil that.
_CROWDED_SHARE = 0.01
_SQUARINGS = 10  # `_exp_of_minus` takes 2 to this power as its n


@entry
def choose_method(totals: Record, have_bounds_been_loose: bool) -> int:
    """Return the method for a graph. Leaving out the returns takes a further pass."""
    if totals.hops == 1:
        return BY_PATHS
    if totals.pairs >= _DENSE_PAIRS_A_NODE * totals.nodes:
        return WHERE_PATHS_MEET
    return WITHOUT_RETURNS if have_bounds_been_loose and totals.leaves else BY_PATHS


@entry
def count_passes(totals: Record, method: int) -> int:
    """Return how many passes a method takes: one for each hop, and one for any returns."""
    return totals.hops + (method == WITHOUT_RETURNS)


@entry
def reset_bounds(part: Part) -> None:
    """Forget all bounds and measurements. A node that is no candidate gets a bound of 0."""
    counts = part.counts
    part.measured_in[counts.first_own : counts.end_node] = NONE
    part.bounds[counts.first_own : counts.end_node] = MOST_UNITS
    if len(part.log.attributes):
        for node in range(counts.first_own, counts.end_node):
            if not is_candidate(part, node):
                part.bounds[node] = 0


@entry
def make_pass(part: Part, method: int, number: int) -> None:
    """Make the pass with this number, from 0. Any pass before it must have been pooled.

    Under BY_PATHS it leaves nothing in `other_sums`.
    """
    if number == 0:
        _sum_first_hops(part, method == WHERE_PATHS_MEET)
        return
    _keep_sums(part, method == WHERE_PATHS_MEET)
    if number == 1:
        _sum_both_hops(part, method == WHERE_PATHS_MEET)
    else:
        _name_lone_pairs(part)


@entry
def lower_bounds(part: Part, method: int, total_missed: int) -> None:
    """Lower each owned node's bound to what the pooled passes prove.

    `total_missed` is the weight that the seeds miss in the whole graph, in units.
    """
    if method == WITHOUT_RETURNS:
        _drop_returns(part)
    for node in range(part.counts.first_own, part.counts.end_node):
        gain_beyond = min(part.sums[node], total_missed)  # at nodes other than itself
        if method == WHERE_PATHS_MEET and gain_beyond > _CROWDED_SHARE * total_missed:
            gain_beyond = min(gain_beyond, _bound_by_exposure(part, node, total_missed))
        bound = min(whole_units(part.missed[node]) + gain_beyond, total_missed)
        part.bounds[node] = min(part.bounds[node], bound)


@entry
def set_bounds(part: Part, label_ids: Array, bounds: Array) -> None:
    """Replace the bounds of some nodes that the part owns."""
    for place in range(len(label_ids)):
        part.bounds[part.node_of_id[label_ids[place]]] = bounds[place]


@entry
def list_highest(part: Part, entries: Array) -> int:
    """Fill `entries` with the owned nodes that have the highest bounds, and return how many.

    Nodes with a bound of 0 are left out, and of equal bounds the elder goes in. An entry's key is
    minus the bound, its tie is the node's age, and its item is the label id. They are in no order.
    """
    capacity = len(entries)
    # While selecting, keys and ties have the opposite signs. So the worst node is on top of the
    # heap, where a better one can replace it once the heap is full.
    size = 0
    least_bound = 1
    for node in range(part.counts.first_own, part.counts.end_node):
        bound = part.bounds[node]
        if bound < least_bound:
            continue
        tie = -part.ages[node]
        if size < capacity:
            size = heap.push(entries, size, key=bound, tie=tie, item=part.ids[node])
        elif bound > entries[0].key or tie > entries[0].tie:
            heap.put(entries[0], key=bound, tie=tie, item=part.ids[node])
            heap.sift_down(entries, size, 0)
        if size == capacity:
            least_bound = entries[0].key

    for listed in entries[:size]:
        listed.key = -listed.key
        listed.tie = -listed.tie
    return size


@inline
def _clear_sums(part: Part, end_node: int, clears_both: bool) -> None:
    part.sums[part.counts.first_node : end_node] = 0
    if clears_both:
        part.other_sums[part.counts.first_node : end_node] = 0


@kernel
def _sum_first_hops(part: Part, wants_excess: bool) -> None:
    """Put this part's terms of each node's `onward` in `sums`, and of `excess` in `other_sums`."""
    _clear_sums(part, part.counts.end_node, wants_excess)
    prefetches = is_large(part)
    for node in sources_in(part):
        idle = part.idle[node]
        onward = 0  # it cannot overflow, since no two of a node's pairs have the same target
        excess = 0
        for place in range(part.starts[node], part.starts[node + 1]):
            if prefetches:
                prefetch(part.missed, target_ahead(part, place))
            pair = part.pairs[unsigned(place)]
            share = share_of(pair, idle)
            taken = part.missed[unsigned(pair.target)] * share
            onward += whole_units(taken)
            if wants_excess:
                excess = _add_term(excess, taken * share / max(2 * (1 - share), TINY))
        part.sums[node] = onward
        if wants_excess:
            part.other_sums[node] = excess


@kernel
def _keep_sums(part: Part, wants_excess: bool) -> None:
    """Copy the owned nodes' pooled sums to `reaches`, since the next pass writes over them."""
    for node in range(part.counts.first_own, part.counts.end_node):
        part.reaches[node].onward = _as_amount(part.sums[node])
        if wants_excess:
            part.reaches[node].excess = _as_amount(part.other_sums[node])


@kernel
def _sum_both_hops(part: Part, wants_excess: bool) -> None:
    """Sum over each node's paths of one and two hops. An owner starts from the first hop's sums."""
    _clear_sums(part, part.counts.first_own, wants_excess)
    prefetches = is_large(part)
    for node in sources_in(part):
        by_paths = part.sums[node]
        excess = part.other_sums[node] if wants_excess else 0
        for place in range(part.starts[node], part.starts[node + 1]):
            if prefetches:
                prefetch(part.reaches, target_ahead(part, place))
            pair = part.pairs[unsigned(place)]
            reach = part.reaches[unsigned(pair.target)]
            by_paths = capped_sum(by_paths, whole_units(pair.chance * reach.onward))
            if wants_excess:
                excess = _add_term(excess, pair.chance * pair.chance * reach.excess)
        part.sums[node] = by_paths
        if wants_excess:
            part.other_sums[node] = excess


@kernel
def _name_lone_pairs(part: Part) -> None:
    """Where a node has just one pair here, put its target's id and its chance in the node's sums.

    If that is the node's only pair in all the parts, pooling adds only zeros to those.
    """
    _clear_sums(part, part.counts.end_node, True)
    for node in sources_in(part):
        pairs = pairs_of(part, node)
        if len(pairs) == 1:
            part.sums[node] = part.ids[pairs[0].target]
            part.other_sums[node] = int(pairs[0].chance * _UNITS_IN_CERTAINTY)


@kernel
def _drop_returns(part: Part) -> None:
    """Put each owned node's sum over its paths in `sums`, less any path that comes straight back.

    Otherwise every node that has pairs only to and from a hub would seem to gain more than it does,
    and each of them would be measured. `_name_lone_pairs` has named such a node's hub.
    """
    counts = part.counts
    for hub in sources_in(part):
        for back in pairs_of(part, hub):
            node = back.target
            if part.degrees[node] == 1 and part.sums[node] == part.ids[hub]:
                chance = part.other_sums[node] / _UNITS_IN_CERTAINTY
                returned = part.missed[node] * share_of(back, part.idle[hub])
                part.reaches[node].onward -= chance * returned
    for node in range(counts.first_own, counts.end_node):
        part.sums[node] = _add_term(0, max(part.reaches[node].onward, 0.0))


@inline
def _bound_by_exposure(part: Part, node: int, total_missed: int) -> int:
    """Bound what a node gains at other nodes, however its paths meet.

    Paths that take shares y of a node's `missed` leave exp(-z) of it, where the *exposure* z is the
    sum of -log(1 - y). By Jensen's inequality, the gain is largest if the exposure is spread evenly
    over all the weight that is missed.
    """
    exposure = _as_amount(part.sums[node]) + _as_amount(part.other_sums[node])
    return whole_units(total_missed * (1 - _exp_of_minus(exposure / total_missed)))


@inline
def _exp_of_minus(z: float) -> float:
    """Return just under exp(-z), as (1 - z/n)^n. Unlike `exp`, it is the same on every machine."""
    power = max(0.0, 1 - z / (1 << _SQUARINGS))
    for _ in range(_SQUARINGS):
        power *= power
    return power


@inline
def _add_term(total: int, term: float) -> int:
    """Add a term of any size to a capped sum."""
    return capped_sum(total, whole_units(min(term, float(MOST_UNITS))))


@inline
def _as_amount(total: int) -> float:
    """Return a capped sum as a float. One that has reached its cap may truly be of any size."""
    return _BEYOND_ANY_WEIGHT if total == MOST_UNITS else float(total)
