"""The compiled record writer, against the json and csv modules."""

import csv
import io
import json
import random
from dataclasses import asdict
from datetime import datetime

import numpy as np
import pytest

from tdn_ray.model.answers import Answers, distinct_sets
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import blank_answers
from tdn_ray.sinks.records.answer_lines import csv_lines, jsonl_lines

LABELS = ["a", 7, 'say "hi", \\', "é😀", "it's $5", "=1+1", "x" * 999]
NUMBERS = [0, 1, 9, 10, 99, 100, 10**18 - 1, 10**18, FOREVER - 1]
TIMES = {
    "none": None,
    "whole": [*NUMBERS, *(-number for number in NUMBERS)],
    "fractions": [0.0, 0.1, -2.5, 3.0, 1e-4, 1 / 3, 1_700_000_000.123456, 9_999_999_999.0],
    "exponents": [1e-5, 1e10, 123456789012345.6, 1e16, 2.0],
    "dates": [0, -1, 1_341_360_000_000_000, 1_341_360_000_000_001, -(6 * 10**16)],
}


def random_block(kind):
    rng = random.Random(kind)
    count = 200
    records = blank_answers(np.arange(count))
    for field in ("step", "spread", "upper_bound", "live_nodes", "live_edges", "oracle_calls"):
        numbers = [*NUMBERS, FOREVER] if field == "upper_bound" else NUMBERS
        records[field] = rng.choices(numbers, k=count)
    seeds = np.array([rng.sample(range(len(LABELS)), 3) for _ in range(count // 4)]).repeat(4, 0)
    sets = distinct_sets(seeds, np.array(rng.choices(range(4), k=count // 2)).repeat(2))
    times = np.array(rng.choices(TIMES[kind], k=count)) if TIMES[kind] else None
    return Answers(records, times, kind == "dates", *sets, LABELS)


def expected_fields(answer):
    time = answer.time
    if isinstance(time, datetime):
        time = time.isoformat().replace("+00:00", "Z")
    elif isinstance(time, float) and time.is_integer() and time < 1e16:
        time = int(time)
    return asdict(answer) | {"time": time, "seeds": [str(seed) for seed in answer.seeds]}


@pytest.mark.parametrize("kind", TIMES)
def test_both_formats(kind):
    answers = random_block(kind)[3:]
    rows = [expected_fields(answer) for answer in answers]
    table = io.StringIO()
    lines = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    assert bytes(jsonl_lines(answers)).decode() == lines
    for row in rows:
        cells = row | {"seeds": json.dumps(row["seeds"], ensure_ascii=False)}
        csv.writer(table).writerow(cells.values())
    written = bytes(csv_lines(answers)).decode()
    assert list(csv.reader(written.splitlines())) == list(csv.reader(table.getvalue().splitlines()))
