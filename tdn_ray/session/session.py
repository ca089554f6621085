"""A session takes labelled interactions through an engine, and gives back labelled answers.

A *piece* is the edges of some whole steps, with the steps at which answers are due. An engine
*plays* a piece by running the algorithm over it. Rows wait in the *backlog* until they are cut into
a piece, and the piece is then *pending* until its outcome has been collected. An answer is
*scheduled* if the stream's `Schedule` asks for it. Any other answer is for a caller's question.

The *position* is how far the session has got: the end of the last piece collected. The *wrapper*
holds the engine, and translates between labels and the engine's own forms. *Small steps* are a
short cut that plays steps of a few events with no backlog. An engine is *oversized* if it holds
much more memory than its graph needs.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import TooManyGroupsError
from tdn_ray.engines.choice import start_engine
from tdn_ray.engines.engine import AnyEngine, Demand, RemainingWork
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.model.answers import Answer, Answers
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.instances import Instance, listed
from tdn_ray.model.interactions import NO_INTERACTIONS, concatenate
from tdn_ray.model.pieces import ANSWER
from tdn_ray.model.spans import TASK, TRANSFER, WAITING, SpanSink
from tdn_ray.session.backlog import Backlog, PieceRows
from tdn_ray.session.grouping import Grouping
from tdn_ray.session.instance_lists import all_instances
from tdn_ray.session.labelled_engine import LabelledEngine, PendingPiece
from tdn_ray.session.listed_nodes import ListedNodes
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.single_graph import SingleGraph
from tdn_ray.session.small_steps import SmallSteps
from tdn_ray.session.state import Frontier, SessionState, nothing_taken
from tdn_ray.session.steps import NO_STEPS
from tdn_ray.sources.events.source import SmallStep
from tdn_ray.sources.source import END, Batch
from tdn_ray.system.log_files import TEMPORARY, LogError, LogFolder
from tdn_ray.system.machine import return_free_memory
from tdn_ray.system.notices import FunctionError, RunError

if TYPE_CHECKING:
    from tdn_ray.measures.own.spot_checks import SpotChecks

CANNOT_GO_ON = (
    "This tracker was in the middle of a step, and cannot go on. Load the last one that was saved, "
    "or make a new one."
)

NO_ANSWERS = Answers(
    records=np.empty(0, ANSWER),
    times=None,
    has_dates=False,
    set_of_answer=NO_STEPS,
    set_starts=NO_STEPS,
    members=NO_STEPS,
    labels=[],
)

Method = TypeVar("Method", bound=Callable[..., Any])


def breaks_if_a_step_fails(method: Method) -> Method:
    """Make a method mark its session as broken if memory runs out, and refuse a broken session.

    Memory runs out in the middle of a step, which can be neither finished nor undone. So does
    the room for a log on disk, and that is where a user's own function fails too.
    """

    @wraps(method)
    def call(session: "Session", *arguments: Any) -> Any:
        session._check_not_broken()
        try:
            return method(session, *arguments)
        except (MemoryError, TooManyGroupsError, LogError, FunctionError):
            session.is_broken = True
            raise

    return cast(Method, call)


def start_ray_early(settings: Settings, execution: Execution) -> BackgroundStart:
    """Start the engine of a later session on Ray, while this process does something else."""
    return _wrapper_for(settings).kind.start_in_background(settings, execution)


def _wrapper_for(settings: Settings) -> type[LabelledEngine[Any, Any, Any, Any]]:
    if settings.is_grouped:
        return Grouping
    if not settings.is_mean_greedy:
        return SingleGraph
    # This is imported late, so that a run of another algorithm loads none of its kernels.
    from tdn_ray.session.logged_graph import LoggedGraph

    return LoggedGraph


def _spot_checks_for(settings: Settings) -> "SpotChecks | None":
    """Return the checks of the user's own objective, if there is one."""
    if settings.measure.own_function is None:
        return None
    from tdn_ray.measures.own.spot_checks import SpotChecks  # it imports networkx

    return SpotChecks(settings.measure.own_function)


class Session:
    """Cuts a stream into pieces for an engine, and keeps track of how far it has got.

    `begin` a stream, then `poll`, and `feed` it whenever that returns None.

    Between any two calls the session stands at `position`, after the last answers that it has
    given. A call that raises `Stopped` has lost nothing and can be made again, and one that raises
    `InputError` has changed nothing.
    """

    _latest_answers: Answers | None  # of the last piece that had any. Small steps clear it.

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        saved: SessionState | None = None,
        early_start: BackgroundStart | None = None,
        log_folder: LogFolder = TEMPORARY,
        spans: SpanSink | None = None,
    ) -> None:
        """Start an engine at the `saved` state, or else before the first row.

        If `start_ray_early` was called, pass its result as `early_start`, and its engine is used.
        An engine whose state is a log keeps that in `log_folder`, where a checkpoint can name it.
        `spans` takes what each process does, if the execution `is_traced`.
        """
        saved = saved or nothing_taken(settings)
        self.settings = settings
        self.spans = spans or SpanSink()
        self.listed_nodes = ListedNodes(settings.node_lists, is_from_start=not saved.position.step)
        self.pause_at = FOREVER  # no piece runs across this step
        self.is_broken = False  # by a failure in the middle of a step
        self._spot_checks = _spot_checks_for(settings)
        self._edges_a_row = 1  # in the last rows submitted: 2 if those were undirected
        self._reset_to(saved)

        wrapper_class = _wrapper_for(settings)
        engine_at: Callable[[Any], AnyEngine]
        if early_start:
            engine_at = early_start.engine_at
        else:
            engine_at = partial(start_engine, wrapper_class.kind, settings, execution)
        self._wrapper = wrapper_class(settings, self.listed_nodes, saved, log_folder, engine_at)
        # About how many the engine holds. Other threads may read this, and must not ask the engine.
        self.live_interactions = self.engine.edge_count
        self.begin(Schedule())

    @property
    def engine(self) -> AnyEngine:
        return self._wrapper.engine

    @property
    def size(self) -> int:
        """About how many live nodes there are, or under `--by`, live edges."""
        return self._wrapper.size

    @property
    def rows_left(self) -> int | None:
        """How many of the stream's rows come after the position, if that is known."""
        unsent = self._unsent_rows
        if unsent is None:
            return None
        return unsent + sum(len(pending.rows.interactions) for pending in self._pending)

    @property
    def is_ahead(self) -> bool:
        """Whether the engine has been sent any piece that has not been collected."""
        return bool(self._pending)

    def begin(self, schedule: Schedule) -> None:
        """Begin a stream at the position, and drop any rows that are still in the backlog.

        No piece may be pending.
        """
        self._schedule = schedule
        self._backlog = Backlog(self.settings, self.position, schedule)
        # True once `small_steps` has moved the position, so that `feed` must make a new backlog.
        self._is_backlog_behind = False
        self._rows_to_come: int | None = None  # the input's latest estimate, if it has given one
        self._awaits_input = False  # more rows are on their way
        self._has_ended = False
        self._busy_since = time.perf_counter()  # when the input last had nothing to give
        self._wrapper.begin_stream()

    @breaks_if_a_step_fails
    def feed(self, batch: Batch) -> None:
        """Add a batch to the backlog. An empty batch says that the input is idle."""
        if self._is_backlog_behind:
            self.begin(self._schedule)
        self._backlog.add(batch)
        may_have_more = batch.rows_to_come != 0  # None means that the input does not know
        self._awaits_input = bool(batch.rows) and may_have_more
        self._has_ended = batch.watermark == END
        if batch.rows_to_come is not None:
            self._rows_to_come = batch.rows_to_come
        if not batch.rows:
            self._busy_since = time.perf_counter()

    @breaks_if_a_step_fails
    def poll(self) -> Answers | None:
        """Submit the pieces that are ready, and then collect one piece and return its answers.

        The answers are empty if that piece has no scheduled ones. The result is None if the
        session needs `feed` before it can go on.
        """
        self._wrapper.follow_successor()
        wants_more = self._submit_ready_pieces()
        if not self._pending and self._is_last_answer_due:
            self._ask_for_answer(is_scheduled=True)
        if not self._pending:  # there is nothing to collect
            return None
        if wants_more and self._awaits_input:  # feed the engine before waiting for it
            return None
        is_scheduled = self._pending[0].is_scheduled
        answers = self._collect()
        return answers if is_scheduled else NO_ANSWERS

    @breaks_if_a_step_fails
    def small_steps(self, take_steps: Callable[[], list[SmallStep]]) -> list[Answer] | None:
        """Play steps of a few events, with an answer for each: a short cut for `feed` and `poll`.

        `take_steps` hands over the steps to play. If the short cut cannot be used, this returns
        None without calling `take_steps`. Some steps of the same stream must have gone through
        `feed` and `poll` already.
        """
        small = self._small_steps or self._start_small_steps()
        if small is None or small.is_oversized:  # only `poll` can shrink an oversized graph
            return None
        answers = []
        for step_time, events in take_steps():
            if answer := small.take(step_time, events):
                answers.append(answer)
        self._is_backlog_behind = True
        if answers:
            self._played_step = answers[-1].step
            self._latest_answers = None
        return answers

    @breaks_if_a_step_fails
    def answer(self) -> Answers:
        """Return the answer at the position, or each group's. Ask the engine for it if need be.

        This collects all pending pieces, so no piece with a scheduled answer may be pending. A
        pending piece is taken to be from an earlier call of this method that was stopped.
        """
        self._wrapper.follow_successor()
        has_answer = self._latest_answers is not None and self._is_position_answered
        if not (has_answer or self._pending):
            self._ask_for_answer(is_scheduled=False)
        while self._pending:
            self._collect()
        assert self._latest_answers is not None
        return self._latest_answers.at_step(self.position.last_answer)

    def answer_aside(self) -> Answers:
        """Return the answer at the position, and leave the session as if it had not been asked.

        No piece may be pending.
        """
        if self.settings.traits.is_memoryless:  # so a large graph need not be loaded again
            position = replace(self.position)
            answers = self.answer()
            self.position.last_answer = position.last_answer
            self.position.oracle_calls = position.oracle_calls
            self.position.traversals = position.traversals
            self._latest_answers = None
            return answers
        saved = self.snapshot()
        answers = self.answer()
        self._carry_on_from(saved)
        return answers

    def answer_of(self, group: str | None) -> Answer:
        """Return one group's answer at the position, or the only answer if `group` is None."""
        self._wrapper.check_group(group)
        if self._small_steps and self._small_steps.has_answer_at(self.position.step):
            return self._small_steps.last_answer()
        answers = self.answer()
        return self._wrapper.answer_of(group, answers, self.position)

    def graph(self, group: str | None = None) -> LiveGraph:
        """Return the live graph at the position. That may take a call of `answer` first."""
        self._check_not_broken()
        self._wrapper.check_group(group)
        # Steps with no edge and no answer are not played, so the engine may be behind.
        is_behind = self._played_step < self.position.step
        if not self._wrapper.can_show_graph(self.is_ahead, is_behind):
            self.answer()  # this brings the engine and the position to the same step
        return self._wrapper.graph(group, self.position)

    def earlier_graphs(self, steps: Mapping[str, int]) -> Iterator[LiveGraph]:
        """Yield some groups' graphs, each at a step at which the schedule asked for drawings."""
        assert isinstance(self._wrapper, Grouping)
        return self._wrapper.earlier_graphs(steps, self.position)

    def instances(self) -> list[Instance]:
        """Return the algorithm's instances at the position. It must be one that keeps some."""
        self._check_not_broken()
        if self.is_ahead or self._played_step < self.position.step:
            self.answer()  # this brings the engine and the position to the same step
        position = self.position
        records = self.engine.questions.instances()
        every = all_instances(records, position.step, self.settings, position.scale)
        return listed(every, position.step, self.settings.measure.decimals)

    def snapshot(self) -> SessionState:
        """Return the state at the position. The rows of pending pieces are saved as `waiting`."""
        self._check_not_broken()
        submitted = [pending.rows.interactions for pending in self._pending]
        waiting = concatenate([*submitted, *self._backlog.rows])
        state = self._wrapper.state_at(replace(self.position))
        return state._replace(waiting=waiting)

    def self_contained_snapshot(self) -> SessionState:
        """Return a snapshot for a file of its own, which is to have just what is live."""
        return self._wrapper.tidied(self.snapshot())

    @breaks_if_a_step_fails
    def restore(self, saved: SessionState) -> None:
        """End the stream, and carry on from a saved state on the same engine."""
        self._wrapper.follow_successor()
        self._carry_on_from(saved)
        self.begin(Schedule())

    def close(self) -> None:
        self.engine.close()

    @property
    def _unsent_rows(self) -> int | None:
        """How many rows are in the backlog or still to come, or None if that is not known."""
        return None if self._rows_to_come is None else self._rows_to_come + len(self._backlog)

    @property
    def _is_position_answered(self) -> bool:
        return self.position.last_answer == self.position.step

    @property
    def _is_last_answer_due(self) -> bool:
        """Whether the stream has ended at a step that is to have an answer, and has none yet."""
        step = self.position.step
        is_wanted = step > self._schedule.last_if_after
        return self._has_ended and is_wanted and step > self.position.last_answer

    @property
    def _should_shrink(self) -> bool:
        """Whether the engine is oversized, and the algorithm can be rebuilt from a snapshot."""
        return self.engine.is_oversized() and self.settings.traits.has_small_state

    def _check_not_broken(self) -> None:
        if self.is_broken:
            raise RunError(
                f"Memory ran out earlier, or a log on disk or your function failed. {CANNOT_GO_ON}"
            )

    def _reset_to(self, saved: SessionState) -> None:
        """Put the session's own fields at a saved state. The engine is left as it is."""
        self.position = replace(saved.position)  # a copy, since the session changes it
        self._played_step = saved.engine.graph.now  # the last that the engine has played
        self._pending: deque[PendingPiece] = deque()
        self._latest_answers = None
        self._small_steps: SmallSteps | None = None

    def _carry_on_from(self, saved: SessionState) -> None:
        """Put both the session and its engine at a saved state. The backlog is left as it is."""
        self._reset_to(saved)
        self._wrapper.restore(saved)

    def _start_small_steps(self) -> SmallSteps | None:
        """Set up the short cut and return it. Return None if work is left, or it cannot be used."""
        # The backlog may have a piece with no rows, if it has complete steps that are empty.
        has_work_left = self._pending or len(self._backlog) or self._backlog.has_piece()
        if not has_work_left:
            self._small_steps = self._wrapper.small_steps(self.position)
        return self._small_steps

    def _demand(self) -> Demand | None:
        """Return the size of piece to submit next, or None if one must be collected first."""
        if self._pending and self._should_shrink:  # every piece must be collected before `_shrink`
            return None
        return self.engine.demand()

    def _submit_ready_pieces(self) -> bool:
        """Submit pieces while the engine wants them. Return whether the backlog ran out first."""
        while demand := self._demand():
            # A small piece is worth holding back only while more rows are on their way.
            least_edges = demand.least if self._awaits_input else 0
            if not self._backlog.has_piece(least_edges):
                return True
            most_answers = min(demand.most_answers, self._wrapper.most_answer_steps)
            rows = self._backlog.take_piece(demand.most, most_answers, self.pause_at)
            with self.spans.timing(TRANSFER, "submit a piece"):
                self._submit(rows, is_scheduled=True)
        return False

    def _submit(self, rows: PieceRows, is_scheduled: bool) -> None:
        """Make these rows into a piece, send it to the engine, and note it as pending."""
        self._small_steps = None  # the short cut is valid only until a piece is submitted
        if self._spot_checks:
            self._spot_checks.take(rows.interactions, rows.arrivals)
        figures = self._schedule.figures.for_piece(rows.answer_steps)
        pending = PendingPiece(rows, figures, is_scheduled)
        piece = self._wrapper.piece_of(pending, self._played_step)
        if rows.interactions:
            self._edges_a_row = rows.interactions.edges_a_row
        unsent = self._unsent_rows
        edges_left = None if unsent is None else unsent * self._edges_a_row
        self.engine.submit(piece, RemainingWork(edges_left, self._busy_since))
        # Many pieces may be pending, and a save needs only their interactions.
        self._pending.append(pending._replace(rows=rows._replace(arrivals=NO_STEPS)))

    def _ask_for_answer(self, is_scheduled: bool) -> None:
        """Submit a piece that has no edges, and an answer at the position."""
        here = Frontier.of(self.position)
        rows = PieceRows(
            interactions=NO_INTERACTIONS,
            arrivals=np.empty(0, self._backlog.layout),
            answer_steps=np.array([here.step]),
            answer_times=None if here.time is None else np.array([here.time]),
            end=here,
            last_played_step=here.step,
        )
        self._submit(rows, is_scheduled)

    def _collect(self) -> Answers:
        """Wait for the earliest pending piece, move the position past it, and label its answers."""
        kind, name = (WAITING, "wait for a piece") if self.engine.is_remote else (TASK, "process")
        with self.spans.timing(kind, name):
            outcome = self.engine.collect()
        self.spans.add(self.engine.take_spans())
        pending = self._pending.popleft()
        rows = pending.rows
        position = self.position
        if not pending.is_scheduled and self._is_position_answered:
            # The question repeats an answer that is no longer at hand, as after a restore. Its
            # oracle calls were counted the first time, so this cancels their addition below.
            position.oracle_calls -= outcome.oracle_calls
        if rows.end.step > position.step:  # a piece from `_ask_for_answer` has no new steps
            splitter = self._backlog.splitter
            position.move_to(rows.end, splitter.scale, splitter.origin)

        answers = NO_ANSWERS
        if len(rows.answer_steps):
            answers = self._wrapper.answers_in(outcome, pending, position)
            self._latest_answers = answers
            position.last_answer = int(rows.answer_steps[-1])
        position.oracle_calls += outcome.oracle_calls
        position.traversals += outcome.traversals
        self.live_interactions = self.engine.edge_count
        self._played_step = max(self._played_step, rows.last_played_step)

        if not self._pending and self._should_shrink:
            self._shrink()
        return answers

    def _shrink(self) -> None:
        """Free the memory that a burst of edges took, by restoring the engine from a snapshot."""
        latest = self._latest_answers  # restoring would forget these
        self._carry_on_from(self.snapshot())
        self._latest_answers = latest
        return_free_memory()
