"""A Parquet file holds the answers that were given, whatever happened to its spool."""

from pathlib import Path

import pytest
from pyarrow import parquet
from support.command import service, tdn_ray, wait_until
from support.folders import contents_of_files

from tdn_ray import RunError, SettingsError, Tracker, track

SPOOL = Path("out.parquet.part")
SAVED = ("--checkpoint", "saved", "-o", "out.parquet")


def change_a_label(path):
    """Change one byte, so that the file is still well formed."""
    with path.open("r+b") as file:
        file.seek(file.read().index(b"leader"))
        file.write(b"r")


def rows_of_one_leader(count):
    return [("leader", f"n{row}", row) for row in range(count)]


def has_saved_answers():
    return Path("saved/state.tdn").exists() and Tracker.load("saved").top().step > 1


def test_a_spool_that_is_changed_during_the_run_gives_no_file(folder):
    def rows():
        for row in rows_of_one_leader(10**6):
            yield row
            if SPOOL.exists() and b"leader" in SPOOL.read_bytes():
                change_a_label(SPOOL)
                return

    with pytest.raises(RunError, match="was changed"):
        track(rows(), output="out.parquet", k=1, lifetime="window:3")
    assert not Path("out.parquet").exists()


def test_a_spool_that_is_changed_after_a_crash_is_refused(folder):
    Path("in.csv").write_text("".join(f"{a},{b},{c}\n" for a, b, c in rows_of_one_leader(50)))
    with service("in.csv", "--follow", "--checkpoint-every", 0, *SAVED):
        wait_until(has_saved_answers)
    change_a_label(SPOOL)
    before = contents_of_files()
    assert "out.parquet.part is damaged" in tdn_ray("track", "in.csv", *SAVED, status=2).stderr
    assert contents_of_files().items() <= before.items()  # the killed run's lock has gone
    assert SPOOL.exists()


def test_a_file_that_is_changed_between_runs_is_refused(folder):
    options = {"output": "out.parquet", "checkpoint": "saved", "k": 1, "lifetime": "window:1"}
    rows = [*rows_of_one_leader(5), *(("other", "n", row) for row in range(5, 60))]
    track(rows[:50], **options)
    change_a_label(Path("out.parquet"))
    with pytest.raises(SettingsError, match="does not hold the answers"):
        track(rows, **options)


def test_long_seeds_make_short_row_groups(folder):
    """A row group of the usual length would have more text than an Arrow column can hold."""
    seeds = [f"{number:0500}" for number in range(400)]
    rows = [(seed, f"n{number}", 1) for number, seed in enumerate(seeds)]
    rows.append((seeds[0], "last", 500))
    track(rows, output="out.parquet", algorithm="greedy", k=400, step=1, lifetime="infinite")
    file = parquet.ParquetFile("out.parquet")
    longest = max(file.metadata.row_group(each).num_rows for each in range(file.num_row_groups))
    assert file.metadata.num_rows == 500
    assert longest * 400 * 500 < 80e6
    assert sorted(file.read()["seeds"][-1].as_py()) == seeds


@pytest.mark.parametrize("per_seed", [False, True])
@pytest.mark.parametrize("measure", [{}, {"chance": 0.1}, {"weights": {"n1": 0.5}}])
def test_an_empty_file_has_the_types_of_a_full_one(folder, measure, per_seed):
    options = {"algorithm": "greedy", "per_seed": per_seed, **measure}
    track(rows_of_one_leader(5), output="full.parquet", **options)
    track(rows_of_one_leader(5), output="empty.parquet", since=100, **options)
    assert parquet.read_metadata("empty.parquet").num_rows == 0
    assert parquet.read_schema("empty.parquet") == parquet.read_schema("full.parquet")
