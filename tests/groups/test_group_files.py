"""Groups in what is read, what is written, and checkpoints."""

import csv
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet
from support.command import records, service, tdn_ray, wait_until
from support.groups import READING, as_table, parsed, tagged_rows, write_rows, written
from support.pages import data_in

from tdn_ray import InputError, RunError, SettingsError, Tracker, report, track
from tdn_ray.engines import capacity
from tdn_ray.sinks.watchers import advice

FLAGS = ("--by", "tags", "--split-groups", "|", "--step", 1, "--lifetime", "column", "-k", 2)
OPTIONS = READING | {"lifetime": "column", "k": 2, "algorithm": "greedy"}
HOSTILE = ["=cmd()", 'a,"b"\tc', "\x1b[31m</script>", "é" * 90]
ROWS = tagged_rows(0)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rows("in.csv", ROWS)


def groups_in(data, **options):
    answers = parsed(written(data, lifetime="infinite", every="last", **options))
    return {each["group"]: each["live_edges"] for each in answers}


def test_cells_of_every_kind_name_groups_as_where_would():
    ends = {"source": [*"abc"], "target": [*"xyz"]}
    for cells, expected in (
        ([" x", "x ", "e\u0301"], {"x": 2, "é": 1}),
        ([1.0, 1.0, 2.5], {"1": 2, "2.5": 1}),
        ([12345678901.0, 7.0, 7.0], {"12345678901": 1, "7": 2}),
        ([True, False, True], {"true": 2, "false": 1}),
        ([["x", "y", "x"], ["y", None], ["y"]], {"x": 1, "y": 3}),
        (pa.array(["x", "y", "x"]).dictionary_encode(), {"x": 2, "y": 1}),
    ):
        assert groups_in(pa.table(ends | {"tag": cells}), by="tag") == expected
    assert groups_in(
        ends | {"tag": ["x; y", ";x;", "NA;y"]}, by=3, split_groups=";", missing="NA"
    ) == {
        "x": 2,
        "y": 2,
    }
    assert groups_in(ends, by="source") == {"a": 1, "b": 1, "c": 1}


@pytest.mark.parametrize("cell", ["", " ", "|"])
def test_a_row_with_no_group_is_a_bad_row(cell):
    Path("in.csv").write_text(f"a,b,tag\nu,v,x\nv,w,{cell}\nw,z,x\n")
    options = {"by": "tag", "split_groups": "|"}
    with pytest.raises(InputError, match="line 3: the row has no group"):
        groups_in("in.csv", **options)
    assert groups_in("in.csv", **options, skip_bad_rows=True) == {"x": 2}


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([["x", ""], [], None, [None, "x"], ["y"]], {}),
        (["x|", "|", "NA", "NA| x", "y"], {"split_groups": "|", "missing": "NA"}),
        (["x", "", "NA", "x", "y"], {"missing": "NA"}),
    ],
)
def test_where_sees_the_groups_that_by_sees(cells, options):
    table = pa.table({"source": [*"abcde"], "target": [*"vwxyz"], "tag": cells})
    assert groups_in(table, by="tag", where="tag!=", **options) == {"x": 2, "y": 1}
    assert track(table, where="tag=x", **options).interactions == 2


def test_rows_keep_their_groups_when_they_are_sorted_or_late():
    rows = [ROWS[place ^ 1] for place in range(len(ROWS))]
    expected = written(as_table(sorted(rows, key=lambda row: row.time)), **OPTIONS)
    assert written(write_rows("mixed.csv", rows), **OPTIONS) == expected
    live = ("-", *FLAGS, "--algorithm", "greedy", "--lateness", 30)
    assert records(*live, input=Path("mixed.csv").read_text()) == parsed(expected)


@pytest.mark.parametrize("per_seed", [False, True])
@pytest.mark.parametrize("form", ["csv", "tsv", "parquet"])
def test_every_format_has_the_group_as_text(form, per_seed):
    table = {"source": [*"abcd"], "target": [*"wxyz"], "tag": HOSTILE}
    options = {"by": "tag", "per_seed": per_seed, "batch": 4}
    expected = parsed(written(table, **options))
    assert [each["group"] for each in expected] == sorted(HOSTILE)
    track(table, output=(path := f"out.{form}"), **options)
    if form == "parquet":
        assert parquet.read_table(path).to_pylist() == expected
    else:
        with Path(path).open(newline="") as file:
            read = list(csv.DictReader(file, delimiter="," if form == "csv" else "\t"))
        assert [*read[0]] == [*expected[0]]
        assert [each["group"] for each in read] == [r"\x1b[31m</script>", "'=cmd()", *HOSTILE[1::2]]
    report(path).save("page.html")
    shown = data_in("page.html")
    assert [each["group"] for each in (shown, *shown["others"])][1:3] == ["=cmd()", 'a,"b"\tc']


def test_changes_are_those_of_each_group():
    expected, last = [], {}
    for record in parsed(written("in.csv", **OPTIONS)):
        if set(record["seeds"]) != last.get(record["group"]):
            expected.append(record)
        last[record["group"]] = set(record["seeds"])
    assert parsed(written("in.csv", **OPTIONS, changes_only=True)) == expected


def test_the_table_has_the_largest_groups_and_counts_the_rest(capsys):
    rows = [(f"u{n}", f"v{i}", 1, f"\x1btag {n}") for n in range(1, 24) for i in range(n)]
    summary = track([*rows, ("w", "x", 1, "\x1btag 23")], by=4, step=1, algorithm="greedy")
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("At step 1 (time 1), 23 groups have live edges.")
    assert lines[5].split() == [r"\x1btag", "23", "26", "26", "26", "u23,", "w"]
    assert (len(lines), lines[-1][:18]) == (27, "And 3 more groups.")
    assert summary.answer.group == "\x1btag 23"
    track(rows[:1], by=4, every=1)
    header, row = capsys.readouterr().out.splitlines()[:2]
    assert (header.index("group"), header.rindex("seeds")) == (row.index("\\x1b"), row.index("u1"))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"by": "tags", "explain": "n1"}, "--explain is for one graph"),
        ({"by": "tags", "graph": "out.gexf"}, "--where COLUMN=VALUE"),
        ({"by": "tags", "placement": "replicated"}, "Leave out --placement"),
        ({"split_groups": "|"}, "goes with --by"),
    ],
)
def test_what_does_not_go_with_groups(options, complaint):
    with pytest.raises(SettingsError, match=complaint):
        track("in.csv", **options)


@pytest.mark.parametrize(
    "more",
    [
        {"algorithm": "hist", "changes_only": True},
        {"algorithm": "anchored", "weights": {"n1": 3}, "every": 5},
        {"chance_column": "chance", "per_seed": True},
    ],
)
def test_a_run_carries_on_from_its_checkpoint(more):
    expected = written("in.csv", "whole.jsonl", **OPTIONS | more)
    for count in (40, 41, 170, len(ROWS)):
        text = written(write_rows("in.csv", ROWS[:count]), **OPTIONS | more, checkpoint="saved")
    assert text == expected
    assert "big" in Tracker.load("saved").groups()
    with pytest.raises(SettingsError, match="was made with --by"):
        written("in.csv", **OPTIONS | more | {"by": None, "split_groups": None}, checkpoint="saved")
    with pytest.raises(InputError, match="were read with split-groups"):
        written("in.csv", **OPTIONS | more | {"split_groups": "i"}, checkpoint="saved")


def test_a_followed_log_survives_a_kill():
    expected = tdn_ray("track", "in.csv", *FLAGS, "--format", "jsonl").stdout
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0, "-o", "out.jsonl")
    with service(write_rows("in.csv", ROWS[:150]), "--follow", *FLAGS, *saving):
        wait_until(lambda: Path("saved/state.tdn").exists() and Path("out.jsonl").stat().st_size)
    tdn_ray("track", write_rows("in.csv", ROWS), *FLAGS, *saving)
    assert Path("out.jsonl").read_text() == expected


def test_the_report_lets_its_reader_pick_a_group(browser):
    from selenium.webdriver.support.select import Select

    rows = [(f"lead {n}", f"v{i}", i, f"<b>{n}") for n in range(1, 15) for i in range(n)]
    track(
        rows,
        by=4,
        step=1,
        lifetime="infinite",
        algorithm="greedy",
        report="page.html",
        output="out.csv",
    )
    browser.get(Path("page.html").absolute().as_uri())
    picker = Select(browser.find_element("id", "group"))
    assert [each.text for each in picker.options] == [f"<b>{n}" for n in range(14, 2, -1)]
    assert browser.find_element("id", "groups").text == "These are the 12 largest of 14."
    picker.select_by_index(2)
    assert browser.title.startswith("lead 12 mattered most in <b>12")
    assert len(browser.find_elements("css selector", "#nodes tr, #drawing .seed")) == 2
    assert not browser.get_log("browser")
    report(Tracker(by=4, step=1, lifetime="infinite").run(rows)).save("again.html")
    assert data_in("again.html")["peak"] == data_in("page.html")["peak"]


def test_tuples_sets_and_lists_of_texts_are_groups_for_run_as_for_add():
    cells = [("a", "b"), {"b"}, ["c,d"]]
    table = {"source": [1, 2, 3], "target": [2, 3, 4], "tags": cells}
    assert groups_in(table, by="tags", split_groups=",") == {"a": 1, "b": 2, "c": 1, "d": 1}
    tracker = Tracker(by="tags", split_groups=",", lifetime="infinite")
    for time, cell in enumerate(cells):
        tracker.add(time, time + 1, time, group=cell)
    assert sorted(tracker.groups()) == [*"abcd"]


def test_the_time_column_may_name_the_groups_too():
    Path("days.csv").write_text("source,target,date\na,b,2024-01-01\nb,c,2024-01-05\n")
    last = parsed(written("days.csv", by="date", step="1d", lifetime="window:2d", every="last"))
    assert [(each["step"], each["group"]) for each in last] == [(5, "2024-01-05")]


def test_a_tracker_that_ran_out_of_room_for_groups_says_that_it_cannot_go_on(monkeypatch):
    tracker = Tracker(by="tag", lifetime="infinite", k=1)
    monkeypatch.setattr(capacity, "available_bytes", lambda: 50e6)
    with pytest.raises(RunError, match=r"128 groups are live at once\. Memory is nearly full"):
        tracker.update({number: [(1, 2)] for number in range(200)})
    with pytest.raises(RunError, match="cannot go on"):
        tracker.groups()


@pytest.mark.parametrize("changes_only", [False, True])
def test_very_many_records_get_one_piece_of_advice(changes_only, monkeypatch, caplog):
    monkeypatch.setattr(advice, "MANY_RECORDS", 100)
    table = {"source": ["a"] * 50, "target": ["b"] * 50, "tag": [f"t{n}" for n in range(50)]}
    written(table, by="tag", algorithm="greedy", lifetime="infinite", changes_only=changes_only)
    assert caplog.text.count("give a larger --every") == (not changes_only)
