"""What a session needs around its engine: rows become pieces, and outcomes get their labels.

A *piece* is the edges of some whole steps, with the steps at which answers are due. Its *outcome*
is what the engine gives back for it. The *position* is how far the session has got.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Engine, OutcomeT, PieceT, QuestionsT, SnapshotT
from tdn_ray.engines.kinds import EngineKind
from tdn_ray.model.answers import Answer, Answers, Rankings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label
from tdn_ray.model.pieces import Figures
from tdn_ray.session.backlog import PieceRows
from tdn_ray.session.listed_nodes import ListedNodes
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.small_steps import SmallSteps
from tdn_ray.session.state import Position, SessionState
from tdn_ray.system.log_files import LogFolder


class PendingPiece(NamedTuple):
    """A piece that has been submitted to the engine, and not collected yet."""

    rows: PieceRows
    figures: Figures  # the extras that are to come with its answers, such as rankings
    is_scheduled: bool  # false if it is for a question, so that `Session.poll` holds it back


class SeedSets(NamedTuple):
    """The seeds of some answers. The fields are those of the same names in `Answers`."""

    set_of_answer: Array
    set_starts: Array
    members: Array
    labels: list[Label]


class LabelledEngine(ABC, Generic[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """Wraps an engine, and translates between it and the session's labelled rows and answers.

    `SingleGraph` does that for one graph, and `Grouping` for a graph for each group. The session
    and the engines are the same for both.
    """

    kind: ClassVar[EngineKind[Any, Any, Any, Any]]  # of the engines that it can wrap

    def __init__(
        self,
        settings: Settings,
        listed_nodes: ListedNodes,
        saved: SessionState,
        log_folder: LogFolder,
        engine_at: Callable[[SnapshotT], Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]],
    ) -> None:
        """Start from `saved`. `engine_at` takes a snapshot, and returns an engine in that state."""
        self._settings = settings
        self._listed_nodes = listed_nodes
        self._log_folder = log_folder
        self.engine = engine_at(self._load_saved_state(saved))

    def restore(self, saved: SessionState) -> None:
        """Carry on from a saved state, on the same engine."""
        self.engine.restore(self._load_saved_state(saved))

    def follow_successor(self) -> None:
        """Change to the engine that has taken over the work, if one has."""
        self.engine = self.engine.successor()

    def begin_stream(self) -> None:
        """Forget anything that was kept about the answers of the last stream."""

    def small_steps(self, position: Position) -> SmallSteps | None:
        """Return the short cut for steps of a few events, or None if this engine cannot use it."""
        return None

    def tidied(self, saved: SessionState) -> SessionState:
        """Return a state from `state_at` in its smallest form, which may take long to make."""
        return saved

    @property
    def most_answer_steps(self) -> int:
        """The most steps that the next piece may have answers for."""
        return FOREVER

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many live nodes there are, or under `--by`, live edges."""

    @abstractmethod
    def piece_of(self, pending: PendingPiece, played_step: int) -> PieceT:
        """Turn a pending piece's rows into the piece to submit to the engine.

        `played_step` is the last step of the pieces collected so far. A label whose edges have all
        expired by then may lose its id to a new label.
        """

    @abstractmethod
    def answers_in(self, outcome: OutcomeT, pending: PendingPiece, position: Position) -> Answers:
        """Return the labelled answers in a piece's outcome. The piece must have an answer step.

        `position` is at the piece's end, but has yet to count the piece's oracle calls. This may
        change the wrapper's own state, so call it once for each piece with answers, in order.
        """

    @abstractmethod
    def state_at(self, position: Position) -> SessionState:
        """Return the state to save, as of the last piece collected."""

    @abstractmethod
    def check_group(self, group: str | None) -> None:
        """Raise if `group` is given though there are no groups, or is None though there are."""

    @abstractmethod
    def answer_of(self, group: str | None, answers: Answers, position: Position) -> Answer:
        """Pick a group's answer, or the only one, from the answers at the position."""

    @abstractmethod
    def can_show_graph(self, is_ahead: bool, is_behind: bool) -> bool:
        """Whether `graph` may be called while the engine is ahead of the position, or behind it."""

    @abstractmethod
    def graph(self, group: str | None, position: Position) -> LiveGraph:
        """Return a group's live graph, or the only one."""

    @abstractmethod
    def _load_saved_state(self, saved: SessionState) -> SnapshotT:
        """Load the wrapper's part of a saved state, and return the engine's part."""

    def _new_answers(
        self,
        records: Array,
        times: Array | None,
        seeds: SeedSets,
        ranked: Rankings | None,
        position: Position,
    ) -> Answers:
        return Answers(
            records=records,
            times=times,
            has_dates=position.has_dates,
            set_of_answer=seeds.set_of_answer,
            set_starts=seeds.set_starts,
            members=seeds.members,
            labels=seeds.labels,
            decimals=self._settings.measure.decimals,
            direct_decimals=self._settings.measure.direct_decimals,
            tick=position.scale.tick,
            ranked=ranked,
        )
