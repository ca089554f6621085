"""The loop of a tracking run: it writes answers, shows progress, checkpoints and can be stopped."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from tdn_ray.cli.outputs import Outputs
from tdn_ray.cli.resume import Checkpoints
from tdn_ray.cli.stopping import StoppedWhileWaiting, StopRequest
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import InputError
from tdn_ray.session import Session


@dataclass
class Loop:
    session: Session
    outputs: Outputs
    checkpoints: Checkpoints | None

    def advance(self, batches: Iterator[Interactions], show_progress: Callable[[], None]) -> bool:
        """Take the stream, but for closing its last step. Returns false if a signal came first."""
        with StopRequest() as stop:
            with suppress(StoppedWhileWaiting):
                awaited = self._with_checkpoints(stop.interruptible(batches))
                for block in self.session.advance(awaited, self.outputs.every):
                    self.outputs.write(block)
                    show_progress()
                    if stop.is_made:
                        break
                    self._settle_if_due()
            self._settle()  # with the last step open, so that an input that grows can add to it
        return not stop.is_made

    def finish(self) -> None:
        for block in self.session.finish(self.outputs.every):
            self.outputs.write(block)
        self.outputs.finish(self.session)

    def _with_checkpoints(self, batches: Iterator[Interactions]) -> Iterator[Interactions]:
        if self.checkpoints:
            yield self.checkpoints.bookmark.waiting(self.session.position.interactions)
        try:
            for batch in batches:
                if self.checkpoints:
                    self.checkpoints.note_read(batch, self.session)
                yield batch
                self._settle_if_due()  # also while a live input is silent
        except InputError:  # from the reader, so every row read so far is good
            self._settle()
            raise

    def _settle_if_due(self) -> None:
        if self.checkpoints and self.checkpoints.is_due(self.session):
            self._settle()

    def _settle(self) -> None:
        """Write the answers in hand, and save."""
        for block in self.session.drain():
            self.outputs.write(block)
        if self.checkpoints:
            self.checkpoints.save(self.session, self.outputs.writer)
