"""Where the table itself shows what is meant, it is read that way with no question."""

import json
from pathlib import Path

import pytest
from support.command import records, tdn_ray
from support.tables import edges, refusal, saved

from tdn_ray import Tracker, top

NUMBERS = "u,v,t / 1,2,1 / 2,3,2 / 3,4,3 / 4,5,4 / 5,6,5"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("retweeter,original_author,t / fan,star,1", "star>fan@1"),
        ("follower,followee,t / fan,star,1", "star>fan@1"),
        ("author,parent_author,t / fan,star,1", "star>fan@1"),
        ("caller,callee,t / ivy,jo,1", "ivy>jo@1"),
        ("callee,caller,t / ivy,jo,1", "jo>ivy@1"),
        ("7 88 1341100972 RT / 9 88 1341100973 MT", "88>7@1341100972 88>9@1341100973"),
    ],
)
def test_direction(text, expected):
    assert edges(text) == expected


@pytest.mark.parametrize("options", [{"literal": True}, {"source": 1, "target": 2}])
def test_an_option_overrules_the_names(options):
    assert edges("retweeter,original_author,t / fan,star,1", **options) == "fan>star@1"


def test_reverse_is_not_undone_by_the_names():
    assert edges("retweeter,original_author,t / fan,star,1", reverse=True) == "star>fan@1"


def test_undirected_check_ins_keep_users_apart_from_places():
    path = saved("1 1 1700000000", "checkins.txt")
    assert edges(path, undirected=True) == "1>user:1@1700000000 user:1>1@1700000000"


def test_every_command_reads_a_file_alike():
    path = saved(" / ".join(f"{fan} 88 {1341100972 + fan} RT" for fan in range(5)))
    assert records(path, "-k", 1)[-1]["seeds"] == ["88"]
    assert "88 influenced 0 at" in tdn_ray("inspect", path).stdout
    assert list(top(path, k=1)["seed"]) == [88]
    assert [*Tracker(k=1).run(path)][-1].seeds == ["88"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u,v,t / [deleted],a,1 / a,\\N,2 / ,b,3 / a,b,4", "a>b@4"),
        ("u,v,t / 1.0,2,1 / 2.0,1e+05,2", "1>2@1 2>100000@2"),
        ("u,v,t / 2.2E+01,4.196E+03,1", "22>4196@1"),
        ("u,v,t / 1.0,1.5,1 / 2.5,2,2", "1.0>1.5@1 2.5>2@2"),
        (f"{NUMBERS} / NA,7,6", "1>2@1 2>3@2 3>4@3 4>5@4 5>6@5"),
        ("u,v,t / \u00a0a\u00a0,b,1 / a,c,2", "a>b@1 a>c@2"),
        ('u,v,t / a@x.org,"b@x.org, c@x.org",1', "a@x.org>b@x.org@1 a@x.org>c@x.org@1"),
        (
            'u,v,t / Al <a@x.org>,"""Lee, Bo"" <b@x.org>; c@x.org",1',
            "a@x.org>b@x.org@1 a@x.org>c@x.org@1",
        ),
        ('u,v,t / "Lee, Bo","Park, Kim",1', "Lee, Bo>Park, Kim@1"),
        ('{"u": 7, "v": "8", "t": 1} / {"u": 8, "v": "7", "t": 2}', "7>8@1 8>7@2"),
    ],
)
def test_labels(text, expected):
    assert edges(text) == expected


def test_rows_with_an_empty_end_are_counted():
    saved("u,v,t / ,a,1 / a,b,2 / [removed],c,3 / c,c,4")
    tdn_ray("track", "in.txt", "--stats", "stats.json")
    stats = json.loads(Path("stats.json").read_text())
    counts = [stats[name] for name in ("interactions", "empty_rows", "self_loops", "bad_rows")]
    assert counts == [1, 2, 1, 0]


def test_a_table_with_no_interaction_at_all_is_misread():
    assert "none is an interaction" in refusal("u,v,t / a,,1 / b,,2")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "u,v,time,timezone / a,b,2024-03-01 20:00,America/Los_Angeles / "
            "b,c,2024-03-01 23:00,+05:30",
            {},
            "b>c@2024-03-01 17:30 a>b@2024-03-02 04",
        ),
        (
            "u,v,date,time / a,b,20240301,5 / b,c,20240301,130",
            {"time": "date+time", "time_format": "%Y%m%d %H%M"},
            "a>b@2024-03-01 00:05 b>c@2024-03-01 01:30",
        ),
        ("u,v,date / a,b,2019 / b,c,2020-06 / c,d,2020-06-15", {}, None),
        ("u,v,t / a,b,2024-03-01 3:05 p.m.", {}, "a>b@2024-03-01 15:05"),
        ("u,v,date / a,b,20240301 / b,c,20240302", {}, "a>b@2024-03-01 b>c@2024-03-02"),
        ("u,v,date / a,b,45352 / b,c,45352.5", {}, "a>b@2024-03-01 b>c@2024-03-01 12"),
        ("u,v,t / a,b,45352.25", {"time_format": "spreadsheet"}, "a>b@2024-03-01 06"),
        (
            "u,v,date_seen,time_left / a,b,2024-03-01, / b,c,2024-03-02,10:30",
            {"time": "date_seen"},
            "a>b@2024-03-01 b>c@2024-03-02",
        ),
    ],
)
def test_times(text, options, expected):
    assert edges(text, **options) == (expected or "a>b@2019-01-01 b>c@2020-06-01 c>d@2020-06-15")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("u,v,t / a,b,1 / b,Jos\u00e9,2", {}, "a>b@1 b>Jos\u00e9@2"),
        (
            "who,whom,said / a,b,well that is so / b,c,and so it is not",
            {"source": "who", "target": "whom"},
            "a>b@1 b>c@2",
        ),
        ("who,whom,note / a,b, / b,c,", {"source": "who", "target": "whom"}, "a>b@1 b>c@2"),
        ('u,v,t,x / a,b,1,"say \\"hi\\", ok" / b,c,2,no', {"quote": '\\"'}, "a>b@1 b>c@2"),
    ],
)
def test_dialects(text, options, expected):
    assert edges(text, **options) == expected


def test_an_accent_in_the_last_bytes_of_a_windows_file():
    Path("in.csv").write_bytes("t,u,v\n1,a,b\n2,b,Jos\u00e9".encode("cp1252"))
    assert edges(Path("in.csv")) == "a>b@1 b>Jos\u00e9@2"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("score>2", "b>c@2 c>d@3"),
        ("score>=10", "b>c@2"),
        ("score<2.5", "a>b@1"),
        (["score>2", "score<=9"], "c>d@3"),
    ],
)
def test_where_compares_numbers(where, expected):
    assert edges("u,v,t,score / a,b,1,2 / b,c,2,10 / c,d,3,9 / d,e,4,", where=where) == expected


def test_a_row_that_where_leaves_out_need_not_parse():
    assert edges("u,v,t,kind / a,b,1,x / NA,c,never,y", where="kind=x") == "a>b@1"
