"""BasicReduction, the paper's Algorithm 2: a SieveADN instance for each expiry.

An *instance* is one copy of SieveADN, and to *feed* it is to run it on more edges. The instance
that answers at step t is fed, step by step, the edges that live until t. They are all still live at
t, so its feeding can wait until then. That gives the paper's answers, (1/2 - epsilon) of the
optimum. But only one instance is in memory, where the paper has one for each lifetime, and none is
built for a step that gets no answer.

An instance's thresholds are dealt out to *shards*, and a `Sieve` holds one shard at a time. The
edges are read from `graph.edges`, a log in order of arrival that may still hold expired ones.

A *piece* is the edges of some whole steps, and to *play* it is to apply those steps to the graph.
A sieve's *view* is the edges that it may see: those that were born by the step `head.born_by`, and
live until the step `head.until`. `policies/basic.py` is the same algorithm for any instance hosts.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm, uncounted
from tdn_ray.algorithms.sieve_adn import feed_logged, start_sieve
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer
from tdn_ray.kernels.graph.views import earliest_birth, log_position
from tdn_ray.kernels.sieve.grid import Grid, new_grid
from tdn_ray.kernels.sieve.scoring import best_value, propose_best
from tdn_ray.kernels.sieve.state import Sieve, sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.instances import instance_records


@entry
def _track(workspace: Workspace, grid: Grid, shards: Array, cursor: PieceCursor) -> None:
    """Play a piece. For each answer, build these shards and take their best set of seeds."""
    graph = workspace.updater.graph
    scratch = workspace.scratch
    sieve = sieve_at(workspace.pool, 0)
    first_live = 0  # all the edges before this place in the log have expired
    while next_answer(workspace.updater, cursor, scratch.tally.oracle_calls) != NONE:
        now = graph.counts.now
        first_live = _next_lasting_edge(graph, first_live, now)
        for shard in shards:
            start_sieve(graph, sieve, scratch, grid, shard)
            _feed_lasting_edges(workspace, grid, sieve, first_live, now)
            propose_best(graph, sieve, cursor)


@entry
def replay(workspace: Workspace, grid: Grid, row: int, shard: int, expiry: int) -> int:
    """Build one shard of the instance with this expiry in a row, and return the shard's value."""
    graph = workspace.updater.graph
    sieve = sieve_at(workspace.pool, row)
    first_recent = log_position(graph, earliest_birth(graph, expiry))
    first_lasting = _next_lasting_edge(graph, first_recent, expiry)
    start_sieve(graph, sieve, workspace.scratch, grid, shard)
    _feed_lasting_edges(workspace, grid, sieve, first_lasting, expiry)
    return best_value(sieve)


@inline
def _feed_lasting_edges(
    workspace: Workspace, grid: Grid, sieve: Sieve, first_lasting: int, expiry: int
) -> None:
    """Feed an empty sieve the edges that live until `expiry`, in the steps in which they came.

    The first of them is at the log's place `first_lasting`.
    """
    graph = workspace.updater.graph
    logged = graph.counts.logged
    sieve.head.until = expiry
    first = first_lasting
    while first < logged:
        step = graph.edges[first].born
        beyond = first + 1
        while beyond < logged and graph.edges[beyond].born == step:
            beyond += 1
        sieve.head.born_by = step  # widen the view by this step's edges, `edges[first:beyond]`
        feed_logged(workspace, grid, sieve, first, beyond)
        first = _next_lasting_edge(graph, beyond, expiry)


@inline
def _next_lasting_edge(graph: Graph, index: int, expiry: int) -> int:
    """Return the place of the next edge that lives until `expiry`, or else the log's end."""
    while index < graph.counts.logged and graph.edges[index].expiry < expiry:
        index += 1
    return index


class BasicReduction(CursorAlgorithm):
    """Builds an instance from the live edges for each answer, and so has no state of its own."""

    def _resume(self, state: State) -> None:
        self._grid = new_grid(self.settings.k, self.settings.epsilon, self.assignment.shards)

    def _run(self, cursor: PieceCursor) -> None:
        _track(self.workspace, self._grid, np.array(self.assignment.mine, np.int64), cursor)

    def instances(self) -> Array:
        workspace = self.workspace
        values = {}
        with uncounted(workspace):
            for expiry in self.store.expiries():
                shards = self.assignment.mine
                values[expiry] = max(
                    replay(workspace, self._grid, 0, each, expiry) for each in shards
                )
        return instance_records(values)
