"""What has been read of each part of a rotated log, and knowing a file by that."""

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
    is_copy: bool = False  # then it stands only for a file of just this length
    stamp: bytes | None = None  # of an archive that holds just this, to save unpacking it again

    @classmethod
    def of(cls, read: Prefix) -> Self:
        return cls(read.length, zlib.crc32(read.head), zlib.crc32(read.tail))

    @property
    def head_length(self) -> int:
        return min(self.length, HEAD_BYTES)


class Place(NamedTuple):
    """What a file has at some length of its content."""

    tail: int | None  # the checksum of the bytes just before. None if the file is shorter.
    has_more: bool


def place_in(file: OpenPart, length: int) -> Place:
    size = min(length, TAIL_BYTES)
    found = file.read_at(length - size, size + 1)
    if len(found) < size:
        return Place(tail=None, has_more=False)
    return Place(zlib.crc32(found[:size]), has_more=len(found) > size)


class Part:
    """A file of the log as it was at one moment. It is read no further than a question needs."""

    def __init__(self, status: FileStatus) -> None:
        self.status = status
        self.path = status.path
        with closing(OpenPart(status.path)) as file:
            self.head = file.head
            self.stamp = file.stamp
        self.reading: Reading | None = None  # the longest that it begins with
        self.has_unread = True
        self.is_settled = False  # whether those two will hold for as long as its status does
        self._places: dict[int, Place] = {}
        self._head_checksums: dict[int, int] = {}

    @property
    def length_read(self) -> int:
        return self.reading.length if self.reading else 0

    def open(self) -> OpenPart:
        """Open it again. Inodes are reused, and a truncation keeps one, so the head counts too."""
        file = OpenPart(self.path)
        if file.inode != self.status.inode or not file.head.startswith(self.head):
            file.close()
            raise self.changed()
        return file

    def changed(self) -> InputError:
        return InputError(
            f"{self.path} keeps being replaced while it is read. Start again once it has settled."
        )

    def opens_like(self, reading: Reading) -> bool:
        size = reading.head_length
        if size > len(self.head):
            return False
        if size not in self._head_checksums:
            self._head_checksums[size] = zlib.crc32(self.head[:size])
        return self._head_checksums[size] == reading.head

    def begins_with(self, reading: Reading) -> bool:
        if not self.opens_like(reading):
            return False
        if reading.length <= len(self.head):
            return True
        tail = self.place_at(reading.length).tail
        return tail is not None and reading.tail in (tail, None)

    def has_more_than(self, length: int) -> bool:
        if length < len(self.head):
            return True
        return len(self.head) == HEAD_BYTES and self.place_at(length).has_more

    def fits_in(self, length: int) -> bool:
        """Whether a file that has something unread is no longer than this."""
        if length <= self.length_read:  # no need to unpack it
            return False
        return self.whole.length <= length

    def place_at(self, length: int) -> Place:
        if length not in self._places:
            with closing(self.open()) as file:
                self._places[length] = place_in(file, length)
        return self._places[length]

    @cached_property
    def whole(self) -> Reading:
        """All of its content. That of an archive has to be unpacked."""
        if len(self.head) < HEAD_BYTES:
            return Reading.of(Prefix().after(self.head))
        with closing(self.open()) as file:
            length, tail = file.ending()
        return Reading(length, zlib.crc32(self.head), zlib.crc32(tail))


class Ledger:
    """The readings of a log's parts.

    Attributes:
        read: the part in hand, which is the one that the latest bytes came from. It may have more,
            so it must not go missing.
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
    def in_hand(self) -> Reading:
        return Reading.of(self.read)

    def is_in_hand(self, part: Part) -> bool:
        return part.reading == self.in_hand

    def knows_archive(self, part: Part) -> bool:
        """Whether this is an archive that has been found to hold nothing unread."""
        return bool(part.stamp) and any(each.stamp == part.stamp for each in self._others)

    def longest_reading_in(self, part: Part) -> Reading | None:
        """Find the longest reading that a file begins with. The part in hand wins a tie."""
        readings = [each for each in (self.in_hand, *self._others) if not each.is_copy]
        alike = [each for each in readings if each.length and part.opens_like(each)]
        alike.sort(key=lambda reading: -reading.length)
        return next(filter(part.begins_with, alike), None)

    def with_head_of(self, part: Part) -> list[Reading]:
        """List the readings whose head is all of this file's head."""
        checksum = zlib.crc32(part.head)
        readings = [each for each in (self.in_hand, *self._others) if each.head == checksum]
        return [each for each in readings if each.head_length == len(part.head)]

    def note(self, reading: Reading) -> None:
        if reading.length and reading not in self._others:
            self._others += (reading,)

    def note_copy(self, content: Reading, stamp: bytes | None) -> None:
        """Remember a file that holds nothing unread, so that it is known without its original."""
        self.note(content._replace(is_copy=True, stamp=stamp))

    def leave_part(self) -> None:
        self.note(self.in_hand)
        self.read = Prefix()

    def take_in_hand(self, reading: Reading | None, read: Prefix) -> None:
        """Turn to another part. If some of that was read before, give the old `reading` of it."""
        self.leave_part()
        self.read = read
        if reading:
            self._others = tuple(each for each in self._others if each != reading)
            self.note_copy(self.in_hand, stamp=None)
