"""What commit 01713c0 stored in mid-stream opens whole, and carries on.

Run as a script on that commit, this file wrote `fixtures/01713c0`. Never write those again.
"""

import json
import os
import pickle
import random
import shutil
import signal
import threading
import time
from pathlib import Path

import pytest
from pyarrow import parquet

from tdn_ray import Tracker, report, track

STORED = Path(__file__).parents[1] / "fixtures" / "01713c0"
STOP = 203  # rows
SETTINGS = {"k": 3, "step": "1m", "lifetime": "halflife:6"}
MEASURE = {"hops": 2, "weights": {"n1": 2.5, "n7": 0}, "exclude": ["n0"]}
LATE = {"lateness": "20s", "skip_bad_rows": True}
TRACKERS = {
    "hist": SETTINGS | MEASURE | LATE,
    "anchored": {"k": 3, "algorithm": "anchored", "batch": 8, "lifetime": "window:9", **LATE},
}
# Each run's output, and its options.
RUNS = {
    "limited": ("out.tsv", MEASURE),
    "unended": ("out.csv", {"per_seed": True, "algorithm": "anchored"}),
    "parquet": ("out.parquet", {"algorithm": "greedy"}),
    "split": ("out.jsonl", {"split_output": "10m", "changes_only": True, "algorithm": "basic"}),
    "piped": ("out.jsonl", LATE),
    "continued": ("out.jsonl", {"per_seed": True, "lateness": "3m"}),
    "stopped": ("out.jsonl", {"algorithm": "anchored", **LATE}),
}
MAY_IMPROVE = ("upper_bound", "oracle_calls")


def events(is_sorted=False):
    draw, clock, rows = random.Random(17).random, 1_700_000_000, []
    for _ in range(400):
        clock += int(12 * draw())
        rows.append((f"n{int(30 * draw() ** 2)}", f"n{int(40 * draw())}", clock - int(20 * draw())))
    return sorted(rows, key=lambda row: row[2]) if is_sorted else rows


def text_of(rows):
    return "source,target,time\n" + "".join("{},{},{}\n".format(*row) for row in rows)


def added(tracker, rows):
    return [answer for row in rows for answer in tracker.add(*row)]


def run(name, folder, data, **more):
    output, options = RUNS[name]
    track(data, output=folder / output, checkpoint=folder / "saved", **SETTINGS, **options, **more)


def records_in(folder):
    """By file, as lists of cells."""
    files = {}
    for path in sorted(folder.glob("out*")):
        if path.suffix == ".parquet":
            rows = parquet.read_table(path).to_pylist()
        elif path.suffix == ".jsonl":
            rows = list(map(json.loads, path.read_text().splitlines()))
        else:
            delimiter = "," if path.suffix == ".csv" else "\t"
            names, *cells = (line.split(delimiter) for line in path.read_text().splitlines())
            rows = [dict(zip(names, each, strict=True)) for each in cells]
        files[path.name] = [[row[key] for key in row if key not in MAY_IMPROVE] for row in rows]
    return files


@pytest.mark.parametrize("name", TRACKERS)
@pytest.mark.parametrize("form", ["tdn", "pickle"])
def test_a_tracker_with_events_in_hand(name, form):
    path = STORED / f"{name}.{form}"
    tracker = Tracker.load(path) if form == "tdn" else pickle.loads(path.read_bytes())
    added(fresh := Tracker(**TRACKERS[name]), events()[:STOP])
    ours, theirs = ([*added(each, events()[STOP:]), *each.advance()] for each in (tracker, fresh))
    assert len(ours) > 15
    assert [(a.step, a.seeds, a.spread) for a in ours] == [
        (a.step, a.seeds, a.spread) for a in theirs
    ]


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_resumed(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "resumed")
    is_live = "lateness" in RUNS[name][1]
    (whole := tmp_path / "in.csv").write_text(text_of(events(is_sorted=True)))
    assert 0 < Tracker.load(folder / "saved").top().step < 25
    if name in ("continued", "stopped"):
        run(name, folder, iter(events()[STOP:]), continues=True)
    else:
        run(name, folder, iter(events()) if is_live else whole)
    (fresh := tmp_path / "fresh").mkdir()
    run(name, fresh, whole)
    assert records_in(folder) == records_in(fresh) != records_in(STORED / name)


@pytest.mark.parametrize("name", [name for name in RUNS if name != "split"])
def test_a_run_file_gives_a_report(name):
    [records] = records_in(STORED / name).values()
    answers = len({record[0] for record in records})
    assert f"on {answers} answers" in repr(report(STORED / name / RUNS[name][0]))


def store():
    for name in RUNS:
        (STORED / name).mkdir(parents=True)
    for name, settings in TRACKERS.items():
        added(tracker := Tracker(**settings), events()[:STOP])
        tracker.save(STORED / f"{name}.tdn")
        (STORED / f"{name}.pickle").write_bytes(pickle.dumps(tracker))

    rows, path = events(is_sorted=True), STORED / "in.csv"
    path.write_text(text_of(rows))
    run("limited", STORED / "limited", path, limit=STOP)
    for name in ("unended", "parquet", "split"):
        path.write_text(text_of(rows[:STOP])[: -1 if name == "unended" else None])
        run(name, STORED / name, path)
    run("piped", STORED / "piped", iter(events()[:STOP]))
    run("continued", STORED / "continued", iter(events()[: STOP - 5]))
    run("continued", STORED / "continued", iter(events()[STOP - 5 : STOP]), continues=True)

    def stop_once_it_has_answered():
        while not records_in(STORED / "stopped").get("out.jsonl"):
            time.sleep(1)
        time.sleep(1)
        os.kill(os.getpid(), signal.SIGTERM)

    path.write_text(text_of(events()[:STOP]))
    signal.signal(signal.SIGTERM, lambda *_: None)
    threading.Thread(target=stop_once_it_has_answered).start()
    run("stopped", STORED / "stopped", path, follow=True)
    for leftover in [path, *STORED.glob("*/saved/lock"), *STORED.glob("*/saved/*.previous")]:
        leftover.unlink()


if __name__ == "__main__":
    store()
