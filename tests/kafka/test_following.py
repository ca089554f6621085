"""A topic as a service's input: every message counts once, and no gap is silent."""

import os
import random
import signal
import time
import zlib
from contextlib import closing
from pathlib import Path

import pytest
from support.command import records, service, tdn_ray, wait_until
from support.kafka import MockCluster, Topic, as_json
from support.live import lines_in, served
from support.logs import START, events

from tdn_ray import Tracker
from tdn_ray.sources.transport.kafka.address import ClientProperties, topic_address
from tdn_ray.sources.transport.kafka.client import Client

pytestmark = pytest.mark.usefixtures("in_empty_folder")

OPTIONS = ("--algorithm", "greedy", "-k", 3, "--batch", 5, "--lifetime", "geometric:0.05")
SAVING = ("--checkpoint", "saved", "--output", "out.jsonl")
EVERY_ROW = ("--algorithm", "greedy", "-k", 1, "--lifetime", "infinite")


def partition_of(row):
    """Partition 0 has about five eighths of the rows."""
    return max(0, zlib.crc32(row[0].encode()) % 8 - 4)


def answers_on_a_file(rows, key=lambda row: (row[2], partition_of(row))):
    Path("same.jsonl").write_text("".join(f"{as_json(row)}\n" for row in sorted(rows, key=key)))
    return tdn_ray("track", "same.jsonl", *OPTIONS, "--format", "jsonl").stdout


def metric(client, name):
    for line in client.request("/metrics")[1].splitlines():
        if line.startswith(f"tdn_ray_{name} "):
            return float(line.split()[1])
    return None


def live_edges():
    answers = lines_in("out.jsonl")
    return answers[-1]["live_edges"] if answers else 0


@pytest.mark.slow
@pytest.mark.parametrize("partitions", [1, 4])
def test_twenty_kills_at_random_moments(cluster, partitions):
    def place(row):
        return partition_of(row) % partitions

    rng = random.Random(partitions)
    rows = events(7, 6000)
    topic = Topic(cluster, partitions)
    command = (topic.url, *OPTIONS, *SAVING, "--lateness", "1m", "--checkpoint-every", 0.02)
    saves = set()
    for first in range(0, len(rows), 300):
        # A partition may be far behind the others, but only for as long as nothing reads it.
        topic.send_rows(rows[first : first + 295], place)
        Path("2").write_text("")
        with service(*command, "--follow") as process:
            wait_until(lambda: "k = 3" in Path("2").read_text() or not process.is_alive())
            for row in rows[first + 295 : first + 300]:
                topic.send_rows([row], place)
            time.sleep(rng.uniform(0, 0.4))
            assert process.is_alive(), Path("2").read_text()
        if Path("saved/state.tdn").exists():
            saves.add(Path("saved/state.tdn").read_bytes())
    tdn_ray("track", *command)
    assert len(saves) >= 5
    assert Path("out.jsonl").read_text() == answers_on_a_file(rows, lambda r: (r[2], place(r)))


def test_a_run_that_ends_goes_on_with_a_topic_that_has_grown(cluster):
    rows = events(8, 900)
    topic = Topic(cluster, 4)
    command = ("track", topic.url, *OPTIONS, *SAVING, "--lateness", "30s")
    topic.send_rows(rows[:500], partition_of)
    tdn_ray(*command, "--limit", 123)
    tdn_ray(*command)
    assert Path("out.jsonl").read_text() == answers_on_a_file(rows[:500])
    topic.send_rows(rows[500:], partition_of)
    tdn_ray(*command)
    assert Path("out.jsonl").read_text() == answers_on_a_file(rows)
    assert topic.committed("tdn-ray") == len(rows)
    assert Tracker.load("saved").top().step > 150


def test_a_quiet_partition_holds_the_others_back_for_the_lateness_at_most(cluster):
    topic = Topic(cluster, 2)
    following = (topic.url, "--follow", "--lateness", "10s", *EVERY_ROW, "-o", "out.jsonl")
    with served(*following, "--late", "drop") as client:
        topic.send_rows([("a", f"n{second}", START + second) for second in range(0, 22, 3)])
        wait_until(lambda: live_edges() == 4)  # those up to second 11
        topic.send_rows([("late", "x", START + 5), ("timely", "x", START + 12)], lambda row: 1)
        wait_until(lambda: metric(client, "rows_read_total") == 10)
        topic.send_rows([("a", "last", START + 40)])
        wait_until(lambda: live_edges() == 9)
        assert metric(client, "rows_late_total") == 1
        wait_until(lambda: metric(client, "lag_messages") == 0)


def test_a_backlog_on_a_slower_broker_is_waited_for():
    rows = events(12, 4000)
    with closing(MockCluster(broker_count=2)) as cluster:
        topic = Topic(cluster, 2)
        for partition in (0, 1):
            cluster.move(topic.name, partition, broker=partition + 1)
        topic.send_rows(rows[:100], lambda row: row[2] % 2)
        options = ("--follow", "--lateness", "10s", "--late", "drop", "-o", "out.jsonl")
        with served(topic.url, *options, *OPTIONS) as client:
            wait_until(client.seeds)
            os.kill(client.process.pid, signal.SIGSTOP)
            topic.send_rows(rows[100:], lambda row: row[2] % 2)
            cluster.slow_down(broker=2, milliseconds=30)
            os.kill(client.process.pid, signal.SIGCONT)
            wait_until(lambda: metric(client, "rows_read_total") == len(rows))
            assert metric(client, "rows_late_total") == 0


def test_a_slow_stream_is_not_held_back_by_its_many_partitions(cluster):
    topic = Topic(cluster, 8)
    following = (topic.url, "--follow", "--lateness", "10s", "--step", "1m", "-o", "out.jsonl")
    with served(*following, *EVERY_ROW) as client:
        for number in range(5):
            topic.send(as_json(("a", f"n{number}", START + 120 * number)), partition=number)
            wait_until(lambda: metric(client, "rows_read_total") == number + 1)  # noqa: B023
        wait_until(lambda: live_edges() == 2)


@pytest.mark.parametrize("partition", [1, 3])
def test_a_false_time_in_a_partitions_first_row_costs_one_row(cluster, partition):
    rows = events(13, 300)
    topic = Topic(cluster, 4)
    topic.send(as_json(("a", "b", 4070908800)), partition=partition)
    passing = ("--lateness", "10s", "--late", "drop", "--skip-bad-rows")
    for part in (rows[:150], rows[150:]):
        topic.send_rows(part, lambda row: row[2] % 3)
        tdn_ray("track", topic.url, *OPTIONS, *SAVING, *passing)
    assert Path("out.jsonl").read_text() == answers_on_a_file(rows, lambda r: (r[2], r[2] % 3))


def test_a_topic_that_has_only_headers_so_far(cluster):
    topic = Topic(cluster, 2)
    for partition in (0, 1):
        topic.send("source,target,time", partition=partition)
    with served(topic.url, "--follow", "--lateness", "1s", *EVERY_ROW, *SAVING) as client:
        wait_until(lambda: metric(client, "lag_messages") == 2)
        topic.send(*(f"a,n{number},{START + number}" for number in range(9)))
        wait_until(lambda: live_edges() >= 7)


def test_a_topic_that_is_made_afresh_while_it_is_followed(mock_cluster):
    topic = Topic(mock_cluster)
    topic.send_rows([("a", "b", START), ("a", "c", START)])
    with served(topic.url, "--follow", *EVERY_ROW, *SAVING) as client:
        wait_until(lambda: live_edges() == 2)
        mock_cluster.delete(topic.name)
        wait_until(lambda: client.request("/healthz")[0] == 503)
        Topic(mock_cluster, name=topic.name).send_rows([("z", n, START + n) for n in range(6)])
        client.process.join(60)
    assert "has been made afresh" in Path("2").read_text()
    assert live_edges() == 2


@pytest.mark.slow
def test_a_broker_that_goes_away_is_waited_for(mock_cluster):
    topic = Topic(mock_cluster)
    topic.send_rows([("a", "b", START)])
    mock_cluster.go_down()
    with served(topic.url, "--follow", *EVERY_ROW, *SAVING) as client:
        for count in (1, 2):  # at the start, and then later
            wait_until(lambda: client.request("/healthz")[0] == 503)
            assert f"{topic.url} cannot be read" in client.request("/healthz")[1]
            mock_cluster.come_up()
            topic.send_rows([("a", f"n{count}", START + count)])
            wait_until(lambda: live_edges() == count + 1)  # noqa: B023
            wait_until(lambda: client.request("/healthz")[0] == 200)
            mock_cluster.go_down()
        client.process.terminate()
        client.process.join()
        assert client.process.exitcode == 130
    assert len(lines_in("out.jsonl")) == 3


def test_a_signals_handler_never_raises_inside_a_callback(mock_cluster, monkeypatch):
    finished_callbacks = []

    def interrupted_callback(_client, error):
        signal.raise_signal(signal.SIGINT)
        finished_callbacks.append(error)

    monkeypatch.setattr(Client, "_note_error", interrupted_callback)
    address = topic_address(Topic(mock_cluster).url)
    mock_cluster.go_down()
    with closing(Client(address, ClientProperties(address, file=None))) as client:
        client.start_fetching(0, offset=0)
        with pytest.raises(KeyboardInterrupt):
            wait_until(lambda: client.messages(1, wait_seconds=0.1))
        monkeypatch.setattr(signal, "raise_signal", lambda _number: None)  # closing calls back too
    assert finished_callbacks


def test_the_lag_counts_messages_that_are_not_read_yet(cluster):
    from tdn_ray.sources.options import ReadOptions
    from tdn_ray.sources.reader import Reader

    topic = Topic(cluster)
    topic.send_rows(events(9, 40_000))
    reader = Reader(topic.url, ReadOptions())
    for _ in filter(None, reader.batches()):
        progress = reader.progress
        assert progress.rows + progress.messages_behind == 40_000
        if progress.messages_behind:
            return
    pytest.fail("the topic was read in one go")


def test_a_new_partition_is_picked_up(cluster, monkeypatch):
    """The mock cannot add one, so the client is at first told of fewer than there are."""
    from tdn_ray.sources.options import ReadOptions
    from tdn_ray.sources.reader import Reader

    topic = Topic(cluster, 2)
    topic.send_rows([("a", "b", START), ("a", "c", START + 9)])
    reader = Reader(topic.url, ReadOptions(follow=True, lateness="5s"))
    batches = reader.batches()
    targets = []

    def has_read(target):
        targets.extend(next(batches).target)
        return target in targets

    with monkeypatch.context() as patch:
        patch.setattr(Client, "partitions", lambda client: [0])
        wait_until(lambda: has_read("b"))
    topic.send_rows([("new", "d", START + 8), ("new", "e", START + 20)], lambda row: 1)
    wait_until(lambda: has_read("c"))
    batches.close()
    assert targets == ["b", "d", "c"]


def test_offsets_that_retention_has_removed(mock_cluster):
    topic = Topic(mock_cluster)
    command = ("track", topic.url, *EVERY_ROW, *SAVING)
    topic.send_rows([("a", "b", START)])
    tdn_ray(*command)
    before = Path("out.jsonl").read_text()
    padding = "x" * 9000
    topic.send_rows([("a", f"n{n}", START + n, padding) for n in range(1, 900)])  # over 5 MB
    refusal = tdn_ray(*command, status=2).stderr
    assert "partition 0: retention has removed" in refusal
    assert "at offsets 1 to" in refusal
    assert Path("out.jsonl").read_text() == before
    lost = int(refusal.partition("has removed ")[2].split()[0])
    tdn_ray(*command, "--continues")
    assert live_edges() == 900 - lost


@pytest.mark.parametrize("new_count", [1, 2, 5])
def test_a_topic_that_was_made_afresh(mock_cluster, new_count):
    topic = Topic(mock_cluster)
    command = ("track", topic.url, *EVERY_ROW, *SAVING)
    topic.send_rows([("a", "b", START), ("a", "c", START)])
    tdn_ray(*command)
    mock_cluster.delete(topic.name)
    topic = Topic(mock_cluster, name=topic.name)
    topic.send_rows([("z", f"n{n}", START + n) for n in range(new_count)])
    assert "has been made afresh" in tdn_ray(*command, status=2).stderr
    tdn_ray(*command, "--continues")
    assert live_edges() == 2 + new_count


def test_a_bad_message_stops_the_run_and_loses_nothing(cluster):
    rows = events(10, 700)
    topic = Topic(cluster, 4)
    topic.send_rows(rows[:400], partition_of)
    topic.send("{", partition=1)
    topic.send_rows(rows[400:], partition_of)
    command = ("track", topic.url, *OPTIONS, *SAVING)
    for _ in range(2):
        assert "partition 1, offset" in tdn_ray(*command, status=2).stderr
    tdn_ray(*command, "--skip-bad-rows")
    assert Path("out.jsonl").read_text() == answers_on_a_file(rows)


def test_a_checkpoint_of_a_file_is_not_one_of_a_topic(cluster):
    topic = Topic(cluster)
    Path("in.csv").write_text(f"a,b,{START}\n")
    tdn_ray("track", "in.csv", *SAVING)
    assert "was no topic" in tdn_ray("track", topic.url, *SAVING, status=2).stderr
    assert len(records("in.csv")) == len(lines_in("out.jsonl"))


def test_a_password_is_written_nowhere(cluster):
    secret = "correct-horse-battery"
    Path("kafka.conf").write_text(f"group.id=watchers\nsasl.username=ada\nsasl.password={secret}\n")
    topic = Topic(cluster)
    topic.send_rows(events(11, 50))
    outputs = ("--report", "report.html", "--stats", "stats.json", "--trace", "trace.json")
    with served(topic.url, "--follow", "--kafka-config", "kafka.conf", *SAVING, *outputs) as client:
        wait_until(client.seeds)
        paths = ("/", "/top", "/recent", "/metrics", "/healthz")
        written = [client.request(path)[1].encode() for path in paths]
        client.process.terminate()
        client.process.join()
    Path("kafka.conf").unlink()
    files = [path for path in Path().rglob("*") if path.is_file()]
    assert {Path("saved/state.tdn"), Path("report.html"), Path("2")} <= set(files)
    written += [path.read_bytes() for path in files]
    assert not any(secret.encode() in data for data in written)
    assert topic.committed("watchers") > 0
