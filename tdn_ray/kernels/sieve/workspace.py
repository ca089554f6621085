"""The workbench: a pool of sieves and their scratch space, kept large enough for the graph."""

from typing import NamedTuple

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.graph.adjacency import Network
from tdn_ray.kernels.graph.store import LiveGraph
from tdn_ray.kernels.sieve.state import (
    EdgeScratch,
    Pool,
    Scratch,
    new_edge_scratch,
    new_pool,
    new_scratch,
)


@by_reference
class Bench(NamedTuple):
    network: Network
    pool: Pool
    scratch: Scratch
    edge_scratch: EdgeScratch


def new_bench(live: LiveGraph, rows: int, k: int, nested_trials: int) -> Bench:
    return Bench(
        live.network,
        new_pool(rows, live.node_room, k),
        new_scratch(live.node_room, nested_trials),
        new_edge_scratch(live.edge_room),
    )


def refit(bench: Bench, live: LiveGraph, rows: int = 0) -> Bench:
    """The same sieves, with room for the graph as now reserved and for at least `rows` of them."""
    _, pool, scratch, edge_scratch = bench
    old_rows, old_nodes = pool.marks.shape
    if rows > old_rows or live.node_room > old_nodes:
        pool = new_pool(max(rows, old_rows), live.node_room, int(pool.heads["k"][0]))
        # Untouched pages cost no memory, so copy only what is in use.
        slots, size = live.network.graph.counts["slots"], bench.pool.sets["size"].max()
        pool.heads[:old_rows], pool.sets[:old_rows] = bench.pool.heads, bench.pool.sets
        pool.seeds[:old_rows, :, :size] = bench.pool.seeds[:, :, :size]
        for row, marks in enumerate(bench.pool.marks[:, :slots]):
            if any(marks[field].any() for field in marks.dtype.names):
                pool.marks[row, :slots] = marks
    if live.node_room > old_nodes:
        nested_trials, undo_size = len(scratch.undo) // old_nodes, scratch.tally["undo_size"]
        scratch = new_scratch(live.node_room, nested_trials)._replace(tally=scratch.tally)
        scratch.undo[:undo_size] = bench.scratch.undo[:undo_size]
    if live.edge_room != len(edge_scratch.ranking):
        edge_scratch = new_edge_scratch(live.edge_room)
    return Bench(live.network, pool, scratch, edge_scratch)
