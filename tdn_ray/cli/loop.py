"""The loop of a tracking run: it writes answers, shows progress, checkpoints and can be stopped."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from tdn_ray.cli.outputs import Outputs
from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import InputError
from tdn_ray.model.signals import Stopped, stop_request
from tdn_ray.runs.checkpoints.checkpointer import Checkpoints
from tdn_ray.runs.session import Session
from tdn_ray.runs.stopping import StopSignals


class Loop:
    def __init__(self, session: Session, outputs: Outputs, checkpoints: Checkpoints | None) -> None:
        self._session, self._outputs, self._checkpoints = session, outputs, checkpoints
        self._signals = StopSignals()

    def advance(self, batches: Iterator[Interactions], show_progress: Callable[[], None]) -> bool:
        """Take the stream, but for closing its last step. Returns false if a signal came first."""
        with self._signals:
            with suppress(Stopped):
                awaited = self._with_checkpoints(self._signals.interruptible(batches))
                for block in self._session.advance(awaited, self._outputs.every):
                    self._write([block])
                    show_progress()
                    if stop_request.is_made:
                        break
                    self._settle_if_due()
            with suppress(Stopped):
                self._write(self._session.drain())
            self._settle()  # with the last step open, so that an input that grows can add to it
        return not stop_request.is_made

    def finish(self) -> None:
        self._write(self._session.finish(self._outputs.every))
        self._outputs.finish(self._session)

    def _with_checkpoints(self, batches: Iterator[Interactions]) -> Iterator[Interactions]:
        checkpoints = self._checkpoints
        if checkpoints:
            yield checkpoints.cursor.waiting(self._session.position.interactions)
        try:
            for read in batches:
                rows = checkpoints.accept(read, self._session) if checkpoints else read
                if read.is_unfinished:  # it may yet change, so no checkpoint may have taken it
                    self._settle()
                    self._checkpoints = None
                yield rows
                self._settle_if_due()  # also while a live input is silent
        except InputError:  # from the reader, so every row read so far is good
            self._settle()
            raise

    def _settle_if_due(self) -> None:
        if self._checkpoints and self._checkpoints.is_due(self._session):
            self._settle()

    def _settle(self) -> None:
        """Write the answers in hand, and save."""
        self._write(self._session.drain())
        if self._checkpoints:
            self._checkpoints.save(self._session, self._outputs.writer)

    def _write(self, blocks: Iterable[AnswerBlock]) -> None:
        for block in blocks:
            with self._signals.writing():
                self._outputs.write(block)
