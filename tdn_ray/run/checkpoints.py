"""Keeping checkpoints on disk, so that a crash at any moment leaves a whole one.

A checkpoint is *whole* if it was fully written, and its checksum shows no damage.
"""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from tdn_ray.run.checkpoint_format import Checkpoint, decode, encode, is_whole, log_files_in
from tdn_ray.run.loop import Loop
from tdn_ray.sinks.files.journal import StoredJournal
from tdn_ray.sources.source import SavedSource
from tdn_ray.system.files import keep_copy, lock, replacing
from tdn_ray.system.folders import CHECKPOINT_FILES, LOCK_NAME, LOG_NAME, STATE_NAME, with_home
from tdn_ray.system.log_files import TEMPORARY, LogError, LogFolder
from tdn_ray.system.notices import InputError, RunError, SettingsError, log

_PRIVATE_FOLDER = 0o700  # a checkpoint says who talked to whom


class CheckpointFile:
    """The latest checkpoint, with the one before it alongside.

    Both may name files in a *log folder* beside them, which has the state that is too large to
    write at each save.
    """

    def __init__(self, path: Path) -> None:
        """`path` is the checkpoint's file, or the checkpoint folder that holds the file."""
        path = with_home(path)
        self.path = path / STATE_NAME if path.is_dir() else path
        self._previous = self.path.with_name(f"{self.path.name}.previous")
        self.log_folder = LogFolder(self.path.with_name(LOG_NAME))
        self._is_latest_log_damaged = False

    def load(self) -> Checkpoint | None:
        """Return the newest whole checkpoint, or None if none was ever written.

        If there are files but none is whole, this raises an error.
        """
        found = [path for path in (self.path, self._previous) if path.exists()]
        faults = []
        for path in found:
            data = _bytes_in(path)
            if not is_whole(data):
                faults.append(f"{path} is damaged or is no checkpoint, and")
                continue
            try:
                checkpoint = decode(data, str(path), self.log_folder)
            except LogError as error:
                self._is_latest_log_damaged = True
                faults.append(f"{error} The checkpoint {path} needs that file, and")
                continue
            if path != self.path:
                log.warning(f"{self.path} is damaged or missing. Using the one before it.")
            return checkpoint
        if faults:
            raise InputError(
                f"{faults[0]} there is no whole one before it. Restore a copy, or remove "
                f"{' and '.join(map(str, found))} to start afresh."
            )
        return None

    def save(self, checkpoint: Checkpoint, names_log: bool = False) -> None:
        """Write a checkpoint, and keep the one that it replaces as the previous.

        The file is replaced in one move, so a crash never leaves it missing or half written. Unless
        it `names_log`, it has a copy of any log, and so needs no other file.
        """
        try:
            data = encode(checkpoint, self.log_folder if names_log else TEMPORARY)
            with replacing(self.path, is_private=True) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())  # so that a full disk shows before a file is replaced
                if self._should_latest_become_previous():
                    keep_copy(self.path, self._previous)
        except OSError as error:
            raise RunError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. Any earlier one is "
                "whole. Make room or mend the path, and run again."
            ) from None
        self._is_latest_log_damaged = False

    def remove_unused_logs(self) -> None:
        """Delete the log's files that neither checkpoint names. The folder must be locked.

        An engine's files that are newer than the checkpoints would go too. So call this only before
        the engine starts, or straight after a save.
        """
        if not self.log_folder.exists():
            return
        names = []
        for path in (self.path, self._previous):
            data = _bytes_in(path) if path.exists() else b""
            if is_whole(data):
                names += log_files_in(data, str(path))
        self.log_folder.remove_all_but(names)

    def unless_in_use(self) -> AbstractContextManager[None]:
        """Return a context in which this file can be saved without clashing with a run.

        If the file is in a run's checkpoint folder, the context locks that folder. It raises an
        error if a run holds the lock.
        """
        path = self.path.resolve()
        if path.name in CHECKPOINT_FILES and path.with_name(LOCK_NAME).exists():
            return folder_to_ourselves(path.parent)
        return nullcontext()

    def _should_latest_become_previous(self) -> bool:
        """Whether to keep the file that is about to be replaced, as the previous checkpoint.

        A damaged file is kept only if there is no previous checkpoint for it to overwrite.
        """
        if not self.path.exists():
            return False
        if not self._previous.exists():
            return True
        return not self._is_latest_log_damaged and is_whole(self.path.read_bytes())


class Checkpointer:
    """Saves a run every so often, unless it has not moved."""

    def __init__(
        self,
        file: CheckpointFile,
        journal: StoredJournal,
        seconds: float,
        source: SavedSource,
        step: int,
    ) -> None:
        """Save to `file` once `seconds` have passed since the last try.

        `source` and `step` must be as the file has them, or at their start if there is no file.
        `journal` lists the run's output files, and is told of each save.
        """
        self._file = file
        self._journal = journal
        self._seconds_between_saves = seconds
        self._source = source
        # The run has moved if either of these has changed.
        self._saved_place: tuple[int, dict[str, Any]] | None = (step, source.snapshot())
        self._tried_at = time.monotonic()
        # When the file was last written, in seconds since 1970. None if it never was.
        self.written_at = file.path.stat().st_mtime if file.path.exists() else None
        self.seconds_spent = 0.0

    @property
    def log_folder(self) -> LogFolder:
        return self._file.log_folder

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._tried_at + self._seconds_between_saves

    def note_change(self) -> None:
        """Have the next `save` write, even if the run has not moved."""
        self._saved_place = None

    def save(self, loop: Loop, step: int) -> None:
        """Save the loop, which stands at `step`, and start the wait for the next save.

        Nothing is written if the run has not moved since the last save, or if the loop gives no
        checkpoint because a failure has lost rows or answers.
        """
        started = time.monotonic()
        place = (step, self._source.snapshot())
        checkpoint = loop.checkpoint() if place != self._saved_place else None
        if checkpoint:
            self._file.save(checkpoint, names_log=True)
            self._file.remove_unused_logs()
            self._journal.record_save()
            self._source.note_saved()
            self._saved_place = place
            self.written_at = time.time()
        self._tried_at = time.monotonic()
        self.seconds_spent += self._tried_at - started


def _bytes_in(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


@contextmanager
def folder_to_ourselves(folder: Path) -> Iterator[None]:
    """Make a checkpoint folder if need be, and lock it against other runs."""
    try:
        folder.mkdir(_PRIVATE_FOLDER, parents=True, exist_ok=True)
        file = (folder / LOCK_NAME).open("a")
    except OSError as error:
        raise SettingsError(f"Cannot use {folder} for checkpoints: {error.strerror}.") from None
    with file:
        # `lock` raises if another run has the lock, and returns an error if there are no locks.
        if refusal := lock(file, folder):
            log.warning(
                f"The filesystem of {folder} refuses locks ({refusal.strerror}), as some network "
                "filesystems do. Going on without one: never start two runs on this folder."
            )
        yield
