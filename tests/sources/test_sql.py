"""`--sql`: the guide's recipes, the queries that our questions offer, and what a query sees."""

import gzip
import json
import re
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from support import ROOT
from support.command import records, tdn_ray
from support.tables import edges, offered, refusal, saved

from tdn_ray import SettingsError, read_interactions

GUIDE = (ROOT / "docs/guides/exports.md").read_text(encoding="utf-8")
# The query under each of the guide's headings.
RECIPES = dict(re.findall(r"## ([^\n]*)\n[^#]*?```sql\n(.*?)```", GUIDE, re.DOTALL))
NOON = 1714564800


def json_lines(name, objects):
    return saved("\n".join(map(json.dumps, objects)), name)


def json_document(name, value):
    return saved(json.dumps(value, indent=1), name)


def reddit():
    """Write a dump in which a submission and a comment have the same id, as they may."""
    json_lines("reddit/submissions.jsonl", [{"id": "x", "author": "ivy", "created_utc": 1}])
    comments = [
        {"id": "x", "author": "jo", "parent_id": "t3_x", "created_utc": 2},
        {"id": "y", "author": "kim", "parent_id": "t1_x", "created_utc": 3},
        {"id": "z", "author": "[deleted]", "parent_id": "t1_y", "created_utc": 4},
        {"id": "w", "author": "lee", "parent_id": "t1_z", "created_utc": 5},
    ]
    json_lines("reddit/comments.jsonl", comments)
    return Path("reddit")


def slack():
    json_document("slack/users.json", [{"id": "U1", "name": "ivy"}, {"id": "U2", "name": "jo"}])
    json_document("slack/channels.json", [{"id": "C1", "name": "news", "created": 5}])
    json_document("slack/news/2024-05-01.json", [{"user": "U1", "ts": f"{NOON}.000100"}])
    reply = {"user": "U2", "ts": f"{NOON + 86400}.500000", "parent_user_id": "U1"}
    json_document("slack/news/2024-05-02.json", [reply])
    return Path("slack")


def telegram():
    first = {"id": 1, "from": "Ivy", "from_id": "user1", "date_unixtime": f"{NOON}", "text": "hi"}
    reply = {"id": 2, "from": "Jo", "from_id": "user2", "date_unixtime": f"{NOON + 1}"}
    reply |= {"reply_to_message_id": 1, "text": ["see ", {"type": "link", "text": "x.org"}]}
    joined = {"id": 3, "type": "service", "actor": "Kim", "date_unixtime": f"{NOON + 2}"}
    return json_document("result.json", {"name": "club", "messages": [first, reply, joined]})


def bluesky():
    def event(who, kind, subject):
        commit = {"collection": f"app.bsky.{kind}", "record": {"subject": subject}}
        return {"did": f"did:plc:{who}", "time_us": NOON * 10**6, "commit": commit}

    post = {"uri": "at://did:plc:ivy/app.bsky.feed.post/1", "cid": "c"}
    events = [event("jo", "feed.repost", post), event("kim", "graph.follow", "did:plc:ivy")]
    return json_lines("jetstream.jsonl", [*events, {"did": "did:plc:lee", "kind": "identity"}])


def mail():
    return saved(
        "Message-ID,In-Reply-To,From,To,Date / "
        '<1@x>,,Ivy <ivy@x.org>,list@x.org,"Wed, 1 May 2024 10:00:00 +0200" / '
        '<2@x>,<1@x>,"""Lee, Jo"" <jo@x.org>",list@x.org,"Wed, 1 May 2024 11:00:00 +0200"'
    )


def calls():
    return saved("owner,other,direction,time / 007,0123,out,1 / 0123,007,in,1 / 007,0456,in,2")


EXPORTS = {
    "Reddit": (reddit, "ivy>jo@2 jo>kim@3"),
    "Slack": (slack, f"ivy>jo@{NOON + 86400}.5"),
    "Telegram": (telegram, f"user1>user2@{NOON + 1}"),
    "Bluesky": (bluesky, f"did:plc:ivy>did:plc:jo@{NOON}000000"),
    "Mail headers": (mail, "ivy@x.org>jo@x.org@2024-05-01 09"),
    "Call records": (calls, "007>0123@1 0456>007@2"),
    "Mentions in a text": (
        lambda: saved("username,created_at,text / jo,1,@ivy and @kim / kim,2,mail me@x.org"),
        "ivy>jo@1 kim>jo@1",
    ),
    "A date that is written once": (
        lambda: saved("date,source,target / 2024-03-02,a,b / ,b,c / 2024-03-01,c,d / ,d,e"),
        "c>d@2024-03-01 d>e@2024-03-01 a>b@2024-03-02 b>c@2024-03-02",
    ),
}


@pytest.mark.parametrize("heading", RECIPES | EXPORTS)
def test_the_guides_recipes(heading):
    make, expected = EXPORTS[heading]
    saved(RECIPES[heading], "replies.sql")
    assert edges(make(), sql="@replies.sql") == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,author,parent_id,created / 1,ivy,,5 / 2,jo,1,6 / 3,kim,2,7", "ivy>jo@6 jo>kim@7"),
        ("id,author,parent_id,created / a,ivy,t3_q,5 / b,jo,t1_a,6", "ivy>jo@6"),
        ("Post ID,User Name,Reply To ID / 1,zed,  / 2,jo,1 / 3,al,2", "zed>jo@1 jo>al@2"),
    ],
)
def test_the_query_that_is_offered_for_posts(text, expected):
    assert edges(text, sql=offered(refusal(text), "--sql")) == expected


def test_an_offered_query_builds_on_the_one_that_was_given():
    path = telegram()
    messages = offered(refusal(path), "--sql")
    replies = offered(refusal(path, sql=messages), "--sql")
    assert edges(path, sql=replies) == f"Ivy>Jo@{NOON + 1}"


def test_a_text_files_cells_stay_text():
    text = "a;b;c / 007;1.50;1 / NO;true;2"
    assert edges(text, sql="SELECT a AS u, b AS v, c AS t FROM input") == "007>1.50@1 NO>true@2"


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, dict])
def test_a_frame_keeps_its_types(make):
    frame = make({"x": [1, 2], "y": [2, 3], "score": [5, -5]})
    query = "SELECT y AS source, x AS target FROM input WHERE score > 0"
    assert list(read_interactions(frame, sql=query)) == [(2, 1, 1)]


def test_files_of_several_formats_are_one_table():
    saved("who,whom / a,b", "logs/day=1/part.csv")
    Path("logs/day=2").mkdir()
    Path("logs/day=2/part.jsonl.gz").write_bytes(gzip.compress(b'{"whom": "c", "who": "b"}\n'))
    query = "SELECT who AS u, whom || parse_filename(filename) AS v, day AS t FROM input"
    assert edges(Path("logs"), sql=query) == "a>bpart.csv@1 b>cpart.jsonl.gz@2"


def test_a_file_with_no_header():
    query = "SELECT column1 AS u, column0 AS v, column2 AS t FROM input"
    assert edges("1 2 5 / 2 3 6", sql=query) == "2>1@5 3>2@6"


def test_a_join_gives_equal_times_in_one_order():
    rows = [f"{number},n{number},{number // 2},9" for number in range(1, 3000)]
    query = (
        "SELECT parent.name AS u, child.name AS v, child.t FROM input child "
        "JOIN input parent ON parent.id = child.parent"
    )
    forwards = edges(" / ".join(["id,name,parent,t", *rows]), sql=query)
    assert forwards == edges(" / ".join(["id,name,parent,t", *rows[::-1]]), sql=query)


def test_the_result_is_read_like_any_table():
    text = "u,v,t,kind / a,b,1,x / NA,b,2,x / b,c,3,y"
    assert "row 2: 'NA'" in refusal(text, sql="FROM input")
    assert edges(text, sql="FROM input", missing="NA", where="kind=x", reverse=True) == "b>a@1"


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT nobody FROM input", '"nobody" not found'),
        ("SELEC 1", "syntax error"),
        ("FROM 'http://127.0.0.1:9/edges.csv'", "extensions"),
        ("COPY input TO 'out.csv'", "one SELECT"),
        ("@missing.sql", "missing.sql"),
    ],
)
def test_queries_that_cannot_run(query, words):
    saved("u,v / a,b")
    assert words in tdn_ray("top", "in.txt", "--sql", query, status=2).stderr
    assert not Path("out.csv").exists()


def test_a_live_input_is_refused():
    with pytest.raises(SettingsError, match="whole input"):
        read_interactions(iter([("a", "b")]), sql="FROM input")


def test_no_output_replaces_the_query():
    saved("u,v / a,b")
    saved("FROM input", "query.txt")
    tdn_ray("track", "in.txt", "--sql", "@query.txt", "--output", "query.txt", status=2)
    assert Path("query.txt").read_text() == "FROM input\n"


def test_a_checkpoint_holds_the_query_and_not_its_files_name():
    saved("a,b,t / p,q,1 / q,r,2 / r,s,3")
    saved("SELECT a AS u, b AS v, t FROM input", "query.sql")
    run = ("in.txt", "--sql", "@query.sql", "--checkpoint", "saved", "--output", "out.jsonl")
    tdn_ray("track", *run, "--limit", 2)
    tdn_ray("track", *run)
    written = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert written == records(*run[:3])
    saved("SELECT b AS u, a AS v, t FROM input", "query.sql")
    assert "(now SELECT b AS u" in tdn_ray("track", *run, status=2).stderr
