"""The sinks for `--instances`: a line for each answer, or a figure at the end.

A *mark* says where a file ended when a checkpoint was saved.
"""

import json
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.instances import INSTANCE, listed
from tdn_ray.model.pieces import pack_records, unpack_records
from tdn_ray.model.times import TimeScale
from tdn_ray.session.instance_lists import all_instances
from tdn_ray.sinks.records.output_file import Mark, OutputFile
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.system.notices import SettingsError, log

FIGURE_EXTENSIONS = (".png", ".svg", ".pdf")
_RECENT_ANSWERS = 120  # of which the figure shows each instance's life
_MOST_DRAWN = 400  # instances of one answer. If there are more, only every so-many-th is drawn.
_MOST_COUNTS = 1000  # points in the figure's line of the number of instances


def is_figure(path: Path) -> bool:
    return path.suffix.lower() in FIGURE_EXTENSIONS


class _Tally:
    """Counts the instances at this run's answers."""

    def __init__(self) -> None:
        self._answers = 0
        self._total = 0
        self._most = 0

    def add(self, instance_count: int) -> None:
        self._answers += 1
        self._total += instance_count
        self._most = max(self._most, instance_count)

    def log(self, path: Path) -> None:
        if self._answers:
            mean = self._total / self._answers
            log.info(f"Wrote {path}. Instances: {mean:,.1f} on average, {self._most:,} at most.")


class InstanceLines(Sink):
    """Writes a JSON line for each answer. After a resume, it goes on where the checkpoint was."""

    def __init__(self, path: Path, settings: Settings) -> None:
        if str(path) == "-":
            raise SettingsError("--instances needs a file. For standard output, give /dev/stdout.")
        self.path = path
        self._settings = settings
        self._mark: Mark | None = None  # of the checkpoint that it resumes from
        self._tally = _Tally()

    def files_begun_afresh(self) -> list[Path]:
        """Return its file, unless it goes on after the lines that a checkpoint counts on."""
        return [] if self._mark and self._mark["length"] else [self.path]

    def resume(self, mark: Mark | None) -> None:
        self._mark = mark

    def __enter__(self) -> Self:
        self._file = OutputFile(self.path, self._mark, "--instances")
        return self

    def write(self, answers: Answers) -> None:
        for step, records in _instances_in(answers, self._settings):
            self._tally.add(len(records))
            line = {"step": step, "instances": listed(records, step, answers.decimals)}
            self._file.write(f"{json.dumps(line)}\n".encode())

    def finish(self, ending: Ending) -> None:
        self._file.write(b"")  # the first write empties the file of an earlier run's lines
        self._tally.log(self.path)

    def snapshot(self) -> dict[str, Any]:
        return {"instance_lines": self._file.mark()}

    def __exit__(self, *exception: Any) -> None:
        self._file.close()


class InstanceFigure(Sink):
    """Keeps a bounded sample of the answers' instances, and draws that when the input ends."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path = path
        self._settings = settings
        # Both hold steps. Only answers with a live edge are among the recent ones.
        self._recent: deque[tuple[int, Array]] = deque(maxlen=_RECENT_ANSWERS)
        self._counts: list[tuple[int, int]] = []  # of every `_stride`th answer
        self._stride = 1
        self._answer_count = 0
        self._tally = _Tally()

    def resume(self, stored: dict[str, Any]) -> None:
        for step, records in stored["recent"]:
            self._recent.append((step, unpack_records(records, INSTANCE)))
        self._counts = [(step, count) for step, count in stored["counts"]]
        self._stride = stored["stride"]
        self._answer_count = stored["answer_count"]

    def write(self, answers: Answers) -> None:
        for step, records in _instances_in(answers, self._settings):
            self._tally.add(len(records))
            if self._answer_count % self._stride == 0:
                self._counts.append((step, len(records)))
            self._answer_count += 1
            if len(self._counts) > _MOST_COUNTS:
                self._counts = self._counts[::2]
                self._stride *= 2
            if records["value"].any():
                self._recent.append((step, _thinned(records)))

    def finish(self, ending: Ending) -> None:
        from tdn_ray.sinks.inside.instance_figure import plot_instances

        plot_instances(self._settings, list(self._recent), self._counts, self._path)
        self._tally.log(self._path)

    def snapshot(self) -> dict[str, Any]:
        stored = {
            "recent": [(step, pack_records(records)) for step, records in self._recent],
            "counts": list(self._counts),
            "stride": self._stride,
            "answer_count": self._answer_count,
        }
        return {"instance_figure": stored}


def _instances_in(answers: Answers, settings: Settings) -> Iterator[tuple[int, Array]]:
    """Yield each answer's step, with all the instances that there were then."""
    if answers.instances is None:  # there are no answers
        return
    scale = TimeScale(answers.has_dates, answers.tick)
    for step, records in zip(answers.records["step"].tolist(), answers.instances, strict=True):
        yield step, all_instances(records, step, settings, scale)


def _thinned(records: Array) -> Array:
    """Return few enough instances to draw. The choice goes by expiry, so it lasts."""
    stride = int(np.ceil(len(records) / _MOST_DRAWN))
    are_kept = records["expiry"] % stride == 0
    are_kept[-1] = True  # so that there is always one, and the histogram has its full width
    return records[are_kept]
