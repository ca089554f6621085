"""The files among which rotation has spread a log. Each is known by its content, not its name."""

import glob
import os
import zlib
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from tdn_ray.sources.bytes.archives import BUFFER_BYTES, ByteSource
from tdn_ray.system.files import is_at
from tdn_ray.system.notices import InputError
from tdn_ray.system.prefix import HEAD_BYTES, Prefix


class FileStatus(NamedTuple):
    path: Path
    inode: int
    size: int
    modified: int


class OpenPart:
    """One file of the log, unpacked."""

    def __init__(self, path: Path) -> None:
        self.path, self._exits = path, ExitStack()
        with ExitStack() as exits:
            self._source = source = ByteSource(path, str(path), exits, follow=False)
            if source.format:
                raise InputError(f"{path} is not lines of text. Narrow --rotated to leave it out.")
            self.is_packed, self._base = bool(source.wrappers), 0
            # After a truncation, a writer that does not append leaves zeros up to its old place.
            while not self.is_packed and (ahead := source.file.peek(1)).startswith(b"\0"):
                self._base += len(source.file.read(len(ahead) - len(ahead.lstrip(b"\0"))))
            self._exits = exits.pop_all()

    def read(self, size: int = BUFFER_BYTES) -> bytes:
        with self._source.reading():
            return self._source.file.read(size)

    def skip(self, length: int, known: Prefix) -> Prefix:
        """Go past these first bytes. If they are the `known` ones, they need not be read."""
        file = self._source.file
        if (
            length == known.length
            and not self.is_packed
            and known.begins(file.fileno(), self._base)
        ):
            file.seek(self._base + length)
            return known
        skipped = Prefix()
        while buffer := self.read(min(BUFFER_BYTES, length - skipped.length)):
            skipped = skipped.after(buffer)
        return skipped

    def still_has(self, read: Prefix) -> bool:
        """Its size would not show a file that was emptied and has since grown past our place."""
        return self.is_packed or read.ends_alike(self._source.file.fileno(), self._base)

    def is_at(self, path: Path) -> bool:
        return is_at(self._source.file, path)

    @property
    def size(self) -> int | None:
        """None if only unpacking it all would tell."""
        return None if self.is_packed else os.fstat(self._source.file.fileno()).st_size - self._base

    def close(self) -> None:
        self._exits.close()


class Part(NamedTuple):
    status: FileStatus
    head: bytes
    size: int | None

    def length_read(self, finished: Iterable[tuple[int, int]]) -> int:
        """The longest of these readings that was of this part, or of a copy of its start."""
        checksums: dict[int, int] = {}
        for length, checksum in sorted(finished, reverse=True):
            if (size := min(length, HEAD_BYTES)) <= len(self.head):
                if size not in checksums:
                    checksums[size] = zlib.crc32(self.head[:size])
                if checksums[size] == checksum:
                    return length
        return 0

    def has_more_than(self, length: int) -> bool:
        """A packed file no longer grows, so one that has been read before is done with."""
        return length < HEAD_BYTES if self.size is None else length < self.size


def reading_of(length: int, head: bytes) -> tuple[int, int]:
    return length, zlib.crc32(head)


def examine(status: FileStatus) -> Part:
    with closing(OpenPart(status.path)) as file:
        head = file.read(HEAD_BYTES)
        return Part(status, head, len(head) if len(head) < HEAD_BYTES else file.size)


def status_of(path: Path) -> FileStatus | None:
    with suppress(OSError):
        if path.is_file():
            found = path.stat()
            return FileStatus(path, found.st_ino, found.st_size, found.st_mtime_ns)
    return None


def rotated_files(pattern: str, log: Path) -> set[FileStatus]:
    """While a file is being compressed there are two, and the plain one is whole."""
    names = glob.glob(os.path.expanduser(pattern), recursive=True)  # noqa: PTH111, PTH207
    paths = {path for path in map(Path, names) if path.resolve() != log.resolve()}
    copies = {path for path in paths if path.suffix[1:].isalpha() and path.with_suffix("") in paths}
    return set(filter(None, map(status_of, paths - copies)))
