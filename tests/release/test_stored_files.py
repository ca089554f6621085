"""What any release stored in mid-stream opens whole, and carries on.

`stored` has a folder for each version of the checkpoint format. Never write its files again.
"""

import csv
import json
import pickle
import shutil
from pathlib import Path

import pytest
from pyarrow import parquet
from support.command import track, undisturbed
from support.measures import measures
from support.streams import random_stream, settings_for

from release.stored_cases import (
    HOLD,
    RUNS,
    STOP,
    TRACKERS,
    add_all,
    events,
    follow_rotated,
    piped,
    run,
    run_ambiguous,
    text_of,
    width_for,
)
from tdn_ray import SeedEvents, Tracker, report

STORED = Path(__file__).with_name("stored")
MAY_IMPROVE = ("upper_bound", "oracle_calls")


def stored(*names):
    """The files or folders with these names, from each version that has them."""
    paths = [path for name in names for path in sorted(STORED.glob(f"*/{name}"))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(STORED)))


def records_in(path):
    """Without the fields that a later release may improve."""
    if path.suffix == ".parquet":
        records = parquet.read_table(path).to_pylist()
    elif path.suffix == ".jsonl":
        records = [json.loads(line) for line in path.read_text().splitlines()]
    else:
        delimiter = "," if path.suffix == ".csv" else "\t"
        records = list(csv.DictReader(path.read_text().splitlines(), delimiter=delimiter))
    return [{key: each[key] for key in each if key not in MAY_IMPROVE} for each in records]


def outputs_in(folder):
    paths = [*folder.glob("out*"), *folder.glob("events*")]
    return {path.name: records_in(path) for path in paths if path.suffix != ".part"}


def shown(answers):
    return [(each.step, each.seeds, each.spread, getattr(each, "group", None)) for each in answers]


@stored(*(f"{name}.{form}" for name in TRACKERS for form in ("tdn", "pickle")))
def test_a_tracker_with_events_in_hand(path):
    settings = TRACKERS[path.stem]
    loaded = Tracker.load(path) if path.suffix == ".tdn" else pickle.loads(path.read_bytes())
    fresh = Tracker(**settings)
    add_all(fresh, settings, events()[:STOP])

    answers = add_all(loaded, settings, events()[STOP:]) + loaded.advance()
    expected = add_all(fresh, settings, events()[STOP:]) + fresh.advance()
    assert len(answers) > 15
    assert shown(answers) == shown(expected)


@stored("seed-events.pickle")
def test_pickled_seed_events(path):
    settings = TRACKERS["grouped-fade"]
    tracker = Tracker(**settings)
    fresh = SeedEvents(HOLD)
    fresh.after(add_all(tracker, settings, events()[:STOP]))
    answers = add_all(tracker, settings, events()[STOP:])

    found = pickle.loads(path.read_bytes()).after(answers)
    assert found == fresh.after(answers)
    assert found != SeedEvents(HOLD).after(answers)


@pytest.mark.parametrize(
    ("name", "algorithm", "longest", "measure"),
    [
        ("version-1/updated-hist.tdn", "hist", 200, {}),
        ("version-1/updated-anchored.tdn", "anchored", 200, {}),
        ("version-2/updated-hist.tdn", "hist", 60, measures(150)["everything"]),
    ],
)
def test_a_tracker_that_was_given_200_steps(name, algorithm, longest, measure):
    stream = random_stream(11, steps=260, nodes=150, longest=longest, widest=3)
    loaded = Tracker.load(STORED / name)
    fresh = Tracker(k=3, **settings_for(algorithm, stream)[0], **measure)
    for edges in stream[:200]:
        fresh.update(edges)
    for edges in stream[200:]:
        fresh.update(edges)
        loaded.update(edges)
        assert shown([loaded.top()]) == shown([fresh.top()])
    assert loaded.to_networkx().adj == fresh.to_networkx().adj


def resume(name, folder, whole_file):
    if name in ("continued", "stopped"):
        run(name, folder, piped(events()[STOP:]), continues=True)
    elif name == "piped":
        run(name, folder, piped(events()))
    else:
        run(name, folder, whole_file)


@stored(*(name for name in RUNS if name != "rotated"))
def test_a_run_is_resumed(path, tmp_path):
    whole_file = tmp_path / "in.csv"
    whole_file.write_text(text_of(events(is_sorted=True), width_for(RUNS[path.name].options)))
    fresh = tmp_path / "fresh"
    fresh.mkdir()
    run(path.name, fresh, whole_file)

    resumed = shutil.copytree(path, tmp_path / "resumed")
    assert "at step 0" not in repr(Tracker.load(resumed / "saved"))
    resume(path.name, resumed, whole_file)
    assert outputs_in(resumed) == outputs_in(fresh)
    assert outputs_in(resumed) != outputs_in(path)
    assert not list(resumed.glob("*.part"))


@stored("ambiguous")
def test_a_resumed_run_reads_its_input_as_it_did(path, tmp_path):
    resumed = shutil.copytree(path, tmp_path / "resumed")
    for rows in (300, None):  # the second run resumes from a checkpoint of today's version
        run_ambiguous(resumed, rows, output=resumed / "out.jsonl", checkpoint=resumed / "saved")
    assert records_in(resumed / "out.jsonl") == records_in(path / "whole.jsonl")


@stored("ambiguous")
def test_literal_gives_the_earlier_reading(path, tmp_path):
    run_ambiguous(tmp_path, output=tmp_path / "out.jsonl", literal=True)
    assert records_in(tmp_path / "out.jsonl") == records_in(path / "whole.jsonl")


@stored("rotated")
def test_a_run_on_a_rotated_log_is_resumed(path, tmp_path):
    rows = events(is_sorted=True)
    run("rotated", tmp_path, piped(rows))

    resumed = shutil.copytree(path, tmp_path / "resumed")
    with (resumed / "in.log").open("a") as log:
        log.write(text_of(rows[STOP:300]).partition("\n")[2])
    (resumed / "in.log").rename(resumed / "in.log.0")
    (resumed / "in.log").write_text(text_of(rows[300:]))
    follow_rotated(resumed, rows[-1])
    # The last step of a followed log stays open.
    assert records_in(resumed / "out.jsonl") == records_in(tmp_path / "out.jsonl")[:-1]


@stored("changes")
def test_a_run_that_stopped_in_mid_step_is_resumed(path, folder):
    shutil.copytree(path, "saved")
    shutil.copy("saved/in.csv", folder)
    options = ("-k", 3, "--step", 7, "--lifetime", "halflife:4", "--changes-only")
    assert "200 interactions read" in track(*options, output="saved/out.csv").stderr
    assert (folder / "saved/out.csv").read_text() == undisturbed(*options, form="csv")


@stored("*/out*.jsonl", "*/out*.[ct]sv", "*/out*.parquet")
def test_a_run_file_gives_a_report(path):
    records = records_in(path)
    group = records[0].get("group")
    page = report(path)
    if group is None:
        steps = {record["step"] for record in records}
        assert f"on {len(steps)} answer" in repr(page)
    else:
        assert group in page._repr_html_()
