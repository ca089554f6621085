"""Following a log across renaming, compression and copy-truncate, even those that we did not see.

We remember how much has been read of each part. Whenever the files change, we look for the
earliest part that has more, and come to the log itself last.
"""

import glob
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from tdn_ray.sources.bytes.archives import BUFFER_BYTES, ByteSource, FilePosition
from tdn_ray.sources.bytes.arriving import IDLE_SECONDS, POLL_SECONDS
from tdn_ray.system.files import is_at
from tdn_ray.system.notices import InputError, log
from tdn_ray.system.prefix import HEAD_BYTES, Prefix

PATIENCE_SECONDS = 5  # for a rotation that is under way, before a fault is taken to be real
_PARTING_SECONDS = 1  # a writer goes on with a renamed file until it is told of the new one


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


class RotatedLog:
    def __init__(
        self,
        path: Path,
        pattern: str,
        start: FilePosition | None,
        opening_time: Callable[[bytes], float | None],
        may_have_gap: bool,
    ) -> None:
        """`opening_time` gives the time of the first rows in some bytes, if it can."""
        self._path, self._pattern, self._opening_time = path, pattern, opening_time
        self._read, finished = start or FilePosition()
        self._finished = finished or ()
        self._is_first_listing = bool(start) and finished is None
        self._may_have_gap = may_have_gap
        self._parts: dict[FileStatus, Part] = {}  # the rotated ones, when we last looked
        self.name = str(path)  # of the file that the last buffer came from
        self.begins_file = False  # whether that buffer was its first
        self.is_caught_up = False  # whether an empty buffer meant that no part has any more

    @property
    def position(self) -> FilePosition:
        return FilePosition(self._read, self._finished)

    def buffers(self) -> Iterator[bytes]:
        """An empty buffer says that there is nothing for now, or that a part has ended."""
        fault_since, files_at_fault = 0.0, None
        if not self._path.exists():
            log.info(f"Waiting for {self._path} to appear.")
        while True:
            try:
                yield from self._read_next_file()
                files_at_fault = None
            except InputError:
                if (files := self._rotated()) != files_at_fault:
                    fault_since, files_at_fault = time.monotonic(), files
                if time.monotonic() > fault_since + PATIENCE_SECONDS:
                    raise
                time.sleep(POLL_SECONDS)
            self.begins_file = False
            yield b""

    def _rotated(self) -> set[FileStatus]:
        return rotated_files(self._pattern, self._path)

    def _read_next_file(self) -> Iterator[bytes]:
        """Read on in one file, for as long as it is the right one."""
        files, status, self.is_caught_up = self._rotated(), status_of(self._path), False
        self._parts = {each: self._parts.get(each) or examine(each) for each in files}
        current = examine(status) if status else None
        if _names(self._rotated()) != _names(files):  # a part may have slipped past the listing
            return
        self._check_nothing_is_lost(current)
        if not (part := self._earliest_unread() or current):
            self.is_caught_up = True
            time.sleep(10 * POLL_SECONDS)
            return
        with closing(OpenPart(part.status.path)) as file:
            if self._enter(part, file):
                yield from self._follow(file) if part is current else self._read_out(file)

    def _check_nothing_is_lost(self, current: Part | None) -> None:
        head = self._read.head
        # Rows can be written, and read, between a copy and the truncation after it.
        copies = [x.head for x in self._parts.values() if x.head and head.startswith(x.head)]
        for copy in copies:
            if len(copy) < HEAD_BYTES:
                self._note_finished(len(copy), copy)
        parts = [*self._parts.values(), *filter(None, [current])]
        is_found = any(part.head.startswith(head) for part in parts)
        if is_found or not head or any(copy.count(b"\n") > 1 for copy in copies):
            return
        cause = (
            f"The part of {self._path} that was being read is gone: no file that --rotated "
            f"{self._pattern} matches begins as it did."
        )
        if not self._may_have_gap:
            raise InputError(
                f"{cause} Restore it or widen the glob. To go on without any rows that it had "
                "left, pass --continues once."
            )
        log.warning(f"{cause} Going on without any rows that it had left.")
        self._leave_part()

    def _earliest_unread(self) -> Part | None:
        if self._is_first_listing:
            self._pass_over_older_parts()
        unread = [part for part in self._parts.values() if self._has_unread(part)]
        if len(unread) < 2:
            return unread[0] if unread else None
        # Names may count up or down, and compression changes a file's own time.
        times = {part: self._opening_time(part.head) for part in unread}
        has_times = None not in times.values()
        return min(
            unread,
            key=lambda part: (
                -self._length_read(part),
                times[part] if has_times else 0,
                part.status.modified,
            ),
        )

    def _pass_over_older_parts(self) -> None:
        """A run that began without --rotated has no use for what came before its file."""
        self._is_first_listing, start = False, self._opening_time(self._read.head)
        modified = [x.status.modified for x in self._parts.values() if self._is_in_hand(x)]
        for part in self._parts.values():
            if start is None or (opening := self._opening_time(part.head)) is None:
                is_older = not modified or part.status.modified < min(modified)
            else:
                is_older = opening < start
            if is_older and not self._is_in_hand(part):
                log.info(f"Leaving out {part.status.path}, which is from before this run began.")
                self._note_finished(part.size or HEAD_BYTES, part.head)

    def _is_in_hand(self, part: Part) -> bool:
        return bool(self._read.length) and part.head.startswith(self._read.head)

    def _length_read(self, part: Part) -> int:
        return max(part.length_read(self._finished), self._read.length * self._is_in_hand(part))

    def _has_unread(self, part: Part) -> bool:
        length = self._length_read(part)
        is_half_read = part.size is None and self._is_in_hand(part) and length == self._read.length
        return is_half_read or part.has_more_than(length)

    def _enter(self, part: Part, file: OpenPart) -> bool:
        """Go to the first unread byte. Returns false if this is no longer the file examined."""
        length = self._length_read(part)
        skipped = file.skip(length, self._read)
        if not (file.is_packed or file.is_at(part.status.path)) or not _is_same_file(part):
            return False
        if skipped.length < length and file.is_packed:  # a copy from before the last rows came
            self._leave_part()
            return False
        is_expected = skipped == self._read or length != self._read.length
        if skipped.length < length or (self._is_in_hand(part) and not is_expected):
            raise InputError(
                f"{file.path} has been cut short or rewritten, and is no longer what was read. "
                "Restore it, or move it away and pass --continues once."
            )
        if not self._is_in_hand(part):
            self._leave_part()
        self._read, self.name = skipped, str(file.path)
        return True

    def _read_out(self, file: OpenPart) -> Iterator[bytes]:
        while buffer := file.read():
            yield self._taken(buffer)
        self._leave_part()

    def _follow(self, file: OpenPart) -> Iterator[bytes]:
        listed_at = idle_at = last_needed = time.monotonic()
        while True:
            now, is_the_log = time.monotonic(), file.is_at(self._path)
            buffer = file.read()
            if not file.still_has(self._read) or (buffer[:1] == b"\0" and not self._read.length):
                return
            # A log that had hardly begun may have been copied and emptied without our noticing.
            is_young = self._read.length < HEAD_BYTES and bool(buffer)
            may_pause = is_the_log and self._read.tail[-1:] in b"\n"
            if is_young or (may_pause and now > listed_at + IDLE_SECONDS):
                if self._rotated() != self._parts.keys():
                    return
                listed_at = now
            if buffer or is_the_log:
                last_needed = now
            elif now > last_needed + _PARTING_SECONDS:
                return self._leave_part()
            if buffer:
                idle_at = now
                yield self._taken(buffer)
            elif now >= idle_at:
                idle_at, self.begins_file = now + IDLE_SECONDS, False
                self.is_caught_up = is_the_log and self._rotated() == self._parts.keys()
                yield b""
                self.is_caught_up = False
            else:
                time.sleep(POLL_SECONDS)

    def _taken(self, buffer: bytes) -> bytes:
        self.begins_file, self._read = not self._read.length, self._read.after(buffer)
        return buffer

    def _leave_part(self) -> None:
        self._note_finished(self._read.length, self._read.head)
        self._read = Prefix()

    def _note_finished(self, length: int, head: bytes) -> None:
        if length and (reading := reading_of(length, head)) not in self._finished:
            self._finished += (reading,)


def _names(files: set[FileStatus]) -> set[tuple[Path, int]]:
    return {(each.path, each.inode) for each in files}


def _is_same_file(part: Part) -> bool:
    """Inodes are reused, and a truncated file keeps its own, so its head is read again too."""
    status = status_of(part.status.path)
    if not status or status.inode != part.status.inode:
        return False
    return examine(status).head.startswith(part.head)
