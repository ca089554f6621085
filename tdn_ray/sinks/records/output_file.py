"""A file or stream of answers, and carrying on with it exactly where a checkpoint left it."""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

from tdn_ray.model.answers import Answers
from tdn_ray.sinks.files import is_regular, open_for_writing
from tdn_ray.system.files import is_at, lock, sync_folder, writing_to
from tdn_ray.system.notices import RunError, SettingsError, log
from tdn_ray.system.prefix import Prefix
from tdn_ray.system.signals import watched_write

Mark: TypeAlias = dict[str, Any]  # where the output ended at a checkpoint
_READ_BYTES = 1 << 20


class RecordFile(ABC):
    """Where records go: text, Parquet, or a file of either for each slice of time."""

    @abstractmethod
    def write(self, answers: Answers) -> None: ...

    @abstractmethod
    def finish(self, last_words: bytes | None = None) -> None:
        """Any `last_words` are text for people, which needs no header above it."""

    def sync(self) -> None:  # noqa: B027
        """Make it durable, if closing would not."""

    @abstractmethod
    def mark(self) -> Mark:
        """Make all that has been written durable, and say where it ends."""

    @abstractmethod
    def close(self) -> None: ...


class TextFormat(NamedTuple):
    header: bytes
    encode: Callable[[Answers], bytes | memoryview]


class TextFile(RecordFile):
    def __init__(self, path: Path | None, form: TextFormat, mark: Mark | None) -> None:
        self._file, self._encode = OutputFile(path, mark), form.encode
        self._header = b"" if mark and mark["length"] else form.header

    def write(self, answers: Answers) -> None:
        data = self._encode(answers)
        self._file.write(self._header + data if self._header else data)
        self._header = b""

    def finish(self, last_words: bytes | None = None) -> None:
        self._file.write(self._header if last_words is None else last_words)

    def sync(self) -> None:
        self._file.sync()

    def mark(self) -> Mark:
        return self._file.mark()

    def close(self) -> None:
        self._file.close()


class OutputFile:
    """Writes through at once, so that a reader downstream never waits on a buffer.

    A file on disk is locked against other runs. Other programs ignore that, so it is watched too.
    """

    has_changed = False  # by another hand

    def __init__(self, path: Path | None, mark: Mark | None, option: str = "--output") -> None:
        """Given a `mark`, it carries on from there, and what was written after it is cut off."""
        self._name, self._option = path or "the answers", option
        self._path = path if is_regular(path) else None
        if mark:
            _check_same_kind(path, mark, option)
        self._written = _written_by(self._path, mark, option) if self._path and mark else Prefix()
        self._file = open_for_writing(path, "ab" if self._path else "wb")
        self._is_cut, self._has_new_name = self._path is None, True
        try:
            if self._path:
                lock(self._file, path)
            if self._written.length:  # else an earlier run's file stays until it can be replaced
                self.sync()
        except BaseException:
            self.close()
            raise

    def write(self, data: bytes | memoryview) -> None:
        with self._writing(), watched_write():
            self._file.write(data)
            self._file.flush()
        if self._path:
            self._written = self._written.after(data)

    def sync(self) -> None:
        if self._path:
            with self._writing():
                os.fsync(self._file.fileno())
                if self._has_new_name:
                    sync_folder(self._path.parent)
                    self._has_new_name = False

    def mark(self) -> Mark:
        """No checkpoint may vouch for a file that has changed."""
        self.sync()
        if self.has_changed:
            raise RunError(
                f"{self._name} has been changed by another program, so the run cannot go on. Put "
                f"it back as it was, or start afresh with another --checkpoint and {self._option}."
            )
        return self._written._asdict() if self._path else {"length": None}

    def close(self) -> None:
        # Only a write that failed or was given up leaves anything in the buffer, so none is sent.
        with suppress(OSError):
            cast(io.BufferedWriter, self._file).raw.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with writing_to(self._name, reader_may_stop=True):
            if not self._is_cut:
                self._file.truncate(self._written.length)
                self._is_cut = True
            if self._path and not self.has_changed:
                self._look_for_changes(self._path)
            yield

    def _look_for_changes(self, path: Path) -> None:
        is_as_written = os.fstat(self._file.fileno()).st_size == self._written.length
        if not (is_as_written and is_at(self._file, path)):
            self.has_changed = True
            remedy = "To rotate an output, use --split-output."
            remedy = remedy if self._option == "--output" else "Do not rotate it."
            log.warning(
                f"Another program has changed, moved or removed {path}, so it no longer holds just "
                f"this run's answers. {remedy}"
            )


def _check_same_kind(path: Path | None, mark: Mark, option: str) -> None:
    """Refuse to go on in a file with what began in a stream, or the other way round."""
    was_stream = mark["length"] is None
    if was_stream and is_regular(path):
        raise SettingsError("The checkpoint's run wrote to a stream, and so must this one.")
    if was_stream or is_regular(path):
        return
    if not (path and path.is_file()):
        raise SettingsError(
            f"The checkpoint's run wrote to an {option} file, and so must this one."
        )
    _written_by(path, mark, option)  # as with `/dev/stdout >> FILE`, which adds to that file


def _written_by(path: Path, mark: Mark, option: str) -> Prefix:
    """Raises unless the file begins with what the checkpoint's run wrote."""
    if not mark["length"]:
        return Prefix()
    with suppress(OSError), path.open("rb") as file:
        if "checksums" in mark:
            written = Prefix.decoded({name: mark[name] for name in Prefix._fields})
            if written.begins(file.fileno()):
                return written
        else:  # checkpoints before version 3 know a file by its end alone
            written = Prefix()
            while data := file.read(min(_READ_BYTES, mark["length"] - written.length)):
                written = written.after(data)
            if written.length == mark["length"] and written.tail.endswith(mark["tail"]):
                return written
    raise not_the_checkpoints(path, option)


def not_the_checkpoints(path: Path, option: str = "--output") -> SettingsError:
    return SettingsError(
        f"{path} does not hold the answers that the checkpoint's run wrote. Give the same "
        f"{option}, or start afresh with another --checkpoint folder and another {option}."
    )
