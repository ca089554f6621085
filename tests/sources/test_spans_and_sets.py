"""Several files as one stream, a span of its time, and what is held while it is read."""

import gzip
import io
import random
import tracemalloc
from datetime import UTC, datetime

import pandas as pd
import pyarrow as pa
import pytest
from support.command import records, tdn_ray

from tdn_ray import InputError, SettingsError, Tracker, read_interactions
from tdn_ray.sources.stages import kept_rows, sorting

ROWS = [("a", "b", 1), ("b", "c", 2), ("c", "d", 3), ("d", "e", 3), ("e", "f", 5)]


@pytest.fixture
def days(tmp_path):
    """A folder that has ROWS in files of several formats, among some that hold no rows."""
    folder = tmp_path / "days"
    (folder / "later").mkdir(parents=True)
    (folder / "part-0.csv").write_text("")
    (folder / "part-2.csv").write_text("source,target,time\na,b,1\nc,d,3")
    (folder / "part-10.gz").write_bytes(gzip.compress(b"time;to;from\n2;c;b\n3;e;d\n"))
    (folder / "part-99.csv").write_text("source,target\n")
    pd.DataFrame(ROWS[4:], columns=["src", "dst", "ts"]).to_parquet(folder / "later/part-11")
    for name in ("_SUCCESS", ".part-2.csv.crc", "README.md", "state.tdn"):
        (folder / name).write_text("not data")
    return folder


def test_a_folder_a_glob_and_a_list(days):
    files = [days / "part-2.csv", str(days / "part-10.gz"), days / "later"]
    for data in (days, f"{days}/**/part-*", files):
        assert list(read_interactions(data)) == ROWS
    assert [record["spread"] for record in records(*files)] == [2, 3, 4, 5, 6]
    assert "overwrite" in tdn_ray("track", days, "-o", files[0], status=2).stderr


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("a,b,1", "c,d,2\nc,e,", "2.csv, line 2: the time is empty"),
        ("a,b,1", "c,d", "differs from .*1.csv in whether it has times"),
        ("a,b,2024-01-01", "c,d,5", "one has dates for times, and one has numbers"),
        ("to,from,time\na,b,1", "c,d,2", "2.csv has no header"),
    ],
)
def test_files_that_do_not_go_together(first, second, message, tmp_path):
    (tmp_path / "1.csv").write_text(first)
    (tmp_path / "2.csv").write_text(second)
    with pytest.raises(InputError, match=message):
        list(read_interactions(tmp_path))
    with pytest.raises(InputError, match="twice"):
        read_interactions([tmp_path, tmp_path / "1.csv"])


def test_one_file_settles_day_or_month_first_for_all(tmp_path):
    (tmp_path / "1.csv").write_text("a,b,01/02/2024\n")
    (tmp_path / "2.csv").write_text("a,b,13/02/2024\n")
    assert [row[2].month for row in read_interactions(tmp_path)] == [2, 2]


@pytest.mark.parametrize("wrap", [list, iter])
def test_since_and_until(wrap, caplog):
    assert list(read_interactions(wrap(ROWS), since=2, until="5")) == ROWS[1:4]
    assert list(read_interactions(wrap(ROWS), since=2.5)) == ROWS[2:]
    assert not caplog.text
    assert not list(read_interactions(wrap(ROWS), until=0))
    assert "No row lies between" in caplog.text


@pytest.mark.parametrize(
    "times",
    [
        ("1711843199", "1711843200"),
        ("1711843199999999999", "1711843200000000000"),
        ("2024-03-30T23:59:59Z", "2024-03-31"),
    ],
)
@pytest.mark.parametrize("instant", ["2024-03-31", "2024-03-31T02:00+02:00", datetime(2024, 3, 31)])
def test_a_date_bounds_any_kind_of_time(times, instant):
    text = "a,b,{}\nc,d,{}\n".format(*times)
    assert [row[0] for row in read_interactions(io.StringIO(text), since=instant)] == ["c"]
    assert [row[0] for row in read_interactions(io.StringIO(text), until=instant)] == ["a"]


def test_weeks_start_at_the_origin(tmp_path):
    rows = [("a", "b", datetime(2024, 1, 7, 22, 59)), ("c", "d", datetime(2024, 1, 7, 23, 0))]
    tracker = Tracker(step="1w", origin="2030-01-07T00:00+01:00")
    starts = [answer.time for answer in tracker.run(rows)]
    assert starts == [datetime(2023, 12, 31, 23, tzinfo=UTC), datetime(2024, 1, 7, 23, tzinfo=UTC)]
    tracker.save(tmp_path / "state")
    later = Tracker.load(tmp_path / "state").run([("e", "f", datetime(2024, 1, 15))])
    assert [answer.time for answer in later] == [datetime(2024, 1, 14, 23, tzinfo=UTC)]
    assert [answer.time for answer in Tracker(step=2, origin=0.5).run(ROWS)] == [0.5, 2.5, 4.5]


def test_every_as_a_duration(tmp_path):
    (tmp_path / "in.csv").write_text("a,b,1700000000\nb,c,1700200000\n")
    options = (tmp_path / "in.csv", "--step", "1h", "--lifetime", "infinite")
    assert [record["step"] for record in records(*options, "--every", "1d")] == [24, 48, 56]


@pytest.mark.parametrize(
    "action",
    [
        lambda: read_interactions(ROWS, since="soon"),
        lambda: read_interactions(ROWS, until="01/02/2024"),
        lambda: Tracker(origin=5),
        lambda: Tracker(step="1d", origin="Monday"),
        lambda: Tracker().run(ROWS, every="1d"),
        lambda: Tracker(step="7h").run(ROWS, every="1d"),
        lambda: Tracker().run(ROWS, every="1.5"),
    ],
)
def test_times_that_are_refused(action):
    with pytest.raises(SettingsError):
        action()


@pytest.mark.slow
@pytest.mark.parametrize("is_sorted", [True, False])
def test_long_labels_are_not_all_held(is_sorted, tmp_path, monkeypatch):
    monkeypatch.setattr(kept_rows, "BYTES_IN_MEMORY", 1 << 20)
    monkeypatch.setattr(sorting, "RUN_ROWS", 1 << 15)
    times = list(range(8000))
    if not is_sorted:
        random.Random(0).shuffle(times)
    with gzip.open(tmp_path / "in.gz", "wt", compresslevel=1) as file:
        file.writelines(f"{'s' * 9000}{time},{'t' * 9000},{time}\n" for time in times)
    tracemalloc.start()
    arrow_bytes_before = pa.total_allocated_bytes()
    most_held = 0
    for expected, (_, _, time) in enumerate(read_interactions(tmp_path / "in.gz")):
        assert time == expected
        arrow_bytes = pa.total_allocated_bytes() - arrow_bytes_before
        python_bytes, _ = tracemalloc.get_traced_memory()
        most_held = max(most_held, arrow_bytes + python_bytes)
    tracemalloc.stop()
    label_bytes = len(times) * 2 * 9000
    assert most_held < label_bytes / 2


@pytest.mark.parametrize(
    ("name", "row", "preset"),
    [
        ("activity.txt", "1 2 1700000000 RT", "higgs"),
        ("sx-askubuntu.txt", "1 2 1700000000", "stackexchange"),
        ("loc-gowalla_totalCheckins.txt", "1\t2010-10-19T23:55:27Z\t30.2\t-97.7\t2", "checkins"),
    ],
)
def test_inspect_recognises_a_presets_file(name, row, preset, tmp_path):
    (tmp_path / name).write_text(f"{row}\n")
    shown = tdn_ray("inspect", tmp_path / name).stdout
    assert f"--preset {preset}" in shown
    suggested_command = shown.splitlines()[-1]
    _, _, *arguments = suggested_command.split()  # after "tdn-ray track"
    first_record = records(*arguments)[0]
    assert first_record["seeds"][0] == "2"


def test_a_glob_passes_over_notes_and_mixed_ids_are_asked_about(tmp_path):
    (tmp_path / "README.md").write_text("Some notes here")
    (tmp_path / "1.csv").write_text("1,2,1\n")
    pd.DataFrame({"src": [2], "dst": [3], "ts": [2]}).to_parquet(tmp_path / "2.parquet")
    with pytest.raises(InputError, match="one id could be two nodes"):
        list(read_interactions(f"{tmp_path}/*"))
    assert list(read_interactions(f"{tmp_path}/*", literal=True)) == [("1", "2", 1), (2, 3, 2)]


@pytest.mark.parametrize(("time", "since"), [("2024-05-01", "2024"), ("2024", "2024-01-01")])
def test_a_year_is_not_taken_for_seconds(time, since):
    with pytest.raises(InputError, match="--since"):
        list(read_interactions(io.StringIO(f"a,b,{time}\n"), since=since))


def test_a_file_named_out_hides_only_its_own_notes(tmp_path):
    for name, text in {"day.csv": "a,b,1", "out.net": "b,c,2", "meta.net": "name: a net"}.items():
        (tmp_path / name).write_text(text)
    for data in (tmp_path, f"{tmp_path}/*"):
        assert list(read_interactions(data)) == ROWS[:2]
