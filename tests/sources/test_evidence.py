"""Files as people really have them: each is read rightly, or a question is asked."""

import csv
import gzip
import io
import random
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from support.groups import parsed, written
from support.tables import edges

from tdn_ray import InputError, read_interactions
from tdn_ray.sources.transport import archives

GEPHI = "Source,Target,Type,timeset"
TWEETS = '{"by": "b", "refs": [{"by": "a"}, {"by": "c"}]} / {"by": "d"} / {"by": "e", "refs": []}'
KINDS = '{"by": "b", "refs": [{"by": "a", "kind": "rt"}, {"by": "c", "kind": "quote"}]}'


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('u\tv\tt\tx / a\tb\t1\t"so / b\tc\t2\tok / c\td\t3\tend"', {}, "a>b@1 b>c@2 c>d@3"),
        ('u\tv\tt\tx / a\tb\t1\t"wow" she said / b\tc\t2\t"', {}, "a>b@1 b>c@2"),
        ('u|v|x|y|t / a|b|"one|two"|1 / b|c|x|y|2', {}, "a>b@1 b>c@2"),
        ('u\tv\tt\tx / a\tb\t1\t"two / lines" / b\tc\t2\tok', {}, "a>b@1 b>c@2"),
        ('u,v,t,x / a,b,1,"so / b,c,2,end"', {"quote": "none"}, "a>b@1 b>c@2"),
        ('u\tv\tt\tx / a\tb\t1\t"so / b\tc\t2\tend"', {"quote": '"'}, "a>b@1"),
        ("u,v,t / 'a, b',\"c,1", {"quote": "'"}, 'a, b>"c@1'),
        ("note,u,v,t / # 1 fan,a,b,1 / #,b,c,2", {}, "a>b@1 b>c@2"),
        ("u,v,statusId / a,b,1609459200000000000", {}, "a>b@1"),
        ("u,v,tweet_id,posted / a,b,1609459200000000000,1700000000", {}, "a>b@1700000000"),
        ("u,v,followers,sent_unix / a,b,1700000009,1700000000", {}, "a>b@1700000000"),
        (
            """u,v,t / a,"['b', ""c'd""]",1 / b,[],2 / c,['x' 'y'],3""",
            {},
            "a>b@1 a>c'd@1 c>x@3 c>y@3",
        ),
        ('u,v,t / a,"[1, 2]",1 / [x],"[""\\u00e9""]",2', {}, "a>1@1 a>2@1 [x]>é@2"),
        ('u,v,t / "[0, 1]","[1, 1]",1', {}, "[0, 1]>[1, 1]@1"),
        (
            "u,v,t / a,b,23/05/30 / b,c,23/05/31 / c,d,23/06/01",
            {},
            "a>b@2023-05-30 b>c@2023-05-31 c>d@2023-06-01",
        ),
        (
            "u,v,t / a,b,30/05/23 / b,c,31/05/23 / c,d,01/06/23",
            {},
            "a>b@2023-05-30 b>c@2023-05-31 c>d@2023-06-01",
        ),
        ("%MatrixMarket matrix coordinate real symmetric / 3 3 1 / 2 1 7", {}, "2>1@1 1>2@1"),
        (
            "%MatrixMarket matrix coordinate pattern general / % 3 3 2 / 2 1 / 3 1",
            {},
            "2>1@1 3>1@2",
        ),
        (f'{GEPHI} / a,b,Directed,"[3, 9]" / b,c,Directed,"(1, 2]"', {}, "b>c@1 a>b@3"),
        (f'{GEPHI} / a,b,Directed,"<[3, Infinity]>" / b,c,Directed,"<[1, 2]>"', {}, "b>c@1 a>b@3"),
        (TWEETS, {"source": "refs.by", "target": "by"}, "a>b@1 c>b@2"),
        (TWEETS, {"source": "refs.by", "target": "by", "skip_bad_rows": True}, "a>b@1 c>b@2"),
        (
            "u,v,t / a,b,13.08.2016 10:00 CEST / b,c,13.12.2016 10:00 cet",
            {},
            "a>b@2016-08-13 08 b>c@2016-12-13 09",
        ),
        ("u,v,t / a,b,Mon Aug 15 10:00:00 CST 2016", {"zone": "CST=-06:00"}, "a>b@2016-08-15 16"),
        ("u,v,t / a,b,2016-08-15 10:00:00 +0800 CST", {}, "a>b@2016-08-15 02"),
        ("x,y,when,more / a,b,1,.5,.2 / b,c,2,.7,.5", {"source": 1, "target": 2}, "a>b@1 b>c@2"),
        (
            "hash,nonce,from_address,to_address,gas_price,block_timestamp / "
            "0x1,6,a,b,88000000000,1600000000",
            {},
            "a>b@1600000000",
        ),
        ("# timestamp, user_a, user_b, rssi / 0,1,5,-80 / 300,2,7,-70", {}, "1>5@0 2>7@300"),
        ("Vertex 1,Vertex 2,Edge Weight / a,b,3 / b,c,5", {}, "a>b@1 b>c@2"),
        ("Vertex 1,Vertex 2,Relationship / a,b,Replies / b,c,Mentions", {}, "a>b@1 b>c@2"),
        ("user1,user2 / user3,user4", {}, "user1>user2@1 user3>user4@2"),
        ("# timestamp user_a user_b rssi / 0 1 5 -80 / 300 2 7 -70", {}, "1>5@0 2>7@300"),
        ("# Exported from the lab, date, unknown / 1,2,5 / 2,3,6", {}, "1>2@5 2>3@6"),
        ("u,v,date_of_rating / a,b,2024-01-03", {}, "a>b@2024-01-03"),
        ("u,v,timestamp_value / a,b,1700000000", {}, "a>b@1700000000"),
        ("u,v,tweetIDs / a,b,1609459200000000000", {}, "a>b@1"),
        (
            'u\tv\tt\tlikes\tx / a\tb\t1\t3\t"so / b\tc\t2\t\tend" / '
            "c\td\t3\tNULL\tok / d\te\t4\t5\tok",
            {},
            "a>b@1 b>c@2 c>d@3 d>e@4",
        ),
        ("u,v,t / a,b,1 / [],[007],2 / c,d,3", {}, "a>b@1 []>[007]@2 c>d@3"),
        ('u,v,t / a,"[b, c]",1 / b,[],2 / c,[d],3', {}, "a>b@1 a>c@1 c>d@3"),
        ("u,v,t / a,{'b'},1 / b,set(),2", {}, "a>b@1"),
        ('u,v,t / a,"c(""b"", ""c"")",1 / b,character(0),2 / c,d,3', {}, "a>b@1 a>c@1 c>d@3"),
        ('u,v,t / a,"[b, c]",1 / a,[d],2', {"where": "v=d"}, "a>d@2"),
        ("u,v,t / a,\"[{'id': 1}, {'id': 2}]\",1 / b,[],2", {"target": "v.id"}, "a>1@1 a>2@1"),
        (KINDS, {"source": "refs.by", "target": "by", "where": "refs.kind=rt"}, "a>b@1"),
        (KINDS, {"source": "refs.by", "target": "by", "where": "refs.kind!=rt"}, "c>b@1"),
        (KINDS, {"source": "refs.by", "target": "refs.kind"}, "a>rt@1 c>quote@2"),
        (f'{GEPHI} / a,b,Directed,"[1, 2, 3]"', {}, "a>b@1 a>b@2 a>b@3"),
        ("Source,Target,Type / a,b,Undirected / b,c,", {}, "a>b@1 b>a@2 b>c@3"),
        (
            "%MatrixMarket matrix coordinate real general / 3 3 1 / 2 1 7",
            {"delimiter": "whitespace"},
            "2>1@1",
        ),
    ],
)
def test_read_rightly(text, options, expected):
    assert edges(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "nodedef>name VARCHAR,label VARCHAR / n1,a / edgedef>node1,node2 / n1,n1",
            "is a GDF file",
        ),
        ('% a note / *Vertices 2 / 1 "a" / 2 "b" / *Arcs / 1 2 1', "is a Pajek file.*Export"),
        ('Creator "x" / graph / [ / node [ id 1 ] / ]', "is a GML file"),
        ("digraph G { / a -> b; / }", "Graphviz"),
        ("u,v,t / a,b,2016-08-15 10:00 IST", r"line 2: the zone IST.*IST=\+05:30 for India"),
        ("1 ana / 2 bo / # / 1 2", "is a TGF file"),
        (
            "u,v,signal,tick / a,b,-5,1 / b,c,-7,2",
            r"--time 4 \('tick': 1, 2\), or --time 3 \('signal': -5, -7\), or --time none",
        ),
        ("t,p,q,r / 1,a,b,c / 2,d,e,f", r"--source and --target, .* from 2 \('p': a, d\), 3"),
        ("u,v,year,month,day / a,b,2020,1,2", r"--time 5 \('day': 2\).*--time none"),
    ],
)
def test_asked_about_or_refused_by_name(text, words):
    with pytest.raises(InputError, match=f"in.txt.*{words}"):
        edges(text)


def test_lists_as_pandas_writes_them_name_targets_and_groups():
    cells = [["b", "c"], np.array(["d", "e"]), [np.int64(7)], []]
    pd.DataFrame({"u": "a", "v": cells, "tags": [["x", "y"], ["y"], ["y"], ["x"]]}).to_csv("in.csv")
    records = parsed(written("in.csv", by="tags", every="last", lifetime="infinite"))
    assert {each["group"]: each["live_edges"] for each in records} == {"x": 2, "y": 5}


def test_a_gephi_table_that_turns_directed_late():
    rows = [f"a{n},b{n},Undirected" for n in range(300)]
    read = edges(" / ".join(["Source,Target,Type", *rows, "y,z,Directed"])).split()
    assert len(read) == 601
    assert read[1] == "b0>a0@2"
    assert read[-1] == "y>z@601"


@pytest.mark.parametrize("skips", [False, True])
def test_an_endless_line_is_not_read_to_its_end(skips):
    megabyte = gzip.compress(b"a" * (1 << 20))
    Path("in.gz").write_bytes(megabyte * 60 + b"damage that is never reached")
    with pytest.raises(InputError, match="line 1: the line is over"):
        edges(Path("in.gz"), skip_bad_rows=skips)


def test_a_file_gzipped_twice():
    Path("in.gz.gz").write_bytes(gzip.compress(gzip.compress(b"a,b,7\n")))
    assert edges(Path("in.gz.gz")) == "a>b@7"


def test_long_names_of_members_are_shown_whole():
    names = [f"{'export/' * 12}part-{number}.csv" for number in (1, 2)]
    with zipfile.ZipFile("in.zip", "w") as archive:
        for name in names:
            archive.writestr(name, "a,b\n")
    with pytest.raises(InputError, match=f"'{names[0]}', '{names[1]}'"):
        edges(Path("in.zip"))


def test_folders_in_hives_layout_give_columns():
    table = {
        "source": ["a", "b"],
        "target": ["b", "c"],
        "date": ["2024-01-02", "2024-01-01"],
        "lang": ["e/n", "fr"],
    }
    parquet.write_to_dataset(pa.table(table), "plain", ["date", "lang"])
    assert edges(Path("plain")) == "b>c@2024-01-01 a>b@2024-01-02"
    assert edges(Path("plain"), where="lang=e/n") == "a>b@2024-01-02"
    parquet.write_to_dataset(pa.table(table | {"created_at": [5, 6]}), "timed", ["date"])
    assert edges(Path("timed")) == "a>b@5 b>c@6"


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"likes": [1, 2, 3]}, "c>d@2024-01-01 a>b@2024-01-02 b>c@2024-01-02"),
        (
            {"time": ["09:00", "08:00", "10:00"]},
            "c>d@2024-01-01 10 b>c@2024-01-02 08 a>b@2024-01-02 09",
        ),
    ],
)
def test_a_folders_date_is_better_than_a_guess_and_joins_a_clock(more, expected):
    dates = ["2024-01-02", "2024-01-02", "2024-01-01"]
    table = pa.table({"source": [*"abc"], "target": [*"bcd"], "date": dates} | more)
    parquet.write_to_dataset(table, "in", ["date"])
    assert edges(Path("in")) == expected


def test_a_folders_date_in_digits_is_asked_about():
    table = pa.table({"source": ["a"], "target": ["b"], "dt": [20240103]})
    parquet.write_to_dataset(table, "in", ["dt"])
    with pytest.raises(InputError, match=r"--time 3 \('dt': 20240103\)"):
        edges(Path("in"))


def test_fields_of_structs_and_of_lists_of_them():
    moment = datetime(2024, 1, 1, tzinfo=UTC)
    rows = [{"by": {"id": 1, "at": moment}, "to": [{"who": {"id": 2}}, {"who": {"id": 3}}]}]
    table = pa.Table.from_pylist([*rows, {"by": {"id": 4, "at": moment}, "to": None}])
    parquet.write_table(table, "in.parquet")
    for data in (Path("in.parquet"), table.to_pandas()):
        read = edges(data, source="by.id", target="to.who.id", time="by.at")
        assert read == "1>2@2024-01-01 1>3@2024-01-01"


AWKWARD = ['"', '""', '"so', 'end"', "'", ",", ";", "|", "\t", " ", "\n", "#", "\\", "é", "7", "x"]
TABLES = 60  # of each dialect


def awkward_table(rng, signs):
    """Return a header and rows with notes made of these signs, and the interactions in them."""
    names = ["source", "target", "time", "note", "bio"]
    rng.shuffle(names)
    table = [names]
    interactions = []
    for number in range(rng.randint(2, 12)):
        row = {"source": f"u{number}", "target": f"v{number}", "time": 1_700_000_000 + number}
        interactions.append(tuple(row.values()))
        for name in ("note", "bio"):
            row[name] = "".join(rng.choices(signs, k=rng.randint(1, 3)))
        table.append([str(row[name]) for name in names])
    return table, interactions


def read_or_none(text, **options):
    """Return the interactions in a text, or None if it is refused."""
    try:
        return list(read_interactions(io.BytesIO(text.encode()), **options))
    except InputError:
        return None


@pytest.mark.slow
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL], ids=["minimal", "all"])
@pytest.mark.parametrize("delimiter", ",;|\t ")
def test_awkward_text_in_quotes_gives_every_row_back(delimiter, quoting, monkeypatch):
    signs = list(AWKWARD)
    if delimiter == " ":
        signs.remove("\t")  # there it is a delimiter too
    for seed in range(TABLES):
        rng = random.Random(f"{seed} {delimiter} {quoting}")
        monkeypatch.setattr(archives, "BUFFER_BYTES", rng.choice([50, 1 << 20]))
        table, expected = awkward_table(rng, signs)
        file = io.StringIO()
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(table)
        text = file.getvalue()
        assert read_or_none(text) == expected, text


@pytest.mark.parametrize("delimiter", ",;|\t")
def test_awkward_text_with_no_quoting_gives_every_row_back(delimiter, monkeypatch):
    """A field that begins with a quote may be asked about. `--quote none` must then settle it."""
    signs = [sign for sign in AWKWARD if sign not in (delimiter, "\n")]
    refused = 0
    for seed in range(TABLES):
        rng = random.Random(f"{seed} {delimiter} {csv.QUOTE_NONE}")
        monkeypatch.setattr(archives, "BUFFER_BYTES", rng.choice([50, 1 << 20]))
        table, expected = awkward_table(rng, signs)
        text = "".join(delimiter.join(row) + "\n" for row in table)

        read = read_or_none(text)
        if read is None:
            refused += 1
            assert any(cell.lstrip().startswith('"') for row in table for cell in row), text
            read = read_or_none(text, quote="none")
        assert read == expected, text
    if delimiter in "|\t":  # these are often written with no quoting, so few need a question
        assert refused <= 3
