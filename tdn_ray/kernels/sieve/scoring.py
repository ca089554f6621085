"""Giving the answer that is due: from a sieve's best set, or with seeds that a baseline has chosen.

Several sieves may each *propose* a set for one answer, which keeps the set with the highest
*score*. That is usually the set's value, the weight that its seeds reach.

An answer is *due* when the graph has been updated to the answer's step. A sieve knows each of its
sets by a *bit*, and a set's `index` rises with its threshold. A *candidate* is a node that may be a
seed. A sieve's *view* is the edges that it has seen.
"""

from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.sieve.admission import admit
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.state import Scratch, Sieve, begin_undoable, open_set, sieve_at, undo
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE


@inline
def best_set(sieve: Sieve) -> int:
    """Return the bit of the set with the highest value and then the highest threshold, or NONE."""
    best = NONE
    best_merit = (NONE, NONE)
    for bit in each_bit(sieve.head.active_sets):
        merit = (sieve.sets[bit].value, sieve.sets[bit].index)
        if merit > best_merit:
            best = bit
            best_merit = merit
    return best


@inline
def best_value(sieve: Sieve) -> int:
    """Return the highest value of a sieve's sets, or 0 if it has none."""
    best = best_set(sieve)
    return 0 if best == NONE else sieve.sets[best].value


@inline
def propose_best(graph: Graph, sieve: Sieve, cursor: PieceCursor) -> None:
    """Propose the best set of a sieve whose view is the live graph, with a bound on the optimum."""
    best = best_set(sieve)
    if best != NONE:
        propose(graph, sieve, best, sieve.sets[best].value, cursor)
    answer = cursor.answers[cursor.upcoming.answer]
    answer.upper_bound = min(answer.upper_bound, _optimum_bound(graph, sieve))


@kernel
def propose(graph: Graph, sieve: Sieve, bit: int, score: int, cursor: PieceCursor) -> None:
    """Make a set the answer that is due, unless the answer has a better set already.

    Of two sets with one score, the one with the higher threshold is the better.
    """
    due = cursor.upcoming.answer
    answer = cursor.answers[due]
    seed_set = sieve.sets[bit]
    # An answer's `threshold` is the index of its set's threshold.
    if (score, seed_set.index) > (answer.score, answer.threshold):
        answer.score = score
        answer.threshold = seed_set.index
        answer.size = seed_set.size
        answer.spread = seed_set.value
        for position in range(seed_set.size):
            cursor.seeds[due, position] = graph.nodes[sieve.seeds[bit, position]].label_id


@inline
def _optimum_bound(graph: Graph, sieve: Sieve) -> int:
    """Return a bound on the optimum, for a sieve whose view is the live graph.

    Every candidate's spread is below `next_delta`. Its gain is below the threshold of each set that
    has room for a seed, so k candidates add at most k (threshold - 1) to such a set.
    """
    head = sieve.head
    total = graph.counts.weight
    most_gain = total // head.k + 1  # a cap against overflow: k times this is above the total
    bound = min(total, head.k * min(head.next_delta - 1, most_gain))
    for bit in each_bit(head.open_sets):
        seed_set = sieve.sets[bit]
        bound = min(bound, seed_set.value + head.k * min(seed_set.threshold - 1, most_gain))
    return bound


# For the baselines, which choose their seeds in their own way.


@entry
def list_nodes(graph: Graph, scratch: Scratch, found: Array) -> int:
    """Put the live nodes in `found`, and return their number.

    They come in the order in which their live edges arrived, which is the same after a resume.
    """
    stamp = new_stamp(scratch)
    count = 0
    for edge in graph.edges[: graph.counts.logged]:
        if edge.expiry < graph.counts.now:
            continue
        for node in (edge.source, edge.target):
            if scratch.visits[node].stamp != stamp:
                scratch.visits[node].stamp = stamp
                found[count] = node
                count += 1
    return count


@entry
def keep_candidates(graph: Graph, nodes: Array) -> int:
    """Move the candidates among these nodes to the front, in order. Return their number."""
    if graph.counts.candidates == graph.counts.nodes:  # every live node is a candidate
        return len(nodes)
    count = 0
    for node in nodes:
        nodes[count] = node
        count += graph.nodes[node].is_candidate  # a filter with no branch
    return count


@entry
def answer_with(workspace: Workspace, seeds: Array, cursor: PieceCursor) -> None:
    """Give the answer that is due with these seeds and their spread in the live graph.

    The spread is found by making them a set of the first sieve, whose marks are then put back.
    """
    graph = workspace.updater.graph
    sieve = sieve_at(workspace.pool, 0)
    sieve.head.born_by = FOREVER  # the view is all the live edges
    sieve.head.until = graph.counts.now
    undo_point = begin_undoable(workspace.scratch)
    bit = 0
    open_set(sieve, bit, 1, 0)  # with a threshold of 1, and the index 0
    for node in seeds:
        admit(graph, sieve, workspace.scratch, node, 1 << bit)
    propose(graph, sieve, bit, sieve.sets[bit].value, cursor)
    undo(sieve.marks, workspace.scratch, undo_point)
