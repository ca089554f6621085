"""One random stream gives the same rows in every format, however its bytes are cut up."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import networkx as nx
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from tdn_ray import Tracker, read_interactions
from tdn_ray.sources.transport import archives

NAMES = ("source", "target", "time")
LABELS = ["ivy", "Zoë", "Jo Lee", "O'Neil", 'al "the" ace', "Lee, Bo", "007", "#ai", "José", "x\ny"]
LABELS += [f"user{number}" for number in range(15)]
START = 1_700_000_000
SETTINGS = {"algorithm": "greedy", "k": 3, "step": "1m", "lifetime": "window:10m"}
TIME_SPELLINGS = [
    lambda moment: int(moment.timestamp()),
    lambda moment: moment.astimezone(timezone(timedelta(hours=-5))).isoformat(),
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S}",
    lambda moment: f"{moment:%d/%m/%Y %H:%M:%S}",
    lambda moment: f"{moment:%a %b %d %H:%M:%S +0000 %Y}",
]


def random_rows(rng):
    """Return rows of labels and seconds. No two rows have the same time or the same ends."""
    count = rng.choice([3, 40, 400])
    drawn = [tuple(rng.sample(LABELS, 2)) for _ in range(count)]
    pairs = list(dict.fromkeys(drawn))
    seconds = sorted(rng.sample(range(20 * len(pairs)), len(pairs)))
    return [(*pair, START + second) for pair, second in zip(pairs, seconds, strict=True)]


def as_written(rows, rng):
    """Spell the times in one of the usual ways, and leave some labels untidy."""
    spell = rng.choice(TIME_SPELLINGS)

    def untidy(label):
        return rng.choice([label, label, label, f"{label} "])

    return [(untidy(u), untidy(v), spell(datetime.fromtimestamp(t, UTC))) for u, v, t in rows]


def delimited(rows, rng):
    """Write the rows in a random dialect, order of columns and encoding."""
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    order = rng.sample(range(3), 3)
    writer.writerows([row[each] for each in order] for row in [NAMES, *rows])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
    form = "NFC" if encoding == "cp1252" else rng.choice(["NFC", "NFD"])
    return unicodedata.normalize(form, text.getvalue()).encode(encoding)


def spaced(rows, rng):
    text = io.StringIO()
    csv.writer(text, delimiter=" ", lineterminator="\n").writerows([NAMES, *rows])
    return text.getvalue().encode()


def objects(rows):
    return [dict(zip(NAMES, row, strict=True)) for row in rows]


def json_lines(rows, rng):
    lines = (json.dumps(each, ensure_ascii=rng.random() < 0.5) for each in objects(rows))
    return "\n".join(lines).encode()


def json_list(rows, rng):
    return json.dumps(objects(rows), indent=rng.choice([None, 1])).encode()


def written_by(write, make):
    """Return a format that has `make` turn the rows into an object, and `write` save that."""

    def saved(rows, rng):
        buffer = io.BytesIO()
        write(make(rows), buffer)
        return buffer.getvalue()

    return saved


def arrow_table(rows):
    return pa.Table.from_pylist(objects(rows))


def workbook(rows):
    book = openpyxl.Workbook()
    for row in [NAMES, *rows]:
        book.active.append(row)
    return book


def graph(rows):
    return nx.MultiDiGraph([(u, v, {"time": time}) for u, v, time in rows])


# Each takes rows and a random generator, and returns the bytes of a file.
FORMATS = {
    "delimited": delimited,
    "spaced": spaced,
    "JSON Lines": json_lines,
    "a JSON list": json_list,
    "Parquet": written_by(parquet.write_table, arrow_table),
    "Feather": written_by(feather.write_feather, arrow_table),
    "a workbook": written_by(openpyxl.Workbook.save, workbook),
    "GraphML": written_by(nx.write_graphml_xml, graph),
    "GEXF": written_by(nx.write_gexf, graph),
}
IN_ROW_ORDER = FORMATS.keys() - {"GraphML", "GEXF"}  # a live input is not sorted
SEEDS = {"delimited": 120, "spaced": 20, "JSON Lines": 20}  # how many, if not 4
CASES = [(name, seed) for name in FORMATS for seed in range(SEEDS.get(name, 4))]


class Pipe(io.RawIOBase):
    """Gives its bytes in pieces of random sizes."""

    def __init__(self, content, rng):
        self._file = io.BytesIO(content)
        self._rng = rng

    def read(self, size=-1):
        return self._file.read(min(size, self._rng.choice([1, 2, 7, 100, 5000])))


def in_seconds(data):
    """Read an input, and return its rows with any dates as seconds since 1970."""
    rows = []
    for source, target, time in read_interactions(data):
        seconds = int(time.timestamp()) if isinstance(time, datetime) else time
        rows.append((source, target, seconds))
    return rows


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_a_file_and_a_pipe(name, seed, monkeypatch):
    rng = random.Random(f"{name} {seed}")
    rows = random_rows(rng)
    if name == "spaced":  # there the two lines of a label can look like two rows
        rows = [row for row in rows if "x\ny" not in row]
    unpacked = FORMATS[name](as_written(rows, rng), rng)
    pack = rng.choice([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])
    content = pack(unpacked)
    Path("in").write_bytes(content)
    monkeypatch.setattr(archives, "BUFFER_BYTES", rng.choice([61, 1000, 1 << 20]))
    assert in_seconds("in") == rows
    if name in IN_ROW_ORDER:
        assert in_seconds(Pipe(content, rng)) == rows


@pytest.mark.parametrize("seed", range(10))
def test_frames_and_events(seed):
    rng = random.Random(seed)
    rows = random_rows(rng)
    written = as_written(rows, rng)
    table = arrow_table(written)
    for data in (table, pd.DataFrame(written, columns=NAMES), pl.from_arrow(table), iter(written)):
        assert in_seconds(data) == rows

    Path("in").write_bytes(delimited(rows, rng))
    tracker = Tracker(**SETTINGS)
    answers = []
    for (source, target, _), (*_, time) in zip(written, rows, strict=True):
        answers += tracker.add(source, target, time)
    assert answers + tracker.advance() == list(Tracker(**SETTINGS).run("in"))
