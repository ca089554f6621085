"""The journal in a checkpoint's folder, which lists the files that its run has written.

A checkpoint is always a little behind its outputs. The journal is ahead of them: a file is entered
before it is written. So after any crash, a run can tell its own files from those of others.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from tdn_ray.system.files import open_private, sync_folder, writing_to
from tdn_ray.system.folders import JOURNAL_NAME

_SAVED = {"saved": True}  # the line that says that the folder has had a checkpoint


class FileState(StrEnum):
    BEGUN = "begun"
    FINISHED = "finished"  # it has all its records, so the user may take it away
    REMOVED = "removed"


class Entry(NamedTuple):
    state: FileState
    slice: int | None  # of time, for a file of `--split-output`


class Journal:
    """Lists the files that a run has begun and finished.

    This base class keeps nothing, and serves a run that has no checkpoint.
    """

    is_missing = False  # whether there is a checkpoint with no journal, as before version 4

    def state_of(self, path: Path) -> FileState | None:
        return None

    def slices(self) -> dict[Path, int]:
        """Return the files of `--split-output`, each with the number of its slice of time."""
        return {}

    def record(self, paths: Iterable[Path], state: FileState, slice: int | None = None) -> None:
        """Give these files a new state, which is on disk when this returns.

        For a file of `--split-output`, `slice` is the number of its slice of time.
        """


class StoredJournal(Journal):
    """A journal that is kept in a checkpoint's folder, as JSON Lines that are only added to."""

    def __init__(self, folder: Path, has_checkpoint: bool) -> None:
        self._folder = folder.resolve()
        self._path = folder / JOURNAL_NAME
        self._entries: dict[Path, Entry] = {}
        self._has_checkpoint = has_checkpoint
        lines = _lines_in(self._path)
        self.is_missing = has_checkpoint and not lines
        was_ever_saved = _SAVED in lines
        self._has_saved_line = was_ever_saved and has_checkpoint
        # If there was a checkpoint and it has been removed, this run is a new one and owns no files
        # yet. So it ignores all the journal's lines, and its first write replaces them.
        self._is_outdated = was_ever_saved and not has_checkpoint
        if not self._is_outdated:
            for line in lines:
                self._apply(line)

    def state_of(self, path: Path) -> FileState | None:
        entry = self._entries.get(path.resolve())
        return entry.state if entry else None

    def slices(self) -> dict[Path, int]:
        return {
            path: entry.slice for path, entry in self._entries.items() if entry.slice is not None
        }

    def record(self, paths: Iterable[Path], state: FileState, slice: int | None = None) -> None:
        lines = []
        for path in map(Path.resolve, paths):
            if self.state_of(path) != state:
                # The name is relative, so that the folder can move along with the outputs.
                name = os.path.relpath(path, self._folder)
                lines.append({"file": name, "state": state, "slice": slice})
        self._append(lines)
        if self._has_checkpoint:  # the journal may not say so yet, as when it was missing
            self.record_save()

    def record_save(self) -> None:
        """Note that the folder has a checkpoint.

        If a later run finds this note and no checkpoint, it ignores the journal's entries.
        """
        if not self._has_saved_line:
            self._append([_SAVED])
            self._has_saved_line = True

    def _apply(self, line: dict[str, Any]) -> None:
        """Bring the entries up to date with a line. A line with no slice keeps the file's slice."""
        if "file" not in line:  # it is `_SAVED`
            return
        path = Path(os.path.normpath(self._folder / line["file"]))
        if line["state"] == FileState.REMOVED:
            self._entries.pop(path, None)
        elif path in self._entries and line["slice"] is None:
            self._entries[path] = self._entries[path]._replace(state=line["state"])
        else:
            self._entries[path] = Entry(line["state"], line["slice"])

    def _append(self, lines: list[dict[str, Any]]) -> None:
        """Add lines to the file, and then to the entries. An outdated file is emptied first."""
        if not lines:
            return
        # The line feed comes first, so that half a line from a crash cannot spoil the next.
        text = "".join(f"\n{json.dumps(line)}" for line in lines)
        with writing_to(self._path):
            with open_private(self._path, "wb" if self._is_outdated else "ab") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
            sync_folder(self._folder)
        self._is_outdated = False
        for line in lines:
            self._apply(line)


def _lines_in(path: Path) -> list[dict[str, Any]]:
    """Read a journal. A line that a crash cut short was never acted on, so it is left out."""
    lines = []
    with suppress(FileNotFoundError), path.open("rb") as file:
        for text in file:
            with suppress(ValueError):
                lines.append(json.loads(text))
    return lines
