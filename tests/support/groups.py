"""Streams with groups."""

import json
import random
from collections import namedtuple
from pathlib import Path

from tdn_ray import track

Row = namedtuple("Row", "source target time lifetime chance tags")
TAGS = ["big", "big", "big", "big", "mid", "mid", "é", "=7", *(f"tiny {n}" for n in range(6))]
READING = {"by": "tags", "split_groups": "|", "step": 1}


def tagged_rows(seed, count=300, nodes=14, longest=15):
    """Groups share labels, come and go, and sometimes share a row."""
    rng, rows, time = random.Random(seed), [], 1
    for _ in range(count):
        source, target = (f"n{node}" for node in rng.sample(range(nodes), 2))
        tags = "|".join(rng.choices(TAGS, k=rng.choice([1, 1, 1, 3])))
        chance = rng.choice([1.0, 0.5, rng.random()])
        rows.append(Row(source, target, time, rng.randint(1, longest), chance, tags))
        time += longest + 3 if rng.random() < 0.01 else rng.choice([0, 0, 0, 0, 1])
    return rows


def as_table(rows):
    return dict(zip(Row._fields, map(list, zip(*rows, strict=True)), strict=True))


def write_rows(path, rows):
    lines = [",".join(map(str, row)) + "\n" for row in [Row._fields, *rows]]
    Path(path).write_text("".join(lines))
    return path


def rows_of(group, rows):
    return [row for row in rows if group in row.tags.split("|")]


def written(data, path="out.jsonl", **options):
    track(data, output=path, **options)
    return Path(path).read_text()


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]
