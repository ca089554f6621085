"""A table that can be read in two ways is asked about, and each option that is offered works."""

import gzip
import json
from pathlib import Path

import pytest
from support.command import tdn_ray
from support.tables import edges, offered, refusal, saved

from tdn_ray import read_interactions, top

LITERAL = {"literal": True}
TIMESETS = 'Source,Target,Type,timeset / a,b,Directed,"<[1, 4]>"'

# The table, what the question must say, and the rows under each answer.
DOUBTS = {
    "a name that may be a gap": (
        "u,v,t / ivy,jo,1 / NA,jo,2",
        ["line 3", "'NA'", "--missing NA", "--literal"],
        [({"missing": "NA"}, "ivy>jo@1"), (LITERAL, "ivy>jo@1 NA>jo@2")],
    ),
    "minus one": (
        "u,v,t / 4,5,1 / -1,5,2",
        ["line 3", "--missing=-1"],
        [({"missing": "-1"}, "4>5@1"), (LITERAL, "4>5@1 -1>5@2")],
    ),
    "spellings": (
        "u,v,t / Ivy,jo,1 / @ivy,kim,2",
        ["line 3", "'Ivy', '@ivy'", "--ignore-case"],
        [({"ignore_case": True}, "ivy>jo@1 ivy>kim@2"), (LITERAL, "Ivy>jo@1 @ivy>kim@2")],
    ),
    "labels that look alike": (
        "u,v,t / Jo Lee,kim,1 / Jo\u00a0Lee,kim,2",
        ["line 3", r"'Jo Lee', 'Jo\xa0Lee'", "spell them alike"],
        [(LITERAL, "Jo Lee>kim@1 Jo\u00a0Lee>kim@2")],
    ),
    "ids with two decimals": ("u,v,t / 4.20E+03,7,1", ["line 2", "last digits"], []),
    "several targets": (
        "u,v,t / 1,2 3 4,1",
        ["line 2", "--split-targets whitespace"],
        [({"split_targets": "whitespace"}, "1>2@1 1>3@1 1>4@1"), (LITERAL, "1>2 3 4@1")],
    ),
    "several sources": (
        "u,v,t / ivy;jo,kim,1",
        ["line 2", "--split-sources ';'"],
        [({"split_sources": ";"}, "ivy>kim@1 jo>kim@1"), (LITERAL, "ivy;jo>kim@1")],
    ),
    "a list of two, one of which is known": (
        'u,v,t / ivy,"Jo Lee, Kim Park",1 / Jo Lee,ivy,2',
        ["line 2", "--split-targets ','"],
        [({"split_targets": ","}, "ivy>Jo Lee@1 ivy>Kim Park@1 Jo Lee>ivy@2")],
    ),
    "users and items": (
        "user_id,movie_id,timestamp / 1,2,5 / 2,2,6",
        ["--bipartite", "--project"],
        [
            ({"bipartite": True}, "1>target:2@5 2>target:2@6"),
            ({"project": 10}, "1>2@6"),
            (LITERAL, "1>2@5 2>2@6"),
        ],
    ),
    "ratings against": (
        "u,v,rating,t / a,b,4,1 / c,b,-9,2",
        ["line 3", "'rating'", "--where 'rating>0'"],
        [({"where": "rating>0"}, "a>b@1"), (LITERAL, "a>b@1 c>b@2")],
    ),
    "ratings against, with no header": (
        "11,12,4,1700000000 / 13,12,-9,1700000001",
        ["line 2", "column 3", "--where '3>0'"],
        [({"where": "3>0"}, "11>12@1700000000")],
    ),
    "head and tail": (
        "head,tail,t / a,b,1",
        ["--source head --target tail", "--source tail --target head"],
        [({"source": "tail", "target": "head"}, "b>a@1"), (LITERAL, "a>b@1")],
    ),
    "a line of sizes": (
        "4 3 / 1 2 / 1 3 / 3 4",
        ["4 nodes and 3 edges", "--header"],
        [({"header": True}, "1>2@1 1>3@2 3>4@3"), (LITERAL, "4>3@1 1>2@2 1>3@3 3>4@4")],
    ),
    "pairs of times": (TIMESETS, ["interval"], [(LITERAL, "a>b@1 a>b@4")]),
    "rounded ids": (
        "u,v,t / 1.60946E+18,b,1",
        ["line 2", "last digits"],
        [(LITERAL, "1.60946E+18>b@1")],
    ),
    "dates as digits": (
        "a,b,20240331 / b,c,20240401",
        ["--time-format %Y%m%d"],
        [
            ({"time_format": "%Y%m%d"}, "a>b@2024-03-31 b>c@2024-04-01"),
            (LITERAL, "a>b@20240331 b>c@20240401"),
        ],
    ),
    "a verb between the ends": (
        "ivy\tfollows\tjo / jo\tlikes\tkim / kim\tfollows\tivy",
        ["--source and --target", "--time none"],
        [({"source": 1, "target": 3, "time": "none"}, "ivy>jo@1 jo>kim@2 kim>ivy@3")],
    ),
}


@pytest.mark.parametrize("kind", DOUBTS)
def test_the_question_and_its_answers(kind):
    text, words, answers = DOUBTS[kind]
    question = refusal(text)
    assert "in.txt" in question
    assert [each for each in words if each not in question] == []
    for options, expected in answers:
        assert edges(text, **options) == expected


def test_all_questions_come_at_once_and_before_any_answer():
    rows = [f"n{row},n{row + 1},1,{row}" for row in range(40_000)]
    saved(" / ".join(["u,v,rating,t", *rows, "null,n1,1,40001", "N1,n2,-1,40002"]))
    for command in ("track", "top", "inspect"):
        done = tdn_ray(command, "in.txt", status=2)
        assert done.stdout == ""
        for words in ("3 things", "--missing null", "--where 'rating>0'", "--ignore-case"):
            assert words in done.stderr


def test_a_doubt_far_into_a_live_input_is_a_bad_row():
    rows = [f"n{row},n{row + 1},{row}\n" for row in range(3000)]
    text = "".join(["u,v,t\n", *rows[:2500], "NA,n1,2500\n", *rows[2500:]])
    assert "line 2502: 'NA'" in tdn_ray("track", "-", input=text, status=2).stderr
    tdn_ray("track", "-", "--skip-bad-rows", "--stats", "stats.json", input=text)
    stats = json.loads(Path("stats.json").read_text())
    assert (stats["interactions"], stats["bad_rows"]) == (3000, 1)


def test_files_that_overlap():
    saved("u,v,t / a,b,1 / b,c,2 / c,d,3", "days/one.csv")
    saved("u,v,t / b,c,2 / c,d,3 / d,e,4", "days/two.csv")
    question = refusal(Path("days"))
    assert "one.csv, line 3" in question
    assert "two.csv, line 2" in question
    assert edges(Path("days"), sql=offered(question, "--sql")) == "a>b@1 b>c@2 c>d@3 d>e@4"
    assert len(edges(Path("days"), literal=True).split()) == 6


def test_a_file_beside_its_compressed_copy():
    plain = saved("a b / b c / c d", "copies/edges.txt")
    Path("copies/edges.txt.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert "overlap" in refusal(Path("copies"))


def test_files_that_share_a_span_but_no_rows_are_merged():
    saved("u,v,t / a,b,1 / c,d,3", "parts/one.csv")
    saved("u,v,t / b,c,1 / d,e,3", "parts/two.csv")
    assert edges(Path("parts")) == "a>b@1 b>c@1 c>d@3 d>e@3"


def test_the_default_cap_of_a_projection_cuts_nothing_unasked():
    rows = [(f"user{number}", "film", number) for number in range(40)]
    question = refusal(rows, project=100)
    assert "'user11' adopts 'film'" in question
    assert "--project-cap 1000000 for all" in question
    assert len(list(read_interactions(rows, project=100, project_cap=10**6))) == 40 * 39 // 2
    assert len(list(read_interactions(rows, project=100, project_cap=10))) == 55 + 29 * 10
    assert len(list(read_interactions(rows[:11], project=100))) == 55


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("03/04/2024", "2024-04-03"),
        ("03/04/2024 17:30", "2024-04-03 17:30"),
        ("03.04.2024 17:30:00", "2024-04-03 17:30"),
        ("3/4/24 5:30 PM", "2024-04-03 17:30"),
        ("03-04-2024T17:30:00.250+02:00", "2024-04-03 15:30"),
    ],
)
def test_an_offered_time_format_has_the_clock(written, expected):
    text = f"u,v,t / a,b,{written}"
    assert edges(text, time_format=offered(refusal(text), "--time-format")) == f"a>b@{expected}"


def test_no_offer_makes_times_the_seeds():
    rows = [f"{1700000000 + 20 * row}\t{row % 7}\t{row % 5 + 3}\tward\tward" for row in range(50)]
    path = saved(" / ".join(rows))
    assert all(seed < 10 for seed in top(path, k=3)["seed"])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("u,v,t / a,b,1 / a,c,soon / a,d,3", "--skip-bad-rows"),
        ("u,v,t / a,b,1 / a,c, / a,d, / a,e,", "may be misread"),
    ],
)
def test_skipping_is_advised_only_for_a_few_rows(text, advice):
    message = refusal(text)
    assert advice in message
    assert ("--skip-bad-rows" in message) == (advice == "--skip-bad-rows")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("From ivy@x.org Mon Jan  1 00:00:00 2024 / From: ivy@x.org / To: jo@x.org", "mbox"),
        (",a,b,c / a,0,1,0 / b,0,0,1 / c,1,1,0", "matrix"),
        ("a,b,c,d / b,c / c,a,d / d,a,b,c,e", "adjacency list"),
        ("SQLite format 3\0", "SQLite"),
    ],
)
def test_other_layouts_are_refused_by_name(text, name):
    assert name in refusal(text)


def test_lines_that_are_quoted_whole():
    assert "whole line is in quotes" in refusal('"u\tv\tt" / "a\tb\t1"', delimiter="tab")


def test_an_option_that_takes_one_value_is_not_given_twice():
    saved("a b 1")
    done = tdn_ray("top", "in.txt", "--member", "one", "--member", "two", status=2)
    assert "--member" in done.stderr
    assert "twice" in done.stderr
