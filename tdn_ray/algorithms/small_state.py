"""A SieveADN instance's small state: its expiry, delta and seeds. The live graph implies the rest.

An *instance* is one copy of SieveADN. Its small state is the one form in which it is moved between
processes, recovered and checkpointed. Seeds are stored by *label id*, since a node's place in the
graph may differ once the graph is rebuilt. *Delta* is the largest spread of one node, or any spread
that gives the same thresholds. The *grid* numbers all the thresholds that there could be.

In memory, each *shard* of an instance is a sieve in one *row* of the workspace's pool. A shard has
some of the instance's thresholds, with a set of seeds for each, and a *bit* stands for each set.
To *admit* a node is to make it a seed of some sets.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypedDict

import numpy as np

from tdn_ray.algorithms.state import Nodes
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.admission import admit
from tdn_ray.kernels.sieve.delta import raise_delta, recompute_delta
from tdn_ray.kernels.sieve.grid import Grid, bit_of
from tdn_ray.kernels.sieve.state import sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace, clear
from tdn_ray.model.arrays import Array, fields
from tdn_ray.model.constants import SETS_PER_SHARD

_ADMISSION = fields(node=np.int64, bits=np.int64)  # a node, and the sets that take it as a seed


class InstanceState(TypedDict):
    """The small state of an instance, or of one of its shards."""

    expiry: int  # it has seen the edges that live until this step
    delta: int  # the spread that settles which thresholds it has
    value: int  # the spread of its best set
    sets: list[tuple[int, list[int]]]  # a threshold's index in the grid, and its seeds in order


def export_instance(workspace: Workspace, store: GraphStore, rows: Iterable[int]) -> InstanceState:
    """Return the small state of the instance whose shards are in these rows."""
    return join_shards([export_shard(workspace, store, row) for row in rows])


def export_shard(workspace: Workspace, store: GraphStore, row: int) -> InstanceState:
    """Return the small state of the shard in a row."""
    head = workspace.pool.heads[row]
    sets = workspace.pool.sets[row]
    seeds = workspace.pool.seeds[row]
    active_sets = int(head["active_sets"])
    bits = [bit for bit in range(SETS_PER_SHARD) if active_sets & (1 << bit)]
    indices = sets["index"].tolist()
    sizes = sets["size"].tolist()

    exported: list[tuple[int, list[int]]] = []
    for bit in bits:
        label_ids = store.ids_of(seeds[bit, : sizes[bit]])
        exported.append((indices[bit], Nodes(label_ids.tolist())))
    return {
        "expiry": int(head["until"]),
        "delta": int(head["delta"]),
        "value": int(sets["value"][bits].max(initial=0)),
        "sets": exported,
    }


def join_shards(shards: Sequence[InstanceState]) -> InstanceState:
    """Return an instance's small state, given those of its shards."""
    sets = sorted(each for shard in shards for each in shard["sets"])
    value = max(shard["value"] for shard in shards)
    return {**shards[0], "value": value, "sets": sets}  # all shards have one expiry and delta


def restore_shard(
    workspace: Workspace, store: GraphStore, grid: Grid, row: int, shard: int, state: InstanceState
) -> None:
    """Rebuild one shard of an instance in a row, from its small state and the live graph."""
    admissions = _admissions(store, grid, shard, state)
    _restore(workspace, grid, row, shard, state["expiry"], state["delta"], admissions)


def _admissions(store: GraphStore, grid: Grid, shard: int, state: InstanceState) -> Array:
    """Return the admissions that give each of a shard's sets its seeds, in their order.

    A node that has the same position in several sets is admitted to them all by one traversal.
    """
    # By position in a set and label id: the sets that have that seed in that position.
    bits_of: defaultdict[tuple[int, int], int] = defaultdict(int)
    for index, seeds in state["sets"]:
        if index % grid.shards == shard:  # thresholds are dealt out to the shards in turn
            for position, label_id in enumerate(seeds):
                bits_of[position, label_id] |= 1 << bit_of(grid, index)

    in_order = sorted(bits_of)
    label_ids = np.array([label_id for _, label_id in in_order], np.int64)
    admissions = np.empty(len(in_order), _ADMISSION)
    admissions["node"] = store.nodes_of(label_ids)
    admissions["bits"] = [bits_of[key] for key in in_order]
    return admissions


@entry
def _restore(
    workspace: Workspace,
    grid: Grid,
    row: int,
    shard: int,
    expiry: int,
    delta: int,
    admissions: Array,
) -> None:
    """Rebuild a sieve: open a set for each threshold that `delta` implies, and admit the seeds.

    The sieve's upper bounds on nodes' spreads are not saved, so `recompute_delta` finds them again.
    """
    graph = workspace.updater.graph
    scratch = workspace.scratch
    sieve = sieve_at(workspace.pool, row)
    clear(graph, sieve, scratch)
    sieve.head.shard = shard
    sieve.head.until = expiry
    raise_delta(graph, sieve, scratch, grid, delta)
    for admission in admissions:
        admit(graph, sieve, scratch, admission.node, admission.bits)
    recompute_delta(graph, sieve, scratch, grid)
