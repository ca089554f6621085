"""The sink for `--events`: who has entered the seeds, and who has left them.

A group's "roster" is the nodes that count as its seeds: those that have entered and not yet left.
A "mark" says where the file ended when a checkpoint was saved.
"""

import re
from pathlib import Path
from typing import Any, Self

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.labels import Label
from tdn_ray.model.seed_events import Rosters
from tdn_ray.sinks.files.journal import Journal
from tdn_ray.sinks.records.output_file import Mark, RotatedFile
from tdn_ray.sinks.records.recent_events import RecentEvents
from tdn_ray.sinks.records.seed_lines import json_moments
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.text.safety import json_string
from tdn_ray.system.notices import SettingsError, log

_START_OF_A_LINE = re.compile(rb'\{"step": (\d+), "time": ')
_START_BYTES = 64


class EventSink(Sink):
    """Writes a JSON line for each node that enters the seeds or leaves them.

    It also keeps the `recent` lines for the page of `--serve`, and may then have no file.
    """

    def __init__(self, path: Path | None, hold: int, recent: RecentEvents | None) -> None:
        """A node enters or leaves only once `hold` answers in a row agree."""
        if str(path) == "-":
            raise SettingsError("--events needs a file. For standard output, give /dev/stdout.")
        self.path = path
        self.recent = recent
        self._rosters = Rosters(hold)
        self._mark: Mark | None = None  # of the checkpoint that it resumes from
        self._saved_step: int | None = None  # of that checkpoint, if it has this sink's state
        self._file: RotatedFile | None = None

    @property
    def is_resumed(self) -> bool:
        """Whether the checkpoint's run had a file of events too."""
        return self._mark is not None

    def files_begun_afresh(self) -> list[Path]:
        """Return its file, unless it goes on after the events that a checkpoint counts on."""
        continues_earlier_events = self._mark and self._mark["length"]
        if not self.path or continues_earlier_events:
            return []
        return [self.path]

    def resume(self, stored: dict[str, Any], step: int) -> None:
        """Go on from a snapshot that was taken at this step.

        `hold` may differ from the checkpoint's. The answers that have agreed so far still count.
        """
        self._mark = stored["mark"]
        self._saved_step = step
        if self.path and not self._mark:
            # The checkpoint's run had no file of events, and this run has one. The rosters stay
            # empty, so that the new file gets an event for the entry of each present seed.
            return
        self._rosters.restore(stored["rosters"])
        if self.recent:
            groups = self.recent.restore(stored["recent"])
            self.recent.note_ended(filter(self._rosters.lacks, groups))

    def allow_for_rotation(self, journal: Journal) -> None:
        """Begin the file anew if it is this run's own, and was rotated after the checkpoint."""
        if not (self.path and self._mark and self._mark["length"] and journal.state_of(self.path)):
            return
        assert self._saved_step is not None
        if _has_only_events_after(self._saved_step, self.path):
            log.info(f"{self.path} has been rotated, so it begins anew.")
            self._mark = {"length": 0}

    def assume_known(self, answers: Answers) -> None:
        """Take the seeds at a resume as no news, if it has no saved rosters and no file."""
        if self._saved_step is None and not self.path:
            for _, _, group, seeds, _ in answers.runs():
                self._rosters.assume(group, seeds)

    def __enter__(self) -> Self:
        if self.path:
            self._file = RotatedFile(self.path, self._mark, "--events")
        return self

    def write(self, answers: Answers) -> None:
        if not answers:
            return
        rows = []  # for each event, the row in `answers` at which it happens
        events: list[tuple[str, Label, str | None]] = []
        # A "run" is a stretch of answers with the same seeds.
        for first_row, run_length, group, seeds, is_live in answers.runs():
            for change in self._rosters.changes(group, seeds, run_length, is_live):
                rows.append(first_row + change.offset)
                events.append((change.event, change.seed, group))
        if not events:
            return

        lines = []
        moments = json_moments(answers[np.array(rows)])
        for moment, (event, seed, group) in zip(moments, events, strict=True):
            seed_text = json_string(str(seed))
            group_member = "" if group is None else f', "group": {json_string(group)}'
            lines.append(f'{{{moment}, "event": "{event}", "seed": {seed_text}{group_member}}}\n')
        if self._file:
            self._file.write("".join(lines).encode())
        if self.recent:
            groups = [group for _, _, group in events]
            self.recent.add(groups, lines)
            self.recent.note_ended(filter(self._rosters.lacks, groups))

    def finish(self, ending: Ending) -> None:
        if self._file:
            self._file.write(b"")  # the first write empties the file of an earlier run's events

    def snapshot(self) -> dict[str, Any]:
        stored = {
            "mark": self._file.mark() if self._file else None,
            "rosters": self._rosters.stored(),
            "recent": self.recent.stored() if self.recent else [],
        }
        return {"events": stored}

    def __exit__(self, *exception: Any) -> None:
        if self._file:
            self._file.close()


def _has_only_events_after(step: int, path: Path) -> bool:
    """Whether a file is missing or empty, or begins with an event from after this step."""
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    first_event = _START_OF_A_LINE.match(start)
    return int(first_event[1]) > step if first_event else not start
