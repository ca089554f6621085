"""The same interactions, saved in every way and handed over through every loader."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import UTC, datetime

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.command import records

from tdn_ray import InputError, read_interactions
from tdn_ray.inputs.bytes import archives

ROWS = [("zoë", "bob", 1), ("bob", "007", 2), ("NA", "zoë", 2), ("#ai", "bob", 5)]
NAMES = ["source", "target", "time"]
COLUMNS = dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True))


def text(pattern="{},{},{}\n", header="source,target,time\n"):
    return header + "".join(pattern.format(*row) for row in ROWS)


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, text())
    return buffer.getvalue()


def konect_download():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:bz2") as archive:
        for name, content in {
            "x/README.x": "Notes",
            "x/out.x": text("{} {} 1 {}\n", "% asym\n"),
        }.items():
            member = tarfile.TarInfo(name)
            member.size = len(content.encode())
            archive.addfile(member, io.BytesIO(content.encode()))
    return buffer.getvalue()


def parquet():
    pq.write_table(pa.table(COLUMNS), buffer := io.BytesIO())
    return buffer.getvalue()


TEXTS = {
    "comma": text(),
    "tab": text("{}\t{}\t{}\n", "from\tto\tts\n"),
    "semicolon and decimal commas": text("{};{};{},0\n", "SRC;DST;Timestamp\n"),
    "pipe": text("{}|{}|{}\n", "u|v|t\n"),
    "whitespace": text(" {}  {} \t{}\n", ""),
    "whitespace and decimal commas": text("{} {} {},0\n", ""),
    "no header": text(header=""),
    "other names": text(header="boss,employee,second\n"),
    "other order": text("{2},{1},{0}\n", "time,dst,src\n"),
    "accents apart": text().replace("ë", "e\u0308", 1),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "no last line end": text()[:-1],
    "quoted": text('"{}", "{}" ,"{}"\n', '"source","target","time"\n'),
    "a note of two lines": text('{},{},{},"so,\n""he"" said"\n', "source,target,time,note\n"),
    "blank rows": text("{},{},{}\n\n,,\n  \n"),
    "trailing separators": text("{},{},{},\n"),
    "SNAP": text(
        "{}\t{}\t{}\n", "# Directed graph\n# Nodes: 5 Edges: 4\n# FromNodeId\tToNodeId\tTime\n"
    ),
    "commented header": text("{2} {1} {0}\n", "# time target source\n"),
    "tight comments": text(header="#exported\n%by hand\n"),
    "comments between rows": text("{} {} {}\n# so far\n", ""),
    "KONECT": text("{} {} 1 {}\n", "% asym positive\n% 4 5 5\n"),
    "title": "Mentions, spring\nExported on,2024-05-01\n\n" + text(),
    "title above other names": "Who mentioned whom\n" + text(header="a,b,second\n"),
    "Excel's hint": "sep=;\n" + text().replace(",", ";"),
    "pandas": pd.DataFrame(COLUMNS).to_csv(),
    "pandas without names": pd.DataFrame(ROWS).to_csv(),
    "JSON Lines": "".join(json.dumps(dict(zip(NAMES, row, strict=True))) + "\n" for row in ROWS),
    "JSON lists": "".join(json.dumps(row) + "\n" for row in ROWS),
}
ARCHIVES = {
    "gzip": gzip.compress(text().encode()),
    "bz2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "zip": zipped("edges.csv", "__MACOSX/._edges.csv"),
    "tar": konect_download(),
    "Parquet": parquet(),
}
ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
FILES = {name: content.encode() for name, content in TEXTS.items()} | ARCHIVES
FILES |= {encoding: text().encode(encoding) for encoding in ENCODINGS}
LOADERS = {
    "pandas": lambda: pd.DataFrame(COLUMNS),
    "pandas categories": lambda: pd.DataFrame(COLUMNS).astype({"source": "category"}),
    "pandas objects": lambda: pd.DataFrame(ROWS, dtype=object),
    "pandas indexed by time": lambda: pd.DataFrame(COLUMNS).set_index("time"),
    "pandas with the index kept": lambda: pd.DataFrame(COLUMNS).set_index("time", drop=False),
    "a series of tuples": lambda: pd.Series(ROWS),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars categories": lambda: pl.DataFrame(COLUMNS).cast({"target": pl.Categorical}),
    "Arrow": lambda: pa.table(COLUMNS),
    "numpy": lambda: np.array(ROWS),
    "numpy records": lambda: np.rec.fromrecords(ROWS, names=NAMES),
    "tuples": lambda: ROWS,
    "an iterator": lambda: iter(ROWS),
    "dicts": lambda: pa.table(COLUMNS).to_pylist(),
    "networkx": lambda: nx.MultiDiGraph([(u, v, {"time": t}) for u, v, t in ROWS]),
}


@pytest.mark.parametrize("name", FILES)
def test_every_file(name, tmp_path):
    (tmp_path / "edges").write_bytes(FILES[name])
    assert list(read_interactions(tmp_path / "edges")) == ROWS


@pytest.mark.parametrize("name", ["CRLF", "a note of two lines", "utf-16", "comma", "JSON Lines"])
def test_wherever_a_read_ends(name, tmp_path, monkeypatch):
    (tmp_path / "edges").write_bytes(FILES[name])
    monkeypatch.setattr("tdn_ray.inputs.source.SAMPLE_ROWS", 3)
    for size in range(5, 30):
        monkeypatch.setattr(archives, "BLOCK_BYTES", size)
        assert list(read_interactions(tmp_path / "edges")) == ROWS


@pytest.mark.parametrize("name", LOADERS)
def test_every_loader(name):
    assert list(read_interactions(LOADERS[name]())) == ROWS


@pytest.mark.parametrize("name", ["comma", "gzip", "Parquet"])
def test_standard_input(name, tmp_path):
    (tmp_path / "edges").write_bytes(FILES[name])
    with (tmp_path / "edges").open("rb") as file:
        assert [record["spread"] for record in records("-", stdin=file)] == [2, 3, 4, 5]


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_cut_off_archive_is_an_error(name, tmp_path):
    (tmp_path / "edges").write_bytes(ARCHIVES[name][:-6])
    with pytest.raises(InputError, match="cut off"):
        list(read_interactions(tmp_path / "edges", skip_bad_rows=True))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped("a.csv", "b.csv"), "holds 2 files"),
        (b'[{"u": 1, "v": 2}]', "JSON Lines"),
        (zipped("[Content_Types].xml"), "Save the sheet as CSV"),
        ("a,b,1\nБорис,b,2\n".encode("cp1251"), "line 2: .*--encoding"),
        ("é,b,1\n".encode() + "é,b,2\n".encode("cp1252"), "line 2: .*--encoding"),
    ],
)
def test_files_that_need_a_word_from_the_user(content, message, tmp_path):
    (tmp_path / "edges").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_interactions(tmp_path / "edges"))


def test_overrides(tmp_path):
    (tmp_path / "edges").write_bytes("u:v\nБорис:b\n".encode("cp1251"))
    stream = read_interactions(tmp_path / "edges", encoding="cp1251", delimiter=":", header=False)
    assert list(stream) == [("u", "v", 1), ("Борис", "b", 2)]


def test_typed_columns_keep_their_meaning():
    moments = pd.to_datetime(["2024-03-31 04:30"]).tz_localize("Europe/Berlin").as_unit("ns")
    frame = pd.DataFrame({"src": [2**62 + 1], "dst": ["7"], "at": moments})
    expected = [(2**62 + 1, "7", datetime(2024, 3, 31, 2, 30, tzinfo=UTC))]
    for data in (frame, pl.from_pandas(frame), list(frame.itertuples(index=False))):
        assert list(read_interactions(data)) == expected
    assert list(read_interactions(np.array([[1, 2, 0.5]]))) == [(1, 2, 0.5)]
    assert list(read_interactions(nx.Graph([(1, 2, {"t": 3})]))) == [(1, 2, 3), (2, 1, 3)]


@pytest.mark.parametrize("label", [None, float("nan"), 2.0**60, 1.5, True])
def test_what_is_no_label_in_a_frame(label):
    with pytest.raises(InputError, match="row 2: the target"):
        list(read_interactions(pd.DataFrame([("a", "b", 1), ("a", label, 2)], columns=NAMES)))
