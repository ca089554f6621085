"""`--split-output`: a file for each slice of the stream's time, named after the slice's start."""

import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import cast

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import TimeScale, date_column, time_texts
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.parquet_file import SPOOL_SUFFIX
from tdn_ray.sources.meaning.instants import TimeSlices
from tdn_ray.system.files import reserved, writing_to
from tdn_ray.system.notices import SettingsError, log

_DAY = 86_400
_STAMP = r"(\d{4}-\d\d-\d\d(?:T[\d.-]+)?|-?\d[\d.e+-]*)"


class SplitFiles(RecordFile):
    def __init__(
        self,
        path: Path,
        slices: TimeSlices,
        open_file: Callable[[Path, Mark | None], RecordFile],
        mark: Mark | None,
    ) -> None:
        self._path, self._slices, self._open_file = path, slices, open_file
        self._file: RecordFile | None = None
        self._slice: int | None = mark["slice"] if mark else None
        self._stamp: str | None = mark["stamp"] if mark else None
        self._later: list[str] = []  # the stamps of files that the checkpoint does not know
        with ExitStack() as exits, writing_to(path):
            exits.enter_context(reserved(path))
            if mark and self._stamp:
                self._resume(self._stamp, mark)
            self._exits = exits.pop_all()

    def write(self, answers: Answers) -> None:
        scale = TimeScale(answers.has_dates, answers.tick, "the input's times have no known unit")
        numbers = self._slices.numbers(cast(Array, answers.times), scale)
        # Row numbers, which stand in for times, start again with each input.
        numbers = np.maximum.accumulate(
            np.maximum(numbers, numbers[0] if self._slice is None else self._slice)
        )
        distinct, firsts = np.unique(numbers, return_index=True)
        for number, first, beyond in zip(distinct, firsts, [*firsts[1:], None], strict=True):
            if number != self._slice:
                self._begin(int(number), scale)
            if self._file:
                self._file.write(answers[first:beyond])

    def finish(self, last_words: bytes | None = None) -> None:
        if self._file:
            self._file.finish(last_words)

    def mark(self) -> Mark:
        mark = self._file.mark() if self._file else {"length": None}
        return mark | {"slice": self._slice, "stamp": self._stamp}

    def close(self) -> None:
        with self._exits:
            if self._file:
                self._file.close()

    def _resume(self, stamp: str, mark: Mark) -> None:
        """Files that were begun after the checkpoint are written again, if they are still here."""
        self._later = [other for other in self._existing() if _is_after(other, stamp)]
        if mark["length"] is not None and not self._is_taken_away(stamp):
            self._file = self._open_file(self._path_for(stamp), mark)

    def _is_taken_away(self, stamp: str) -> bool:
        """Once a later file is there, a user may take a file away. Its answers are all in it."""
        is_followed = any(_is_after(other, stamp) for other in self._later)
        if is_followed and not (path := self._path_for(stamp)).exists():
            log.warning(f"{path} is not written again, because a later file shows it was finished.")
            return True
        return False

    def _begin(self, number: int, scale: TimeScale) -> None:
        finished, self._file = self._file, None
        if finished:
            with closing(finished):
                finished.finish()
                finished.sync()
        self._slice, self._stamp = number, self._stamp_of(number, scale)
        if not self._is_taken_away(self._stamp):
            self._file = self._open_file(self._path_for(self._stamp), None)

    def _stamp_of(self, number: int, scale: TimeScale) -> str:
        start = self._slices.starts(np.array([number]), scale)
        if not (date := date_column(start, scale.is_date, scale.tick)[0].as_py()):
            return time_texts(start, has_dates=False)[0]
        is_in_days = not scale.in_ticks(self._slices.width) * scale.known_tick() % _DAY
        return date.removesuffix("T00:00:00Z" if is_in_days else "Z").rstrip("Z").replace(":", "-")

    def _path_for(self, stamp: str) -> Path:
        return self._path.with_stem(f"{self._path.stem}-{stamp}")

    def _existing(self) -> list[str]:
        stamps = (stamp_in(each, self._path) for each in self._path.parent.iterdir())
        return [stamp for stamp in stamps if stamp]


def stamp_in(file: Path, output: Path) -> str | None:
    """If splitting this output could give that file, the start of its slice."""
    pattern = f"{re.escape(output.stem)}-{_STAMP}{re.escape(output.suffix)}"
    found = re.fullmatch(pattern, file.name)
    return found[1] if found and file.parent.resolve() == output.parent.resolve() else None


def check_can_split(output: Path | None, others: list[Path]) -> None:
    """`others` are the files that the run reads or writes."""
    if output is None or (output.exists() and not output.is_file()):
        raise SettingsError("--split-output needs an --output file, after which to name its files.")
    for each in others:
        names = (each, each.resolve())
        if any(stamp_in(x.parent / x.name.removesuffix(SPOOL_SUFFIX), output) for x in names):
            raise SettingsError(f"--split-output could overwrite {each}. Choose another --output.")


def _is_after(stamp: str, other: str) -> bool:
    try:
        return float(stamp) > float(other)
    except ValueError:
        return stamp[4:5] == other[4:5] == "-" and stamp > other
