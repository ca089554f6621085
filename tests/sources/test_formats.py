"""The same interactions, saved in every way and handed over through every loader."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import uuid
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from support.command import records

from tdn_ray import InputError, read_interactions
from tdn_ray.sources.transport import archives
from tdn_ray.sources.transport.compression import zstd

ROWS = [("zoë", "bob", 1), ("bob", "007", 2), ("Nan", "zoë", 2), ("#ai", "bob", 5)]
NAMES = ["source", "target", "time"]
COLUMNS = dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True))


def text(pattern="{},{},{}\n", header="source,target,time\n"):
    """Return the rows as text, each written by the pattern."""
    return header + "".join(pattern.format(*row) for row in ROWS)


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, text())
    return buffer.getvalue()


def konect_download():
    members = {"x/README.x": "Notes", "x/out.x": text("{} {} 1 {}\n", "% asym\n")}
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content.encode())
            archive.addfile(member, io.BytesIO(content.encode()))
    return buffer.getvalue()


def saved(write, data, **options):
    """Return the bytes that a library's function writes for some data."""
    buffer = io.BytesIO()
    write(data, buffer, **options)
    return buffer.getvalue()


def arrow_stream(table, file):
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)


def workbook(**sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(openpyxl.Workbook.save, book)


def in_two(compress, between=b""):
    """Return the table as two compressed streams, the first of which ends in mid-line."""
    data = text().encode()
    return compress(data[:30]) + between + compress(data[30:])


def long_zstd():
    """Return a frame as `zstd --long=31` writes it. With no size given, it asks for its window."""
    compressor = zstd.ZstdCompressor()
    frame = bytearray(compressor.compress(text().encode()) + compressor.flush())
    frame[5] = (31 - 10) << 3  # the byte that gives the window's size, here 2**31
    return bytes(frame)


def pzstd_frame(data):
    """Return a frame after a skippable one that gives its size, as pzstd writes it."""
    frame = zstd.compress(data)
    return struct.pack("<3I", 0x184D2A50, 4, len(frame)) + frame


GRAPH = nx.MultiDiGraph([(u, v, {"time": t}) for u, v, t in ROWS])
UNTIDY = COLUMNS | {"source": [" zoe\u0308", "bob\t", "Nan", "#ai"]}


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
    "JSON Lines, untidy": "".join(json.dumps(row) + "\n" for row in pa.table(UNTIDY).to_pylist()),
    "a JSON list": json.dumps(pa.table(COLUMNS).to_pylist(), indent=1),
    "a JSON list of lists": json.dumps(ROWS),
    "R": '"from" "to" "time"\n'
    + "".join(f'"{n}" "{u}" "{v}" {t}\n' for n, (u, v, t) in enumerate(ROWS, 1)),
    "networkx": text("{} {} {{'weight': 0.5, 'time': {}}}\n", ""),
    "words in names": text("{1},{0},{2}\n", "to_address,fromAddress,time\n"),
    "commas in a tab-separated file": text(
        "{}\t{}\t{}\t1,2,3,4,5\n", "SOURCE_SUB\tTARGET_SUB\tTIME\tX\n"
    ),
    "JSON lists": "".join(json.dumps(row) + "\n" for row in ROWS),
}
ARCHIVES = {
    "gzip": gzip.compress(text().encode()),
    "bz2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "zip": zipped("edges.csv", "__MACOSX/._edges.csv"),
    "tar": konect_download(),
    "xz, padded between two streams": in_two(lzma.compress, bytes(8)),
    "bz2 in two streams": in_two(bz2.compress),
    "zstd --long=31": long_zstd(),
    "pzstd": in_two(pzstd_frame),
    "zip with notes": zipped("README.txt", "x/edges.csv", "LICENSE", "paper.pdf"),
    "Parquet": saved(pq.write_table, pa.table(COLUMNS)),
    "Parquet, untidy": saved(pq.write_table, pa.table(UNTIDY)),
    "Feather": saved(pa.feather.write_feather, pa.table(COLUMNS)),
    "Arrow stream": gzip.compress(saved(arrow_stream, pa.table(COLUMNS))),
    "workbook": workbook(edges=[[], [None, "A title"], *([None, *row] for row in [NAMES, *ROWS])]),
    "GEXF": saved(nx.write_gexf, nx.DiGraph([(u, v, {"start": t}) for u, v, t in ROWS])),
    "GraphML": saved(nx.write_graphml_xml, GRAPH),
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
    "networkx": lambda: GRAPH,
    "a dict of lists": lambda: COLUMNS,
    "an open text file": lambda: io.StringIO(text()),
    "an open binary file": lambda: io.BytesIO(ARCHIVES["zip"]),
}


@pytest.mark.parametrize("name", FILES)
def test_every_file(name, tmp_path):
    (tmp_path / "edges").write_bytes(FILES[name])
    assert list(read_interactions(tmp_path / "edges")) == ROWS


@pytest.mark.parametrize("name", ["CRLF", "a note of two lines", "utf-16", "comma", "JSON Lines"])
def test_wherever_a_read_ends(name, tmp_path, monkeypatch):
    (tmp_path / "edges").write_bytes(FILES[name])
    for size in range(5, 30):
        monkeypatch.setattr(archives, "BUFFER_BYTES", size)
        assert list(read_interactions(tmp_path / "edges")) == ROWS


@pytest.mark.parametrize("pattern", ["{},{},{},\r\n", '{},{},{},"so,\n""he"" said"\n'])
def test_wherever_a_read_ends_beyond_the_sample(pattern, tmp_path, monkeypatch):
    """The first lines are gathered to tell the format. Only later ones are split as they come."""
    opening = "source,target,time,note\n" + "a,b,0,\n" * 2000
    (tmp_path / "edges").write_bytes(text(pattern, opening).encode())
    for last_bytes in range(1, 60):
        size = (tmp_path / "edges").stat().st_size - last_bytes
        monkeypatch.setattr(archives, "BUFFER_BYTES", size)
        assert list(read_interactions(tmp_path / "edges"))[2000:] == ROWS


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
        (workbook(one=ROWS, two=ROWS), "holds 2 sheets. Choose with --member from 'one', 'two'"),
        (b'{\n "edges": []\n}', "JSON Lines"),
        (b'[{"u": 1, "v": 2}', "cut off"),
        (zipped("[Content_Types].xml"), "damaged"),
        (in_two(bz2.compress, b"X"), "damaged"),
        (in_two(lzma.compress, b"not a stream at all"), "damaged"),
        (b"%%MatrixMarket matrix array real general\n1 1\n5\n", "sparse"),
        ("a,b,1\nИван,Пётр,2\n".encode("cp1251"), "line 2: .*--encoding"),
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
    frame = pd.DataFrame({"src": [2**62 + 1], "dst": ["n7"], "at": moments})
    expected = [(2**62 + 1, "n7", datetime(2024, 3, 31, 2, 30, tzinfo=UTC))]
    for data in (frame, pl.from_pandas(frame), list(frame.itertuples(index=False))):
        assert list(read_interactions(data)) == expected
    assert list(read_interactions(np.array([[1, 2, 0.5]]))) == [(1, 2, 0.5)]
    assert list(read_interactions(nx.Graph([(1, 2, {"t": 3})]))) == [(1, 2, 3), (2, 1, 3)]


@pytest.mark.parametrize("label", [2.0**60, 1.5, True])
def test_what_is_no_label_in_a_frame(label):
    with pytest.raises(InputError, match="row 2: the target"):
        list(read_interactions(pd.DataFrame([("a", "b", 1), ("a", label, 2)], columns=NAMES)))


def test_choosing_a_member(tmp_path):
    for content, member in [
        (zipped("a.csv", "x/b.csv"), "b.csv"),
        (workbook(a=[[1, 2]], b=ROWS), "b"),
    ]:
        (tmp_path / "edges").write_bytes(content)
        assert list(read_interactions(tmp_path / "edges", member=member)) == ROWS
        with pytest.raises(InputError, match=r"has no \w+ 'c'. Choose"):
            list(read_interactions(tmp_path / "edges", member="c"))
    with pytest.raises(InputError, match="Leave out --member"):
        list(read_interactions(io.StringIO(text()), member="c"))


def test_parquets_checksums_are_verified():
    content = saved(pq.write_table, pa.table(COLUMNS), compression="none", write_page_checksum=True)
    with pytest.raises(InputError, match="damaged"):
        list(read_interactions(io.BytesIO(content.replace(b"\0bob", b"\0rob", 1))))


def test_an_open_file_is_read_from_where_it_stands_sorted_and_left_open():
    file = io.StringIO("not this\nb,c,2\na,b,1\n")
    file.readline()
    assert list(read_interactions(file)) == [("a", "b", 1), ("b", "c", 2)]
    assert not file.closed


def test_a_workbooks_dates_and_numbers():
    content = workbook(edges=[NAMES, [7, 100000, datetime(2024, 3, 1, 9, 30)], [1, 2, 5]])
    with pytest.raises(InputError, match="row 3"):
        list(read_interactions(io.BytesIO(content)))
    rows = list(read_interactions(io.BytesIO(content), skip_bad_rows=True))
    assert rows == [("7", "100000", datetime(2024, 3, 1, 9, 30, tzinfo=UTC))]


def times_of(data):
    return [row[2] for row in read_interactions(data)]


ENDS = {"src": ["a", "b"], "dst": ["b", "c"]}


@pytest.mark.parametrize(
    ("frequency", "second_start"),
    [("D", datetime(2024, 3, 2, tzinfo=UTC)), ("M", datetime(2024, 4, 1, tzinfo=UTC))],
)
def test_a_period_is_the_time_at_which_it_starts(frequency, second_start):
    periods = pd.period_range("2024-03-01", periods=2, freq=frequency)
    frame = pd.DataFrame(ENDS | {"time": periods})
    indexed = frame.set_index("time").rename_axis(None)
    stored = io.BytesIO(saved(pd.DataFrame.to_parquet, frame))
    for data in (frame, indexed, stored):
        assert times_of(data) == [datetime(2024, 3, 1, tzinfo=UTC), second_start]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def test_durations_and_times_of_day_are_seconds(make):
    durations = [timedelta(hours=12), timedelta(days=3)]
    assert times_of(make(ENDS | {"time": durations})) == [43_200, 259_200]
    clocks = [time(9), time(9, microsecond=500_000)]
    assert times_of(make(ENDS | {"time": clocks})) == [32_400, 32_400.5]


def test_times_beyond_the_range_of_nanoseconds():
    times = [datetime(1600, 1, 1, tzinfo=UTC), datetime(2400, 1, 1, tzinfo=UTC)]
    table = pa.table(ENDS | {"time": times})
    stored = saved(pq.write_table, table, use_deprecated_int96_timestamps=True)
    assert times_of(io.BytesIO(stored)) == times


def test_periods_in_a_file_read_without_pandas(tmp_path):
    frame = pd.DataFrame(
        {"src": ["a"], "dst": ["b"], "time": pd.period_range("2024-03", periods=1, freq="M")}
    )
    frame.to_parquet(tmp_path / "in.parquet")
    with (tmp_path / "in.parquet").open("rb") as file:
        assert records("-", stdin=file)[0]["time"] == "2024-03-01T00:00:00Z"


def test_an_unused_column_may_be_of_any_type():
    odd = {
        "wait": pa.array([1] * 4, pa.duration("ns")),
        "clock": pa.array([1] * 4, pa.time64("ns")),
        "expires": pa.array([2**30] * 4, pa.date32()),
        "nested": [{"on": date(2024, 1, 1)}] * 4,
    }
    assert list(read_interactions(pa.table(COLUMNS | odd))) == ROWS
    wide = pl.DataFrame(COLUMNS).with_columns(hash=pl.lit(2**100, pl.Int128))
    assert list(read_interactions(wide)) == ROWS


def test_decimal_and_binary_ids():
    key = uuid.UUID(int=2**127 + 5)
    table = pa.table({"src": [Decimal(10**25), Decimal(7)], "dst": [b"bob", key.bytes]})
    for data in (table, io.BytesIO(saved(pq.write_table, table))):
        assert list(read_interactions(data)) == [(10**25, "bob", 1), (7, f"0x{key.hex}", 2)]


def test_lists_of_targets():
    rows = [{"from": "a", "to": ["b", "c"], "t": 1}, {"from": "b", "to": [], "t": 2}]
    lines = io.StringIO("".join(json.dumps(row) + "\n" for row in rows))
    stored = io.BytesIO(saved(pq.write_table, pa.Table.from_pylist(rows)))
    for data in (rows, lines, stored, pl.DataFrame(rows), pd.DataFrame(rows)):
        assert list(read_interactions(data)) == [("a", "b", 1), ("a", "c", 1)]


def test_a_dict_keyed_by_edges_and_a_sheets_hashes():
    assert list(read_interactions({("a", "b"): 7})) == [("a", "b", 1)]
    sheet = workbook(edges=[NAMES, ["a", "b", 1], ["# c", "d", timedelta(hours=30)]])
    assert list(read_interactions(io.BytesIO(sheet))) == [("a", "b", 1), ("# c", "d", 108_000)]


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ((">", ">", ">"), [("c", "b", 1), ("a", "b", 2), ("a", "b", 3)]),
        (
            (
                'timestamp="5">',
                'start="9">',
                '><spells><spell start="1"/><spell start="7"/></spells>',
            ),
            [("a", "b", 1), ("c", "b", 5), ("a", "b", 7), ("a", "b", 9)],
        ),
    ],
)
def test_gexf_keeps_every_edge_with_its_order_and_times(attributes, expected):
    edges = (
        f'<edge id="0" source="{u}" target="b" {x}</edge>'
        for u, x in zip("caa", attributes, strict=True)
    )
    content = (
        '<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed">'
        f"<edges>{''.join(edges)}</edges></graph></gexf>"
    )
    assert list(read_interactions(io.StringIO(content))) == expected
    with pytest.raises(InputError, match="2 graphs"):
        list(read_interactions(io.StringIO(content.replace("</gexf>", "<graph/></gexf>"))))
