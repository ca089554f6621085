"""`--split-output`, and gaps that would have very many records."""

import json
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from support.command import start, tdn_ray, undisturbed
from support.folders import contents_of_files
from support.logs import clean_text, events

import tdn_ray as library

STEPS = {"step": "1m", "lifetime": "window:2m", "algorithm": "greedy", "k": 2}
ROWS = events(8, 5000)


def parts(pattern="out-*"):
    return {path.name: path.read_text() for path in sorted(Path().glob(pattern))}


def test_each_file_has_the_answers_of_its_hour(folder):
    library.track(ROWS, output="whole.jsonl", **STEPS)
    library.track(ROWS, output="out.jsonl", split_output=timedelta(hours=1), **STEPS)
    expected = {}
    for text in Path("whole.jsonl").read_text().splitlines(True):
        name = (
            f"out-{datetime.fromtimestamp(json.loads(text)['time'], UTC):%Y-%m-%dT%H}-00-00.jsonl"
        )
        expected[name] = expected.get(name, "") + text
    assert parts() == expected
    assert len(expected) > 3


def test_names_and_headers(folder):
    library.track(ROWS, output="day.csv", split_output="1d", **STEPS)
    assert list(parts("day*")) == ["day-2023-11-14.csv", "day-2023-11-15.csv"]
    assert all(text.startswith("step,") for text in parts("day*").values())
    library.track("in.csv", output="out.csv", split_output=2000)
    assert list(parts()) == ["out-0.csv", "out-2000.csv"]
    with pytest.raises(library.SettingsError, match="needs an --output"):
        library.track("in.csv", split_output=2000)
    with pytest.raises(library.SettingsError, match="could overwrite"):
        library.track("out-0.csv", output="out.csv", split_output=2000)


@pytest.mark.parametrize("taken_away", [0, 1, 2])
def test_a_checkpoint_that_is_several_files_behind(folder, taken_away):
    options = {"split_output": "1h", "changes_only": True, **STEPS}
    library.track(ROWS, output="whole.csv", **options)
    options |= {"output": "out.csv", "checkpoint": "saved"}
    Path("in.csv").write_bytes(clean_text(ROWS))
    library.track("in.csv", limit=1500, **options)
    saved = Path("saved/state.tdn").read_bytes()
    behind = len(parts()) - 1
    library.track("in.csv", limit=4900, **options)
    Path("saved/state.tdn").write_bytes(saved)
    assert len(parts()) > behind + 2
    moved = list(parts())[behind : behind + taken_away]
    for name in moved:
        Path(name).rename(f"away-{name}")
    library.track("in.csv", **options)
    for name in moved:
        assert not Path(name).exists()
        Path(f"away-{name}").rename(name)
    assert list(parts().values()) == list(parts("whole-*").values())


DAY = 86_400
DAILY = {"output": "o.csv", "split_output": "1d", "checkpoint": "saved", "time_unit": "s"}
STRANGER = "not an answer\n"


def daily_rows(days):
    return [("a", f"b{day}", 1_700_000_000 + day * DAY) for day in days]


def test_a_stray_file_of_a_later_day_costs_no_earlier_day(folder, caplog):
    library.track(daily_rows(range(2)), **DAILY)
    Path("o-2042-01-03.csv").write_text(STRANGER)
    library.track(daily_rows(range(5)), **DAILY)
    days = [f"o-2023-11-{day}.csv" for day in range(14, 19)]
    assert list(parts("o-*")) == [*days, "o-2042-01-03.csv"]
    assert parts("o-2042*") == {"o-2042-01-03.csv": STRANGER}
    assert "taken away" not in caplog.text


def test_a_strangers_file_stops_the_run_that_reaches_its_day(folder):
    library.track(daily_rows(range(2)), **DAILY)
    stranger = Path("o-2023-11-17.csv")
    stranger.write_text(STRANGER)
    with pytest.raises(library.SettingsError, match=f"{stranger} is already there"):
        library.track(daily_rows(range(5)), **DAILY)
    assert stranger.read_text() == STRANGER

    stranger.unlink()
    library.track(daily_rows(range(5)), **DAILY)
    library.track(daily_rows(range(5)), output="whole.csv", split_output="1d")
    assert list(parts("o-*").values()) == list(parts("whole-*").values())


def test_a_record_that_is_taken_back_leaves_its_file(folder):
    """The last batch is unfinished, and its record moves to a later day when the input grows."""
    library.track(daily_rows(range(4)), batch=3, **DAILY)
    library.track(daily_rows(range(9)), batch=3, **DAILY)
    library.track(daily_rows(range(9)), batch=3, output="whole.csv", split_output="1d")
    assert list(parts("o-*").values()) == list(parts("whole-*").values())


@pytest.mark.parametrize(("then", "now"), [("1h", "2h"), ("1h", "1d"), ("1d", "1h")])
def test_a_rerun_with_another_width_leaves_no_stale_files(folder, then, now):
    library.track(ROWS, output="out.csv", split_output=then, **STEPS)
    before = contents_of_files()
    with pytest.raises(library.SettingsError, match=r"split at other times.*--overwrite"):
        library.track(ROWS, output="out.csv", split_output=now, **STEPS)
    assert contents_of_files() == before

    library.track(ROWS, output="out.csv", split_output=now, overwrite=True, **STEPS)
    library.track(ROWS, output="whole.csv", split_output=now, **STEPS)
    assert list(parts().values()) == list(parts("whole-*").values())


def test_a_rerun_removes_the_file_of_a_day_that_now_has_no_answer(folder):
    library.track(daily_rows([0, 1, 2]), output="o.csv", split_output="1d")
    library.track(daily_rows([0, 2]), output="o.csv", split_output="1d")
    assert list(parts("o-*")) == ["o-2023-11-14.csv", "o-2023-11-16.csv"]


GAP = ("--step", 1, "--lifetime", "infinite", "--every", 1)


@pytest.mark.parametrize("algorithm", ["hist", "sieve", "anchored", "greedy"])
def test_a_vast_gap_takes_no_time_if_only_changes_are_written(folder, algorithm):
    Path("in.csv").write_text(f"a,b,1\nc,d,{10**12}\ne,f,{2 * 10**12}\n")
    lines = undisturbed(*GAP, "--changes-only", "--algorithm", algorithm).splitlines()
    assert [json.loads(line)["step"] for line in lines] == [1, 10**12, 2 * 10**12]


def test_an_expiry_in_a_vast_gap_is_still_a_change(folder):
    Path("in.csv").write_text(f"a,b,1,inf\nc,d,1,30000\ne,f,{10**12},1\n")
    options = ("--step", 1, "--lifetime", "column", "--changes-only", "--algorithm", "greedy")
    output = tdn_ray("track", "in.csv", *options, "--format", "jsonl").stdout
    assert [json.loads(line)["step"] for line in output.splitlines()] == [1, 30001, 10**12]


def test_otherwise_it_says_how_many_records_are_coming(folder):
    Path("in.csv").write_text(f"a,b,1\nc,d,{10**12 + 1}\n")
    with start("track", "in.csv", *GAP, "-o", "/dev/null", stderr=subprocess.PIPE) as process:
        notice = next(line for line in process.stderr if b"gap" in line)
        process.kill()
    assert b"1,000,000,000,000 answers" in notice
