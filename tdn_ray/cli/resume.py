"""`--checkpoint`: saving a run's place in its input and its output, and finding it again."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tdn_ray.checkpoints.bookmark import Bookmark
from tdn_ray.checkpoints.file import CheckpointFile
from tdn_ray.engines.saved import Position, Saved
from tdn_ray.io.output import AnswerWriter
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import SettingsError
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
        self.bookmark = Bookmark(None, 0)
        if found := self._file.load():
            self.saved, run = found
            if run is None:
                raise SettingsError(
                    f"{self._file.path} is from Tracker.save. Open it with Tracker.load."
                )
            self.output = run["output"]
            self.bookmark = Bookmark(run["input"], self.saved.position.interactions)
            then = asdict(self.saved.settings) | run["options"]
            if options["time_unit"]:  # later rows may need to be told what the first ones showed
                then["time_unit"] = then["time_unit"] or self.bookmark.time_unit
            self._check_same(then, asdict(settings) | options)
        self._saved_place = self._place(self.saved.position if self.saved else Position())

    def is_due(self, session: Session) -> bool:
        is_time = time.monotonic() >= self._saved_at + self._seconds
        return is_time and self._place(session.position) != self._saved_place

    def save(self, session: Session, writer: AnswerWriter) -> None:
        """The output is made durable first: it may be ahead of a checkpoint, and never behind."""
        started, position = time.monotonic(), session.position
        if self._place(position) != self._saved_place:
            stored_input = self.bookmark.stored(position.interactions)
            run = {"options": self._options, "input": stored_input, "output": writer.mark()}
            self._file.save(session.save(), run)
            self._saved_place, self._saved_at = self._place(position), time.monotonic()
            self.seconds_spent += self._saved_at - started

    def note_read(self, rows: Interactions, session: Session) -> None:
        started = time.monotonic()
        self.bookmark.note_read(rows, session.position.interactions)
        self.seconds_spent += time.monotonic() - started

    def _place(self, position: Position) -> tuple[int, int]:
        return position.step, self.bookmark.interactions_read

    def _check_same(self, then: dict[str, Any], now: dict[str, Any]) -> None:
        changes = [
            f"{name} {then[name]} (now {now[name]})" for name in then if then[name] != now[name]
        ]
        if changes:
            raise SettingsError(
                f"{self._file.path} was made with {', '.join(changes).replace('_', '-')}. Use "
                "the same, or another --checkpoint folder."
            )
