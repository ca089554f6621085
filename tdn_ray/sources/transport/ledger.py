"""What has been read of each part of a rotated log, and knowing a file by that.

A *part* is the log itself, or a file that rotation has made of it. The *current* part is the one
that the latest bytes came from. A *reading* stands for the start of a part that has been read, by
its length and the checksums of its ends. The *head* is the first HEAD_BYTES of a part, and a
*stamp* identifies an archive without unpacking it.
"""

import zlib
from contextlib import closing
from functools import cached_property
from typing import NamedTuple, Self

from tdn_ray.sources.transport.archives import FilePosition
from tdn_ray.sources.transport.log_files import FileStatus, OpenPart
from tdn_ray.system.notices import InputError
from tdn_ray.system.prefix import HEAD_BYTES, TAIL_BYTES, Prefix


class Reading(NamedTuple):
    """The start of a part, all of which has been read. A checkpoint stores these fields."""

    length: int
    head: int  # the checksum of its first HEAD_BYTES
    tail: int | None = None  # of its last TAIL_BYTES. Format 3 stored only the two fields above.
    is_copy: bool = False  # if so, the reading stands only for a file of just this length
    stamp: bytes | None = None  # of an archive that holds just this, to save unpacking it again

    @classmethod
    def of(cls, read: Prefix) -> Self:
        return cls(read.length, zlib.crc32(read.head), zlib.crc32(read.tail))

    @property
    def head_length(self) -> int:
        return min(self.length, HEAD_BYTES)


class Probe(NamedTuple):
    """What a file has at some offset in its content."""

    tail: int | None  # the checksum of the bytes just before. None if the file is shorter.
    has_more: bool


def probe_file(file: OpenPart, length: int) -> Probe:
    """Look at an open file just before and after its first `length` bytes."""
    size = min(length, TAIL_BYTES)
    found = file.read_at(length - size, size + 1)  # one more byte shows whether there is more
    if len(found) < size:
        return Probe(tail=None, has_more=False)
    return Probe(zlib.crc32(found[:size]), has_more=len(found) > size)


class Part:
    """A file of the log as it was at one moment. It is read no further than a question needs."""

    def __init__(self, status: FileStatus) -> None:
        self.status = status
        self.path = status.path
        with closing(OpenPart(status.path)) as file:
            self.head = file.head
            self.stamp = file.stamp
        self.reading: Reading | None = None  # the longest reading that it begins with
        self.has_unread = True
        self.is_settled = False  # whether the two above will hold as long as its status does
        self._probes: dict[int, Probe] = {}  # by offset
        self._head_checksums: dict[int, int] = {}  # by how many bytes they cover

    @property
    def length_read(self) -> int:
        return self.reading.length if self.reading else 0

    def open(self) -> OpenPart:
        """Open the file again, and raise if it has been replaced.

        Inodes are reused, and a truncation keeps one, so the head is compared too.
        """
        file = OpenPart(self.path)
        if file.inode != self.status.inode or not file.head.startswith(self.head):
            file.close()
            raise self.changed()
        return file

    def changed(self) -> InputError:
        """Return the error for a file that is not as it was a moment ago."""
        return InputError(
            f"{self.path} keeps being replaced while it is read. Start again once it has settled."
        )

    def has_head_of(self, reading: Reading) -> bool:
        size = reading.head_length
        if size > len(self.head):
            return False
        if size not in self._head_checksums:
            self._head_checksums[size] = zlib.crc32(self.head[:size])
        return self._head_checksums[size] == reading.head

    def begins_with(self, reading: Reading) -> bool:
        """Return whether this file begins with all the bytes that a reading stands for."""
        if not self.has_head_of(reading):
            return False
        if reading.length <= len(self.head):
            return True
        tail = self.probe_at(reading.length).tail
        if tail is None:  # the file is shorter
            return False
        return reading.tail is None or reading.tail == tail

    def has_more_than(self, length: int) -> bool:
        if length < len(self.head):
            return True
        if len(self.head) < HEAD_BYTES:  # the head is all of it
            return False
        return self.probe_at(length).has_more

    def fits_in(self, length: int) -> bool:
        """Return whether this file, which has something unread, is no longer than `length`."""
        if length <= self.length_read:  # no need to unpack it
            return False
        return self.whole.length <= length

    def probe_at(self, length: int) -> Probe:
        if length not in self._probes:
            with closing(self.open()) as file:
                self._probes[length] = probe_file(file, length)
        return self._probes[length]

    @cached_property
    def whole(self) -> Reading:
        """The reading that stands for all of its content. An archive has to be unpacked for it."""
        if len(self.head) < HEAD_BYTES:
            return Reading.of(Prefix().after(self.head))
        with closing(self.open()) as file:
            length, tail = file.ending()
        return Reading(length, zlib.crc32(self.head), zlib.crc32(tail))


class Ledger:
    """Records what has been read of each of a log's parts.

    Attributes:
        read: what has been read of the current part. It may have more, so it must not go missing.
        is_from_plain_run: whether a run without --rotated read that part, and saw no others.
    """

    def __init__(self, start: FilePosition | None) -> None:
        self.read = Prefix()
        self.is_from_plain_run = False
        self._others: tuple[Reading, ...] = ()
        if start:
            self.read = start.read
            self.is_from_plain_run = start.finished is None
            self._others = tuple(Reading(*entry) for entry in start.finished or ())

    @property
    def position(self) -> FilePosition:
        if self.is_from_plain_run:
            return FilePosition(self.read, None)
        return FilePosition(self.read, self._others)

    @property
    def current(self) -> Reading:
        """The reading of the current part."""
        return Reading.of(self.read)

    def is_current(self, part: Part) -> bool:
        return part.reading == self.current

    def knows_archive(self, part: Part) -> bool:
        """Return whether this is an archive that has been found to hold nothing unread."""
        return bool(part.stamp) and any(each.stamp == part.stamp for each in self._others)

    def longest_reading_in(self, part: Part) -> Reading | None:
        """Find the longest reading that a file begins with. The current part's wins a tie."""
        readings = [each for each in (self.current, *self._others) if not each.is_copy]
        alike = [each for each in readings if each.length and part.has_head_of(each)]
        alike.sort(key=lambda reading: -reading.length)
        for reading in alike:
            if part.begins_with(reading):
                return reading
        return None

    def with_head_of(self, part: Part) -> list[Reading]:
        """List the readings whose head is all of this file's head."""
        checksum = zlib.crc32(part.head)
        readings = [each for each in (self.current, *self._others) if each.head == checksum]
        return [each for each in readings if each.head_length == len(part.head)]

    def note(self, reading: Reading) -> None:
        """Remember a reading of a part other than the current one."""
        if reading.length and reading not in self._others:
            self._others += (reading,)

    def note_copy(self, content: Reading, stamp: bytes | None) -> None:
        """Remember a file that holds nothing unread, so that it is known without its original."""
        self.note(content._replace(is_copy=True, stamp=stamp))

    def leave_part(self) -> None:
        """Put the current part among the others, so that none is current."""
        self.note(self.current)
        self.read = Prefix()

    def make_current(self, reading: Reading | None, read: Prefix) -> None:
        """Turn to another part, of which `read` has been read.

        If that is anything, `reading` is what the ledger had for the part so far.
        """
        self.leave_part()
        self.read = read
        if reading:
            self._others = tuple(each for each in self._others if each != reading)
            # The part may have been copied when it had just this much.
            self.note_copy(self.current, stamp=None)
