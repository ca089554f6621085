"""`--checkpoint`: saving a run's place in its input and its output, and finding it again."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

from tdn_ray.checkpoints.file import CheckpointFile
from tdn_ray.checkpoints.format import decode_rows, encode_rows
from tdn_ray.engines.saved import Position, Saved
from tdn_ray.io.output import AnswerWriter
from tdn_ray.model import fingerprint
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, concatenate
from tdn_ray.model.notices import InputError, SettingsError
from tdn_ray.model.settings import Settings
from tdn_ray.session import Session


class Checkpoints:
    def __init__(
        self, folder: Path, seconds: float, settings: Settings, options: dict[str, Any]
    ) -> None:
        """`options` are what else must stay the same for the output to carry on as it began."""
        self._file, self._seconds, self._options = CheckpointFile(folder), seconds, options
        self._saved_at, self.seconds_spent = time.monotonic(), 0.0
        self.saved: Saved | None = None
        self.output: dict[str, Any] | None = None
        self._left_waiting = NO_INTERACTIONS
        if found := self._file.load():
            self.saved, run = found
            if run is None:
                raise SettingsError(
                    f"{self._file.path} is from Tracker.save. Open it with Tracker.load."
                )
            self._check_same(
                asdict(self.saved.settings) | run["options"], asdict(settings) | options
            )
            self.output = run["output"]
            self._left_waiting = decode_rows(run["waiting"])
        position = self.saved.position if self.saved else Position()
        self._waiting: deque[Interactions] = deque()  # batches not wholly taken
        self._waiting_from = position.interactions  # how many came before them
        self._waiting_to = position.interactions
        self.interactions_read = position.interactions + len(self._left_waiting)
        self._saved_place = (position.step, self.interactions_read)

    def skip_taken(self, batches: Iterator[Interactions], name: str) -> Iterator[Interactions]:
        """What is left of a stream with no self-loops, once the part taken is recognised."""
        if not self.saved:
            return batches
        position, seen = self.saved.position, fingerprint.NOTHING_YET
        left, rest = position.interactions, []
        while left and (rows := next(batches, None)) is not None:
            seen, rest = fingerprint.extended(seen, rows[:left]), [rows[left:]]
            left -= len(rows[:left])
        if left or seen != tuple(position.fingerprint):
            raise InputError(
                f"{name} does not begin with the {position.interactions:,} interactions in "
                f"{self._file.path}. Give the same input, read the same way; or --continues, if "
                "it holds only what came after them; or another --checkpoint folder."
            )
        return chain(rest, batches)

    def after_waiting_rows(self, batches: Iterator[Interactions]) -> Iterator[Interactions]:
        """For an input that will not give them again: the rows that were read and not yet taken."""
        return chain([self._left_waiting], batches)

    def note_read(self, rows: Interactions, session: Session) -> None:
        if len(rows):
            taken = session.position.interactions
            while self._waiting and self._waiting_from + len(self._waiting[0]) <= taken:
                self._waiting_from += len(self._waiting.popleft())
            self._waiting.append(rows)
            self.interactions_read = self._waiting_to = self._waiting_to + len(rows)

    def is_due(self, session: Session) -> bool:
        return time.monotonic() >= self._saved_at + self._seconds and self._has_news(session)

    def save(self, session: Session, writer: AnswerWriter) -> None:
        """The output is made durable first: it may be ahead of a checkpoint, and never behind."""
        if self._has_news(session):
            started, position = time.monotonic(), session.position
            waiting = concatenate(self._waiting)[position.interactions - self._waiting_from :]
            run = {
                "options": self._options,
                "output": writer.mark(),
                "waiting": encode_rows(waiting),
            }
            self._file.save(session.save(), run)
            self._saved_place, self._saved_at = (
                (position.step, self.interactions_read),
                time.monotonic(),
            )
            self.seconds_spent += self._saved_at - started

    def _has_news(self, session: Session) -> bool:
        return (session.position.step, self.interactions_read) > self._saved_place

    def _check_same(self, then: dict[str, Any], now: dict[str, Any]) -> None:
        changes = [
            f"{name} {then[name]} (now {now[name]})" for name in then if then[name] != now[name]
        ]
        if changes:
            raise SettingsError(
                f"{self._file.path} was made with {', '.join(changes).replace('_', '-')}. Use "
                "the same, or another --checkpoint folder."
            )
