"""Files that are only added to, for state that is too large to write again at each save.

A file is a row of *frames*. Each is some bytes, after a header with their length and checksum. A
*segment* is a file's frames up to some point, and never changes. So a snapshot that is made of
segments costs nothing to take, and a checkpoint only has to name them.

The files are in a checkpoint's *log folder*, or else are temporary and have no names.
"""

import os
import re
import secrets
import struct
import tempfile
import weakref
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TypeAlias

from tdn_ray.system.files import sync_folder
from tdn_ray.system.notices import RunError

_HEADER = struct.Struct("<QI")  # a frame's length, and its CRC-32
_NAME = re.compile("[0-9a-f]{16}")
_PRIVATE_FOLDER = 0o700  # the files say who talked to whom
_PRIVATE_FILE = 0o600

# Some frames that can be read any number of times: a segment, or a tuple of them in memory.
Frames: TypeAlias = Iterable[bytes]


class LogError(RunError):
    """A log could not be written or read. Like a `MemoryError`, it comes in mid-step."""


class LogFile:
    """One file of frames. It is closed once nothing refers to it, or to any of its segments."""

    def __init__(self, file: BinaryIO, path: Path | None, size: int = 0) -> None:
        """`path` is None for a temporary file. The first `size` bytes are on disk already."""
        self.path = path
        self.size = size
        self._synced_size = size
        self._descriptor = file.fileno()
        weakref.finalize(self, file.close)

    def append(self, frame: bytes | memoryview) -> "Segment":
        """Add a frame, and return the segment that ends with it."""
        end = self.size
        try:
            for data in (_HEADER.pack(len(frame), zlib.crc32(frame)), frame):
                rest = memoryview(data)
                while rest:
                    written = os.pwrite(self._descriptor, rest, end)
                    rest = rest[written:]
                    end += written
        except OSError as error:
            raise _write_error(self.path, error) from None
        self.size = end
        return Segment(self, end)

    def sync(self) -> None:
        """Make sure that the frames so far, and the file's name, will outlast a loss of power."""
        if self.path is None or self._synced_size == self.size:
            return
        os.fsync(self._descriptor)
        if not self._synced_size:
            sync_folder(self.path.parent)
        self._synced_size = self.size

    def frames_before(self, end: int) -> Iterator[bytes]:
        offset = 0
        while offset < end:
            length, checksum = _HEADER.unpack(self._read(offset, _HEADER.size))
            offset += _HEADER.size
            if offset + length > end:
                raise self._damaged()
            frame = self._read(offset, length)
            if zlib.crc32(frame) != checksum or not length:  # no frame is empty, as zeros seem
                raise self._damaged()
            offset += length
            yield frame

    def _read(self, offset: int, size: int) -> bytes:
        data = b""
        while len(data) < size:  # one read gives 2 GB at most
            try:
                more = os.pread(self._descriptor, size - len(data), offset + len(data))
            except OSError as error:
                raise LogError(f"Cannot read {_described(self.path)}: {error.strerror}.") from None
            if not more:
                raise self._damaged()
            data += more
        return data

    def _damaged(self) -> LogError:
        return LogError(f"There is damage in {_described(self.path)}.")


@dataclass(frozen=True)
class Segment:
    """The frames in a file's first `size` bytes. Iterating over it reads and checks them."""

    file: LogFile
    size: int

    def __iter__(self) -> Iterator[bytes]:
        return self.file.frames_before(self.size)

    def check(self) -> None:
        """Raise a `LogError` if any of it is damaged."""
        for _frame in self:
            pass


class LogFolder:
    """Where new log files go: in a folder, which is made when it is needed, or nowhere lasting."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    def exists(self) -> bool:
        return self.path is not None and self.path.is_dir()

    def new_file(self) -> LogFile:
        try:
            if self.path is None:
                return LogFile(tempfile.TemporaryFile(buffering=0), path=None)
            self.path.mkdir(_PRIVATE_FOLDER, exist_ok=True)
            path = self.path / secrets.token_hex(8)  # so that no name is ever used again
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, _PRIVATE_FILE)
            return LogFile(os.fdopen(descriptor, "r+b", buffering=0), path)
        except OSError as error:
            raise _write_error(self.path, error) from None

    def written(self, frames: Iterable[bytes | memoryview]) -> tuple[Frames, ...]:
        """Write frames to a new file. Return its one segment, or none if there is no frame."""
        file = None
        log: tuple[Frames, ...] = ()
        for frame in frames:
            file = file or self.new_file()
            log = (file.append(frame),)
        return log

    def segment(self, name: str, size: int) -> Segment:
        """Open a segment of one of the folder's files, for reading."""
        if self.path is None or not _NAME.fullmatch(name):
            raise LogError(f"{name!r} is not a file of the checkpoint's log.")
        path = self.path / name
        try:
            return Segment(LogFile(path.open("rb", buffering=0), path, size), size)
        except OSError as error:
            raise LogError(f"Cannot read {path}: {error.strerror}.") from None

    def name_of(self, frames: Frames) -> str | None:
        """Return the name of the file that has these frames, if it is one of this folder's."""
        if isinstance(frames, Segment):
            path = frames.file.path
            if path is not None and path.parent == self.path:
                return path.name
        return None

    def can_keep(self, frames: Frames) -> bool:
        """Whether these frames are as safe as they would be in a new file from here."""
        if self.path is None:
            return isinstance(frames, Segment)
        return self.name_of(frames) is not None

    def remove_all_but(self, names: Collection[str]) -> None:
        """Delete the folder's other log files. A file with any other kind of name is not ours."""
        assert self.path is not None
        for path in self.path.iterdir():
            if _NAME.fullmatch(path.name) and path.name not in names:
                with suppress(OSError):  # it is tried again after the next save
                    path.unlink()


TEMPORARY = LogFolder(None)


def _described(path: Path | None) -> str:
    return "a temporary file" if path is None else str(path)


def _write_error(path: Path | None, error: OSError) -> LogError:
    remedy = "Any earlier checkpoint is whole. Make room or mend the path, and run again"
    if path is None:
        remedy = "Set TMPDIR to a folder with more room"
    return LogError(f"Cannot write {_described(path)}: {error.strerror}. {remedy}.")
