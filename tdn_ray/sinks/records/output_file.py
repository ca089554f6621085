"""Files and streams of records, which can carry on exactly where a checkpoint left them.

A "mark" says where an output ended when a checkpoint was saved, and is stored in that checkpoint.
For a file of text it has the fields of a `Prefix`: a fingerprint of the bytes written so far. Its
`length` is None for a "stream", such as a pipe or standard output, since what was sent there cannot
be taken back.
"""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias, cast

from tdn_ray.model.answers import Answers
from tdn_ray.sinks.files.writing import is_regular, open_for_writing
from tdn_ray.system.files import is_at, lock, sync_folder, writing_to
from tdn_ray.system.notices import RunError, SettingsError, log
from tdn_ray.system.prefix import Prefix
from tdn_ray.system.signals import watched_write

Mark: TypeAlias = dict[str, Any]
_READ_BYTES = 1 << 20


class RecordFile(ABC):
    """Where records go: text, Parquet, or a file of either for each slice of time."""

    @abstractmethod
    def write(self, answers: Answers) -> None: ...

    @abstractmethod
    def finish(self, closing_text: str | None = None) -> None:
        """End a file that has all its records. A plain text table ends with a `closing_text`."""

    def sync(self) -> None:  # noqa: B027
        """Make the file durable, if closing would not."""

    @abstractmethod
    def mark(self) -> Mark:
        """Make all that has been written durable, and say where it ends."""

    @abstractmethod
    def close(self) -> None: ...


class TextFormat(NamedTuple):
    header: bytes
    encode: Callable[[Answers], bytes | memoryview]


class TextFile(RecordFile):
    """Writes records as lines of text, with the header just before the first of them."""

    def __init__(self, path: Path | None, text_format: TextFormat, mark: Mark | None) -> None:
        self._file = OutputFile(path, mark)
        self._encode = text_format.encode
        header_is_written = mark and mark["length"]  # by the run that saved the checkpoint
        self._unwritten_header = b"" if header_is_written else text_format.header

    def write(self, answers: Answers) -> None:
        data = self._encode(answers)
        if self._unwritten_header:
            data = self._unwritten_header + data
        self._file.write(data)
        self._unwritten_header = b""

    def finish(self, closing_text: str | None = None) -> None:
        """Write the closing text, or else the header if there were no records to put under it."""
        if closing_text is None:
            self._file.write(self._unwritten_header)
        else:
            self._file.write(closing_text.encode())

    def sync(self) -> None:
        self._file.sync()

    def mark(self) -> Mark:
        return self._file.mark()

    def close(self) -> None:
        self._file.close()


class OutputFile:
    """Writes bytes through at once, so that a reader downstream never waits on a buffer.

    A file on disk is locked against other runs. Other programs ignore the lock, so the file is
    also watched, and `has_changed` says whether one of them has touched it.
    """

    def __init__(self, path: Path | None, mark: Mark | None, option: str = "--output") -> None:
        """Open a file, or for None standard output. Messages name the `option` that gave it.

        Given a `mark`, it carries on from there, and what was written after the mark is cut off.
        """
        self.has_changed = False
        self._name = path or "the answers"
        self._option = option
        self._disk_path = path if is_regular(path) else None  # None for a stream
        self._written = Prefix()
        if mark:
            _check_same_kind(path, mark, option)
            if self._disk_path:
                self._written = _verified_prefix(self._disk_path, mark, option)

        # A file on disk is opened for appending. It is cut back to the length of `_written` only
        # at the first write or sync, so a run that fails before then leaves an earlier run's
        # answers as they were.
        self._file = open_for_writing(path, "ab" if self._disk_path else "wb")
        self._must_truncate = self._disk_path is not None
        self._must_sync_folder = True
        try:
            if self._disk_path:
                lock(self._file, path)
            if self._written.length:
                self.sync()  # which cuts the file back to the mark
        except BaseException:
            self.close()
            raise

    def write(self, data: bytes | memoryview) -> None:
        with self._writing(), watched_write():
            self._file.write(data)
            self._file.flush()
        if self._disk_path:
            self._written = self._written.after(data)

    def sync(self) -> None:
        """Make a file on disk durable, and the first time its name too."""
        if not self._disk_path:
            return
        with self._writing():
            os.fsync(self._file.fileno())
            if self._must_sync_folder:
                sync_folder(self._disk_path.parent)
                self._must_sync_folder = False

    def mark(self) -> Mark:
        """Sync, and say where the output ends. Raise if another program has changed the file."""
        self.sync()
        if self.has_changed:
            raise RunError(
                f"{self._name} has been changed by another program, so the run cannot go on. Put "
                f"it back as it was, or start afresh with another --checkpoint and {self._option}."
            )
        return self._written._asdict() if self._disk_path else {"length": None}

    def close(self) -> None:
        # Only a write that failed or was given up leaves bytes in the buffer. Closing the raw file
        # under the buffer drops those bytes, where a plain close would try to send them.
        with suppress(OSError):
            cast(io.BufferedWriter, self._file).raw.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Prepare for a write or a sync, and turn a failure into a message that names the file.

        The first use cuts a file on disk back to the mark, or empties it if there was no mark. Each
        use looks for changes by other programs, until one has been found.
        """
        with writing_to(self._name, reader_may_stop=True):
            if self._must_truncate:
                self._file.truncate(self._written.length)
                self._must_truncate = False
            if self._disk_path and not self.has_changed:
                self._look_for_changes(self._disk_path)
            yield

    def _look_for_changes(self, path: Path) -> None:
        """Set `has_changed`, and warn, if the file was resized, moved, replaced or removed."""
        has_our_length = os.fstat(self._file.fileno()).st_size == self._written.length
        if has_our_length and is_at(self._file, path):
            return
        self.has_changed = True
        remedy = "Leave it alone while the run goes on."
        if self._option == "--output":
            remedy = "To rotate an output, use --split-output."
        log.warning(
            f"Another program has changed, moved or removed {path}, so it no longer holds just "
            f"this run's answers. {remedy}"
        )


class RotatedFile(OutputFile):
    """A file that logrotate may move away or cut short. Writing then goes on at its path."""

    def _look_for_changes(self, path: Path) -> None:
        is_cut_short = os.fstat(self._file.fileno()).st_size < self._written.length
        if is_at(self._file, path) and not is_cut_short:
            super()._look_for_changes(path)
            return
        os.fsync(self._file.fileno())
        self.close()
        self._file = open_for_writing(path, "ab")
        lock(self._file, path)
        self._must_sync_folder = True
        with path.open("rb") as file:  # it has a line if one was written just after the cut
            self._written = _read_prefix(file, path.stat().st_size)


def _check_same_kind(path: Path | None, mark: Mark, option: str) -> None:
    """Refuse to resume into a file if the checkpoint's run wrote to a stream, and the reverse."""
    was_stream = mark["length"] is None
    is_stream = not is_regular(path)
    if was_stream == is_stream:
        return
    if was_stream:
        raise SettingsError("The checkpoint's run wrote to a stream, and so must this one.")

    # The output was a file, and is now a stream. That is allowed only if the stream leads to the
    # same file, as it does with `/dev/stdout >> FILE`.
    if not (path and path.is_file()):
        raise SettingsError(
            f"The checkpoint's run wrote to an {option} file, and so must this one."
        )
    _verified_prefix(path, mark, option)  # raises if it is some other file


def _verified_prefix(path: Path, mark: Mark, option: str) -> Prefix:
    """Return what the checkpoint's run wrote, or raise if the file does not begin with that."""
    if not mark["length"]:
        return Prefix()
    with suppress(OSError), path.open("rb") as file:
        if "checksums" in mark:
            written = Prefix.decoded({name: mark[name] for name in Prefix._fields})
            if written.is_start_of(file.fileno()):
                return written
        else:  # before version 3, a checkpoint's mark has only the length and the last bytes
            written = _read_prefix(file, mark["length"])
            if written.length == mark["length"] and written.tail.endswith(mark["tail"]):
                return written
    raise wrong_file_error(path, option)


def _read_prefix(file: BinaryIO, length: int) -> Prefix:
    """Read this many bytes, or all of a shorter file."""
    prefix = Prefix()
    while data := file.read(min(_READ_BYTES, length - prefix.length)):
        prefix = prefix.after(data)
    return prefix


def wrong_file_error(path: Path, option: str = "--output") -> SettingsError:
    return SettingsError(
        f"{path} does not hold the answers that the checkpoint's run wrote. Give the same "
        f"{option}, or start afresh with another --checkpoint folder and another {option}."
    )
