"""Filtering nodes by thresholds: the heart of SieveADN, for all of a shard's sets at once."""

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.affected import gather_affected
from tdn_ray.kernels.sieve.gains import find_gains, forget_measured
from tdn_ray.kernels.sieve.hubs import least_thresholds, sole_hub_after
from tdn_ray.kernels.sieve.reach import cancel_credit, cover, saturated
from tdn_ray.kernels.sieve.state import (
    HAS_CREDIT,
    Scratch,
    Sieve,
    edit,
    in_layer,
    own_bound,
    slack_of,
    spread_bound,
    through_pivot,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE

_FEW = 4  # nodes, which are sooner checked against each threshold than against the least


@kernel
def offer(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Offer the candidates whose gain `batch` may have raised to the open sets, eldest first."""
    ranking, size, count = scratch.ranking, 0, gather_affected(graph, sieve, scratch, batch)
    least = least_thresholds(sieve, sieve.head.open)[0] if count > _FEW else 0
    for node in scratch.found[:count]:
        bits = scratch.visits[node].offered
        if spread_bound(graph, sieve, node) >= least and _may_qualify(graph, sieve, node, bits):
            heap.put(ranking[size], graph.nodes[node].rank, bits, node)
            size += 1
        scratch.visits[node].offered = 0
        for layer in range(1, graph.counts.hops):
            scratch.visits[in_layer(graph, node, layer)].offered = 0
    heap.heapify(ranking, size)
    forget_measured(scratch)
    while size:
        node, bits = ranking[0].item, ranking[0].tie
        size = heap.pop(ranking, size)
        if _may_qualify(graph, sieve, node, bits):
            bits = _try_node(graph, sieve, scratch, node)
            if bits and sieve.head.is_final and not size:
                _admit_last(sieve, scratch, node, bits)
            elif bits:
                admit(graph, sieve, scratch, node, bits)


@inline
def _may_qualify(graph: Graph, sieve: Sieve, node: int, bits: int) -> bool:
    if slack_of(sieve, node) > 0 or not graph.nodes[node].is_candidate:
        return False
    bits &= sieve.head.open & ~saturated(graph, sieve, node)
    own, pivot, with_pivot = _gain_bounds(graph, sieve, node)
    while bits:
        bit = lowest_bit(bits)
        if _shortfall(graph, sieve, bit, own + (0 if with_pivot >> bit & 1 else pivot)) <= 0:
            return True
        bits &= bits - 1
    return False


@inline
def _shortfall(graph: Graph, sieve: Sieve, bit: int, bound: int) -> int:
    """By how much a gain within this bound must miss a set's threshold.

    Under a hop limit, sums over paths often come to more than all that the set has left to gain.
    """
    if graph.counts.hops and not sieve.head.used & HAS_CREDIT:
        bound = min(bound, graph.counts.weight - sieve.sets[bit].value)
    return sieve.sets[bit].threshold - bound


@inline
def _gain_bounds(graph: Graph, sieve: Sieve, node: int) -> tuple[int, int, int]:
    """The two parts of a bound on its gains, and the sets that already have the second."""
    with_pivot = sieve.marks[max(sieve.head.pivot, 0)].cover
    return own_bound(graph, sieve, node), through_pivot(sieve, node), with_pivot


@inline
def _try_node(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> int:
    """The sets for which a node's gain is enough.

    Of the many nodes that lead only to one hub, none gains more than its weight over the hub.
    """
    hub, weight = sole_hub_after(graph, sieve, node), graph.nodes[node].weight
    bits, slack = sieve.head.open, FOREVER
    if hub != NONE and bits & ~sieve.marks[hub].cover:
        if slack_of(sieve, hub) <= weight:
            _assess(graph, sieve, scratch, hub, bits, FOREVER, max(weight, 1))
        if slack_of(sieve, hub) > weight:
            bits, slack = bits & sieve.marks[hub].cover, slack_of(sieve, hub) - weight
    return _assess(graph, sieve, scratch, node, bits, slack, 0)


@kernel
def _assess(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int, slack: int, extra: int
) -> int:
    """Find the sets among `bits` that would admit a node, and note how far it falls short.

    `slack` is its slack for the other sets. With `extra`, it is not about to be admitted, and
    bounds are trusted only where they leave more than that.
    """
    own, pivot, with_pivot = _gain_bounds(graph, sieve, node)
    slack = min(slack, sieve.head.watch - own - pivot)  # a later set will ask for at least `watch`
    bits, doubtful, enough = bits & ~saturated(graph, sieve, node), 0, 0
    while bits:
        bit = lowest_bit(bits)
        shortfall = _shortfall(graph, sieve, bit, own + (0 if with_pivot >> bit & 1 else pivot))
        doubtful |= (shortfall <= extra) << bit
        slack = min(slack, shortfall if shortfall > extra else slack)
        bits &= bits - 1
    find_gains(graph, sieve, scratch, node, doubtful, extra)
    while doubtful:
        bit = lowest_bit(doubtful)
        shortfall = sieve.sets[bit].threshold - scratch.gains[bit]
        enough |= (shortfall <= 0) << bit
        slack = min(slack, shortfall if shortfall > 0 or extra else slack)
        doubtful &= doubtful - 1
    if not graph.counts.hops:  # its credit is kept in its slack
        cancel_credit(sieve.marks, scratch, node)
    edit(sieve.marks, scratch, node).slack = max(slack, 0) + through_pivot(sieve, node)
    return enough


@inline
def admit(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int) -> None:
    """Make `node` a seed of the sets in `bits`."""
    cover(graph, sieve, scratch, node, bits, graph.counts.hops)
    _add_seed(sieve, node, bits)


@inline
def _admit_last(sieve: Sieve, scratch: Scratch, node: int, bits: int) -> None:
    """Its gains have just been found, and no one will ask what it covers."""
    _add_seed(sieve, node, bits)
    while bits:
        sieve.sets[lowest_bit(bits)].value += scratch.gains[lowest_bit(bits)]
        bits &= bits - 1


@inline
def _add_seed(sieve: Sieve, node: int, bits: int) -> None:
    sieve.head.used |= bits
    while bits:
        bit = lowest_bit(bits)
        seed_set = sieve.sets[bit]
        sieve.seeds[bit, seed_set.size] = node
        seed_set.size += 1
        if seed_set.size == sieve.head.k:
            sieve.head.open &= ~(1 << bit)
        bits &= bits - 1
