"""Filtering nodes by thresholds: the heart of SieveADN, for all of a shard's sets at once."""

from tdn_ray.kernels import heap
from tdn_ray.kernels.bits import bit_count, lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.graph.views import in_view
from tdn_ray.kernels.sieve.hubs import enlist_beyond_hubs, is_hub, least_thresholds, sole_hub_after
from tdn_ray.kernels.sieve.reach import (
    cancel_credit,
    cover,
    first_distance_end,
    known_spread,
    measure_gains,
    saturated,
    view_of,
)
from tdn_ray.kernels.sieve.state import (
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
from tdn_ray.model.sentinels import FOREVER, NONE

_FEW = 4  # nodes, which are sooner checked against each threshold than against the least


@kernel
def offer(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Offer the candidates whose gain `batch` may have raised to the open sets, eldest first."""
    ranking, size, count = scratch.ranking, 0, _gather_affected(graph, sieve, scratch, batch)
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
        if own + (0 if with_pivot >> bit & 1 else pivot) >= sieve.sets[bit].threshold:
            return True
        bits &= bits - 1
    return False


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
    hub, weight, bits = (
        sole_hub_after(graph, sieve, node),
        graph.nodes[node].weight,
        sieve.head.open,
    )
    slack = FOREVER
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
        shortfall = sieve.sets[bit].threshold - own - (0 if with_pivot >> bit & 1 else pivot)
        doubtful |= (shortfall <= extra) << bit
        slack = min(slack, shortfall if shortfall > extra else slack)
        bits &= bits - 1
    _find_gains(graph, sieve, scratch, node, doubtful)
    while doubtful:
        bit = lowest_bit(doubtful)
        shortfall = sieve.sets[bit].threshold - scratch.gains[bit]
        enough |= (shortfall <= 0) << bit
        slack = min(slack, shortfall if shortfall > 0 or extra else slack)
        doubtful &= doubtful - 1
    cancel_credit(sieve.marks, scratch, node)
    edit(sieve.marks, scratch, node).slack = max(slack, 0) + through_pivot(sieve, node)
    return enough


@inline
def _find_gains(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int) -> None:
    spread = known_spread(graph, sieve, node)
    empty = bits & ~sieve.head.used if spread != NONE else 0
    measure_gains(graph, sieve, scratch, node, bits & ~empty)
    while empty:
        scratch.gains[lowest_bit(empty)] = spread
        empty &= empty - 1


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


@inline
def _gather_affected(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """List the nodes to offer in `scratch.found`, each with the sets that it is `offered` to.

    An edge raises gains only for sets that miss its target, and only of its source's ancestors.
    Besides, either of its ends may be a new node, which gains its own weight.
    """
    head, farthest, count = sieve.head, max(graph.counts.hops - 1, 0), 0
    for index in batch:
        edge = graph.edges[index]
        # The farther back an ancestor is, the fewer hops it has to spare at the target.
        for spare in range(farthest + 1):
            bits = head.open & ~sieve.marks[in_layer(graph, edge.target, spare)].cover
            count = _enlist_ancestors(
                graph, sieve, scratch, edge.source, bits, farthest - spare, count
            )
    # Only now: the walks above take a listed node's ancestors to be listed too.
    if head.open & head.unit or graph.counts.heaviest > 1:
        for index in batch:
            for node in (graph.edges[index].source, graph.edges[index].target):
                bits = _admitting(sieve, graph.nodes[node].weight) & ~sieve.marks[node].cover
                if bits:
                    count = _enlist(graph, scratch, node, bits, 0, count)
    # Credit differs from engine to engine, so the nodes beyond hubs are not counted as calls.
    return enlist_beyond_hubs(graph, sieve, scratch, count) if count else 0


@inline
def _enlist_ancestors(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int, spare: int, count: int
) -> int:
    """Stop at hubs, or under a hop limit `spare` hops from `start`. Returns the new count."""
    visits, queue, layer = scratch.visits, scratch.queue, in_layer(graph, 0, spare)
    if not bits & ~visits[layer + start].offered:
        return count
    count = _enlist(graph, scratch, start, bits, spare, count)
    born_from, born_by, until = view_of(graph, sieve)
    queue[0], done, queued, distance_end = start, 0, 1, first_distance_end(graph)
    while done < queued:
        if done == distance_end:
            if not spare:
                break
            spare, distance_end, layer = spare - 1, queued, in_layer(graph, 0, spare - 1)
        index = NONE if is_hub(graph, queue[done]) else graph.nodes[queue[done]].first_in
        done += 1
        while index != NONE and graph.edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[index]
            index = edge.next_in
            if in_view(edge, born_by, until) and bits & ~visits[layer + edge.source].offered:
                count = _enlist(graph, scratch, edge.source, bits, spare, count)
                queue[queued] = edge.source
                queued += 1
    return count


@inline
def _admitting(sieve: Sieve, gain: int) -> int:
    """The open sets for which this gain is enough."""
    if gain <= 1:
        return sieve.head.open & sieve.head.unit if gain else 0
    bits, found = sieve.head.open, 0
    while bits:
        found |= (sieve.sets[lowest_bit(bits)].threshold <= gain) << lowest_bit(bits)
        bits &= bits - 1
    return found


@inline
def _enlist(graph: Graph, scratch: Scratch, node: int, bits: int, spare: int, count: int) -> int:
    visit = scratch.visits[node]
    scratch.tally.oracle_calls += bit_count(bits & ~visit.offered) * graph.nodes[node].is_candidate
    if not visit.offered:
        scratch.found[count] = node
        count += 1
    visit.offered |= bits
    for layer in range(1, spare + 1):
        scratch.visits[in_layer(graph, node, layer)].offered |= bits
    return count


@inline
def best_set(sieve: Sieve) -> int:
    """The bit of the set with the highest value and then the highest threshold, or NONE."""
    best, merit, bits = NONE, (NONE, NONE), sieve.head.active
    while bits:
        seed_set = sieve.sets[lowest_bit(bits)]
        if (seed_set.value, seed_set.index) > merit:
            best, merit = lowest_bit(bits), (seed_set.value, seed_set.index)
        bits &= bits - 1
    return best


@inline
def optimum_bound(graph: Graph, sieve: Sieve) -> int:
    """A bound on the optimum, for a sieve whose view is the live graph.

    No candidate gains as much as an open set's threshold, so k add at most k (threshold - 1).
    """
    head, total = sieve.head, graph.counts.weight
    enough = total // head.k + 1  # k times any more would say nothing, and might overflow
    bound, bits = min(total, head.k * min(head.watch - 1, enough)), head.open
    while bits:
        seed_set = sieve.sets[lowest_bit(bits)]
        bound = min(bound, seed_set.value + head.k * min(seed_set.threshold - 1, enough))
        bits &= bits - 1
    return bound


@kernel
def propose(graph: Graph, sieve: Sieve, bit: int, score: int, cursor: PieceCursor) -> None:
    """Make a set the answer that is due, unless that has a better one."""
    answer, seed_set = cursor.answers[cursor.upcoming.answer], sieve.sets[bit]
    if bit != NONE and (score, seed_set.index) > (answer.score, answer.threshold):
        answer.score, answer.threshold = score, seed_set.index
        answer.size, answer.spread = seed_set.size, seed_set.value
        for position in range(seed_set.size):
            label = graph.nodes[sieve.seeds[bit, position]].label
            cursor.seeds[cursor.upcoming.answer, position] = label


@inline
def propose_best(graph: Graph, sieve: Sieve, cursor: PieceCursor) -> None:
    """Give the answer that is due from a sieve whose view is the live graph."""
    best, answer = best_set(sieve), cursor.answers[cursor.upcoming.answer]
    propose(graph, sieve, best, sieve.sets[best].value, cursor)
    answer.upper_bound = min(answer.upper_bound, optimum_bound(graph, sieve))
