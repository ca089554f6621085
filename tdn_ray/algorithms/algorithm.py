"""What every algorithm offers to the engines.

A *piece* is a stretch of the stream: its edges, which are called *arrivals*, and the steps at which
answers are due. To *play* a piece is to add its edges to the live graph step by step, and to give
those answers. A `PieceCursor` holds the place in the piece, and the answers so far.

Under Ray, several processes, the *actors*, each have a copy of the algorithm. They may share out
the pieces, the answers, or the *shards*, which are the parts into which a sieve's thresholds are
split. The *store* holds the live graph, and the *workspace* the memory that the kernels use.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, new_cursor, parts_up_to_answers
from tdn_ray.kernels.graph.store import CatchUp, GraphStore
from tdn_ray.kernels.sieve.workspace import Workspace, new_workspace, resize
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.instances import by_answer, instance_records
from tdn_ray.model.pieces import Outcome, Piece


class ShardAssignment(NamedTuple):
    """Which of a sieve's thresholds one process holds."""

    shards: int  # the number of parts into which the thresholds are split
    mine: tuple[int, ...]  # the parts that this process holds, numbered from 0


def begin_piece(
    workspace: Workspace, store: GraphStore, piece: Piece
) -> tuple[Workspace, PieceCursor]:
    """Make room for a piece, and start counting its work. The workspace may be a new one."""
    store.reserve(piece.arrivals, piece.attributes)
    tally = workspace.scratch.tally
    tally["oracle_calls"] = 0
    tally["traversals"] = 0
    k = workspace.pool.heads["k"][0]
    most_seeds = min(k, store.node_room)
    return resize(workspace, store), new_cursor(piece, most_seeds, store.node_room)


def end_piece(workspace: Workspace, cursor: PieceCursor) -> Outcome:
    """Return the outcome of a piece that has been played, without the unused room for seeds."""
    tally = workspace.scratch.tally
    most_seeds = cursor.answers["size"].max(initial=0)
    return Outcome(
        answers=cursor.answers,
        seeds=cursor.seeds[:, :most_seeds],
        oracle_calls=int(tally["oracle_calls"]),
        traversals=int(tally["traversals"]),
        ranked=cursor.ranked[:, :most_seeds] if len(cursor.ranked) else None,
    )


@contextmanager
def uncounted(workspace: Workspace) -> Iterator[None]:
    """Leave some work out of the piece's counts, so that no answer depends on it."""
    tally = workspace.scratch.tally
    oracle_calls = int(tally["oracle_calls"])
    traversals = int(tally["traversals"])
    yield
    tally["oracle_calls"] = oracle_calls
    tally["traversals"] = traversals


class StatePlanner:
    """Works out an algorithm's state after each piece, without playing the piece on a graph.

    That lets an actor skip the pieces that others take. This base is for algorithms with no state.
    """

    # The fewest arrivals that a piece should have. With fewer, an actor would spend much of its
    # time on getting ready for the piece.
    least_piece = 0

    def __init__(self, live_edges: Array, state: State) -> None:
        """Start from the live edges and the state in a snapshot."""

    def state_after(self, piece: Piece, added: Array) -> State:
        """Return the state after a piece. `added` are those of its edges that the graph keeps."""
        return {}


class Algorithm(ABC):
    """Plays pieces of a stream on a live graph of its own."""

    undo_depth: ClassVar[int] = 1  # how deeply it may nest calls of `begin_undoable`
    keeps_repeats: ClassVar[bool] = False  # whether it counts a pair's live interactions
    planner: ClassVar[type[StatePlanner]] = StatePlanner  # used if its traits say `skips_ahead`

    def __init__(
        self, settings: Settings, store: GraphStore, assignment: ShardAssignment, state: State
    ) -> None:
        self.settings = settings
        self.store = store
        self.assignment = assignment
        self.workspace = new_workspace(
            store, rows=1, k=settings.most_seeds, undo_depth=self.undo_depth
        )
        self._resume(state)

    @abstractmethod
    def process(self, piece: Piece) -> Outcome:
        """Play a piece, and answer at its answer steps."""

    @classmethod
    def first_state(cls, now: int) -> State:
        """Return the state with which to start at this step, on a graph that it did not build.

        This is not for the sieves, whose state depends on the graph. A router builds that.
        """
        return {}

    def keep_up(self, piece: Piece) -> None:
        """Play a piece that another actor answers."""
        self.process(piece.without_answers())

    def skip_to(self, catch_up: CatchUp, state: State) -> None:
        """Jump over pieces that other actors have taken.

        `catch_up` has what the live graph lacks of them, and `state` is from the planner.
        """
        self.store.apply(catch_up)
        self._resume(state)

    def export(self) -> State:
        """Return its state beyond the live graph, which must not depend on the answers it gave."""
        return {}

    def instances(self) -> Array:
        """Return an INSTANCE for each that it has now, valued by the shards that it holds.

        BasicReduction gives only those at which some edge expires. This counts as no work.
        """
        return instance_records({})

    def _resume(self, state: State) -> None:  # noqa: B027 (most algorithms have no state)
        """Set up the subclass from `state`, which is empty at the start of a stream.

        The live graph is as it was when the state was exported.
        """


class CursorAlgorithm(Algorithm):
    """An algorithm that plays a piece itself, by moving a cursor through it."""

    def process(self, piece: Piece) -> Outcome:
        self.workspace, cursor = begin_piece(self.workspace, self.store, piece)
        has_first_shard = 0 in self.assignment.mine  # one process is enough to certify
        certifies = self.settings.certify and has_first_shard
        if not (certifies or piece.figures.instances):
            self._run(cursor)
            return end_piece(self.workspace, cursor)

        # Stop at each answer, while the graph and the instances are as they were then.
        instances = []
        for part in parts_up_to_answers(cursor):
            self._run(part)
            if len(part.answers) and certifies:
                certify(self.settings, self.store, part.answers[-1])
            if len(part.answers) and piece.figures.instances:
                instances.append(self.instances())
        outcome = end_piece(self.workspace, cursor)
        if piece.figures.instances:
            return outcome._replace(instances=by_answer(instances))
        return outcome

    @abstractmethod
    def _run(self, cursor: PieceCursor) -> None:
        """Play the whole piece, and fill in its answers."""


class Replayable(CursorAlgorithm):
    """An algorithm that plays a piece with a single call to a kernel, which can be repeated."""

    @abstractmethod
    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        """Return a call that plays the cursor's piece, to be made each time the cursor is refilled.

        `begin_piece` must have made room for all the edges that will come. If the call returns
        something true, the algorithm lacked room after all, and `finish` must play the rest.
        """

    def finish(self, cursor: PieceCursor) -> None:
        """Play what the player's call has left of the piece."""
        self._run(cursor)


def certify(settings: Settings, store: GraphStore, answer: Record) -> None:
    """Tighten an answer's upper bound, in place. The live graph must be at the answer's step."""
    if answer["spread"] < answer["upper_bound"]:
        bound = settings.measure.on(store).tight_bound(settings.k)
        answer["upper_bound"] = min(answer["upper_bound"], bound)


def class_of(settings: Settings) -> type[Algorithm]:
    """Return the class that runs the chosen algorithm under the chosen measure and --include."""
    traits = settings.traits
    if settings.measure.own_function:
        return class_named(traits.class_with_objective)
    if settings.measure.needs_details:  # it uses each interaction's chance or time
        return class_named(traits.class_with_details)
    if settings.node_lists.include:
        return class_named(traits.class_with_included)
    return class_named(traits.implementation)


def class_named(implementation: str) -> type[Any]:
    """Import the class that the registry's "module:Class" names.

    Importing it only when it is needed keeps a run from loading other algorithms' kernels.
    """
    module, _, name = implementation.partition(":")
    return getattr(import_module(module, __package__), name)
