"""Checkpoints from Python: the format, damage, and carrying on."""

import errno
import fcntl
import hashlib
import os
import random
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import pytest
from support.inside import algorithm_of
from support.streams import as_input, in_one_run, random_stream, settings_for, step_by_step

from tdn_ray import InputError, RunError, Tracker, track
from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.run import lookahead

STREAM = random_stream(11, steps=260, nodes=150, longest=200, widest=3)


@pytest.fixture
def path(tmp_path):
    """Holds step 2, with step 1 before it."""
    with Tracker(k=1, lifetime="window:9") as tracker:
        for edge in (("a", 2**70), (2**70, "\ud800")):
            tracker.update([edge])
            tracker.save(tmp_path / "state.tdn")
    return tmp_path / "state.tdn"


@pytest.mark.parametrize("algorithm", [each for each in ALGORITHMS if each != "dim"])
def test_saving_and_loading_changes_no_answer(algorithm, tmp_path):
    settings, stream = settings_for(algorithm, STREAM)
    tracker, answers = Tracker(k=3, **settings), []
    for step, edges in enumerate(stream):
        tracker.update(edges)
        answers.append(tracker.top())
        if step % 37 == 0:
            tracker.save(tmp_path / "state.tdn")
            tracker = Tracker.load(tmp_path / "state.tdn", shards=1 + step % 3)
            assert tracker.top() == answers[-1]
    assert answers == step_by_step(algorithm, STREAM, k=3)


def test_any_label_survives(path):
    assert Tracker.load(path).reached(["a"]) == {"a", 2**70, "\ud800"}


def test_any_damage_falls_back_to_the_one_before(path, caplog):
    whole, rng = path.read_bytes(), random.Random(0)
    for place in [*range(90), *rng.sample(range(len(whole)), 30)]:
        flipped = whole[:place] + bytes([whole[place] ^ 1 << rng.randrange(8)]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            path.write_bytes(damaged)
            assert Tracker.load(path).top().step == 1
    assert "damaged" in caplog.text
    Tracker.load(path).save(path)
    path.write_bytes(b"")
    assert Tracker.load(path).top().step == 1  # the damaged one did not push it out
    Path(f"{path}.previous").write_bytes(b"")
    with pytest.raises(InputError, match="no whole one before it"):
        Tracker.load(path)


def test_a_newer_format_is_refused(path):
    checksum = hashlib.sha256(b"99\nnew").digest()
    path.write_bytes(
        msgpack.packb(
            {"format": "tdn-ray checkpoint", "version": 99, "sha256": checksum, "body": b"new"}
        )
    )
    with pytest.raises(InputError, match="version 99"):
        Tracker.load(path)


def test_a_full_disk_leaves_the_last_checkpoint_whole(path, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    tracker = Tracker.load(path)
    tracker.update([("c", "d")])
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left"):
        tracker.save(path)
    assert Tracker.load(path).top().step == 2
    assert len(list(path.parent.iterdir())) == 2


@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
def test_inside_a_run_the_tracker_stands_at_the_answer_in_hand(algorithm, tmp_path, monkeypatch):
    monkeypatch.setattr(lookahead, "LEAST_ROWS_BETWEEN_SNAPSHOTS", 0)
    stream = random_stream(5, steps=900, nodes=20, longest=30)
    with Tracker(k=3, **settings_for(algorithm, stream)[0]) as tracker:
        for answer in tracker.run(as_input(stream, size=150), every=7):
            assert tracker.top() == answer
            assert tracker.spread(answer.seeds) == answer.spread
            assert len(tracker.to_networkx().edges) == answer.live_edges
            if answer.step > 600:
                tracker.save(tmp_path / "state.tdn")
                break
        rest = [[]] * answer.step + stream[answer.step :]
        expected = [
            each for each in in_one_run(algorithm, stream, 7, k=3) if each.step > answer.step
        ]
        for carrying_on in (tracker, Tracker.load(tmp_path / "state.tdn")):
            assert list(carrying_on.run(as_input(rest), every=7)) == expected


@pytest.mark.parametrize("stamp", [2**31 - 500, 2**32 - 500, 2**63 - 500])
@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
def test_visit_stamps_may_wrap_around(algorithm, stamp):
    with Tracker(k=3, **settings_for(algorithm, STREAM)[0]) as tracker:
        algorithm_of(tracker).workspace.scratch.tally["stamp"] = stamp
        assert list(tracker.run(as_input(STREAM))) == in_one_run(algorithm, STREAM, k=3)


def test_a_network_filesystem_that_refuses_locks_and_folder_syncs(folder, monkeypatch, caplog):
    def refuse(code):
        raise OSError(code, os.strerror(code))

    def sync_files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            refuse(errno.EINVAL)

    monkeypatch.setattr(os, "fsync", sync_files_only)
    monkeypatch.setattr(fcntl, "flock", lambda *_: refuse(errno.ENOLCK))
    track("in.csv", checkpoint="saved", output="out.jsonl", limit=100)
    assert "refuses locks (No locks available)" in caplog.text
    assert Tracker.load("saved").top().step == 100


@pytest.mark.parametrize("most_bytes", [10, 300])
def test_a_graph_too_large_for_the_format_is_refused(path, monkeypatch, most_bytes):
    monkeypatch.setattr("tdn_ray.run.checkpoint_format.MOST_BYTES", most_bytes)
    with pytest.raises(RunError, match="2 live edges do not fit"):
        Tracker.load(path).save(path)
    assert Tracker.load(path).top().step == 2


@pytest.mark.parametrize("has_links", [True, False])
def test_the_path_holds_a_whole_checkpoint_at_every_moment_of_a_save(path, has_links, monkeypatch):
    """A kill leaves the files as they are between two of the save's calls."""

    def look(_frame, event, _call):
        if event == "c_return":
            seen.add(path.read_bytes() if path.exists() else None)

    def refuse(*_arguments, **_options):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    tracker, before, seen = Tracker.load(path), path.read_bytes(), set()
    tracker.update([("c", "d")])
    sys.setprofile(look)
    try:
        tracker.save(path)
    finally:
        sys.setprofile(None)
    assert seen == {before, path.read_bytes()}
    assert [Tracker.load(each).top().step for each in sorted(path.parent.iterdir())] == [3, 2]


def test_trackers_that_save_to_one_path_take_turns(path):
    def keep_saving(size):
        (tracker := Tracker()).update((node, -1) for node in range(size))
        for _ in range(30):
            tracker.save(path)
            assert Tracker.load(path).top().live_edges in sizes

    sizes = (10, 300, 9000)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(keep_saving, sizes))
