"""`--checkpoint`: saving a run's place in its input and its output, and finding it again."""

import time
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

from tdn_ray.engines.saved import Saved
from tdn_ray.io.checkpoint_file import CheckpointFile
from tdn_ray.io.output import AnswerWriter
from tdn_ray.model import fingerprint
from tdn_ray.model.interactions import Interactions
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
        self._saved_step = self.saved.position.step if self.saved else 0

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

    def is_due(self, session: Session) -> bool:
        is_time = time.monotonic() >= self._saved_at + self._seconds
        return is_time and session.position.step > self._saved_step

    def save(self, session: Session, writer: AnswerWriter) -> None:
        """The output is made durable first: it may be ahead of a checkpoint, and never behind."""
        if session.position.step > self._saved_step:
            started = time.monotonic()
            self._file.save(session.save(), {"options": self._options, "output": writer.mark()})
            self._saved_step, self._saved_at = session.position.step, time.monotonic()
            self.seconds_spent += self._saved_at - started

    def _check_same(self, then: dict[str, Any], now: dict[str, Any]) -> None:
        changes = [
            f"{name} {then[name]} (now {now[name]})" for name in then if then[name] != now[name]
        ]
        if changes:
            raise SettingsError(
                f"{self._file.path} was made with {', '.join(changes).replace('_', '-')}. Use "
                "the same, or another --checkpoint folder."
            )
