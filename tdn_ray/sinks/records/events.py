"""The sink for `--events`: who has entered the seeds, and who has left them."""

from collections import deque
from pathlib import Path
from typing import Any, Self

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.seed_events import Rosters
from tdn_ray.sinks.records.output_file import Mark, OutputFile
from tdn_ray.sinks.records.seed_lines import json_moments
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.text_safety import json_string
from tdn_ray.system.notices import SettingsError

_RECENT = 200


class EventSink(Sink):
    """With no file, it only keeps the `recent` lines, for the page of `--serve`."""

    _file: OutputFile | None = None

    def __init__(self, path: Path | None, hold: int) -> None:
        if str(path) == "-":
            raise SettingsError("--events needs a file. For standard output, give /dev/stdout.")
        self.path, self._rosters = path, Rosters(hold)
        self.recent: deque[str] = deque(maxlen=_RECENT)
        self._mark: Mark | None = None

    @property
    def is_resumed(self) -> bool:
        """Whether the checkpoint's run had a file of events too."""
        return self._mark is not None

    def files_begun_afresh(self) -> list[Path]:
        """Return its file, unless it goes on after the events that a checkpoint counts on."""
        if not self.path or (self._mark and self._mark["length"]):
            return []
        return [self.path]

    def resume(self, stored: dict[str, Any]) -> None:
        """The hold may have changed. The answers in a row so far then count towards the new one."""
        self._mark = stored["mark"]
        if self._mark or not self.path:  # a new file must tell of the seeds that there are
            self._rosters.restore(stored["rosters"])
            self.recent.extend(stored["recent"])

    def __enter__(self) -> Self:
        self._file = OutputFile(self.path, self._mark, "--events") if self.path else None
        return self

    def write(self, answers: Answers) -> None:
        found = [
            (row + offset, event, seed, group)
            for row, count, group, seeds, is_live in (answers.runs() if answers else ())
            for offset, event, seed in self._rosters.changes(group, seeds, count, is_live)
        ]
        if not found:
            return
        moments, lines = json_moments(answers[np.array([each[0] for each in found])]), []
        for moment, (_, event, seed, group) in zip(moments, found, strict=True):
            end = "" if group is None else f', "group": {json_string(group)}'
            lines.append(
                f'{{{moment}, "event": "{event}", "seed": {json_string(str(seed))}{end}}}\n'
            )
        if self._file:
            self._file.write("".join(lines).encode())
        self.recent.extend(lines)

    def finish(self, ending: Ending) -> None:
        if self._file:
            self._file.write(b"")  # so that no earlier run's events stay

    def snapshot(self) -> dict[str, Any]:
        mark, rosters = self._file and self._file.mark(), self._rosters.stored()
        return {"events": {"mark": mark, "rosters": rosters, "recent": [*self.recent]}}

    def __exit__(self, *exception: Any) -> None:
        if self._file:
            self._file.close()
