"""Filtering nodes by thresholds: the heart of SieveADN, for all of a shard's sets at once."""

from tdn_ray.kernels import heap
from tdn_ray.kernels.bits import bit_count, lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.sieve.bounds import MOST_NODES, own_bound, spread_bound, through_pivot
from tdn_ray.kernels.sieve.reach import cover, in_view, measure_gains
from tdn_ray.kernels.sieve.state import BELOW, Scratch, Sieve, edit
from tdn_ray.model.arrays import Array
from tdn_ray.model.sentinels import FOREVER, NONE


@inline
def extend_cover(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Let every set reach on through the edges in `batch`, which have just joined the view."""
    marks, tracked = sieve.marks, sieve.head.active | BELOW
    for index in batch:
        edge = graph.edges[index]
        bits = marks[edge.source].cover & ~marks[edge.target].cover & tracked
        if bits:
            cover(graph, sieve, scratch, edge.target, bits)


@kernel
def offer(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Offer the nodes whose gain `batch` may have raised to the open sets, eldest first."""
    ranking, size = scratch.ranking, 0
    for position in range(_gather_candidates(graph, sieve, scratch, batch)):
        node = scratch.found[position]
        if _may_qualify(sieve, node, scratch.visits[node].offered):
            heap.put(ranking[size], graph.nodes[node].rank, scratch.visits[node].offered, node)
            size += 1
        scratch.visits[node].offered = 0
    heap.heapify(ranking, size)
    while size:
        node, bits = ranking[0].item, ranking[0].tie
        size = heap.pop(ranking, size)
        if _may_qualify(sieve, node, bits):
            _try_node(graph, sieve, scratch, node)


@inline
def _may_qualify(sieve: Sieve, node: int, bits: int) -> bool:
    mark = sieve.marks[node]
    bits &= sieve.head.open & ~mark.cover
    if mark.slack > through_pivot(sieve, node):
        return False
    while bits:
        if _gain_bound(sieve, node, lowest_bit(bits)) >= sieve.sets[lowest_bit(bits)].threshold:
            return True
        bits &= bits - 1
    return False


@inline
def _gain_bound(sieve: Sieve, node: int, bit: int) -> int:
    has_pivot = sieve.marks[max(sieve.head.pivot, 0)].cover >> bit & 1
    return own_bound(sieve.marks[node]) if has_pivot else spread_bound(sieve, node)


@inline
def _try_node(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> None:
    """Admit a node wherever its gain is enough, and note how far it falls short elsewhere."""
    # Any set that opens later will ask for at least `watch`.
    slack = min(sieve.head.watch - spread_bound(sieve, node), MOST_NODES)
    bits, doubtful, admitted = sieve.head.open & ~sieve.marks[node].cover, 0, 0
    while bits:
        bit = lowest_bit(bits)
        shortfall = sieve.sets[bit].threshold - _gain_bound(sieve, node, bit)
        doubtful |= (shortfall <= 0) << bit
        slack = min(slack, shortfall if shortfall > 0 else slack)
        bits &= bits - 1
    measure_gains(graph, sieve, scratch, node, doubtful)
    while doubtful:
        bit = lowest_bit(doubtful)
        shortfall = sieve.sets[bit].threshold - scratch.gains[bit]
        admitted |= (shortfall <= 0) << bit
        slack = min(slack, shortfall if shortfall > 0 else slack)
        doubtful &= doubtful - 1
    edit(sieve.marks, scratch, node).slack = max(slack, 0) + through_pivot(sieve, node)
    if admitted:
        admit(graph, sieve, scratch, node, admitted)


@inline
def admit(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bits: int) -> None:
    """Make `node` a seed of the sets in `bits`."""
    cover(graph, sieve, scratch, node, bits)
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
def _gather_candidates(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """List the candidates in `scratch.found`, each with the sets it is `offered` to.

    An edge raises gains only for sets that miss its target, and only of its source's ancestors.
    Besides, either of its ends may be a new node, with a gain of 1.
    """
    head, visits, queue, count = sieve.head, scratch.visits, scratch.queue, 0
    for index in batch:
        edge = graph.edges[index]
        bits = head.open & ~sieve.marks[edge.target].cover
        done = queued = 0
        if bits & ~visits[edge.source].offered:
            count = _enlist(scratch, edge.source, bits, count)
            queue[0], queued = edge.source, 1
        while done < queued:
            earlier = graph.nodes[queue[done]].first_in
            done += 1
            while earlier != NONE:
                link = graph.edges[earlier]
                earlier = link.next_in
                if in_view(link, head.born_by, head.until) and bits & ~visits[link.source].offered:
                    count = _enlist(scratch, link.source, bits, count)
                    queue[queued] = link.source
                    queued += 1
    # Only now: the walks above take a listed node's ancestors to be listed too.
    if head.open & head.unit:
        for index in batch:
            for node in (graph.edges[index].source, graph.edges[index].target):
                bits = head.open & head.unit & ~sieve.marks[node].cover
                if bits:
                    count = _enlist(scratch, node, bits, count)
    return count


@inline
def _enlist(scratch: Scratch, node: int, bits: int, count: int) -> int:
    visit = scratch.visits[node]
    scratch.tally.oracle_calls += bit_count(bits & ~visit.offered)
    if not visit.offered:
        scratch.found[count] = node
        count += 1
    visit.offered |= bits
    return count


@inline
def best_set(sieve: Sieve) -> int:
    """The bit of the set with the highest value and then the highest threshold, or NONE."""
    best, merit, bits = NONE, (0, FOREVER), sieve.head.active
    while bits:
        seed_set = sieve.sets[lowest_bit(bits)]
        if (seed_set.value, seed_set.index) > merit:
            best, merit = lowest_bit(bits), (seed_set.value, seed_set.index)
        bits &= bits - 1
    return best


@inline
def optimum_bound(graph: Graph, sieve: Sieve) -> int:
    """A bound on the optimum, for a sieve whose view is the live graph.

    No node gains as much as an open set's threshold, so k nodes add at most k (threshold - 1).
    """
    head, nodes = sieve.head, graph.counts.nodes
    bound, bits = min(nodes, head.k * min(head.watch - 1, nodes)), head.open
    while bits:
        seed_set = sieve.sets[lowest_bit(bits)]
        bound = min(bound, seed_set.value + head.k * (seed_set.threshold - 1))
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
