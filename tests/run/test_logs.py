"""A checkpoint under a chance or of groups has a log: rows are written once, and go on expiry."""

import errno
import json
import os
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support.detailed import Row, random_rows, write_rows

from tdn_ray import InputError, RunError, Tracker, track
from tdn_ray.engines import capacity
from tdn_ray.engines.rows.row_log import RowLog, replayed
from tdn_ray.kernels.cascade.rows import RUN, Rows
from tdn_ray.system.log_files import LogFolder

pytestmark = pytest.mark.usefixtures("in_empty_folder")
LOG = Path("saved/state.log")
MEAN = {"k": 2, "chance": 0.3, "step": 50}
GROUPS = MEAN | {"by": "lifetime"}


def run(rows, **options):
    """Resume on a file with these rows, and check the output against that of a run from the top."""
    write_rows(Path("in.csv"), rows)
    summary = track("in.csv", output="out.jsonl", checkpoint="saved", **options)
    track("in.csv", output="expected.jsonl", **options)
    assert Path("out.jsonl").read_text() == Path("expected.jsonl").read_text()
    return summary


def log_files():
    return {path.name: path.read_bytes() for path in LOG.iterdir()}


def size_of(files):
    return sum(map(len, files.values()))


def ever_new_nodes(count, lifetime=lambda number: 1):
    return [
        Row(f"source {number // 4}", f"target {number}", number // 10, lifetime(number), 0.5)
        for number in range(count)
    ]


def test_a_save_writes_only_what_is_new():
    rows = random_rows(0, count=20_000, nodes=3000)
    run(rows[:19_000], lifetime="infinite", every=50, **MEAN)
    before = log_files()
    summary = run(rows, lifetime="infinite", every=50, **MEAN)
    after = log_files()
    assert all(after[name] == data for name, data in before.items())
    assert size_of(after) - size_of(before) < size_of(before) / 10
    assert Path("saved/state.tdn").stat().st_size < size_of(before) / 4  # it has the open step
    assert summary.live_interactions == len(rows)


def test_groups_are_not_copied_into_each_checkpoint():
    rows = random_rows(0, count=9000, nodes=3000)
    for count in (5000, 9000):
        run(rows[:count], lifetime="infinite", every=50, checkpoint_every=0, **GROUPS)
    assert Path("saved/state.tdn").stat().st_size < size_of(log_files()) / 10


@pytest.mark.parametrize(
    "lifetime",
    [lambda _: 2, lambda number: 2 if number % 500 else 10**6],
    ids=["all", "nearly all"],
)
def test_the_log_follows_the_live_graph_when_rows_expire(lifetime):
    """Ids pass to new labels all the time, and each resume must find the right ones."""
    rows = ever_new_nodes(60_000, lifetime)
    sizes = []
    for count in range(4000, len(rows) + 1, 8000):
        run(rows[:count], lifetime="column", checkpoint_every=0, **MEAN)
        sizes.append(size_of(log_files()))
    assert max(sizes) < 8 * len(rows) / 2  # a row takes eight bytes, without its label
    assert b"target 2999" not in b"".join(log_files().values())


@pytest.mark.parametrize("nodes", [600, 5000], ids=["the same ids", "ids that pass on"])
def test_a_node_that_is_quiet_at_one_save_and_back_at_the_next_keeps_its_label(nodes):
    draw = random.Random(0).randrange
    rows = [
        Row(f"n{draw(nodes)}", f"n{draw(nodes)}", number // 10, 1, 0.5) for number in range(30_000)
    ]
    options = {"k": 3, "chance": 0.3, "step": 1, "lifetime": "window:10", "every": 5}
    for count in (29_950, 30_000):
        run(rows[:count], checkpoint_every=0, **options)


def test_no_row_is_lost_when_a_write_fails_and_is_tried_again(monkeypatch):
    def rows_at(step, count):
        ids = np.arange(count, dtype=np.int32)
        return Rows(ids, ids + 1, np.array([(step, 1000, 0.5, count)], RUN), half_life=0.0)

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = LogFolder(Path("log").absolute())
    saved = RowLog(folder)
    saved.append(rows_at(1, count=500))
    resumed = RowLog(folder, saved.stretches())
    resumed.append(rows_at(2, count=7))
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", full_disk)
        with pytest.raises(RunError, match="No space left"):
            resumed.stretches()
    assert sum(rows.row_count for rows in replayed(resumed.stretches(), step=0)) == 507


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_resumed_run_lets_go_of_the_files_that_it_began_with():
    rows = [row[:3] for row in ever_new_nodes(40_000)]
    options = MEAN | {"lifetime": "window:2", "output": "out.jsonl", "checkpoint": "saved"}
    track(iter(rows[:4000]), **options)
    first_files = set(log_files())
    open_near_the_end = []

    def watched_rows():
        yield from rows
        descriptors = [path for path in Path("/proc/self/fd").iterdir() if path.exists()]
        open_near_the_end.extend(path.readlink().name.split()[0] for path in descriptors)

    track(watched_rows(), checkpoint_every=0, **options)
    assert "out.jsonl" in open_near_the_end
    assert not first_files.intersection(open_near_the_end)


def test_a_resume_after_a_burst_numbers_the_nodes_afresh():
    burst = [Row(f"b{number}", f"c{number}", 60, 1, 0.5) for number in range(9000)]
    quiet = [row._replace(time=row.time + 61, lifetime=99) for row in ever_new_nodes(3000)]
    for count in (2000, 3000):
        run(burst + quiet[:count], lifetime="column", **MEAN)


@pytest.mark.parametrize("options", [MEAN, GROUPS], ids=["one graph", "groups"])
@pytest.mark.parametrize("harm", ["flip", "cut", "zeros", "remove"])
def test_a_damaged_log_is_refused_by_name(harm, options):
    rows = random_rows(0, count=400, nodes=50)
    run(rows, lifetime="infinite", **options)
    path = max(LOG.iterdir(), key=lambda path: path.stat().st_size)
    data = path.read_bytes()
    harmed = {"flip": data[:40] + b"?" + data[41:], "cut": data[:99], "zeros": bytes(len(data))}
    if harm == "remove":
        path.unlink()
    else:
        path.write_bytes(harmed[harm])
    files = log_files()
    with pytest.raises(InputError, match=f"{path.name}.*Restore a copy"):
        run(rows, lifetime="infinite", **options)
    assert log_files() == files


def test_damage_to_the_newest_rows_falls_back_to_the_checkpoint_before(caplog):
    rows = random_rows(0, count=900, nodes=50)
    run(rows[:400], lifetime="infinite", **MEAN)
    older = log_files()
    run(rows[:700], lifetime="infinite", **MEAN)
    for name in log_files().keys() - older.keys():
        (LOG / name).write_bytes(b"damaged")
    run(rows, lifetime="infinite", **MEAN)
    assert "Using the one before it" in caplog.text


def test_only_unused_files_of_the_log_are_removed():
    rows = random_rows(0, count=900, nodes=50)
    run(rows[:400], lifetime="infinite", **MEAN)
    (LOG / "0123456789abcdef").write_text("left by a run that was killed")
    (LOG / "notes.txt").write_text("the user's")
    run(rows, lifetime="infinite", **MEAN)
    assert "0123456789abcdef" not in log_files()
    assert "notes.txt" in log_files()


def test_the_log_is_private():
    run(random_rows(0, count=400), lifetime="infinite", **MEAN)
    assert {path.stat().st_mode & 0o077 for path in [LOG, *LOG.iterdir()]} == {0}


@pytest.mark.parametrize("options", [MEAN, GROUPS], ids=["one graph", "groups"])
def test_a_tracker_that_is_loaded_from_a_run_and_saved_needs_no_log(options):
    run(random_rows(0, count=900, nodes=50), lifetime="infinite", **options)
    group = {"group": "1"} if "by" in options else {}
    loaded = Tracker.load("saved")
    loaded.save("saved")
    shutil.rmtree(LOG)
    assert Tracker.load("saved").top(**group) == loaded.top(**group)
    assert loaded.top(**group).seeds


def test_what_gathers_every_edge_refuses_if_they_would_not_fit(monkeypatch):
    tracker = Tracker(chance=0.1, lifetime="infinite")
    tracker.update((number, number + 1) for number in range(50_000))
    monkeypatch.setattr(capacity, "available_bytes", lambda: 1_000_000)
    for gather in (tracker.to_networkx, lambda: tracker.save("state.tdn")):
        with pytest.raises(RunError, match="a copy of all 50,000 live interactions"):
            gather()
    assert not Path("state.tdn").exists()
    assert len(tracker.top().seeds) == 10


def test_the_statistics_count_repeats_that_are_held():
    rows = [Row("a", "b", time, 1, 1) for time in range(100)]
    write_rows(Path("in.csv"), rows)
    track("in.csv", chance=0.1, step=1, lifetime="window:30", output="o.csv", stats="stats.json")
    assert json.loads(Path("stats.json").read_text())["live_interactions"] == 30
