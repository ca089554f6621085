"""An instance's small state: its expiry, delta and seeds. The live graph implies the rest.

It is the one form in which instances are moved between actors, recovered and checkpointed.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from tdn_ray.algorithms.state import Nodes
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.admission import admit
from tdn_ray.kernels.sieve.delta import raise_delta, recompute_delta
from tdn_ray.kernels.sieve.grid import Grid, bit_of
from tdn_ray.kernels.sieve.rows import clear
from tdn_ray.kernels.sieve.state import sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import SETS_PER_SHARD


class InstanceState(TypedDict):
    expiry: int
    delta: int
    value: int
    sets: list[tuple[int, list[int]]]  # a threshold's index, and its seeds' label ids in order


def export_shard(workspace: Workspace, store: GraphStore, row: int) -> InstanceState:
    head = workspace.pool.heads[row]
    sets = workspace.pool.sets[row]
    seeds = workspace.pool.seeds[row]
    active, indices, sizes = int(head["active"]), sets["index"].tolist(), sets["size"].tolist()
    bits = [bit for bit in range(SETS_PER_SHARD) if active >> bit & 1]
    return {
        "expiry": int(head["until"]),
        "delta": int(head["delta"]),
        "value": int(sets["value"][bits].max(initial=0)),
        "sets": [
            (indices[bit], Nodes(store.ids_of(seeds[bit, : sizes[bit]]).tolist())) for bit in bits
        ],
    }


def join_shards(shards: Sequence[InstanceState]) -> InstanceState:
    sets = sorted(each for shard in shards for each in shard["sets"])
    return {**shards[0], "value": max(shard["value"] for shard in shards), "sets": sets}


def restore_shard(
    workspace: Workspace, store: GraphStore, grid: Grid, row: int, shard: int, state: InstanceState
) -> None:
    # A node that several sets took in the same round is traversed once for all of them.
    bits_of: defaultdict[tuple[int, int], int] = defaultdict(int)
    for index, seeds in state["sets"]:
        if index % grid.shards == shard:
            for pick in enumerate(seeds):
                bits_of[pick] |= 1 << bit_of(grid, index)
    picks = np.array(
        [(label_id, bits) for (_, label_id), bits in sorted(bits_of.items())], np.int64
    )
    picks = picks.reshape(-1, 2)
    picks[:, 0] = store.nodes_of(picks[:, 0])
    _restore(workspace, grid, row, shard, state["expiry"], state["delta"], picks)


@entry
def _restore(
    workspace: Workspace, grid: Grid, row: int, shard: int, expiry: int, delta: int, picks: Array
) -> None:
    graph, scratch = workspace.updater.graph, workspace.scratch
    sieve = sieve_at(workspace.pool, row)
    clear(graph, sieve, scratch)
    sieve.head.shard, sieve.head.until = shard, expiry
    raise_delta(graph, sieve, scratch, grid, delta)
    for pick in range(len(picks)):
        admit(graph, sieve, scratch, picks[pick, 0], picks[pick, 1])
    recompute_delta(graph, sieve, scratch, grid)
