"""Kafka brokers for tests: librdkafka's mock cluster on loopback, or those of `TDN_RAY_KAFKA`."""

import ctypes
import json
import os
import secrets
from pathlib import Path

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

_PRODUCER = 0  # a kind of librdkafka handle
_EVERY_BROKER = -1


class MockCluster:
    """Brokers in threads of this process. Python's client has no calls for steering it."""

    def __init__(self, broker_count=1):
        mapped = Path("/proc/self/maps").read_text().split()
        library = ctypes.CDLL(next(name for name in mapped if "/librdkafka" in name))
        for name in ("conf_new", "new", "mock_cluster_new"):
            getattr(library, f"rd_kafka_{name}").restype = ctypes.c_void_p
        library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
        properties = ctypes.c_void_p(library.rd_kafka_conf_new())
        library.rd_kafka_conf_set(properties, b"log_level", b"0", None, 0)
        self._library = library
        self._handle = ctypes.c_void_p(library.rd_kafka_new(_PRODUCER, properties, None, 0))
        self._cluster = ctypes.c_void_p(
            library.rd_kafka_mock_cluster_new(self._handle, broker_count)
        )
        self.brokers = library.rd_kafka_mock_cluster_bootstraps(self._cluster).decode()

    def create(self, topic, partitions):
        self._call("topic_create", topic.encode(), partitions, 1)

    def delete(self, topic):
        if not hasattr(self._library, "rd_kafka_mock_topic_delete"):
            pytest.skip("this librdkafka's mock cannot delete a topic")
        self._call("topic_delete", topic.encode())

    def move(self, topic, partition, broker):
        self._call("partition_set_leader", topic.encode(), partition, broker)

    def slow_down(self, broker, milliseconds):
        self._call("broker_set_rtt", broker, milliseconds)

    def go_down(self):
        self._call("broker_set_down", _EVERY_BROKER)

    def come_up(self):
        self._call("broker_set_up", _EVERY_BROKER)

    def close(self):
        self._library.rd_kafka_mock_cluster_destroy(self._cluster)
        self._library.rd_kafka_destroy(self._handle)

    def _call(self, name, *arguments):
        error = getattr(self._library, f"rd_kafka_mock_{name}")(self._cluster, *arguments)
        assert error == 0


class RealCluster:
    def __init__(self, brokers):
        self.brokers = brokers
        self._admin = AdminClient({"bootstrap.servers": brokers})
        self._topics = []

    def create(self, topic, partitions):
        # The tests' timestamps are years old, and must not be taken for overdue.
        new_topic = NewTopic(topic, partitions, config={"retention.ms": "-1"})
        self._admin.create_topics([new_topic])[topic].result()
        self._topics.append(topic)

    def close(self):
        for topic in self._topics:
            self._admin.delete_topics([topic])[topic].result()


class Topic:
    """A new topic, and a producer for it."""

    def __init__(self, cluster, partitions=1, name=None):
        self.name = name or f"tdn-ray-test-{secrets.token_hex(4)}"
        self.url = f"kafka://{cluster.brokers}/{self.name}"
        self._partitions = partitions
        self._client_properties = {"bootstrap.servers": cluster.brokers, "log_level": 0}
        cluster.create(self.name, partitions)
        self.producer = self.new_producer()

    def new_producer(self, **properties):
        # A small batch is one that a fetch can end after, so partitions get ahead of each other.
        return Producer(self._client_properties | {"batch.num.messages": 200} | properties)

    def send(self, *values, partition=0, **options):
        for value in values:
            self.producer.produce(self.name, value, partition=partition, **options)
        assert self.producer.flush(60) == 0

    def send_rows(self, rows, partition_of=lambda row: 0):
        """Send rows of (source, target, time) as JSON."""
        for row in rows:
            self.producer.produce(self.name, as_json(row), partition=partition_of(row))
        assert self.producer.flush(60) == 0

    def committed(self, group):
        """Return the sum of the offsets that a group has committed."""
        consumer = Consumer(self._client_properties | {"group.id": group})
        partitions = [TopicPartition(self.name, number) for number in range(self._partitions)]
        offsets = [each.offset for each in consumer.committed(partitions, 60)]
        consumer.close()
        return sum(max(0, offset) for offset in offsets)


def as_json(row):
    return json.dumps(dict(zip(("source", "target", "time", "tag"), row, strict=False)))


@pytest.fixture
def mock_cluster():
    cluster = MockCluster()
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(request):
    brokers = os.environ.get("TDN_RAY_KAFKA")
    if not brokers:
        yield request.getfixturevalue("mock_cluster")
        return
    real_cluster = RealCluster(brokers)
    yield real_cluster
    real_cluster.close()
