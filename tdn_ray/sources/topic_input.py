"""An input that is a Kafka topic.

Its *head* is the lines of its first messages, by which their format is told. A *bookmark* is a
place in one partition. The input is *idle* when it has no messages for now.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

from tdn_ray.model.options import as_path
from tdn_ray.sources.bad_rows import SKIPPING_ADVICE, BadRows
from tdn_ray.sources.detect.text.opening import TextInput
from tdn_ray.sources.formats import messages
from tdn_ray.sources.input import Input, InputFiles, InputPosition, TopicPosition
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import SAMPLE_ROWS, Table
from tdn_ray.sources.transport.decoding import IDLE, Lines
from tdn_ray.sources.transport.kafka.address import ClientProperties, topic_address
from tdn_ray.sources.transport.kafka.partition import Partition, offset_of
from tdn_ray.system.notices import InputError, SettingsError

if TYPE_CHECKING:
    from tdn_ray.sources.transport.kafka.topic import Topic

_MOST_LINES_BEFORE_A_ROW = 20  # such as a header and comments, for which it waits
_NOT_FOR_A_TOPIC = ("rotated", "member", "sql")


class TopicInput(Input):
    """A topic, which is live: it is read once, as it comes.

    Attributes:
        start: where to begin, if an earlier run has read some of it. Set it before `prepare`.
        stays_connected: whether the end of the table leaves the connection to `close`.
    """

    has_message_times = True
    start: TopicPosition | None = None
    stays_connected = False

    def __init__(self, url: str, options: ReadOptions) -> None:
        self._address = topic_address(url)
        for name in _NOT_FOR_A_TOPIC:
            if getattr(options, name) is not None:
                raise SettingsError(f"--{name} is for files, and not for a topic. Leave it out.")
        try:
            import confluent_kafka  # noqa: F401
        except ImportError:
            raise SettingsError(
                "Reading a topic needs confluent-kafka. To get it: pip install 'tdn-ray[kafka]'"
            ) from None
        super().__init__((), options)  # it has no data of its own
        self.name = str(self._address)
        self.is_file = True  # its labels are text, as a file's are
        self._config = as_path(options.kafka_config)
        self._properties = ClientProperties(self._address, self._config)
        self._encoding = options.encoding or "utf-8"
        self._topic: Topic | None = None
        self._head = ""
        self._lines: messages.MessageLines | None = None
        self._lag_at_close: int | None = None

    @property
    def topic(self) -> "Topic":
        assert self._topic, "it is not connected"
        return self._topic

    @property
    def can_reread(self) -> bool:
        return False

    @property
    def has_other_parts_waiting(self) -> bool:
        return not all(map(self.topic.is_at_end, self.topic.partitions.values()))

    @property
    def files(self) -> InputFiles:
        return InputFiles(self.name, [self._config] if self._config else [], None, None)

    @property
    def trouble(self) -> str | None:
        topic = self._topic  # read once, since this may be another thread
        return topic.trouble if topic else None

    @property
    def messages_behind(self) -> int | None:
        topic = self._topic
        return topic.lag if topic else self._lag_at_close

    @property
    def tombstones(self) -> int:
        if self._lines:
            return self._lines.tombstones
        return self.start.tombstones if self.start else 0

    @property
    def position(self) -> TopicPosition:
        bookmarks = {number: each.taken for number, each in self.topic.partitions.items()}
        return TopicPosition(bookmarks, self._head, self.tombstones)

    def can_start_at(self, position: InputPosition) -> bool:
        return isinstance(position, TopicPosition)

    def prepare(self) -> None:
        """Connect, unless that has been done, and check that the topic can be read as asked."""
        from tdn_ray.sources.transport.kafka.topic import Topic

        if self._topic:
            return
        self._topic = Topic(self._address, self._properties, self._options.follow)
        with ExitStack() as exits:
            exits.callback(self.close)
            self._topic.connect(self.start.bookmarks if self.start else {}, self.may_have_gap)
            count = len(self._topic.partitions)
            if self._options.follow and count > 1 and self._options.lateness is None:
                raise SettingsError(
                    f"{self.name} has {count} partitions, whose messages come in no fixed order. "
                    "Say how long a quiet one may hold the others back, as in --lateness 10s."
                )
            exits.pop_all()

    def open(
        self, bad_rows: BadRows, exits: ExitStack, start: InputPosition | None = None
    ) -> Table:
        self.prepare()
        if not self.stays_connected:
            exits.callback(self.close)
        bad_rows.name = self.name
        bad_rows.place_in_words = messages.place_in_words
        text = TextInput(self._options, self._layout_of, bad_rows, is_live=True, has_messages=True)
        self._head = self.start.head if self.start else self._read_head(text, bad_rows)
        self._lines = messages.MessageLines(self._encoding, bad_rows, self.tombstones)
        # With no head, a table looks for one in the lines. There are then only lines with no rows.
        table = text.table(self._body(self._lines), self._head or None)
        self._lines.headers = set(table.preamble) - {""}
        return messages.MessageTable(table, self._lines)

    def close(self) -> None:
        topic = self._topic
        if topic:
            self._lag_at_close = topic.lag
            self._topic = None
            topic.close()

    def _body(self, lines: messages.MessageLines) -> Iterator[Lines]:
        """Yield the lines of some messages of each partition, and then `IDLE`, and so on."""
        topic = self.topic
        while not topic.has_ended:
            topic.fetch()
            for partition, taken in topic.take_round():
                yield lines.lines_of(partition, taken)
            yield IDLE

    def _read_head(self, text: TextInput, bad_rows: BadRows) -> str:
        """Return the head, from the lowest partitions. A followed topic waits for its first row."""
        topic = self.topic
        while True:
            head: list[str] = []
            for partition in list(topic.partitions.values()):
                enough = min(SAMPLE_ROWS - len(head), topic.share)
                while len(partition.messages) < enough and not partition.has_fetched_all:
                    topic.fetch(must_wait=True)
                    enough = min(enough, topic.share)
                head += self._first_lines(partition, SAMPLE_ROWS - len(head), bad_rows)
            distinct_lines = list(dict.fromkeys(head))  # each partition may begin with a header
            is_enough = len(distinct_lines) > _MOST_LINES_BEFORE_A_ROW or not self._options.follow
            if topic.has_ended or (head and (is_enough or text.shows_format(distinct_lines))):
                return "".join(f"{line}\n" for line in head)
            if not head:
                self._pass_over_messages(bad_rows)
            topic.fetch(must_wait=True)

    def _first_lines(self, partition: Partition, most: int, bad_rows: BadRows) -> list[str]:
        """Return lines of a partition's first messages. Raise if most of those are binary."""
        lines = []
        complaints = []
        for message in partition.messages[:most]:
            try:
                lines.append(messages.line_of(message.value() or b"", self._encoding))
            except messages.BinaryError as error:
                place = messages.place_of(partition.number, offset_of(message))
                complaints.append(bad_rows.at(place, str(error)))
            except messages.UnreadableError:
                continue  # it is reported when its turn comes
        lines = [line for line in lines if line.strip()]
        if len(complaints) > len(lines):
            raise InputError(complaints[0])
        return lines

    def _pass_over_messages(self, bad_rows: BadRows) -> None:
        """Count the first messages, of which none is a line of text, as tombstones or bad rows."""
        self._lines = messages.MessageLines(self._encoding, bad_rows, self.tombstones)
        for number, partition in self.topic.partitions.items():
            if partition.messages:
                self._lines.lines_of(number, partition.take(SAMPLE_ROWS))
        bad_rows.count_skipped()
        bad_rows.raise_first(SKIPPING_ADVICE)
