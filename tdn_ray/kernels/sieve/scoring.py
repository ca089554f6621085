"""For baselines that choose seeds their own way: listing the live nodes, and exact scoring."""

from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.sieve.admission import admit
from tdn_ray.kernels.sieve.proposals import propose
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.state import Scratch, begin_undoable, open_set, sieve_at, undo
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER


@entry
def list_nodes(graph: Graph, scratch: Scratch, found: Array) -> int:
    """List the live nodes in the order of their live edges, which no resume changes."""
    stamp, count = new_stamp(scratch), 0
    for edge in graph.edges[: graph.counts.logged]:
        if edge.expiry >= graph.counts.now:
            for node in (edge.source, edge.target):
                if scratch.visits[node].stamp != stamp:
                    scratch.visits[node].stamp = stamp
                    found[count] = node
                    count += 1
    return count


@entry
def keep_candidates(graph: Graph, nodes: Array) -> int:
    """Move the candidates among these nodes to the front, in order, and count them."""
    if graph.counts.candidates == graph.counts.nodes:
        return len(nodes)
    count = 0
    for node in nodes:
        nodes[count] = node
        count += graph.nodes[node].is_candidate
    return count


@entry
def answer_with(workspace: Workspace, seeds: Array, cursor: PieceCursor) -> None:
    """Give the answer that is due with these seeds and their spread in the live graph."""
    graph, sieve = workspace.updater.graph, sieve_at(workspace.pool, 0)
    sieve.head.born_by, sieve.head.until = FOREVER, graph.counts.now
    point = begin_undoable(workspace.scratch)
    open_set(sieve, 0, 1, 0)
    for node in seeds:
        admit(graph, sieve, workspace.scratch, node, 1)
    propose(graph, sieve, 0, sieve.sets[0].value, cursor)
    undo(sieve.marks, workspace.scratch, point)
