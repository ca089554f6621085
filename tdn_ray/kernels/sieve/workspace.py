"""The workspace: a pool of sieves and their scratch space, kept large enough for the graph."""

from typing import NamedTuple

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.graph.adjacency import GraphUpdater
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.state import (
    EdgeScratch,
    Pool,
    Scratch,
    new_edge_scratch,
    new_pool,
    new_scratch,
)
from tdn_ray.model.constants import FOREVER


@by_reference
class Workspace(NamedTuple):
    updater: GraphUpdater
    pool: Pool
    scratch: Scratch
    edge_scratch: EdgeScratch


def new_workspace(store: GraphStore, rows: int, k: int, undo_depth: int) -> Workspace:
    return Workspace(
        store.updater,
        new_pool(rows, store.hops + 1, store.node_room, k),
        new_scratch(store.hops + 1, store.node_room, undo_depth),
        new_edge_scratch(store.edge_room),
    )


def resize(workspace: Workspace, store: GraphStore, rows: int = 0) -> Workspace:
    """The same sieves, with room for the graph as now reserved and for at least `rows` of them."""
    _, pool, scratch, edge_scratch = workspace
    old_rows, old_nodes, layers = len(pool.heads), len(scratch.queue), store.hops + 1
    if rows > old_rows or store.node_room > old_nodes:
        pool = new_pool(max(rows, old_rows), layers, store.node_room, int(pool.heads["k"][0]))
        # Untouched pages cost no memory, so copy only what is in use.
        slots = min(old_nodes, store.updater.graph.counts["slots"])
        size = workspace.pool.sets["size"].max()
        pool.heads[:old_rows], pool.sets[:old_rows] = workspace.pool.heads, workspace.pool.sets
        touched = pool.heads["touched"]
        touched[touched > 0] = FOREVER  # their lists are not copied
        pool.seeds[:old_rows, :, :size] = workspace.pool.seeds[:, :, :size]
        for layer, marks in enumerate(workspace.pool.marks.reshape(-1, old_nodes)[:, :slots]):
            if any(marks[field].any() for field in marks.dtype.names):
                pool.marks.reshape(-1, store.node_room)[layer, :slots] = marks
    if store.node_room > old_nodes:
        undo_depth = len(scratch.undo) // (layers * old_nodes)
        log = scratch.undo[: scratch.tally["undo_size"]].copy()
        log["place"] += log["place"] // old_nodes * (store.node_room - old_nodes)
        scratch = new_scratch(layers, store.node_room, undo_depth)._replace(tally=scratch.tally)
        scratch.undo[: len(log)] = log
    if store.edge_room != len(edge_scratch.ranking):
        edge_scratch = new_edge_scratch(store.edge_room)
    return Workspace(store.updater, pool, scratch, edge_scratch)
