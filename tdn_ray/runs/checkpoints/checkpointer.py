"""`--checkpoint`: saving a run's place in its input and its output, and finding it again."""

import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.inputs.reader import Reader
from tdn_ray.model.interactions import NO_TIME_COLUMN, Interactions
from tdn_ray.model.notices import InputError, SettingsError, log
from tdn_ray.outputs.writer import AnswerWriter
from tdn_ray.runs.checkpoints.file import CheckpointFile
from tdn_ray.runs.checkpoints.input_cursor import InputCursor, OtherInputError
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.session import Session
from tdn_ray.runs.session_state import Position, SessionState


class Checkpoints:
    def __init__(
        self,
        folder: Path,
        seconds: float,
        settings: Settings,
        options: dict[str, Any],
        reader: Reader,
    ) -> None:
        """`options` are what else must stay the same for the output to carry on as it began."""
        self._file, self._seconds, self._reader = CheckpointFile(folder), seconds, reader
        self._options = options | {"time_unit": reader.options.time_unit}
        self._saved_at, self.seconds_spent = time.monotonic(), 0.0
        self.saved: SessionState | None = None
        run: dict[str, Any] = {}
        if found := self._file.load():
            self.saved, run = found[0], found[1] or {}
            if not run:
                raise SettingsError(
                    f"{self._file.path} is from Tracker.save. Open it with Tracker.load."
                )
        self.output: dict[str, Any] | None = run.get("output")
        self._ends: list[int] | None = run.get("ends")
        position = self.saved.position if self.saved else Position()
        self.cursor = InputCursor(
            run.get("input"), position.interactions, reader.input.name, reader.options.late
        )
        self._saved_place = self._place(position)
        if self.saved:
            self._check_same(asdict(self.saved.settings) | run["options"], settings)

    def unread(self, row_filter: RowFilter, continues: bool) -> Iterator[Interactions]:
        """The rest of the reader's input. Raises unless that is the checkpoint's, or follows it."""
        if continues:
            self._check_continuable()
        try:
            batches = self.cursor.reopen(row_filter.kept(self._reader.batches()), continues)
        except OtherInputError as cause:
            raise InputError(f"{cause} {self._remedy(row_filter, continues)}") from None
        if opening := self.cursor.new_input:
            self._check_opening(opening)
            self._check_same_ends()
            log.info(f"Taking {self._reader.input.name} as a new input, which follows the last.")
        return batches

    def accept(self, read: Interactions, session: Session) -> Interactions:
        started = time.monotonic()
        rows = self.cursor.accept(read, session.interactions_answered)
        if read:
            self._ends = self._reader.ends
        self.seconds_spent += time.monotonic() - started
        return rows

    def is_due(self, session: Session) -> bool:
        is_time = time.monotonic() >= self._saved_at + self._seconds
        return is_time and self._place(session.position) != self._saved_place

    def save(self, session: Session, writer: AnswerWriter) -> None:
        """The output is made durable first: it may be ahead of a checkpoint, and never behind."""
        started, position = time.monotonic(), session.position
        if self._place(position) != self._saved_place:
            run = {
                "options": self._options,
                "input": self.cursor.stored(position.interactions),
                "ends": self._ends,
                "output": writer.mark(),
            }
            self._file.save(session.save(), run)
            self._saved_place, self._saved_at = self._place(position), time.monotonic()
            self.seconds_spent += self._saved_at - started

    def _place(self, position: Position) -> tuple[int, int]:
        return position.step, self.cursor.revision

    def _check_same(self, then: dict[str, Any], settings: Settings) -> None:
        now = asdict(settings) | self._options
        if now["time_unit"]:  # later rows may need to be told what the first ones showed
            then["time_unit"] = then["time_unit"] or self.cursor.time_unit
        changes = [
            f"{name} {then[name]} (now {now[name]})" for name in then if then[name] != now[name]
        ]
        if changes:
            raise SettingsError(
                f"{self._file.path} was made with {', '.join(changes).replace('_', '-')}. Use "
                "the same, or another --checkpoint folder."
            )

    def _check_continuable(self) -> None:
        if not self.saved:
            folder = self._file.path.parent
            raise SettingsError(f"{folder} has no checkpoint to continue. Leave out --continues.")
        if self._reader.options.project is not None:
            raise SettingsError("--project needs the earlier rows too. Give the whole input again.")

    def _check_opening(self, rows: Interactions) -> None:
        name = self._reader.input.name
        if (
            rows.is_unfinished and self._reader.input.can_reread
        ):  # grown, it would look like another
            raise InputError(
                f"{name} has only one row, which may be half written. Run again once that has its "
                "line end."
            )
        if rows.scale == NO_TIME_COLUMN and self.saved and self.saved.settings.step:
            raise InputError(
                f"{name} has no times, so --step cannot place its rows after the checkpoint's. "
                "Give it a time column, or give the whole input again."
            )

    def _check_same_ends(self) -> None:
        """A log that is cut into parts has its header in the first alone."""
        if self._ends and self._reader.has_assumed_ends and self._reader.ends != self._ends:
            source, target = (column + 1 for column in self._ends)
            raise InputError(
                f"{self._reader.input.name} has no header, and in the input before it column "
                f"{source} influenced column {target}. Say which do here, with --source and "
                "--target."
            )

    def _remedy(self, row_filter: RowFilter, continues: bool) -> str:
        if row_filter.is_full:
            return "--limit counts from the top of the input. Raise it."
        if "order" in self._reader.findings:
            return (
                "Sorting may have put new rows among the old. If so, read it as it comes, from "
                "a pipe or with --follow, and pass --late drop or --late now. If not, give "
                "the same input, or another --checkpoint folder."
            )
        if continues:
            return (
                "It opens as that input did, so it cannot be one that continues it. Give that "
                "input whole, or only the rows that came after it."
            )
        return (
            "Give the same input, read the same way; or --continues, if it holds only what came "
            "after them; or another --checkpoint folder."
        )
