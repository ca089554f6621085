"""The loop of a run: read, advance, write, save."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain

from tdn_ray.engines.ray.runtime.failures import RayFailedError
from tdn_ray.model.answers import Answers
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.model.labels import Label
from tdn_ray.runs import queries
from tdn_ray.runs.advice import AnswerAdvice
from tdn_ray.runs.checkpoints.checkpointer import Checkpointer
from tdn_ray.runs.health.status import StatusSource
from tdn_ray.runs.schedule import Schedule
from tdn_ray.runs.session import Session
from tdn_ray.sinks.records.table import explanation_text, final_table
from tdn_ray.sinks.run_outputs import RunOutputs
from tdn_ray.system.notices import InputError
from tdn_ray.system.signals import Stopped, StopSignals, stop_request


class Loop:
    def __init__(
        self,
        session: Session,
        outputs: RunOutputs,
        checkpointer: Checkpointer | None,
        signals: StopSignals,
        status: StatusSource,
    ) -> None:
        self._session, self._outputs = session, outputs
        self._checkpointer, self._signals = checkpointer, signals
        self._advice, self._status = AnswerAdvice(session), status

    def run(
        self,
        batches: Iterator[Interactions],
        rows_left: int | None,
        show_progress: Callable[[], None],
    ) -> None:
        """Go on until the input ends or a signal comes, and save.

        The last step stays open, so that an input that grows can add to it.
        """
        session, checkpointer = self._session, self._checkpointer
        can_skip = self._outputs.wants_only_changes and not session.settings.traits.is_random
        session.open_stream(Schedule(self._outputs.every, skips_standstills=can_skip), rows_left)
        if self._outputs.ranks_every_answer:
            session.rank_every_answer()
        if self._outputs.wants_drawings:
            session.draw_peaks()
        batches = chain(batches, [NO_INTERACTIONS])  # so that nothing waits for more
        if checkpointer:
            session.feed(checkpointer.cursor.waiting(session.position.interactions))
        with self._saving_if_ray_fails(), suppress(Stopped):
            while not stop_request.is_made:
                if (block := session.advance()) is not None:
                    self._write([block])
                    self._advice.note(block)
                    show_progress()
                elif (rows := self._read(batches)) is not None:
                    self._feed(rows)
                else:
                    break
                if checkpointer and checkpointer.is_due(session):
                    self._save()
        with self._saving_if_ray_fails():
            self._save()

    def finish(self, target_prefix: str) -> None:
        """Write what no checkpoint may hold, because more input could change it."""
        session, outputs = self._session, self._outputs
        if self._checkpointer:
            self._feed(self._checkpointer.cursor.held_back())
            self._write(session.ready_blocks())
        session.end_stream()
        self._write(session.ready_blocks())
        outputs.finish(self._final_table, lambda label: self._explanation(label, target_prefix))
        outputs.write_graph(lambda: queries.live_graph(session, marks_seeds=True))
        session.listed_nodes.check_matches()
        self._advice.conclude()

    def _final_table(self) -> bytes:
        session = self._session
        return final_table(session.answer(), queries.ranking(session), session.settings)

    def _explanation(self, label: Label, target_prefix: str) -> bytes:
        """A command line has only text, and a frame or a Parquet file may have integers."""
        session = self._session
        label = queries.live_spellings(session, [label]).get(label, label)
        explanation = queries.explain(session, label)
        if target_prefix and not explanation.is_live:
            as_target = queries.explain(session, f"{target_prefix}{label}")
            explanation = as_target if as_target.is_live else explanation
        return explanation_text(explanation, session.settings)

    @contextmanager
    def _saving_if_ray_fails(self) -> Iterator[None]:
        """Every answer that has been collected is written by then."""
        try:
            yield
        except RayFailedError:
            self._session.abandon_pending()
            self._save()
            raise

    def _read(self, batches: Iterator[Interactions]) -> Interactions | None:
        try:
            with self._signals.waiting():
                rows = next(batches, None)
            if rows is None or not self._checkpointer:
                return rows
            return self._checkpointer.accept(rows, self._session)
        except InputError:
            self._write_all_that_is_due()
            self._save()  # every row that has been read is good
            raise

    def _feed(self, rows: Interactions) -> None:
        self._status.note_rows(rows)
        try:
            self._session.feed(rows)
        except InputError:
            self._write_all_that_is_due()  # and no checkpoint, which would keep the bad row
            raise

    def _write_all_that_is_due(self) -> None:
        self._session.feed(NO_INTERACTIONS)
        self._write(self._session.ready_blocks())

    def _save(self) -> None:
        """Write the answers in hand, and then the checkpoint."""
        try:
            self._write(self._session.drain())
        except Stopped:
            self._session.abandon_pending()
        if self._checkpointer:
            self._checkpointer.save(self._session, self._outputs.writer)

    def _write(self, blocks: Iterable[Answers]) -> None:
        for block in blocks:
            with self._signals.writing():
                self._outputs.write(block)
            self._status.note_answers(block)
