"""A topic's messages as a table. Each message is one row: a JSON object, or a line of text.

Messages are turned into lines, which are then read as a file's would be. A line's number is its
*place*, which holds the message's partition in its high bits, and its offset in the others.
"""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.spec import MESSAGE_TIME
from tdn_ray.sources.table import Chunk, Table, WrappedTable
from tdn_ray.sources.transport.decoding import Lines
from tdn_ray.sources.transport.kafka.partition import offset_of

if TYPE_CHECKING:
    from confluent_kafka import Message

_OFFSET_BITS = 48
# A schema registry's serializers begin each message with a zero byte and a schema's number.
_REGISTRY_MARK = b"\0"
_REGISTRY_PREFIX_BYTES = 5
_AVRO_FILE_MARK = b"Obj\x01"
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f]")
_CONTROL_BYTES = bytes([*range(0x09), *range(0x0B, 0x20)])  # all but the tab and the line feed
_CONVERT = "tdn-ray reads JSON and text. Turn the messages into one of those, in another topic."


class UnreadableError(Exception):
    """A message is no line of text. The error's own message says why."""


class BinaryError(UnreadableError):
    """A message is in a binary format."""


def place_of(partition: int, offset: int) -> int:
    return (partition << _OFFSET_BITS) + offset


def partitions_at(places: Array) -> Array:
    return places >> _OFFSET_BITS


def place_in_words(place: int) -> str:
    partition, offset = divmod(int(place), 1 << _OFFSET_BITS)
    return f"partition {partition}, offset {offset}"


def line_of(value: bytes, encoding: str) -> str:
    """Return a message's value as one line with no line end, or raise an `UnreadableError`."""
    if value.startswith(_REGISTRY_MARK):
        value = value[_REGISTRY_PREFIX_BYTES:]
        if not value.startswith(b'{"'):  # as under JSON Schema
            raise BinaryError(f"this is Avro or Protobuf from a schema registry. {_CONVERT}")
    if value.startswith(_AVRO_FILE_MARK):
        raise BinaryError(f"this is Avro. {_CONVERT}")
    text = value.decode(encoding, "surrogateescape")
    if _CONTROLS.search(text):
        raise BinaryError(f"this is binary, such as Avro or Protobuf. {_CONVERT}")
    try:
        text = value.decode(encoding).removeprefix("\ufeff").strip("\r\n")
    except UnicodeError:
        raise UnreadableError(
            f"this is not text in {encoding}. If it is text, give --encoding. If it is Avro or "
            f"Protobuf: {_CONVERT}"
        ) from None
    if text.lstrip().startswith(("{", "[")):  # JSON may be spread over lines
        return text.replace("\r", " ").replace("\n", " ")
    if "\n" in text or "\r" in text:
        raise UnreadableError("this has several lines. Send each row as a message of its own.")
    return text


class MessageLines:
    """Turns one partition's messages at a time into lines.

    Attributes:
        tombstones: how many messages have had no value, or an empty one.
        headers: lines that are no rows, such as the header that a topic's first message may be.
    """

    def __init__(self, encoding: str, bad_rows: BadRows, tombstones: int) -> None:
        self.tombstones = tombstones
        self.headers: set[str] = set()
        self._encoding = encoding
        self._bad_rows = bad_rows
        self._latest: list[Message] = []
        self._partition = 0

    def lines_of(self, partition: int, messages: list["Message"]) -> Lines:
        """Return a line for each offset. It is blank where there is no message, or no row."""
        self._latest = messages
        self._partition = partition
        first = offset_of(messages[0])
        line_count = offset_of(messages[-1]) - first + 1
        text = self._plain_text(messages) if line_count == len(messages) else None
        if text is None:
            lines = [""] * line_count
            for message in messages:
                lines[offset_of(message) - first] = self._line_or_blank(message)
            text = "\n".join(lines)
        return Lines(text + "\n", place_of(partition, first))

    def times_at(self, places: Array) -> pa.Array:
        """Return the timestamps in milliseconds at these places, among the latest messages."""
        offsets = np.array([message.offset() for message in self._latest])
        stamps = np.array([message.timestamp()[1] for message in self._latest])
        times = stamps[offsets.searchsorted(places - place_of(self._partition, 0))]
        return pa.array(times, mask=times < 0)  # which stands for no timestamp

    def _plain_text(self, messages: list["Message"]) -> str | None:
        """Return the messages as they are with line feeds between, unless any needs more care."""
        values = [message.value() or b"" for message in messages]
        data = b"\n".join(values)
        has_controls = len(data.translate(None, _CONTROL_BYTES)) < len(data)
        if has_controls or self.headers or not all(values) or data.count(b"\n") >= len(values):
            return None
        try:
            text = data.decode(self._encoding)
        except UnicodeError:
            return None
        return None if "\ufeff" in text else text

    def _line_or_blank(self, message: "Message") -> str:
        value = message.value()
        if not value:
            self.tombstones += 1
            return ""
        try:
            line = line_of(value, self._encoding)
        except UnreadableError as error:
            self._bad_rows.add_one(place_of(self._partition, offset_of(message)), str(error))
            return ""
        return "" if line in self.headers else line


class MessageTable(WrappedTable):
    """A table of messages' lines, which can also give each row's `MESSAGE_TIME` as a column."""

    def __init__(self, table: Table, lines: MessageLines) -> None:
        super().__init__(table)
        self._lines = lines
        self.preamble = ()  # messages have no line numbers, so none is above the table

    def describe(self) -> str:
        return f"messages, {self._table.describe()}".replace("JSON Lines", "JSON")

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        own_columns = [column for column in columns if column != MESSAGE_TIME]
        for chunk in self._table.chunks(own_columns, ends):
            if chunk is not None and MESSAGE_TIME in columns:
                chunk.cells[MESSAGE_TIME] = self._lines.times_at(chunk.places)
            yield chunk
