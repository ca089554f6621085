"""The layouts that the field's datasets and tools use, and notices where a table is ambiguous."""

import csv
import io
import random
from datetime import UTC, datetime

import pytest

from tdn_ray import InputError, Tracker, read_interactions
from tdn_ray.sources.transport import archives


def read(text, **options):
    return list(read_interactions(io.StringIO(text.replace(" / ", "\n") + "\n"), **options))


def edges(text, **options):
    return " ".join(f"{source}>{target}@{time}" for source, target, time in read(text, **options))


MATRIX = "%%MatrixMarket matrix coordinate"
GEPHI = "Source,Target,Type,Id,Label,timeset,Weight"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('a,b,1700000000 / c,"d\ne",1700000001', "a>b@1700000000 c>d\ne@1700000001"),
        ("dst_ip,src_ip / x,hub / y,hub", "hub>x@1 hub>y@2"),
        ("who,whom,valid_from,valid_to,time / a,b,1,2,3", InputError),
        ("src_ip,src_port,dst_ip,dst_port / a,1,b,2", InputError),
        (f"{MATRIX} integer symmetric / % note / 3 3 2 / 2 1 9 / 3 1 4", "2>1@1 1>2@1 3>1@2 1>3@2"),
        (f"{MATRIX} pattern general / 3 3 2 / 2 1 / 3 1", "2>1@1 3>1@2"),
        (f"{MATRIX} real general / 2 3 1 / 1 1 0.5", "1>target:1@1"),
        (f"{GEPHI} / a,b,Undirected,0,,<[2005.0]>,1", "a>b@2005.0 b>a@2005.0"),
        (f'{GEPHI} / a,b,Directed,0,,"<[3, 1]>",1 / c,d,Directed,1,,<[2]>,1', "a>b@1 c>d@2 a>b@3"),
        (f"{GEPHI} / a,b,Directed,7,,,1 / c,d,Directed,9,,,1", "a>b@1 c>d@2"),
        (f"{GEPHI} / a,b,Directed,0,,,1 / c,d,Undirected,1,,,1", "a>b@1 c>d@2 d>c@3"),
        (
            "user_id,item_id,timestamp,comma_separated_list_of_features / u1,i2,5,.1,.2",
            "u1>i2@5",
        ),
        (",u,i,ts,label,idx / 0,1,2,5,0,1", "1>2@5"),
        ("source,target,year / a,b,2003 / b,c,2001", "b>c@2001 a>b@2003"),
        ("source,target,year,posted / a,b,2003,1700000000", "a>b@1700000000"),
        ("onset,terminus,to,from / 1,5,a,b / 2,6,a,c", "b>a@1 c>a@2"),
        ("1 2 3 / 1 3 1 / 2 1 2", "1>3@1 2>1@2 1>2@3"),
        ("##Nodes: 4 / 1 2 / 3 4", "1>2@1 3>4@2"),
        ("payer,payee,ts,from_bank,to_bank / a,b,1,c,d", InputError),
        ("from to time / 1 10 20 5 / 2 30 40 6", "10>20@5 30>40@6"),
        (f'{GEPHI} / a,b,Directed,0,,"<[1, 3]; [5, 9]>",1', "a>b@1 a>b@5"),
        (f"{MATRIX} pattern general / 3 3 5 / 2 1 / 3 1", InputError),
        ("1::20::5::978300760 / 2::20::4::978301968", "1>20@978300760 2>20@978301968"),
        ("fe80::1 fe80::2", "fe80::1>fe80::2@1"),
        ("a b {} / b c {}", "a>b@1 b>c@2"),
        ("a,b,09:30 / b,c,1:05:30 PM", "a>b@34200 b>c@47130"),
    ],
)
def test_layouts(text, expected):
    if expected is InputError:
        with pytest.raises(InputError):
            read(text)
    else:
        assert edges(text) == expected


def test_times_in_the_first_column_are_asked_about():
    text = "20 1 2 / 20 1 3 / 40 2 3 / 60 3 1"
    with pytest.raises(InputError, match=r"--time 1 \(20, 40, 60\), or --time 3 \("):
        read(text)
    assert edges(text, time=1) == "1>2@20 1>3@20 2>3@40 3>1@60"


@pytest.mark.parametrize("first", ['rce": "x", "target": "y"}', "[1,2]"])
def test_json_lines_are_known_by_most_lines(first):
    text = first + ' / {"source": "a", "target": "b", "time": 1}' * 2
    with pytest.raises(InputError, match="line 1"):
        read(text)
    assert edges(text, skip_bad_rows=True) == "a>b@1 a>b@1"


def test_a_key_may_first_appear_late():
    text = '{"user": "a", "time": 1} / ' * 300 + '{"user": "b", "time": 2, "reply_to": "a"}'
    assert edges(text, source="reply_to", target="user", skip_bad_rows=True) == "a>b@2"


def test_skipping_every_row_is_an_error():
    with pytest.raises(InputError, match="2 bad rows and no good one"):
        read("u,v,t / a,b, / b,c,", skip_bad_rows=True)


def test_mail_dates_and_compact_ones():
    moment = datetime(2001, 5, 14, 23, 39, tzinfo=UTC)
    assert read('From,To,Date / a,b,"Mon, 14 May 2001 16:39:00 -0700 (PDT)"')[0][2] == moment
    with pytest.raises(InputError, match="--time-format %Y%m%d%H%M"):
        list(Tracker(step="1d").run(io.StringIO("a,b,202403151000\n")))


@pytest.mark.parametrize("ends", [("User_ID", "loc_ID"), ("loc_ID", "User_ID")])
def test_a_place_influences_its_visitors_however_they_are_named(ends):
    options = {"preset": "checkins", "source": ends[0], "target": ends[1]}
    assert edges("User_ID,loc_ID,time / 1,900,5", **options) == "900>user:1@5"


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_in_random_dialects(seed, monkeypatch):
    rng = random.Random(seed)
    delimiter, has_header = rng.choice(",;\t|"), rng.random() < 0.5
    parts = ["a", "Zo\u00eb", "7", "x y", '"', "#", "'", ",", ";", "|", "\n"]

    def label():
        return "n" + "".join(rng.choices(parts, k=rng.randrange(3))) + "z"

    rows = [(label(), label(), 1_700_000_000 + row) for row in range(rng.randint(2, 40))]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=delimiter,
        quoting=quoting,
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    writer.writerows([("source", "target", "time")] * has_header + rows)
    monkeypatch.setattr(archives, "BUFFER_BYTES", rng.choice([7, 64, 1 << 20]))
    stream = read_interactions(io.BytesIO(text.getvalue().encode()), literal=True)
    if any("\n" in end and delimiter in end for row in rows for end in row[:2]):
        with pytest.raises(
            InputError, match="stray quote"
        ):  # it looks like rows that one swallowed
            list(stream)
    else:
        assert list(stream) == rows


@pytest.mark.parametrize("place", [3, 252])
def test_a_row_with_no_type_is_directed_wherever_it_is(place, tmp_path):
    rows = [f"s{number},t{number},Undirected" for number in range(300)]
    rows[place] = "one,way,"
    path = tmp_path / "edges.csv"
    path.write_text("\n".join(["Source,Target,Type", *rows, ""]))
    pairs = {(source, target) for source, target, _ in read_interactions(path)}
    assert len(pairs) == 2 * 299 + 1
    assert ("one", "way") in pairs
