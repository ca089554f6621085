"""`--continues`: an input that holds only what came after the last one."""

import json

import pytest
from support.command import track, undisturbed


def written(folder, field):
    return [json.loads(line)[field] for line in (folder / "out.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("steps", [("--batch", 1), ("--step", "70s", "--lifetime", "window:7m")])
def test_a_pipe_is_replayed_or_continued(folder, rows, steps):
    track(*steps, source="-", input="".join(rows[:501]))
    assert "500 interactions" in track(*steps, source="-", input="".join(rows[:2001])).stderr
    track(*steps, "--continues", source="-", input="".join(rows[2001:2003]))
    track(*steps, "--continues", source="-", input="".join(rows[2003:2500]))
    track(*steps, "--continues", source="-", input="".join(rows[2003:]))  # the same, grown
    assert (folder / "out.jsonl").read_text() == undisturbed(*steps)


def test_a_continuation_keeps_the_time_unit_that_was_inferred(folder):
    options, later = ("--step", "1h", "--continues"), "b,c,40000\nc,d,50000\n"
    track(*options[:2], source="-", input="a,b,1\n")
    refusal = track(*options, "--time-unit", "ms", source="-", input=later, status=2)
    assert "time-unit s (now ms)" in refusal.stderr
    track(*options, source="-", input=later)  # alone, these could be a spreadsheet's days
    track(*options, "--time-unit", "s", source="-", input=later)
    assert json.loads((folder / "out.jsonl").read_text().splitlines()[-1])["step"] == 14


@pytest.mark.parametrize(("late", "times"), [("drop", [1, 5, 6]), ("now", [1, 5, 5, 5, 6])])
def test_its_early_rows_go_by_the_late_policy(folder, late, times):
    track(source="-", input="a,b,1\nb,c,5\n")
    options = ("--continues", "--late", late, "--stats", "stats.json")
    for later in ("c,d,3\n", "c,d,3\nd,e,4\ne,f,6\n"):  # the second is the first, grown
        track(*options, source="-", input=later)
        assert json.loads((folder / "stats.json").read_text())["late_rows"] == 1
    assert written(folder, "time") == times


def test_without_times_it_may_begin_with_the_same_row(folder):
    track(source="-", input="a,b\nb,c\n")
    for _ in range(2):
        track("--continues", source="-", input="a,b\nc,d\n")
        assert written(folder, "spread") == [2, 3, 3, 4]


def test_a_part_with_no_header_is_not_read_the_other_way_round(folder):
    track(source="-", input="target,source,time\nb,a,1\n")
    later = {"source": "-", "input": "c,b,2\n"}
    assert "'source' (now in column 1)" in track("--continues", status=2, **later).stderr
    track("--continues", "--source", 2, "--target", 1, **later)
    assert written(folder, "seeds")[-1] == ["a"]


def test_the_input_before_it_may_lack_its_last_line_end(folder, rows):
    track(source="-", input="".join(rows[:101]).rstrip())
    track("--continues", source="-", input="".join(rows[101:]))
    assert (folder / "out.jsonl").read_text() == undisturbed()


@pytest.mark.parametrize(
    ("source", "text", "cause"),
    [("in.csv", "c,d,12", "half written"), ("in.csv", "c,d", "half"), ("-", "c,d", "no times")],
)
def test_one_that_cannot_be_placed_is_refused_and_leaves_no_trace(folder, source, text, cause):
    track("--step", 3, source="-", input="a,b,1\nb,c,10\n")
    saved = (folder / "saved/state.tdn").read_bytes()
    (folder / "in.csv").write_text(text)
    assert cause in track("--step", 3, "--continues", source=source, input=text, status=2).stderr
    assert (folder / "saved/state.tdn").read_bytes() == saved
    (folder / "in.csv").write_text("c,d,120\n")
    track("--step", 3, "--continues")
    assert written(folder, "time")[-1] == 120
