"""Recording what has been read of a rotated log, and recognising its files by those records.

A *part* is the log itself, or a file that rotation has made of it. The *current* part is the one
that the latest bytes came from. The *head* is the first HEAD_BYTES of a part, and a *stamp*
identifies an archive without unpacking it. A *survey* compares the log's files with the ledger.

Two things describe the bytes that have been read from the top of a part. A *reading* is a short
record of them: their length, and the checksums of their two ends. A `Prefix`, always named `read`
here, is a fuller fingerprint with the ends themselves. The ledger keeps one of those for the
current part only.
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
    """A record of the bytes that have been read from the top of a part. Checkpoints store it.

    Attributes:
        length: how many bytes there are.
        head: the checksum of their first HEAD_BYTES.
        tail: the checksum of their last TAIL_BYTES. Checkpoints of format 3 did not store it.
        is_copy: whether the record is only for a file that holds exactly these bytes. Otherwise it
            is for any file that begins with them.
        stamp: identifies an archive that holds exactly these bytes, to save unpacking it again.
    """

    length: int
    head: int
    tail: int | None = None
    is_copy: bool = False
    stamp: bytes | None = None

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
    """Return the checksum of the bytes just before offset `length`, and whether more follow."""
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
        # A survey fills in these three, when it compares the file with the ledger.
        self.reading: Reading | None = None  # the longest reading that the file begins with
        self.has_unread = True
        self.is_settled = False  # whether later surveys can skip it, while its status is unchanged
        self._probes: dict[int, Probe] = {}  # by offset
        self._head_checksums: dict[int, int] = {}  # by how many bytes they cover

    @property
    def length_read(self) -> int:
        return self.reading.length if self.reading else 0

    def open(self) -> OpenPart:
        """Open the file again, and raise if it has been replaced.

        The head is compared as well as the inode, since a new file may reuse an inode, and a
        truncated file keeps its own.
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
        """Return whether this file begins with the head of the bytes that a reading stands for."""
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
        if reading.length <= len(self.head):  # so the head's checksum covers all the bytes
            return True
        tail = self.probe_at(reading.length).tail
        if tail is None:  # the file is shorter
            return False
        if reading.tail is None:  # an old checkpoint stored no tail to compare
            return True
        return reading.tail == tail

    def has_more_than(self, length: int) -> bool:
        """Return whether the file's content is longer than `length` bytes."""
        if length < len(self.head):
            return True
        if len(self.head) < HEAD_BYTES:  # the head is all of it
            return False
        return self.probe_at(length).has_more

    def fits_in(self, length: int) -> bool:
        """Return whether the file is at most `length` bytes long. It must have unread bytes."""
        # Having unread bytes, it is longer than `length_read`. That may save unpacking it.
        if length <= self.length_read:
            return False
        return self.whole.length <= length

    def probe_at(self, length: int) -> Probe:
        """Return what the file has at offset `length`. It is opened once for each offset."""
        if length not in self._probes:
            with closing(self.open()) as file:
                self._probes[length] = probe_file(file, length)
        return self._probes[length]

    @cached_property
    def whole(self) -> Reading:
        """The reading that stands for all of its content. An archive has to be unpacked for it."""
        if len(self.head) < HEAD_BYTES:  # the head is all of it
            return Reading.of(Prefix().after(self.head))
        with closing(self.open()) as file:
            length, tail = file.ending()
        return Reading(length, zlib.crc32(self.head), zlib.crc32(tail))


class Ledger:
    """Records what has been read of each of a log's parts.

    Attributes:
        read: the fingerprint of what has been read of the current part. That part may have more
            rows, so it is a fault if no file holds it any longer.
        is_from_plain_run: whether the ledger starts from a run without --rotated. Such a run read
            only the current part, and has no record of any other.
    """

    def __init__(self, start: FilePosition | None) -> None:
        """Go on from a saved position, or for None start with nothing read."""
        self.read = Prefix()
        self.is_from_plain_run = False
        self._others: tuple[Reading, ...] = ()  # the readings of all but the current part
        if start:
            self.read = start.read
            self.is_from_plain_run = start.finished is None
            self._others = tuple(Reading(*entry) for entry in start.finished or ())

    @property
    def position(self) -> FilePosition:
        """The ledger as a checkpoint saves it."""
        if self.is_from_plain_run:
            return FilePosition(self.read, finished=None)
        return FilePosition(self.read, finished=self._others)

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
        """Return the longest reading that a file begins with, or None if none of it has been read.

        The current part's reading wins a tie. Records of copies do not count, since each is only
        for a file that holds exactly its bytes.
        """
        readings = [each for each in (self.current, *self._others) if not each.is_copy]
        alike = [each for each in readings if each.length and part.has_head_of(each)]
        alike.sort(key=lambda reading: -reading.length)
        for reading in alike:
            if part.begins_with(reading):
                return reading
        return None

    def with_head_of(self, part: Part) -> list[Reading]:
        """List the readings whose head is exactly this file's head."""
        checksum = zlib.crc32(part.head)
        readings = [each for each in (self.current, *self._others) if each.head == checksum]
        return [each for each in readings if each.head_length == len(part.head)]

    def note(self, reading: Reading) -> None:
        """Remember a reading of a part other than the current one."""
        if reading.length and reading not in self._others:
            self._others += (reading,)

    def note_copy(self, content: Reading, stamp: bytes | None) -> None:
        """Remember that a file with exactly this `content` holds nothing unread.

        The copy is then still recognised after its original is gone. `stamp` is None unless the
        copy is an archive.
        """
        self.note(content._replace(is_copy=True, stamp=stamp))

    def leave_part(self) -> None:
        """Put the current part among the others, so that none is current."""
        self.note(self.current)
        self.read = Prefix()

    def make_current(self, reading: Reading | None, read: Prefix) -> None:
        """Make another part the current one.

        `read` is the fingerprint of what has been read of that part. `reading` is the ledger's
        record of the same bytes, or None for a part that is new to the ledger.
        """
        self.leave_part()
        self.read = read
        if reading:
            self._others = tuple(each for each in self._others if each != reading)
            # A copy that was made when the part had just this much must still count as read.
            self.note_copy(self.current, stamp=None)
