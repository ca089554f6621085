"""A librdkafka consumer of one topic, whose failures are our own errors and quote no secret."""

import logging
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka import (
    OFFSET_END,
    OFFSET_INVALID,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from tdn_ray.sources.transport.kafka.address import ClientProperties, TopicAddress
from tdn_ray.system.notices import SettingsError, log
from tdn_ray.system.signals import signals_deferred

_ANSWER_SECONDS = 3  # how long a broker has to answer a question
_CLOSING_SECONDS = 3
_REFUSALS = (
    KafkaError._AUTHENTICATION,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
)

# librdkafka would log to standard error, many times a second while a broker is away.
_SILENT_LOG = logging.Logger("librdkafka")
_SILENT_LOG.disabled = True


class UnreachableError(Exception):
    """The brokers cannot serve the topic at present. The message says why."""


class NoTopicError(UnreachableError):
    """The brokers know no such topic."""


class Client:
    """Fetches the partitions that it is given, from the offsets given. It joins no group.

    Attributes:
        complaint: librdkafka's latest, as of a lost connection. Set it to None once dealt with.
    """

    def __init__(self, address: TopicAddress, properties: ClientProperties) -> None:
        self.complaint: str | None = None
        self._address = address
        self._properties = properties
        self._refusal: str | None = None  # why a broker will not let us in
        self._has_warned_of_commits = False
        callbacks = {"error_cb": self._note_error, "on_commit": self._note_commit}
        try:
            self._consumer = Consumer({**properties.values, **callbacks, "logger": _SILENT_LOG})
        except KafkaException as error:
            cause = self.text_of(error.args[0])
            raise SettingsError(f"librdkafka refuses --kafka-config: {cause}. Mend it.") from None

    def partitions(self) -> list[int]:
        """Ask for the numbers of the topic's partitions."""
        with self._asking():
            topics = self._consumer.list_topics(self._address.topic, _ANSWER_SECONDS).topics
            topic = topics[self._address.topic]
            if topic.error:
                raise KafkaException(topic.error)
        return sorted(topic.partitions)

    def offsets(self, partition: int) -> tuple[int, int]:
        """Ask for a partition's oldest offset, and for the one after its last committed message."""
        with self._asking():
            offsets = self._consumer.get_watermark_offsets(self._at(partition), _ANSWER_SECONDS)
            if offsets is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return offsets

    def ends(self, partitions: Iterable[int]) -> dict[int, int]:
        """Ask, with one question to each broker, for the offsets after their last messages."""
        latest = [self._at(partition, OFFSET_END) for partition in partitions]
        with self._asking():
            found = self._consumer.offsets_for_times(latest, _ANSWER_SECONDS)
            for each in found:
                if each.error:
                    raise KafkaException(each.error)
        return {each.partition: each.offset for each in found}

    def start_fetching(self, partition: int, offset: int) -> None:
        self._consumer.incremental_assign([self._at(partition, offset)])

    def stop_fetching(self, partition: int) -> None:
        """Stop, and drop whatever librdkafka has fetched ahead from this partition."""
        self._consumer.incremental_unassign([self._at(partition)])

    def messages(self, most: int, wait_seconds: float) -> list[Message]:
        """Return the messages and events that have come. Wait only if there is none."""
        # These calls run our callbacks. If a signal's handler raised in one, older versions of
        # confluent-kafka would lose that exception, and raise a `SystemError`.
        with signals_deferred():
            messages = self._consumer.consume(most, 0)
            if not messages and wait_seconds:
                messages = self._consumer.consume(1, wait_seconds)
        self._check_not_refused()
        return messages

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Tell the group's coordinator how far each partition has been read. Do not wait."""
        places = [self._at(partition, offset) for partition, offset in offsets.items()]
        with suppress(KafkaException):
            self._consumer.commit(offsets=places, asynchronous=True)

    def close(self) -> None:
        """Leave the brokers. librdkafka would wait long for one that is away, so we do not."""
        closing = threading.Thread(target=self._consumer.close, daemon=True)
        closing.start()
        closing.join(_CLOSING_SECONDS)

    def text_of(self, error: KafkaError) -> str:
        return self._properties.without_secrets(error.str()).rstrip(".")

    def _at(self, partition: int, offset: int = OFFSET_INVALID) -> TopicPartition:
        return TopicPartition(self._address.topic, partition, offset)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Turn the failure of a question into one of our errors."""
        try:
            yield
        except KafkaException as exception:
            [error] = exception.args
            self._note_refusal(error)
            self._check_not_refused()
            if error.code() in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC):
                raise NoTopicError("there is no such topic") from None
            raise UnreachableError(self.complaint or self.text_of(error)) from None

    def _check_not_refused(self) -> None:
        if self._refusal:
            raise SettingsError(
                f"Cannot read {self._address}: {self._refusal}. Check the user and the password in "
                "--kafka-config, and that user's rights."
            )

    def _note_refusal(self, error: KafkaError) -> None:
        if error.code() in _REFUSALS:
            self._refusal = self.text_of(error)

    def _note_error(self, error: KafkaError) -> None:
        self._note_refusal(error)
        gives_cause = error.code() != KafkaError._ALL_BROKERS_DOWN
        if gives_cause or not self.complaint:
            self.complaint = self.text_of(error)

    def _note_commit(self, error: KafkaError | None, _partitions: Any) -> None:
        if error and not self._has_warned_of_commits:
            self._has_warned_of_commits = True
            log.warning(
                f"The offsets of the group {self._properties.values['group.id']} could not be "
                f"committed: {self.text_of(error)}. That affects only tools that watch its lag."
            )
