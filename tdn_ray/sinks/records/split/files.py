"""`--split-output`: a file for each slice of the stream's time, named after the slice's start.

Slices are numbered in order of time, and a file's "stamp" is the part of its name that gives that
start. A file is "taken away" if the user has moved or compressed it after it was finished. An
"earlier" file is one that another run wrote under such a name. A "mark" says where the output ended
when a checkpoint was saved. The "journal" lists the files that this run has begun or finished.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import cast

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.times import TimeScale
from tdn_ray.sinks.files.journal import FileState
from tdn_ray.sinks.files.paths import RunPaths
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.parquet.spool import is_spool, spool_for
from tdn_ray.sinks.records.split.earlier_files import EarlierFile, earlier_files
from tdn_ray.sinks.records.split.names import SplitNames, is_after
from tdn_ray.system.files import reserved, writing_to
from tdn_ray.system.notices import SettingsError, log


class SplitFiles(RecordFile):
    """Writes each answer to the file of its slice of time. The run's journal lists those files."""

    def __init__(
        self,
        names: SplitNames,
        paths: RunPaths,
        open_file: Callable[[Path, Mark | None], RecordFile],
        mark: Mark | None,
        overwrite: bool,
    ) -> None:
        """`open_file` opens one file in the run's format. A resumed run gives its `mark`."""
        self._names = names
        self._paths = paths
        self._journal = paths.journal
        self._open_file = open_file
        self._overwrite = overwrite
        self._is_resumed = mark is not None
        # The current slice's number, stamp and file. The file is None if it was taken away.
        self._slice: int | None = mark["slice"] if mark else None
        self._stamp: str | None = mark["stamp"] if mark else None
        self._file: RecordFile | None = None
        # The earlier files that the run has yet to pass, in order. None until they are looked for.
        self._earlier: list[EarlierFile] | None = None
        with ExitStack() as exits, writing_to(names.output):
            exits.enter_context(reserved(names.output))
            exits.callback(self._close_file)
            # Reopen the file that was open at the checkpoint. If none was, the mark has no length.
            if mark and self._stamp and mark["length"] is not None:
                self._reopen(self._stamp, mark)
            self._remove_files_begun_after_checkpoint()
            self._exits = exits.pop_all()  # nothing has failed, so `close` does the cleaning up

    def write(self, answers: Answers) -> None:
        scale = TimeScale(answers.has_dates, answers.tick, "the input's times have no known unit")
        slice_of_answer = self._names.slices.numbers(cast(Array, answers.times), scale)
        # Times can fall, since row numbers that stand in for them start again with each input. An
        # answer never goes to an earlier slice than the answer before it.
        if self._slice is not None:
            slice_of_answer = np.maximum(slice_of_answer, self._slice)
        slice_of_answer = np.maximum.accumulate(slice_of_answer)

        slice_numbers, starts = np.unique(slice_of_answer, return_index=True)
        ends = [*starts[1:], len(answers)]
        for number, start, end in zip(slice_numbers, starts, ends, strict=True):
            if number != self._slice:
                self._begin(int(number), scale)
            if self._file:  # a file that was taken away has these answers already
                self._file.write(answers[start:end])

    def finish(self, closing_text: str | None = None) -> None:
        if self._file:
            self._file.finish(closing_text)

    def mark(self) -> Mark:
        mark = self._file.mark() if self._file else {"length": None}
        return mark | {"slice": self._slice, "stamp": self._stamp}

    def close(self) -> None:
        self._exits.close()

    def _close_file(self) -> None:
        if self._file:
            self._file.close()

    def _reopen(self, stamp: str, mark: Mark) -> None:
        """Reopen the file that was being written at the checkpoint, unless it was taken away."""
        path = self._names.path_for(stamp)
        if self._journal.is_missing:
            self._infer_if_finished(path, stamp)
        if not self._is_taken_away(path):
            self._file = self._open_file(path, mark)
            self._journal.record([path], FileState.BEGUN, self._slice)

    def _remove_files_begun_after_checkpoint(self) -> None:
        """Remove the files that were begun after the checkpoint, since their answers come again.

        With more input, an answer may now belong to another slice.
        """
        for path, number in self._journal.slices().items():
            is_later = self._slice is None or number > self._slice
            if is_later and self._names.could_include(path) and not self._is_taken_away(path):
                self._remove(path)

    def _is_taken_away(self, path: Path) -> bool:
        """Whether the user has moved or compressed a finished file, which has all its answers."""
        is_finished = self._journal.state_of(path) == FileState.FINISHED
        return self._is_resumed and is_finished and not path.exists()

    def _infer_if_finished(self, path: Path, stamp: str) -> None:
        """Record a missing file as finished, if the file of a later slice exists.

        Checkpoints before version 4 have no journal, so that is the only sign that it was finished.
        """
        existing_stamps = self._names.existing().values()
        if not path.exists() and any(is_after(other, stamp) for other in existing_stamps):
            self._journal.record([path], FileState.FINISHED, self._slice)

    def _begin(self, number: int, scale: TimeScale) -> None:
        """Finish the current file, and open the one for this slice unless it was taken away.

        This also removes any earlier run's files for the slices that are skipped on the way.
        """
        stamp = self._names.stamp_for(number, scale)
        path = self._names.path_for(stamp)
        is_own_file = self._journal.state_of(path) is not None
        if not is_own_file:  # then writing it, or its Parquet spool, could destroy another's file
            self._paths.check_may_write("--output", path)
            self._paths.check_may_write("--output", spool_for(path))
        with writing_to(self._names.output):
            self._clear_earlier_files(number, scale)
        self._finish_file()
        self._slice = number
        self._stamp = stamp
        if self._is_taken_away(path):
            log.warning(f"{path} was finished and then taken away, so it is not written again.")
            return
        self._journal.record([path], FileState.BEGUN, number)
        self._file = self._open_file(path, None)

    def _finish_file(self) -> None:
        """Finish and close the current file, if one is open, and record that in the journal."""
        file = self._file
        self._file = None
        if file and self._stamp:
            with closing(file):
                file.finish()
                file.sync()
            path = self._names.path_for(self._stamp)
            self._journal.record([path], FileState.FINISHED, self._slice)

    def _clear_earlier_files(self, number: int, scale: TimeScale) -> None:
        """Remove an earlier run's files for the slices that this run has passed with no answer."""
        if self._earlier is None:
            self._earlier = self._earlier_files_to_replace(number, scale)
        while self._earlier and self._earlier[0].slice < number:
            passed = self._earlier.pop(0)
            if passed.slice != self._slice:  # the current slice's file is this run's own
                self._remove(passed.path)

    def _earlier_files_to_replace(self, number: int, scale: TimeScale) -> list[EarlierFile]:
        """Return the earlier files that the run will replace one by one, from this slice on.

        At the start of a new run, `--overwrite` removes them all at once instead. Without that
        option, a file that was split at other times is refused, since none of this run's files
        would take its place.
        """
        if not self._paths.may_replace:
            return []
        # This is called only before the run begins its first file. So a current slice can only have
        # come from a checkpoint, and a resumed run leaves alone files split at other times.
        if self._slice is not None:
            files = earlier_files(self._names, self._slice + 1, scale)
            return [file for file in files if file.is_split_alike]
        files = earlier_files(self._names, number, scale)
        if self._overwrite:
            for file in files:
                self._remove(file.path)
            return []
        for file in files:
            if not file.is_split_alike:
                raise SettingsError(
                    f"{file.path} was split at other times, so its answers would be stale among "
                    "the new ones. Choose another --output, or give --overwrite to remove them."
                )
        return files

    def _remove(self, path: Path) -> None:
        spool = spool_for(path)
        if is_spool(spool):
            spool.unlink()
        self._paths.remove([path])
