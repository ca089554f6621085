"""`--checkpoint`: saving a run's place in its input and its output, and finding it again."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import Interactions
from tdn_ray.runs.checkpoints import refusals
from tdn_ray.runs.checkpoints.file import CheckpointFile
from tdn_ray.runs.checkpoints.format import Checkpoint, RunState
from tdn_ray.runs.checkpoints.input_cursor import InputCursor, OtherInputError
from tdn_ray.runs.checkpoints.resume_point import ResumePoint, decode_times
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.session import Session
from tdn_ray.runs.session_state import Position
from tdn_ray.sinks.records.output_file import AnswerWriter
from tdn_ray.sources.meaning.times import TimeFindings
from tdn_ray.sources.reading.reader import Reader, ReaderState
from tdn_ray.system.notices import InputError, SettingsError, log

_ADDED_OPTIONS = {"per_seed": False, "split_output": None}  # as a run had them before they existed


class Checkpointer:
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
        found = self._file.load()
        self.saved = found.session if found else None
        run = found.run if found else None
        if self.saved and not run:
            raise SettingsError(
                f"{self._file.path} is from Tracker.save. Open it with Tracker.load."
            )
        self.output_mark = run.output if run else None
        self._ends = run.ends if run else None
        self._times = decode_times(run.times) if run and run.times else TimeFindings()
        self._point = ResumePoint.decoded(run.resume) if run and run.resume else None
        self._has_accepted = False
        self.written_at = self._file.path.stat().st_mtime if self._file.path.exists() else None
        position = self.saved.position if self.saved else Position()
        self.cursor = InputCursor(run.input if run else None, position.interactions, reader)
        self._saved_place = self._place(position)
        if self.saved and run:
            then = _ADDED_OPTIONS | self.saved.settings.as_options() | run.options
            now = settings.as_options() | self._options
            if now["time_unit"]:  # later rows may need to be told what the first ones showed
                then["time_unit"] = then["time_unit"] or self.cursor.time_unit
            refusals.check_same_options(then, now, self._file.path)
            refusals.check_same_lists(self.saved.settings, settings, self._file.path)

    def unread(self, row_filter: RowFilter, continues: bool) -> Iterator[Interactions]:
        """The rest of the reader's input. Raises unless that is the checkpoint's, or follows it."""
        reader = self._reader
        reader.input.may_have_gap = continues
        reader.on_state = lambda state: self._note_state(state, row_filter.self_loops)
        if continues := continues and not reader.options.rotated:
            refusals.check_continuable(self.saved, reader, self._file.path.parent)
        try:
            batches = self._reopen(row_filter, continues)
        except OtherInputError as cause:
            remedy = refusals.remedy_for_other_input(reader, row_filter, continues)
            raise InputError(f"{cause} {remedy}") from None
        if self.saved and (opening := self.cursor.new_input):
            refusals.check_opening(opening, reader, self.saved.settings)
            refusals.check_same_ends(self._ends, reader)
            log.info(f"Taking {reader.input.name} as a new input, which follows the last.")
        return batches

    def accept(self, read: Interactions, session: Session) -> Interactions:
        """Note the next rows of the input, and return those that the session is to be fed."""
        started = time.monotonic()
        rows = self.cursor.accept(read, session.interactions_answered)
        self._has_accepted = True
        if read:
            self._ends, self._times = self._reader.ends, self._reader.time_findings
        self.seconds_spent += time.monotonic() - started
        return rows

    def is_due(self, session: Session) -> bool:
        is_time = time.monotonic() >= self._saved_at + self._seconds
        return is_time and self._place(session.position) != self._saved_place

    def save(self, session: Session, writer: AnswerWriter) -> None:
        """The output is made durable first: it may be ahead of a checkpoint, and never behind."""
        started, position = time.monotonic(), session.position
        if self._place(position) != self._saved_place:
            place_in_input = self.cursor.stored(position.interactions)
            times, point = self._times._asdict(), self._point and self._point.encoded()
            run = RunState(self._options, place_in_input, writer.mark(), self._ends, times, point)
            self._file.save(Checkpoint(session.save(), run))
            self._saved_place, self._saved_at = self._place(position), time.monotonic()
            self.seconds_spent += self._saved_at - started
            self.written_at = time.time()

    def _reopen(self, row_filter: RowFilter, continues: bool) -> Iterator[Interactions]:
        reader, point = self._reader, self._point
        if point and reader.options.rotated:  # its top may be long gone
            refusals.check_same_options(point.options, reader.options.meaning(), self._file.path)
        is_usable = point and point.options == reader.options.meaning()
        is_within_limit = row_filter.has_room_for(self.cursor.progress.interactions)
        if point and is_usable and is_within_limit and reader.start_at(point.reader):
            row_filter.skip(point.interactions, point.self_loops)
            batches = row_filter.kept(reader.batches())
            return self.cursor.reopen_after(point.interactions, point.fingerprint, batches)
        self._point = None
        reader.assume(self._times.for_next_input())
        return self.cursor.reopen(row_filter.kept(reader.batches()), continues)

    def _note_state(self, state: ReaderState, self_loops: int) -> None:
        """Until rows are accepted, the reader is behind the cursor or ahead of it."""
        cursor, old = self.cursor, self._point
        if not self._has_accepted or cursor.has_provisional_rows:
            return
        if not old or old.reader.reading.text != state.reading.text:
            count, fingerprint, *_ = cursor.progress
            options = self._reader.options.meaning()
            self._point = ResumePoint(state, options, count, fingerprint, self_loops)
            cursor.revision += 1

    def _place(self, position: Position) -> tuple[int, int]:
        return position.step, self.cursor.revision
