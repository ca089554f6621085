"""Labels, times, columns and order: read as meant, or refused with the remedy."""

import json
import random
import time
from datetime import UTC, datetime
from subprocess import PIPE

import pytest
from support.command import records, start, tdn_ray

from tdn_ray import InputError, Tracker, read_interactions
from tdn_ray.sources.stages import kept_rows, sorting
from tdn_ray.sources.transport import archives


@pytest.fixture
def file(tmp_path):
    """Return a function that writes a file. Its text has ` / ` between its lines."""

    def write(text):
        (tmp_path / "in.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "in.csv"

    return write


@pytest.fixture
def read(file):
    return lambda text, **options: list(read_interactions(file(text), **options))


@pytest.fixture
def track(file):
    return lambda text, **settings: list(Tracker(**settings).run(read_interactions(file(text))))


def test_labels_are_never_numbers(file, track):
    *_, last = records(file("007,7,1 / 123456789012345678901,7,2"))
    assert (last["live_nodes"], last["seeds"]) == (3, ["007", "123456789012345678901"])
    *_, answer = track("9007199254740993,x,1.5 / 9007199254740992,y,2.5")
    assert answer.seeds == ["9007199254740993", "9007199254740992"]


def test_hashtags_are_labels_and_null_words_may_be(read, track):
    *_, answer = track("alice,#ai,1 / #ai,bob,2", k=1)
    assert (answer.seeds, answer.spread) == (["alice"], 3)
    assert read("#ai,bob,1 / a,b,2") == [("#ai", "bob", 1), ("a", "b", 2)]
    assert read("NA,b,1 / null,b,2", literal=True) == [("NA", "b", 1), ("null", "b", 2)]
    assert read("u,v,1 / from,to,2") == [("u", "v", 1), ("from", "to", 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,,1", "none is an interaction"),
        ("a,b,NaN", "line 1: the time 'NaN'"),
        ("a,b,NaN / c,d,2", "line 1: the time 'NaN'"),
        ("a,b,1 / c,d,inf", "line 2: the time 'inf'"),
        ("a,b,1 / c,d,", "line 2: the time is empty"),
        ("a,b / c,d,1 / e,f,2", "line 1: 2 fields"),
        ("# note / src,dst,time /  / a,b,1 / Lee, Ann,b,2", "line 5: 4 fields"),
        ('a,b,1 / "c,d,2 / e,f,3', "line 2: a quote"),
        ("src,dst / a,b / src,dst", "line 3: the header again"),
        ("a,b,2024-02-28 / a,b,2024-02-30", "line 2: the time '2024-02-30'"),
        ("a,b,13/01/2024 / a,b,01/13/2024", "line 2: .*day first"),
        ("a,b,01/02/2024 / a,b,03/02/2024", "line 1: .*--time-format"),
        ('{"u": 1, "v": 2} / {"u": 1', "line 2: .* is not JSON"),
        ('{"u": 1, "v": 2} / {"u": 1, "v": {"id": 3}}', "line 2: the target .* is not a label"),
        ("a,b,5,1 / b,c,3,2", "--time 4 .1, 2., or --time 3 .5, 3."),
        ("a,b,5,good / b,c,3,fair", "--time 3 .5, 3., or --time none"),
        ("1700000001 5 6 / 1700000002 7 4 / 1700000003 5 9", "Give --time 1 .*, or"),
        ("id,x,y,time / 1,a,b,1", "--source and --target"),
        ("7,2010-10-19,30.2,-97.7,22847", "--source and --target"),
        ("src,dst,date,time / a,b,2024-01-02,0900", "several columns"),
        ("src,dst,year,month,day / a,b,2024,1,20", "several columns"),
        ('a,b,999 / a,b,"1,000"', "line 2: .*thousands"),
        ('a,b,0 / "Al,b,1 / Bo",f,3 / g,h,4', "line 2: a stray quote"),
        ("alone / again", "--delimiter"),
        pytest.param("a,b,1 / " + "x" * 10_001 + ",b,2", "line 2: .*10,000", id="long label"),
        pytest.param("a,b,1 / " + "x" * 3_000_000, "line 2: .*1,000,000", id="long line"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"in.csv.*{message}"):
        read(text)


def test_skipping_bad_rows_counts_them_and_shows_a_few(file, tmp_path):
    path = file(" / ".join(["a,b,1", "a,b,"] * 8 + ['"a,b,2', "c,d,3"]))
    done = tdn_ray("track", path, "--skip-bad-rows", "--stats", tmp_path / "stats.json")
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert (stats["rows"], stats["bad_rows"], stats["interactions"]) == (18, 9, 9)
    assert done.stderr.count("the time is empty") == 5


def test_a_weight_is_not_taken_for_the_time(read):
    assert read("a,b,5,1700000000 / b,c,7,1700000001")[0] == ("a", "b", 1700000000)
    assert read("a,b,5,1 / b,c,3,2", time=4) == [("a", "b", 1), ("b", "c", 2)]
    for text in ("src,dst,weight / a,b,9 / b,c,4", "% asym posweighted / a b 9 / b c 4"):
        assert read(text) == [("a", "b", 1), ("b", "c", 2)]


def test_rows_are_not_taken_for_headers_nor_comments_for_rows(read):
    assert [row[0] for row in read("a b / h i / i j / j k")] == ["a", "h", "i", "j"]
    assert [row[0] for row in read("a,b,1 / # b,d,2 / ##e,f,3")] == ["a", "##e"]
    assert read("source_id,source_name,target_name,target_id / 1,al,bo,2") == [("1", "2", 1)]


def test_columns_by_header_name_and_number(read):
    assert read("time,src,dst / 1,a,b") == [("a", "b", 1)]
    assert read("Id,X,Y,Z / 9,a,b,1", source="y", target=2, time="Z") == [("b", "a", 1)]
    assert read('{"by": {"id": 5}, "of": 6}', source="of", target="by.id") == [("6", "5", 1)]


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-31T00:30Z",
        "2024-03-31T02:30+02:00",
        "2024-03-30 19:30:00.000-0500",
        "2024-03-31 00:30:00",
        "2024/03/31 0:30",
        "20240331T003000Z",
        "Sun Mar 31 00:30:00 +0000 2024",
        '"Sun, 31 Mar 2024 01:30:00 +0100"',
        "31/Mar/2024:00:30:00 +0000",
        '"March 31, 2024 12:30 AM"',
        "3/31/24 12:30 AM",
        "31.03.2024 00:30",
        "2024-03-31,00:30:00",
    ],
)
def test_one_instant(read, spelling, monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    try:
        assert read(f"a,b,{spelling}") == [("a", "b", datetime(2024, 3, 31, 0, 30, tzinfo=UTC))]
    finally:
        monkeypatch.undo()
        time.tzset()


def test_offsets_that_name_one_instant_make_one_step(track):
    [answer] = track("a,b,2024-03-31T02:30+02:00 / b,c,2024-03-31T00:30Z", step="1s")
    assert answer.spread == 3


def test_day_or_month_first_comes_from_the_whole_column(read, monkeypatch):
    monkeypatch.setattr(archives, "BUFFER_BYTES", 4096)
    early = "a,b,01/02/2024 / " * 3000
    assert read(early + "a,b,13/02/2024")[0][2].month == 2
    assert read(early + "a,b,02/13/2024")[0][2].month == 1
    assert read("a,b,01/02/2024", time_format="%d/%m/%Y")[0][2].month == 2
    assert read("time,from,to,date / 2:56 PM,a,b,4/15/04")[0][2].hour == 14


@pytest.mark.parametrize("zeros", ["", ".5", "000", "000000", "000000000"])
def test_epoch_units_are_inferred(track, zeros):
    answers = track(f"a,b,1700000000{zeros} / b,c,1700007200{zeros}", step="1h")
    assert [answer.step for answer in answers] == [1, 2, 3]


def test_mixed_time_units(file, track):
    text = "a,b,1700000000 / b,c,1700000001000"
    assert "mixed time units" in tdn_ray("track", file(text), "--step", "1h", status=2).stderr
    with pytest.raises(InputError, match="spreadsheet day numbers"):
        track("a,b,45300.5 / b,c,45301.5", step="1h")


def test_a_vast_gap_costs_nothing(track):
    *_, last = track("a,b,0 / c,d,1700000000000", step=1)
    assert (last.step, last.seeds, last.live_nodes) == (1_700_000_000_001, ["c"], 2)


def test_steps_and_durations_in_the_columns_own_unit(track):
    answers = track("a,b,0.57 / b,c,0.58", step=0.01)
    assert [(answer.step, answer.time) for answer in answers] == [(1, 0.57), (2, 0.58)]
    answers = track("a,b,1700000000 / c,d,1700010800", step=3600, lifetime="window:2h")
    assert [answer.spread for answer in answers] == [2, 2, 0, 2]


def test_a_step_on_both_sides_of_a_read_is_one_step(track, monkeypatch):
    monkeypatch.setattr(archives, "BUFFER_BYTES", 4096)
    answers = track(
        " / ".join(f"a,n{i},{i // 2500}" for i in range(5000)), step=1, lifetime="window:1"
    )
    assert [answer.live_edges for answer in answers] == [2500, 2500]


@pytest.mark.parametrize("spills", [False, True])
def test_a_file_is_sorted_stably(read, spills, monkeypatch, caplog):
    if spills:
        monkeypatch.setattr(archives, "BUFFER_BYTES", 4096)
        monkeypatch.setattr(kept_rows, "ROWS_IN_MEMORY", 100)
        monkeypatch.setattr(sorting, "RUN_ROWS", 4500)
    rng = random.Random(0)
    rows = [(f"n{i}", "b", rng.randrange(4) ** 5 + rng.randrange(3)) for i in range(20_000)]
    text = " / ".join(f"{source},{target},{when}" for source, target, when in rows)
    assert read(text) == sorted(rows, key=lambda row: row[2])
    assert "not in time order" in caplog.text


def test_late_rows_on_a_pipe():
    rows = [("a", "b", 5), ("c", "d", 3), ("e", "f", 6)]
    assert list(read_interactions(iter(rows), late="drop")) == [rows[0], rows[2]]
    assert list(read_interactions(iter(rows), late="now"))[1] == ("c", "d", 5)
    done = tdn_ray("track", "-", "--format", "jsonl", input="a,b,5\nc,d,3\n", status=2)
    assert "line 2" in done.stderr
    assert "--late drop" in done.stderr
    assert json.loads(done.stdout)["seeds"] == ["a"]


def test_directions(read, file):
    assert read("1,2,1", reverse=True) == read("1 2 1 RT", preset="higgs") == [("2", "1", 1)]
    assert read("1,1,1", bipartite=True) == [("1", "target:1", 1)]
    assert read("1 2 1", preset="checkins") == [("2", "user:1", 1)]
    assert read("% sym unweighted / 1 2") == [("1", "2", 1), ("2", "1", 1)]
    [answer] = Tracker().run(read_interactions(file("a,b,1"), undirected=True))
    assert (answer.live_edges, answer.spread) == (2, 2)


@pytest.mark.parametrize("cap", [2, 100])
def test_projection_against_brute_force(cap):
    rng = random.Random(cap)
    rows = [(rng.randrange(8), rng.randrange(3), i // 3) for i in range(300)]
    expected = []
    for user, item, now in rows:
        earlier_users = [
            other
            for other, other_item, then in rows
            if other_item == item and other != user and now - 6 <= then < now
        ]
        latest_first = list(dict.fromkeys(reversed(earlier_users)))
        expected += [(other, user, now) for other in latest_first[:cap]]
    assert sorted(read_interactions(rows, project=6, project_cap=cap)) == sorted(expected)


def test_lifetimes_from_a_column(track):
    answers = track("a,b,1,2 / c,d,4,inf", step=1, lifetime="column")
    assert [answer.spread for answer in answers] == [2, 2, 0, 2]
    with pytest.raises(InputError, match="line 1: the lifetime '0'"):
        track("a,b,1,0", lifetime="column")
    with pytest.raises(InputError, match="above the --max-lifetime"):
        track("a,b,1,9", lifetime="column", max_lifetime=5)


def test_labels_stay_text(file):
    path = file("=1+1,x,1 / [bold]y,x2,2 / \x1b[31mz,x3,3")
    table = tdn_ray("track", path, "--every", 3).stdout
    assert "=1+1, [bold]y, \\x1b[31mz" in table
    assert "\x1b" not in table
    assert "\x1b" not in tdn_ray("inspect", path).stdout
    last = tdn_ray("track", path, "--format", "csv").stdout.splitlines()[-1]
    assert last.startswith('3,3,"[""=1+1"", ""[bold]y"", ""\\u001b[31mz""]",')


def test_the_input_is_never_overwritten(file, tmp_path):
    path = file("a,b,1")
    (tmp_path / "link.csv").symlink_to(path)
    for option in ("--output", "--stats"):
        assert "overwrite" in tdn_ray("track", path, option, tmp_path / "link.csv", status=2).stderr
    with path.open() as stream:
        tdn_ray("track", "-", "--output", path, stdin=stream, status=2)
    assert path.read_text() == "a,b,1\n"


def test_a_bad_input_leaves_an_earlier_output_alone(file, tmp_path):
    (tmp_path / "run.jsonl").write_text("earlier")
    tdn_ray("track", file("a,,1"), "--output", tmp_path / "run.jsonl", status=2)
    tdn_ray("track", "-", "--output", tmp_path / "run.jsonl", input="a,,1\n", status=2)
    assert (tmp_path / "run.jsonl").read_text() == "earlier"


def test_a_closed_pipe_ends_quietly():
    with start("demo", "--format", "jsonl", stdout=PIPE, stderr=PIPE, text=True) as process:
        process.stdout.readline()
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 0


def test_inspect_gives_a_command_that_runs(file):
    path = file("dst;src;date / b;a;13.01.2024 / b;b;14.01.2024")
    shown = tdn_ray("inspect", path, "--reverse").stdout
    for expected in ("semicolon", "day first", "b influenced a at 2024-01-13T00:00:00Z"):
        assert expected in shown
    _, _, *arguments = shown.splitlines()[-1].split()  # after `tdn-ray track`
    assert "--reverse" in arguments
    first, *_ = records(*arguments)
    assert first["seeds"][0] == "b"
    assert "--chance 0.1" in shown


@pytest.mark.parametrize("buffer", [100, 1000, 1 << 20])
@pytest.mark.parametrize("has_time", [False, True])
def test_where_the_buffers_fall_changes_no_row(read, monkeypatch, buffer, has_time):
    """On a pipe they fall anywhere, and a resumed run must read what the first one did."""
    # Each line, and the source that is read from it, if it is a good row.
    usual = ("a,b,{time}", "a")
    comment = ("# a,b,{time}", None)
    odd = [
        ('"# a",b,{time}', "# a"),
        comment,
        (",b,{time}", None),
        ("too,many,b,{time}", None),
        ("late,b,soon", None if has_time else "late"),
    ]
    rng = random.Random(buffer)
    lines = ["source,target,time"]
    expected = []
    row_number = 0
    for nanoseconds in range(1_700_000_000_000_000_001, 1_700_000_000_000_002_501):
        [kind] = rng.choices([usual, *odd], weights=[60, 1, 1, 1, 1, 1])
        line, source = kind
        lines.append(line.format(time=nanoseconds))
        if kind != comment:
            row_number += 1
        if source:
            expected.append((source, "b", nanoseconds if has_time else row_number))
    monkeypatch.setattr(archives, "BUFFER_BYTES", buffer)
    options = {"skip_bad_rows": True, "time": "time" if has_time else "none"}
    assert read("\n".join(lines), **options) == expected
