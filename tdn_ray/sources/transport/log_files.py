"""The files of a rotated log: listing them, and reading one whether it is plain or packed.

An *archive* is a packed file, such as `log.1.gz`, and its *source* is the plain file that it is
made from. A parameter named `read` is a fingerprint of the bytes that have been read so far, from
the top of a file. A file's *head* is the first HEAD_BYTES of its content.
"""

import glob
import hashlib
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple

from tdn_ray.sources.transport.archives import BUFFER_BYTES, ByteSource
from tdn_ray.system.files import is_at
from tdn_ray.system.notices import InputError
from tdn_ray.system.prefix import HEAD_BYTES, TAIL_BYTES, Prefix

_ARCHIVE_SUFFIXES = (".gz", ".xz", ".bz2", ".zst", ".zip")
_LONGEST_MAGIC_BYTES = 10  # an archive that is shorter cannot be told from text
_STAMPED_BYTES = 4096  # at each end of an archive


class FileStatus(NamedTuple):
    """What the filesystem says of a file at one moment. Any write or rename changes it."""

    path: Path
    inode: int
    size: int
    modified: int  # in nanoseconds


def status_of(path: Path) -> FileStatus | None:
    """Return the status of the regular file at this path, or None if there is none."""
    with suppress(OSError):
        if path.is_file():
            found = path.stat()
            return FileStatus(path, found.st_ino, found.st_size, found.st_mtime_ns)
    return None


def rotated_files(pattern: str, log: Path) -> set[FileStatus]:
    """List the files that the pattern matches, apart from the log itself."""
    real_log = log.resolve()
    files = set()
    for name in glob.glob(os.path.expanduser(pattern), recursive=True):  # noqa: PTH111, PTH207
        status = status_of(Path(name))
        if status and status.path.resolve() != real_log:
            files.add(status)
    return files


def named_source(archive: Path) -> FileStatus | None:
    """Find the file that an archive is named after, as `log.1.gz` is after `log.1`."""
    if archive.suffix not in _ARCHIVE_SUFFIXES:
        return None
    return status_of(archive.with_suffix(""))


def is_half_packed(archive: FileStatus, source: FileStatus) -> bool:
    """Return whether an archive seems to be still being made from this source.

    It does if what it holds agrees with the start of the source, and then breaks off.
    """
    if archive.size < _LONGEST_MAGIC_BYTES:
        return True
    with _opened(archive.path) as packed, _opened(source.path) as plain, ExitStack() as exits:
        try:
            unpacked = ByteSource(packed, str(archive.path), exits, follow=False)
            with unpacked.reading():
                while buffer := unpacked.file.read1(BUFFER_BYTES):
                    if buffer != plain.read(len(buffer)):
                        return False
        except InputError:  # the archive breaks off
            return True
    return False  # the archive is complete


class OpenPart:
    """One file of a log, open for reading its content.

    The content is what the file unpacks to, less any zeros at the start. After a truncation, a
    writer that does not append leaves zeros up to its old place.

    Attributes:
        head: the first bytes of the content, when the file was opened.
        stamp: what identifies an archive under any name. None for a plain file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.stamp: bytes | None = None
        self._leading_zeros = 0  # how many zero bytes come before the content
        with ExitStack() as exits:
            self._source = ByteSource(path, str(path), exits, follow=False)
            self._file = self._source.raw
            if self._source.format:
                raise InputError(f"{path} is not lines of text. Narrow --rotated to leave it out.")
            if self._source.wrappers:
                self.stamp = _stamp_of(self._file)
            self.head = self._read_head()
            self._bytes_unpacked = len(self.head)  # how far into an archive's content we are
            self._exits = exits.pop_all()

    def close(self) -> None:
        self._exits.close()

    @property
    def is_packed(self) -> bool:
        return self.stamp is not None

    @property
    def inode(self) -> int:
        return os.fstat(self._file.fileno()).st_ino

    @property
    def modified(self) -> int:
        return os.fstat(self._file.fileno()).st_mtime_ns

    def is_at(self, path: Path) -> bool:
        return is_at(self._file, path)

    def read_at(self, offset: int, size: int = BUFFER_BYTES) -> bytes:
        """Return up to `size` bytes of the content, from this offset.

        Beyond its head, an archive can be read only once, from front to back.
        """
        with self._source.reading():
            if not self.is_packed:
                return os.pread(self._file.fileno(), size, self._leading_zeros + offset)
            # The head has been unpacked already, so any bytes within it come from memory.
            from_head = self.head[offset : offset + size]
            while self._bytes_unpacked < offset:  # unpack and discard what comes before `offset`
                skipped = self._unpack(min(BUFFER_BYTES, offset - self._bytes_unpacked))
                if not skipped:  # the content ends before `offset`
                    return b""
            return from_head + self._unpack(size - len(from_head))

    def ending(self) -> tuple[int, bytes]:
        """Return the length of the content, and its last bytes. An archive is read to its end."""
        length = 0
        if not self.is_packed:  # so we can skip to near the end
            size = os.fstat(self._file.fileno()).st_size
            length = max(0, size - self._leading_zeros - TAIL_BYTES)
        tail = b""
        while buffer := self.read_at(length):
            length += len(buffer)
            tail = (tail + buffer[-TAIL_BYTES:])[-TAIL_BYTES:]
        return length, tail

    def has_grown_past(self, read: Prefix) -> bool:
        """Return whether this is a plain file with more than what was read."""
        return not self.is_packed and bool(self.read_at(read.length, 1))

    def surely_begins_with(self, read: Prefix) -> bool:
        """Check by samples that a plain file begins with what was read.

        For an archive it returns False, since that would have to be unpacked.
        """
        return not self.is_packed and read.is_start_of(self._file.fileno(), self._leading_zeros)

    def still_has(self, read: Prefix) -> bool:
        """Return whether the file is as it was opened, and holds what has been read.

        The bytes are compared, since a file may be emptied and then grow past our place again.
        An archive is not checked, and gives True.
        """
        if self.is_packed:
            return True
        has_head = self.read_at(0, len(self.head)) == self.head
        return has_head and read.has_same_ends(self._file.fileno(), self._leading_zeros)

    def _read_head(self) -> bytes:
        """Read and return the head, and count the zeros before it in `_leading_zeros`."""
        head = b""
        with self._source.reading():
            while buffer := self._source.file.read(HEAD_BYTES - len(head)):
                if head:
                    head += buffer
                else:  # there have been only zeros so far
                    head = buffer.lstrip(b"\0")
                    self._leading_zeros += len(buffer) - len(head)
        return head

    def _unpack(self, size: int) -> bytes:
        """Read an archive's next bytes."""
        buffer: bytes = self._source.file.read(size)
        self._bytes_unpacked += len(buffer)
        return buffer


def _stamp_of(file: IO[bytes]) -> bytes:
    """Digest a file's size and both its ends. An archive ends in a checksum of what it holds."""
    size = os.fstat(file.fileno()).st_size
    start = os.pread(file.fileno(), _STAMPED_BYTES, 0)
    end = os.pread(file.fileno(), _STAMPED_BYTES, max(0, size - _STAMPED_BYTES))
    return hashlib.blake2b(b"%d " % size + start + end, digest_size=8).digest()


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Make it readable, or narrow --rotated to "
            "leave it out."
        ) from None
