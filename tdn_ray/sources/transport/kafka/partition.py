"""One partition: the messages that have been fetched from it, and how far they have been taken."""

import zlib
from typing import TYPE_CHECKING, NamedTuple

from tdn_ray.system.notices import InputError

if TYPE_CHECKING:
    from confluent_kafka import Message

_LONGEST_GAP = 64  # offsets that have no message, within the messages of one `take`


class Bookmark(NamedTuple):
    """A place in a partition. Checkpoints store these fields by name.

    The last message before it is noted too, by which a topic that was made afresh can be told.
    """

    offset: int  # of the first message after it
    last_offset: int | None = None
    last_checksum: int = 0

    @classmethod
    def after(cls, message: "Message") -> "Bookmark":
        offset = offset_of(message)
        return cls(offset + 1, offset, _checksum(message))


class RemadeError(InputError):
    """A partition is not the one that was read before."""


class Partition:
    """Holds fetched messages until they are taken.

    Attributes:
        taken: the place after the messages that have been taken.
        fetched: the place after those in `messages`.
        end: the offset at which to stop, or None to follow the partition.
        newest: the offset after its last committed message, when the broker was last asked.
        is_fetching: whether librdkafka has been told to fetch it.
        has_fetched_all: whether the broker had no more when it was last asked.
        is_wanted: whether its reader has room for more of its messages.
    """

    def __init__(self, number: int, start: Bookmark, end: int | None = None) -> None:
        self.number = number
        self.taken = start
        self.fetched = start
        self.messages: list[Message] = []
        self.end = end
        self.newest = start.offset
        self.is_fetching = False
        self.has_fetched_all = False
        self.is_wanted = True

    @property
    def is_drained(self) -> bool:
        """Whether all its messages so far have been taken."""
        return self.has_fetched_all and not self.messages

    @property
    def lag(self) -> int:
        has_ended = self.end is not None and self.is_drained
        return 0 if has_ended else max(0, self.newest - self.taken.offset)

    def add(self, messages: list["Message"]) -> None:
        """Keep some fetched messages, less any that came before or are past the end."""
        if offset_of(messages[0]) < self.fetched.offset:
            self._check_is_same(messages[0])
            messages = [each for each in messages if offset_of(each) >= self.fetched.offset]
        if not messages:
            return
        reaches_end = self.end is not None and offset_of(messages[-1]) + 1 >= self.end
        if reaches_end:
            messages = [each for each in messages if offset_of(each) < (self.end or 0)]
        self.has_fetched_all = reaches_end
        if messages:
            self.messages += messages
            self.fetched = Bookmark.after(messages[-1])

    def note_end_of_log(self, offset: int) -> None:
        """Take note that the broker has no message from this offset on.

        The offsets just before it may be those of transactions' markers, which are no messages.
        """
        self.has_fetched_all = True
        if self.end is not None:
            offset = min(offset, self.end)
        self.fetched = self.fetched._replace(offset=max(offset, self.fetched.offset))
        if not self.messages:
            self.taken = self.fetched

    def take(self, most: int) -> list["Message"]:
        """Remove and return the next messages, up to any long gap. There must be some."""
        taken = self.messages[:most]
        has_gaps = offset_of(taken[-1]) - offset_of(taken[0]) >= len(taken)
        if has_gaps:
            for count in range(1, len(taken)):
                if offset_of(taken[count]) - offset_of(taken[count - 1]) > _LONGEST_GAP:
                    taken = taken[:count]
                    break
        del self.messages[: len(taken)]
        self.taken = Bookmark.after(taken[-1]) if self.messages else self.fetched
        return taken

    def _check_is_same(self, message: "Message") -> None:
        """Raise if a message that was read before has come again with other contents."""
        is_last = offset_of(message) == self.fetched.last_offset
        if is_last and _checksum(message) != self.fetched.last_checksum:
            raise RemadeError(
                f"partition {self.number} has another message at offset {offset_of(message):,}"
            )


def offset_of(message: "Message") -> int:
    offset = message.offset()
    assert offset is not None
    return offset


def _checksum(message: "Message") -> int:
    _, timestamp = message.timestamp()
    return zlib.crc32(message.value() or b"", zlib.crc32(b"%d" % timestamp))
