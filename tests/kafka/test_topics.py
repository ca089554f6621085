"""Reading a topic: it gives what a file of the same rows gives, and names what it cannot read."""

import json
import random
import sys
import zlib
from pathlib import Path

import pytest
from support.command import records, tdn_ray
from support.kafka import RealCluster, Topic, as_json
from support.logs import START, events

from tdn_ray import InputError, RunError, SettingsError, track
from tdn_ray.sources.transport.kafka import topic as fetching

pytestmark = pytest.mark.usefixtures("in_empty_folder")

OPTIONS = ("--algorithm", "greedy", "-k", 3, "--batch", 7, "--lifetime", "window:9")
WAYS_TO_PARTITION = {
    "one": (1, lambda row: 0),
    "by source": (4, lambda row: zlib.crc32(row[0].encode()) % 4),
    "one has nearly all": (4, lambda row: 3 if row[2] % 50 else row[2] % 3),
    "one after another": (4, lambda row: 3 - min(3, (row[2] - START) // 2000)),
    "one is empty": (4, lambda row: 1 + row[2] % 3),
}


def write_merged(rows, partition_of):
    """Write the rows as a file, by time, then partition, and then their order in the partition."""
    merged = sorted(rows, key=lambda row: (row[2], partition_of(row)))
    Path("same.jsonl").write_text("".join(f"{as_json(row)}\n" for row in merged))


@pytest.mark.parametrize("way", WAYS_TO_PARTITION)
@pytest.mark.parametrize("round_messages", [40, 1 << 15])
def test_a_topic_gives_the_bytes_of_a_file(cluster, way, round_messages, monkeypatch):
    monkeypatch.setattr(fetching, "_ROUND_MESSAGES", round_messages * 10)
    monkeypatch.setattr(fetching, "_LEAST_SHARE", 10)
    partitions, partition_of = WAYS_TO_PARTITION[way]
    rows = events(1, 3000)
    topic = Topic(cluster, partitions)
    topic.send_rows(rows, partition_of)
    write_merged(rows, partition_of)
    options = {"algorithm": "greedy", "k": 3, "batch": 7, "lifetime": "geometric:0.1"}
    summary = track(topic.url, output="topic.jsonl", **options)
    track("same.jsonl", output="file.jsonl", **options)
    assert summary.rows == len(rows)
    assert Path("topic.jsonl").read_bytes() == Path("file.jsonl").read_bytes()


def test_partitions_that_are_only_nearly_in_order(cluster):
    partitions, partition_of = WAYS_TO_PARTITION["by source"]
    rows = events(2, 2000, jitter=5)
    topic = Topic(cluster, partitions)
    topic.send_rows(rows, partition_of)
    write_merged(rows, partition_of)
    assert records(topic.url, *OPTIONS, "--lateness", "5s") == records("same.jsonl", *OPTIONS)
    assert "offset" in tdn_ray("track", topic.url, *OPTIONS, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [("--where", "tag=t1"), ("--by", "tag"), ("--workers", 2), ("--limit", 100)]
)
def test_it_goes_with_other_options(cluster, more):
    partitions, partition_of = WAYS_TO_PARTITION["by source"]
    rows = [(*row, f"t{number % 3}") for number, row in enumerate(events(3, 600))]
    topic = Topic(cluster, partitions)
    topic.send_rows(rows, partition_of)
    write_merged(rows, partition_of)
    assert records(topic.url, *OPTIONS, *more) == records("same.jsonl", *OPTIONS, *more)


def test_inspect_and_top(cluster):
    partitions, partition_of = WAYS_TO_PARTITION["by source"]
    rows = events(4, 1500)
    topic = Topic(cluster, partitions)
    topic.send_rows(rows, partition_of)
    write_merged(rows, partition_of)
    assert tdn_ray("top", topic.url).stdout == tdn_ray("top", "same.jsonl").stdout
    on_file = tdn_ray("inspect", "same.jsonl").stdout.replace("same.jsonl", topic.url)
    differing = set(tdn_ray("inspect", topic.url).stdout.splitlines()) ^ set(on_file.splitlines())
    assert all("JSON" in line for line in differing)  # which names the format


@pytest.mark.parametrize(
    "encode",
    [
        lambda row: ",".join(map(str, row)),
        lambda row: " ".join(map(str, row)) + "\r\n",
        lambda row: json.dumps(json.loads(as_json(row)), indent=2),
        lambda row: b"\0\0\0\0\7" + as_json(row).encode(),  # as under JSON Schema
    ],
)
def test_the_forms_of_a_message(cluster, encode):
    rows = events(5, 200)
    topic = Topic(cluster)
    topic.send(*map(encode, rows))
    write_merged(rows, lambda row: 0)
    assert records(topic.url, *OPTIONS) == records("same.jsonl", *OPTIONS)


def test_with_no_time_column_the_time_is_the_messages(cluster):
    topic = Topic(cluster, 2)
    topic.send("a,b", partition=1, timestamp=1000 * START)
    topic.send("c,d", "c,e", partition=0, timestamp=1000 * (START + 60))
    answers = records(topic.url, "-k", 1, "--step", "1m", "--lifetime", "window:1m")
    assert [(each["seeds"], each["time"] // 60_000 - START // 60) for each in answers] == [
        (["a"], 0),
        (["c"], 1),
    ]


@pytest.mark.parametrize(
    "bad", ['{"source": "a", "target": "b", "time": "soon"}', '{"source": "a', b"caf\xe9", "a\nb"]
)
def test_a_bad_message_is_named_and_costs_one_row(cluster, bad):
    rows = events(6, 400)
    topic = Topic(cluster, 3)
    topic.send_rows(rows[:300], lambda row: 2)
    topic.send(bad, None, None, partition=2)
    topic.send_rows(rows[300:], lambda row: 2)
    with pytest.raises(InputError, match="partition 2, offset 300: "):
        track(topic.url, output="out.jsonl")
    summary = track(topic.url, output="out.jsonl", skip_bad_rows=True)
    assert (summary.rows, summary.bad_rows, summary.tombstones) == (401, 1, 2)


@pytest.mark.parametrize(
    "value", [b"\0\0\0\0\1\6ada\4bo", b"Obj\1\4\x16avro.schema", b"\n\3ada\x12\2bo\x18\1"]
)
def test_binary_formats_are_refused_by_name(cluster, value):
    topic = Topic(cluster)
    topic.send(value, value)
    with pytest.raises(InputError, match=r"partition 0, offset 0: .*Avro"):
        track(topic.url, skip_bad_rows=True)


def test_an_empty_topic_has_no_rows(cluster):
    topic = Topic(cluster, 2)
    assert track(topic.url, output="out.jsonl").rows == 0
    topic.send(None)
    assert track(topic.url, output="out.jsonl").tombstones == 1


def test_transactions(cluster):
    topic = Topic(cluster)
    producer = topic.new_producer(**{"transactional.id": topic.name})
    producer.init_transactions(60)
    endings = [producer.commit_transaction] * 3
    if isinstance(cluster, RealCluster):  # the mock gives out aborted messages too
        endings.insert(1, producer.abort_transaction)
    for number, end in enumerate(endings):
        producer.begin_transaction()
        producer.produce(topic.name, f"a,n{number},{START + number}")
        producer.flush(60)
        end(60)
    assert track(topic.url, output="out.jsonl").interactions == 3


def test_following_several_partitions_needs_lateness(cluster):
    with pytest.raises(SettingsError, match=r"has 2 partitions.*--lateness"):
        track(Topic(cluster, 2).url, follow=True)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    with pytest.raises(SettingsError, match=r"pip install 'tdn-ray\[kafka\]'"):
        track("kafka://127.0.0.1:1/edges")


def test_a_broker_that_never_answers(mock_cluster, monkeypatch):
    topic = Topic(mock_cluster)
    mock_cluster.go_down()
    monkeypatch.setattr(fetching, "CONNECTING_SECONDS", 0)
    with pytest.raises(RunError, match="Cannot reach kafka://"):
        track(topic.url)


@pytest.mark.parametrize(
    ("url", "properties", "cause"),
    [
        ("kafka://ada:{secret}@127.0.0.1:1/edges", "", "--kafka-config"),
        ("kafka://127.0.0.1:1/edges?sasl.password={secret}", "", "--kafka-config"),
        ("kafka://127.0.0.1:1/edges", "# ours\nsasl.password {secret}", "line 2"),
        ("kafka://127.0.0.1:1/edges", "sasl.pasword={secret}", "sasl.pasword"),
        ("kafka://127.0.0.1:1/edges", "sasl.jaas.config=password={secret};", "JAAS"),
    ],
)
def test_no_refusal_quotes_a_password(url, properties, cause):
    secret = f"hunter{random.Random(1).random()}"
    Path("kafka.conf").write_text(properties.format(secret=secret))
    done = tdn_ray("track", url.format(secret=secret), "--kafka-config", "kafka.conf", status=2)
    assert cause in done.stderr
    assert secret not in done.stderr
