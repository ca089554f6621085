"""Filtering nodes by thresholds: lines 8 to 11 of Algorithm 1, for all of a shard's sets at once.

A set is *open* while it has fewer than k seeds, and then *admits* any candidate whose gain reaches
its threshold. `bits` has a bit for each of some sets. A node's *shortfall* for a set is the
threshold less its gain, and its *slack* is at most its least shortfall for any open set.

Most nodes are refused by their slack, or by a bound on their gains, with no traversal. Of the rest,
many may lead into the same large part of the view. The *memo* remembers the nodes that one large
traversal visited, and the gains that it found. No later traversal can find more gain among those
nodes, so it can often skip them and add the memo's gains as a bound.

A `batch` lists the edges that have just joined the sieve's view. The *eldest* node is the one with
the lowest rank. A *hub* is a node with many edges into it, and its *credit* is growth that its
ancestors' bounds allow for in advance. `state` describes the sieve's `head` and `marks`.

A node's `cover` has a bit for each set that reaches the node. A set is *saturated* at a node if it
reaches the node with no hop used up, so that the node can add nothing to it.
`graph.counts.hops` is the hop limit, or 0 if there is none.
"""

from typing import NamedTuple

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.affected import gather_affected
from tdn_ray.kernels.sieve.hubs import least_threshold, sole_hub_after
from tdn_ray.kernels.sieve.reach import (
    cover_from,
    known_spread,
    measure_gains,
    measure_gains_skipping,
    saturated_sets,
)
from tdn_ray.kernels.sieve.state import (
    HAS_CREDIT,
    Scratch,
    Sieve,
    cancel_credit,
    in_layer,
    mark_to_edit,
    own_bound,
    sets_covering_pivot,
    slack_of,
    spread_bound,
    spread_via_pivot,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE

_LEAST_MEMO_NODES = 32  # a traversal that visits fewer is not worth remembering
_NO_MARGIN = 0  # see `_assess`


class _GainBound(NamedTuple):
    """A bound on a node's gains, in two parts. The pivot is a node whose spread is kept exactly."""

    own: int  # what it may add to any set
    via_pivot: int  # what it may add besides, by reaching the pivot
    sets_with_pivot: int  # the sets that reach the pivot already, and so cannot gain that


@kernel
def offer(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Offer the candidates whose gain `batch` may have raised to the open sets, eldest first.

    Each candidate becomes a seed of the sets that admit it.
    """
    affected_count = gather_affected(graph, sieve, scratch, batch)
    waiting_count = _queue_by_age(graph, sieve, scratch, affected_count)
    # The view has changed, so the memo is out of date. A new memo stays good through the admissions
    # below, since they only lower gains.
    scratch.gains_memo.stamp = NONE
    scratch.gains_memo.allowance = 0

    ranking = scratch.ranking
    while waiting_count:
        node = ranking[0].item
        offered = ranking[0].tie
        waiting_count = heap.pop(ranking, waiting_count)
        if not _may_qualify(graph, sieve, node, offered):  # earlier nodes may have filled the sets
            continue
        admitting = _admitting_sets(graph, sieve, scratch, node)
        if not admitting:
            continue
        is_last_node_ever = sieve.head.is_final and waiting_count == 0  # no batch follows this one
        if is_last_node_ever:
            _admit_last(sieve, scratch, node, admitting)
        else:
            admit(graph, sieve, scratch, node, admitting)


@inline
def _queue_by_age(graph: Graph, sieve: Sieve, scratch: Scratch, affected_count: int) -> int:
    """Make `scratch.ranking` a heap of the affected nodes that may qualify. Return its size.

    An entry's key is the node's rank. No two nodes have the same rank, so the entry's `tie` is free
    to carry the sets to which the node is offered. Those sets are cleared from `scratch.visits`.
    """
    lowest_threshold = least_threshold(sieve, sieve.head.open_sets)  # for a quick first test
    size = 0
    for node in scratch.found[:affected_count]:
        offered = scratch.visits[node].offered
        if spread_bound(graph, sieve, node) >= lowest_threshold and _may_qualify(
            graph, sieve, node, offered
        ):
            heap.put(scratch.ranking[size], graph.nodes[node].rank, offered, node)
            size += 1
        scratch.visits[node].offered = 0
        # Under a hop limit a node has further visits, one in each layer.
        for layer in range(1, graph.counts.hops):
            scratch.visits[in_layer(graph, node, layer)].offered = 0
    heap.heapify(scratch.ranking, size)
    return size


@inline
def _may_qualify(graph: Graph, sieve: Sieve, node: int, bits: int) -> bool:
    """Return whether a set in `bits` might admit a node, as far as its slack and bounds tell."""
    if slack_of(sieve, node) > 0 or not graph.nodes[node].is_candidate:
        return False
    bound = _gain_bound(graph, sieve, node)
    may_gain = bits & sieve.head.open_sets & ~saturated_sets(graph, sieve, node)
    for bit in each_bit(may_gain):  # noqa: SIM110 (numba cannot compile `any` over a generator)
        if _least_shortfall(graph, sieve, bit, bound) <= 0:
            return True
    return False


@inline
def _gain_bound(graph: Graph, sieve: Sieve, node: int) -> _GainBound:
    return _GainBound(
        own_bound(graph, sieve, node), spread_via_pivot(sieve, node), sets_covering_pivot(sieve)
    )


@inline
def _least_shortfall(graph: Graph, sieve: Sieve, bit: int, bound: _GainBound) -> int:
    """Return by how much a gain within this bound must miss a set's threshold."""
    has_pivot = (bound.sets_with_pivot >> bit) & 1
    most_gain = bound.own if has_pivot else bound.own + bound.via_pivot
    # Under a hop limit the bound is often loose, so cap it at the weight that the set does not yet
    # reach. Do not cap it if any hub may have credit, which allows for nodes that are yet to come.
    if graph.counts.hops and not sieve.head.used_bits & HAS_CREDIT:
        most_gain = min(most_gain, graph.counts.weight - sieve.sets[bit].value)
    return sieve.sets[bit].threshold - most_gain


@inline
def _admitting_sets(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> int:
    """Return the open sets for which a node's gain is enough.

    Many nodes may lead only to one hub. Each gains at most its own weight more than the hub does,
    so the hub's slack can rule out, for all of them, the sets that do not reach the hub.

    This stores a new slack for the node, and sometimes for the hub too.
    """
    bits = sieve.head.open_sets
    slack = FOREVER  # the node's slack for the sets that the hub rules out; so far there are none
    hub = sole_hub_after(graph, sieve, node)
    if hub != NONE and bits & ~sieve.marks[hub].cover:  # some open set does not reach the hub
        weight = graph.nodes[node].weight
        if slack_of(sieve, hub) <= weight:  # assessing the hub again may give it more slack
            margin = max(weight, 1)  # a margin of 0 would mean that the hub is to be admitted
            _assess(graph, sieve, scratch, hub, bits, slack, margin)
        if slack_of(sieve, hub) > weight:
            bits &= sieve.marks[hub].cover  # only the sets that reach the hub are left
            slack = slack_of(sieve, hub) - weight
    return _assess(graph, sieve, scratch, node, bits, slack, _NO_MARGIN)


@kernel
def _assess(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int, slack: int, margin: int
) -> int:
    """Return the sets among `bits` that would admit a node, and store the node's new slack.

    `slack` is the node's slack for the sets that are not in `bits`. If `margin` is 0, the caller
    admits the node to the sets that are returned. Otherwise the caller only wants to show that the
    slack is above `margin`, so a gain is measured unless a bound leaves a shortfall above `margin`.
    """
    bound = _gain_bound(graph, sieve, node)
    # A set that opens later will ask for a gain of at least `next_delta`.
    slack = min(slack, sieve.head.next_delta - bound.own - bound.via_pivot)

    doubtful = 0  # the sets that the bound does not rule out
    for bit in each_bit(bits & ~saturated_sets(graph, sieve, node)):
        shortfall = _least_shortfall(graph, sieve, bit, bound)
        if shortfall > margin:
            slack = min(slack, shortfall)
        else:
            doubtful |= 1 << bit

    _find_gains(graph, sieve, scratch, node, doubtful, margin)
    admitting = 0
    for bit in each_bit(doubtful):
        shortfall = sieve.sets[bit].threshold - scratch.gains[bit]
        if shortfall <= 0:
            admitting |= 1 << bit
        stays_outside = shortfall > 0 or margin > 0  # with a margin, the caller admits no node
        if stays_outside:
            slack = min(slack, shortfall)

    # With no hop limit, a hub keeps its credit in its slack, which is about to be replaced.
    if not graph.counts.hops:
        cancel_credit(sieve.marks, scratch, node)
    # The pivot's spread is added here, and `slack_of` subtracts it again. So the slack of a node
    # that reaches the pivot shrinks as that spread grows.
    mark_to_edit(sieve.marks, scratch, node).slack = max(slack, 0) + spread_via_pivot(sieve, node)
    return admitting


@inline
def _find_gains(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int, margin: int
) -> None:
    """Put in `scratch.gains` what a node would add to each set in `bits`.

    An upper bound may stand in for a gain, if that bound leaves a shortfall above `margin`.
    A large traversal that finds exact gains may become the memo.
    """
    # What a node adds to an empty set is its spread, which may be known without a traversal.
    spread = known_spread(graph, sieve, node)
    known_sets = 0 if spread == NONE else bits & ~sieve.head.used_bits  # they have no seeds yet
    unknown_sets = bits & ~known_sets

    # Try a traversal that skips the memo's nodes. If skipping left some gains too low, and the
    # memo's gains do not rule those sets out, traverse again in full.
    memo_stamp = scratch.gains_memo.stamp
    visited_count, sets_cut_short = measure_gains_skipping(
        graph, sieve, scratch, node, unknown_sets, memo_stamp
    )
    is_exact = not sets_cut_short
    if sets_cut_short and not _refuse_by_memo(sieve, scratch, sets_cut_short, margin):
        visited_count = measure_gains(graph, sieve, scratch, node, unknown_sets)
        is_exact = True
    # Under a hop limit there is no memo: another node may reach farther through the same nodes.
    if is_exact and visited_count >= _LEAST_MEMO_NODES and not graph.counts.hops:
        _update_memo(scratch, unknown_sets, visited_count)

    for bit in each_bit(known_sets):
        scratch.gains[bit] = spread


@inline
def _refuse_by_memo(sieve: Sieve, scratch: Scratch, bits: int, margin: int) -> bool:
    """Add the memo's gains to those just measured. Return whether all shortfalls exceed `margin`.

    If they do not, `scratch.gains` is left in no useful state.
    """
    if bits & ~scratch.gains_memo.bits:  # the memo has no gains for some of these sets
        return False
    for bit in each_bit(bits):
        scratch.gains[bit] += scratch.memo_gains[bit]
        if sieve.sets[bit].threshold - scratch.gains[bit] <= margin:
            return False
    return True


@inline
def _update_memo(scratch: Scratch, bits: int, visited_count: int) -> None:
    """Charge the traversal that has just ended to the memo's allowance of visits.

    If that uses up the allowance, this traversal becomes the memo. So a large memo is not given up
    for the first small traversal that comes along.
    """
    memo = scratch.gains_memo
    memo.allowance -= visited_count
    if memo.allowance > 0:
        return
    memo.stamp = scratch.tally.stamp
    memo.bits = bits
    memo.allowance = visited_count // 2
    for bit in each_bit(bits):
        scratch.memo_gains[bit] = scratch.gains[bit]


@inline
def admit(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int) -> None:
    """Make `node` a seed of the sets in `bits`."""
    cover_from(graph, sieve, scratch, node, bits, graph.counts.hops)
    _add_seed(sieve, node, bits)


@inline
def _admit_last(sieve: Sieve, scratch: Scratch, node: int, bits: int) -> None:
    """Admit the last node that a sieve will ever be offered, with no traversal.

    The node's gains must be in `scratch.gains`. The marks are left as they are, since no one will
    ask which nodes it reaches.
    """
    _add_seed(sieve, node, bits)
    for bit in each_bit(bits):
        sieve.sets[bit].value += scratch.gains[bit]


@inline
def _add_seed(sieve: Sieve, node: int, bits: int) -> None:
    """List a node among the seeds of the sets in `bits`, and close those that it fills."""
    sieve.head.used_bits |= bits
    for bit in each_bit(bits):
        seed_set = sieve.sets[bit]
        sieve.seeds[bit, seed_set.size] = node
        seed_set.size += 1
        if seed_set.size == sieve.head.k:
            sieve.head.open_sets &= ~(1 << bit)
