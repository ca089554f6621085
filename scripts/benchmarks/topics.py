"""Reading a Kafka topic, beside a JSON Lines file of the same rows.

The broker is librdkafka's mock, in this process. It keeps about 5 MB of each of a topic's four
partitions, so the messages are compressed.
"""

import json
import random
import tempfile
from collections.abc import Callable
from pathlib import Path

from confluent_kafka import Producer
from harness import (
    DISCARD_ANSWERS,
    ROUNDS,
    Measurement,
    measure,
    middle_and_range,
    print_header,
    print_row,
)

USUAL_BACKLOG = 150_000
PARTITIONS = 4
START = 1_700_000_000
# Nearly all of such a run is reading.
LIGHTEST_RUN = "--algorithm random -k 1 --batch 1000 --lifetime window:1 --every last"

PartitionRule = Callable[[int, int], int]  # from a row's number and the number of rows


def in_turn(number: int, _count: int) -> int:
    return number % PARTITIONS


def one_far_behind(number: int, count: int) -> int:
    """Give partition 0 the first quarter of the rows, for all of which the others must wait."""
    return 0 if number < count // PARTITIONS else 1 + number % (PARTITIONS - 1)


CASES: dict[str, tuple[int, PartitionRule]] = {
    "even": (USUAL_BACKLOG, in_turn),
    "even, ten times as many": (10 * USUAL_BACKLOG, in_turn),
    "as many, one partition far behind": (10 * USUAL_BACKLOG, one_far_behind),
}


def time_topics() -> None:
    producer = Producer(
        {"test.mock.num.brokers": 1, "compression.type": "zstd", "linger.ms": 500, "log_level": 0}
    )
    [broker] = producer.list_topics(timeout=10).brokers.values()
    print_header("Backlog", "Messages", "A second", "Over the file's rate", "Range of three", "MB")
    for number, (name, (count, rule)) in enumerate(CASES.items()):
        topic = f"edges{number}"
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch) / "edges.jsonl"
            _write_both(producer, topic, file, count, rule)
            _print_case(name, f"kafka://{broker.host}:{broker.port}/{topic}", file, count)


def _write_both(
    producer: Producer, topic: str, file: Path, count: int, partition_of: PartitionRule
) -> None:
    rng = random.Random(0)
    with file.open("w") as lines:
        for number in range(count):
            source = f"user{rng.randrange(1000)}"
            target = f"user{rng.randrange(1000, 2000)}"
            message = json.dumps({"source": source, "target": target, "time": START + number // 50})
            print(message, file=lines)
            producer.produce(topic, message, partition=partition_of(number, count))
            if number % 50_000 == 0:  # before the producer's queue is full
                producer.flush()
    producer.flush()


def _print_case(name: str, url: str, file: Path, count: int) -> None:
    """Time whole processes, less one that reads a single row. A file is checked in start-up."""

    def run(source: object, *options: object) -> Measurement:
        return measure(source, *LIGHTEST_RUN.split(), *DISCARD_ANSWERS, *options)

    one_row = file.with_name("one.jsonl")
    one_row.write_text(file.read_text().partition("\n")[0] + "\n")
    start_up = min(run(one_row).seconds for _ in range(ROUNDS))
    runs = []
    ratios = []
    for _ in range(ROUNDS):
        runs.append(run(url))
        ratios.append((run(file).seconds - start_up) / (runs[-1].seconds - start_up))
    if runs[0].stats["rows"] != count:
        raise RuntimeError("The mock broker has dropped some messages. Send fewer.")
    rate = count / (min(each.seconds for each in runs) - start_up)
    megabytes = max(each.megabytes for each in runs)
    print_row(name, f"{count:,}", f"{rate:,.0f}", *middle_and_range(ratios), f"{megabytes:.0f}")
