"""Reading a topic's partitions in bounded memory, through outages, and with no silent gap."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping

from confluent_kafka import KafkaError, Message

from tdn_ray.sources.transport.kafka.address import ClientProperties, TopicAddress
from tdn_ray.sources.transport.kafka.client import Client, NoTopicError, UnreachableError
from tdn_ray.sources.transport.kafka.partition import Bookmark, Partition, RemadeError, offset_of
from tdn_ray.system.notices import InputError, RunError, counted, log

CONNECTING_SECONDS = 20  # after which a run gives up its start, unless it follows the topic
_WAIT_SECONDS = 0.2  # for a message, before the input is said to be idle
_SECONDS_BETWEEN_LOOKS = 1  # for new partitions, and at whether the brokers are there

# A *round* takes some messages of each partition. These limit all of them together.
_ROUND_MESSAGES = 1 << 15
_ROUND_BYTES = 1 << 22
_LEAST_SHARE = 256  # messages of one partition in a round, if they are not large
# A partition is no longer fetched once it has so many rounds' messages, until it has so few.
_MOST_ROUNDS_AHEAD = 4
_LEAST_ROUNDS_AHEAD = 2
_MOST_AT_ONCE = 10_000  # messages from librdkafka


class Topic:
    """Fetches every partition, and gives out the messages of those that are wanted.

    Attributes:
        partitions: by number. It is empty until `connect` has been called.
        trouble: why the brokers cannot be read at present, or None. Other threads may read this.
    """

    def __init__(self, address: TopicAddress, properties: ClientProperties, follows: bool) -> None:
        self.partitions: dict[int, Partition] = {}
        self.trouble: str | None = None
        self._address = address
        self._follows = follows
        self._client = Client(address, properties)
        self._next_look = 0.0
        self._bytes_a_message = float(_ROUND_BYTES // _LEAST_SHARE)  # it is soon known better

    @property
    def share(self) -> int:
        """How many messages of one partition a round takes."""
        count = len(self.partitions)
        by_count = max(_LEAST_SHARE, _ROUND_MESSAGES // count)
        return max(1, min(by_count, int(_ROUND_BYTES / count / self._bytes_a_message)))

    @property
    def has_ended(self) -> bool:
        return not self._follows and all(each.is_drained for each in self.partitions.values())

    @property
    def lag(self) -> int:
        """How many messages the topic has that have not been taken. Other threads may ask."""
        return sum(partition.lag for partition in list(self.partitions.values()))

    def is_at_end(self, partition: Partition) -> bool:
        """Whether a partition is known to have no message that has not been taken.

        For a followed topic, that was so after the last message of any partition had been fetched.
        """
        if self._follows and (self.trouble or partition.lag):
            return False
        return partition.is_drained

    def connect(self, bookmarks: Mapping[int, Bookmark], may_have_gap: bool) -> None:
        """Wait for the brokers, and start each partition at its bookmark, or else at its oldest.

        Raise an `InputError` if messages would be missed, unless it `may_have_gap`.
        """
        deadline = time.monotonic() + CONNECTING_SECONDS
        while True:
            try:
                self._start_at(bookmarks, may_have_gap)
            except NoTopicError:
                raise InputError(
                    f"Cannot read {self._address}: there is no such topic. Check its name."
                ) from None
            except UnreachableError as error:
                if not self._follows and time.monotonic() > deadline:
                    raise RunError(
                        f"Cannot reach {self._address}: {error}. Check the address, and any "
                        "--kafka-config."
                    ) from None
                self._stop_all()
                self._client.messages(1, _WAIT_SECONDS)  # which brings librdkafka's own reason
                self._note_trouble(self._client.complaint or str(error))
            else:
                self._note_recovery()
                return

    def fetch(self, must_wait: bool = False) -> None:
        """Take in all that librdkafka has fetched.

        Wait a moment for something to come, if no wanted partition has a message or it `must_wait`.
        """
        if time.monotonic() >= self._next_look:
            self._look_around()
        can_give = any(each.is_wanted and each.messages for each in self.partitions.values())
        wait_seconds = _WAIT_SECONDS if must_wait or not (can_give or self.has_ended) else 0
        self._steer()
        has_fetched = False
        while messages := self._client.messages(self._most_at_once, wait_seconds):
            self._sort_in(messages)
            self._steer()
            has_fetched = True
            wait_seconds = 0
        # A partition that seems quiet may only have a slower broker than these messages had.
        if has_fetched and self._follows and len(self.partitions) > 1 and not self.trouble:
            try:
                self._ask_for_ends()
            except UnreachableError as error:
                self._note_trouble(str(error))

    def take_round(self) -> Iterator[tuple[int, list[Message]]]:
        """Yield each wanted partition's number with its next messages, if it has any."""
        for partition in list(self.partitions.values()):
            if partition.is_wanted and partition.messages:
                yield partition.number, partition.take(self.share)

    def commit(self, bookmarks: Mapping[int, Bookmark]) -> None:
        self._client.commit({number: bookmark.offset for number, bookmark in bookmarks.items()})

    def close(self) -> None:
        self._client.close()

    @property
    def _most_at_once(self) -> int:
        return max(1, min(_MOST_AT_ONCE, int(_ROUND_BYTES / self._bytes_a_message)))

    def _start_at(self, bookmarks: Mapping[int, Bookmark], may_have_gap: bool) -> None:
        """Make the partitions, and check their bookmarks."""
        offsets = {number: self._client.offsets(number) for number in self._client.partitions()}
        if bookmarks:
            try:
                self._check_not_remade(bookmarks, offsets)
            except RemadeError as error:
                if not may_have_gap:
                    raise self._remade(error) from None
                log.warning(f"{self._address} has been made afresh, so it is read from its start.")
                bookmarks = {}
        partitions = {}
        for number, (oldest, newest) in offsets.items():
            # A partition that is new since the bookmarks were made has been read from offset 0.
            start = bookmarks.get(number, Bookmark(0 if bookmarks else oldest))
            if start.offset < oldest:
                loss = self._loss(number, start.offset, oldest)
                if not may_have_gap:
                    raise InputError(f"{loss} To go on without them, give --continues.")
                log.warning(f"{loss} Going on without them.")
                start = Bookmark(oldest)
            partitions[number] = Partition(number, start, None if self._follows else newest)
            partitions[number].newest = newest
            partitions[number].has_fetched_all = not self._follows and start.offset >= newest
        self.partitions = partitions

    def _check_not_remade(
        self, bookmarks: Mapping[int, Bookmark], offsets: Mapping[int, tuple[int, int]]
    ) -> None:
        """Raise `RemadeError` unless each partition still has what was last read of it, or lost it.

        `offsets` has each partition's oldest and newest. No partition may be being fetched.
        """
        unchecked = {}
        for number, bookmark in bookmarks.items():
            if number not in offsets:
                raise RemadeError(f"it has no partition {number}")
            oldest, newest = offsets[number]
            if newest < bookmark.offset:
                raise RemadeError(
                    f"partition {number} ends at offset {newest:,}, and had been read up to "
                    f"{bookmark.offset:,}"
                )
            if bookmark.last_offset is not None and bookmark.last_offset >= oldest:
                unchecked[number] = Partition(number, bookmark)
                self._client.start_fetching(number, bookmark.last_offset)
        try:
            self._read_last_messages_again(unchecked)
        finally:
            for number in unchecked:
                self._client.stop_fetching(number)

    def _read_last_messages_again(self, unchecked: dict[int, Partition]) -> None:
        """Give each of these partitions its first message to check, and take it off the list."""
        deadline = time.monotonic() + CONNECTING_SECONDS
        while unchecked:
            if time.monotonic() > deadline:
                raise UnreachableError(self._client.complaint or "a fetch got no answer")
            for message in self._client.messages(self._most_at_once, _WAIT_SECONDS):
                number = message.partition()
                if number in unchecked:
                    if not message.error():
                        unchecked[number].add([message])
                    self._client.stop_fetching(number)
                    del unchecked[number]

    def _steer(self) -> None:
        """Fetch the partitions that have room and more to come, and no others."""
        if self.trouble:  # until it is known that the topic is still the same one
            self._stop_all()
            return
        share = self.share
        for partition in self.partitions.values():
            is_complete = partition.has_fetched_all and not self._follows
            rounds_ahead = len(partition.messages) / share
            if partition.is_fetching and (is_complete or rounds_ahead >= _MOST_ROUNDS_AHEAD):
                self._stop(partition)
            elif not (partition.is_fetching or is_complete) and rounds_ahead < _LEAST_ROUNDS_AHEAD:
                self._client.start_fetching(partition.number, partition.fetched.offset)
                partition.is_fetching = True

    def _stop(self, partition: Partition) -> None:
        self._client.stop_fetching(partition.number)
        partition.is_fetching = False
        if self._follows:  # we shall no longer hear of its new messages
            partition.has_fetched_all = False

    def _stop_all(self) -> None:
        for partition in self.partitions.values():
            if partition.is_fetching:
                self._stop(partition)

    def _sort_in(self, messages: list[Message]) -> None:
        """Give each message to its partition. An event comes after the messages before it."""
        mean_bytes = sum(map(len, messages)) / len(messages)
        self._bytes_a_message = max(1, mean_bytes, self._bytes_a_message / 2)  # it falls slowly
        by_partition: defaultdict[int | None, list[Message]] = defaultdict(list)
        for message in messages:
            error = message.error()
            if error is None:
                by_partition[message.partition()].append(message)
                continue
            number = message.partition()
            if number in by_partition:
                self._partition_numbered(number).add(by_partition.pop(number))
            self._handle_event(error, message)
        for number, own_messages in by_partition.items():
            self._partition_numbered(number).add(own_messages)

    def _partition_numbered(self, number: int | None) -> Partition:
        assert number is not None
        return self.partitions[number]

    def _handle_event(self, error: KafkaError, event: Message) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            self._partition_numbered(event.partition()).note_end_of_log(offset_of(event))
        elif error.code() in (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG):
            raise InputError(
                f"{self._address}, partition {event.partition()}: {self._client.text_of(error)}. "
                "These messages cannot be unpacked."
            )
        else:  # such as an offset that is out of range. The next look finds out what is wrong.
            self._client.complaint = self._client.text_of(error)
            self._note_trouble(self._client.complaint)
            self._next_look = 0

    def _look_around(self) -> None:
        """Ask the brokers how the topic stands. After any trouble, check every partition anew."""
        try:
            numbers = self._client.partitions()
            if self._client.complaint or self.trouble:
                self._check_and_restart(numbers)
            self._note_recovery()
            if self._follows:
                self._add_new_partitions(numbers)
                self._ask_for_ends()
        except UnreachableError as error:
            self._note_trouble(str(error))
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS

    def _check_and_restart(self, numbers: list[int]) -> None:
        """Raise if messages have been lost. Otherwise have each partition fetched anew."""
        offsets = {number: self._client.offsets(number) for number in numbers}
        self._stop_all()
        bookmarks = {number: partition.fetched for number, partition in self.partitions.items()}
        try:
            self._check_not_remade(bookmarks, offsets)
        except RemadeError as error:
            raise self._remade(error) from None
        for number, partition in self.partitions.items():
            oldest, _ = offsets[number]
            if partition.fetched.offset < oldest and not partition.has_fetched_all:
                loss = self._loss(number, partition.fetched.offset, oldest)
                raise InputError(
                    f"{loss} To go on from a checkpoint without them, give --continues."
                )

    def _add_new_partitions(self, numbers: list[int]) -> None:
        for number in numbers:
            if number not in self.partitions:
                log.info(f"{self._address} has a new partition, {number}.")
                self.partitions[number] = Partition(number, Bookmark(0))

    def _ask_for_ends(self) -> None:
        for number, end in self._client.ends(self.partitions).items():
            self.partitions[number].newest = end

    def _note_trouble(self, cause: str) -> None:
        if not self.trouble:
            log.warning(f"Waiting for {self._address}: {cause}.")
        self.trouble = f"{self._address} cannot be read: {cause}."

    def _note_recovery(self) -> None:
        if self.trouble:
            log.info(f"{self._address} can be read again.")
        self.trouble = None
        self._client.complaint = None

    def _loss(self, number: int, first: int, oldest: int) -> str:
        return (
            f"{self._address}, partition {number}: retention has removed "
            f"{counted(oldest - first, 'message')} before they were read, at offsets {first:,} to "
            f"{oldest - 1:,}."
        )

    def _remade(self, evidence: RemadeError) -> InputError:
        return InputError(
            f"{self._address} is not the topic that was being read, or has been made afresh: "
            f"{evidence}. Any messages of the old one that had not been read are lost. To go on "
            "from a checkpoint with the new one's messages, give --continues."
        )
