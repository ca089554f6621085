"""What every algorithm offers to the engines."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib import import_module
from typing import ClassVar, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, new_cursor, parts_up_to_answers
from tdn_ray.kernels.graph.store import CatchUp, GraphStore
from tdn_ray.kernels.sieve.workspace import Workspace, new_workspace, resize
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.pieces import Outcome, Piece


class ShardAssignment(NamedTuple):
    """The threshold shards that one process holds, out of `shards`."""

    shards: int
    mine: tuple[int, ...]


def begin_piece(
    workspace: Workspace, store: GraphStore, piece: Piece
) -> tuple[Workspace, PieceCursor]:
    """Make room for a piece, and start counting its work."""
    store.reserve(piece.arrivals, piece.attributes)
    workspace.scratch.tally["oracle_calls"] = workspace.scratch.tally["traversals"] = 0
    most_seeds = min(workspace.pool.heads["k"][0], store.node_room)
    return resize(workspace, store), new_cursor(piece, most_seeds, store.node_room)


def end_piece(workspace: Workspace, cursor: PieceCursor) -> Outcome:
    tally, answers = workspace.scratch.tally, cursor.answers
    used = np.s_[:, : answers["size"].max(initial=0)]
    counts = int(tally["oracle_calls"]), int(tally["traversals"])
    ranked = cursor.ranked[used] if len(cursor.ranked) else None
    return Outcome(answers, cursor.seeds[used], *counts, ranked)


class StatePlanner:
    """Works out an algorithm's state after each piece, with no graph. This one is for no state."""

    least_piece = 0  # arrivals, below which taking up a piece would cost much beside its work

    def __init__(self, live_edges: Array, state: State) -> None:
        """The arguments are a snapshot's."""

    def state_after(self, piece: Piece, added: Array) -> State:
        """`added` are those of its edges that the graph keeps."""
        return {}


class Algorithm(ABC):
    """Plays pieces of a stream on a live graph of its own."""

    undo_depth: ClassVar[int] = 1  # how many undo logs it may have open at once
    keeps_repeats: ClassVar[bool] = False  # whether it counts a pair's live interactions
    planner: ClassVar[type[StatePlanner]] = StatePlanner  # used if its traits say `skips_ahead`

    def __init__(
        self, settings: Settings, store: GraphStore, assignment: ShardAssignment, state: State
    ) -> None:
        self.settings, self.store, self.assignment = settings, store, assignment
        self.workspace = new_workspace(store, 1, settings.most_seeds, self.undo_depth)
        self._resume(state)

    def process(self, piece: Piece, wanted: Array | None = None) -> Outcome:
        """Play a piece and answer at its answer steps, or at the `wanted` ones among them."""
        self.workspace, cursor = begin_piece(self.workspace, self.store, piece)
        if wanted is not None:
            cursor.answers["wanted"] = wanted
        if self.settings.certify and 0 in self.assignment.mine:
            self._run_certified(cursor)
        else:
            self._run(cursor)
        return end_piece(self.workspace, cursor)

    def keep_up(self, piece: Piece) -> None:
        """Play a piece that another actor answers."""
        self.process(piece.without_answers())

    def skip_to(self, catch_up: CatchUp, state: State) -> None:
        """Jump over pieces that others have taken. `state` is from the planner."""
        self.store.apply(catch_up)
        self._resume(state)

    def export(self) -> State:
        """What it knows beyond the live graph. That must not depend on which answers it gave."""
        return {}

    def _run_certified(self, cursor: PieceCursor) -> None:
        for part in parts_up_to_answers(cursor):
            self._run(part)
            if len(part.answers) and part.answers["wanted"][-1]:
                certify(self.settings, self.store, part.answers[-1])

    def _resume(self, state: State) -> None:  # noqa: B027 (most algorithms have no state)
        """Take up from `state`, with the live graph as it was when that was exported."""

    @abstractmethod
    def _run(self, cursor: PieceCursor) -> None:
        """Play the whole piece, and fill in the wanted answers."""


class Replayable(Algorithm):
    """One that plays a piece with a single call to a kernel."""

    @abstractmethod
    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        """That call, to be made each time the cursor is refilled. Room must have been made.

        If it returns something true, it lacked room after all, and the rest is for `finish`.
        """

    def finish(self, cursor: PieceCursor) -> None:
        self._run(cursor)


def certify(settings: Settings, store: GraphStore, answer: Record) -> None:
    """Tighten the bound of the answer at which the store stands. One shard's host does this."""
    if answer["spread"] < answer["upper_bound"]:
        bound = settings.measure.on(store).tight_bound(settings.k)
        answer["upper_bound"] = min(answer["upper_bound"], bound)


def class_of(settings: Settings) -> type[Algorithm]:
    traits = settings.traits
    if settings.measure.needs_details:
        return class_named(traits.with_details)
    if settings.node_lists.include:
        return class_named(traits.with_included)
    return class_named(traits.implementation)


def class_named(implementation: str) -> type[Algorithm]:
    """It is imported only now, so that a run loads no other algorithm's kernels."""
    module, _, name = implementation.partition(":")
    return getattr(import_module(module, __package__), name)
