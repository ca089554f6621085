"""Keeping checkpoints on disk, so that a crash at any moment leaves a whole one."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from tdn_ray.runs.checkpoints.format import Checkpoint, decode, encode, is_whole
from tdn_ray.sinks.files import sync_folder
from tdn_ray.system.notices import InputError, RunError, SettingsError, log

NAME_IN_FOLDER = "state.tdn"
_LOCK = "lock"


class CheckpointFile:
    """The latest checkpoint, with the one before it alongside."""

    def __init__(self, path: Path) -> None:
        path = path.expanduser()
        self.path = path / NAME_IN_FOLDER if path.is_dir() else path
        self._previous = self.path.with_name(f"{self.path.name}.previous")
        self._unfinished = self.path.with_name(f"{self.path.name}.unfinished")

    def load(self) -> Checkpoint | None:
        """The newest whole checkpoint, or None if none was ever written."""
        found = [path for path in (self.path, self._previous) if path.exists()]
        for path in found:
            try:
                data = path.read_bytes()
            except OSError as error:
                raise InputError(f"Cannot read {path}: {error.strerror}.") from None
            if is_whole(data):
                if path != self.path:
                    log.warning(f"{self.path} is damaged or missing. Using the one before it.")
                return decode(data, str(path))
        if found:
            raise InputError(
                f"{found[0]} is damaged or is no checkpoint, and there is no whole one before it. "
                f"Restore a copy, or remove {' and '.join(map(str, found))} to start afresh."
            )
        return None

    def save(self, checkpoint: Checkpoint) -> None:
        data = encode(checkpoint)
        try:
            with self._unfinished.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if self._is_worth_keeping():
                self.path.replace(self._previous)
            self._unfinished.replace(self.path)
            sync_folder(self.path.parent)
        except OSError as error:
            with suppress(OSError):
                self._unfinished.unlink()
            raise RunError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. Any earlier one is "
                "whole. Make room or mend the path, and run again."
            ) from None

    def unless_in_use(self) -> AbstractContextManager[None]:
        """For a writer other than `track`, whose folder this may be."""
        is_a_runs = self.path.name == NAME_IN_FOLDER and self.path.with_name(_LOCK).exists()
        return folder_to_ourselves(self.path.parent) if is_a_runs else nullcontext()

    def _is_worth_keeping(self) -> bool:
        """A damaged checkpoint must not take the place of the whole one before it."""
        if not self.path.exists():
            return False
        return not self._previous.exists() or is_whole(self.path.read_bytes())


@contextmanager
def folder_to_ourselves(folder: Path) -> Iterator[None]:
    """The lock goes with the process, so a crash never leaves a stale one."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise SettingsError(f"Cannot use {folder} for checkpoints: {error.strerror}.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SettingsError(
                f"Another tdn-ray is using {folder}. Stop it, or give this run a folder of its own."
            ) from None
        except OSError as error:
            log.warning(
                f"The filesystem of {folder} refuses locks ({error.strerror}), as some network "
                "filesystems do. Going on without one: never start two runs on this folder."
            )
        yield
