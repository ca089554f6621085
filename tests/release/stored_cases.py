"""The trackers and runs whose files are in `stored`, and the script that writes those files.

For each new version of the format, run `python -m release.stored_cases FOLDER` on the release that
wrote it. Never write a version's files again, and never change a case that has files.
"""

import gzip
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

from tdn_ray import SeedEvents, Tracker, track

STOP = 203  # the rows that each case had taken when it was stored
SETTINGS = {"k": 3, "step": "1m", "lifetime": "halflife:6"}
MEASURE = {"hops": 2, "weights": {"n1": 2.5, "n7": 0}, "exclude": ["n0"]}
LATE = {"lateness": "20s", "skip_bad_rows": True}
FADE = {"lifetime": "fade:4m", "chance": 0.3}
KINDS = {"chance_column": "kind", "chance": {"like": 0.1, "reply": 0.6}}
TOPICS = {"by": "topic", "algorithm": "greedy"}
HOLD = 2

TRACKERS = {
    "hist": SETTINGS | MEASURE | LATE,
    "anchored": {"k": 3, "algorithm": "anchored", "batch": 8, "lifetime": "window:9", **LATE},
    "fade": SETTINGS | MEASURE | LATE | FADE,
    "kinds": SETTINGS | LATE | KINDS,
    "time-respecting": SETTINGS | LATE | {"time_respecting": True},
    "grouped-fade": SETTINGS | LATE | TOPICS | FADE,
    "grouped-hist": SETTINGS | LATE | TOPICS | {"algorithm": "hist"},
}


class Run(NamedTuple):
    output: str
    options: dict
    has_events: bool = False


RUNS = {
    "limited": Run("out.tsv", MEASURE),
    "unended": Run("out.csv", {"per_seed": True, "algorithm": "anchored"}),
    "parquet": Run("out.parquet", {"algorithm": "greedy"}),
    "split": Run("out.jsonl", {"split_output": "10m", "changes_only": True, "algorithm": "basic"}),
    "piped": Run("out.jsonl", LATE),
    "continued": Run("out.jsonl", {"per_seed": True, "lateness": "3m"}),
    "stopped": Run("out.jsonl", {"algorithm": "anchored", **LATE}),
    "fade": Run("out.jsonl", FADE, has_events=True),
    "kinds": Run("out.parquet", KINDS | {"per_seed": True}),
    "grouped-jsonl": Run("out.jsonl", TOPICS | FADE, has_events=True),
    "grouped-csv": Run("out.csv", TOPICS | {"per_seed": True}),
    "grouped-tsv": Run("out.tsv", TOPICS | {"algorithm": "hist", "changes_only": True}),
    "grouped-parquet": Run("out.parquet", TOPICS),
    "served": Run("out.jsonl", FADE | {"serve": 0}),
    "killed-parquet": Run("out.parquet", FADE),
    "killed-split": Run("out.csv", FADE | {"split_output": "5m"}),
    "rotated": Run("out.jsonl", FADE),
}


class Event(NamedTuple):
    source: str
    target: str
    time: int
    kind: str
    topic: str


def events(is_sorted=False):
    """No time is more than 20 seconds behind an earlier one."""
    draw = random.Random(17).random
    clock = 1_700_000_000
    rows = []
    for number in range(400):
        clock += int(12 * draw())
        source = f"n{int(30 * draw() ** 2)}"
        target = f"n{int(40 * draw())}"
        kind = "like" if number % 3 else "reply"
        topic = f"topic {number**2 % 7}"
        rows.append(Event(source, target, clock - int(20 * draw()), kind, topic))
    if is_sorted:
        rows.sort(key=lambda row: row.time)
    return rows


def width_for(options):
    """How many of an event's fields a case reads."""
    return 5 if options.keys() & {"by", "chance_column"} else 3


def text_of(rows, width=3):
    return "".join(",".join(map(str, row[:width])) + "\n" for row in [Event._fields, *rows])


def piped(rows):
    return iter([row[:3] for row in rows])


def add_all(tracker, settings, rows):
    answers = []
    for row in rows:
        chance = row.kind if "chance_column" in settings else None
        group = row.topic if "by" in settings else None
        answers += tracker.add(*row[:3], chance=chance, group=group)
    return answers


def run(name, folder, data, **more):
    output, options, has_events = RUNS[name]
    if has_events:
        more |= {"events": folder / "events.jsonl", "hold": HOLD}
    track(data, output=folder / output, checkpoint=folder / "saved", **SETTINGS | options, **more)


def follow_until(is_done, name, folder, log, **more):
    """Follow a log, and stop as a service manager would once the output `is_done`."""

    def stop_when_done():
        output = folder / RUNS[name].output
        while not (output.exists() and is_done(output.read_text())):
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGTERM)

    handler = signal.signal(signal.SIGTERM, lambda *_: None)
    threading.Thread(target=stop_when_done, daemon=True).start()
    try:
        run(name, folder, log, follow=True, **more)
    finally:
        signal.signal(signal.SIGTERM, handler)


def follow_rotated(folder, last_row):
    """Follow the folder's log until the last step that `last_row` completes has its answer."""
    step_start = last_row.time // 60 * 60 - 60
    pattern = str(folder / "in.log.*")
    last_answer = f'"time": {step_start},'
    log = folder / "in.log"
    follow_until(lambda text: last_answer in text, "rotated", folder, log, rotated=pattern)


def store_trackers(stored):
    for name, settings in TRACKERS.items():
        tracker = Tracker(**settings)
        answers = add_all(tracker, settings, events()[:STOP])
        tracker.save(stored / f"{name}.tdn")
        (stored / f"{name}.pickle").write_bytes(pickle.dumps(tracker))
        if name == "grouped-fade":
            seed_events = SeedEvents(HOLD)
            seed_events.after(answers)
            (stored / "seed-events.pickle").write_bytes(pickle.dumps(seed_events))


def store_run(name, folder):
    rows = events(is_sorted=True)
    width = width_for(RUNS[name].options)
    path = folder / "in.csv"
    path.write_text(text_of(rows[:STOP], width))
    if name == "limited":
        path.write_text(text_of(rows))
        run(name, folder, path, limit=STOP)
    elif name == "unended":
        path.write_text(text_of(rows[:STOP]).rstrip())
        run(name, folder, path)
    elif name == "piped":
        run(name, folder, piped(events()[:STOP]))
    elif name == "continued":
        run(name, folder, piped(events()[: STOP - 5]))
        run(name, folder, piped(events()[STOP - 5 : STOP]), continues=True)
    elif name == "stopped":
        path.write_text(text_of(events()[:STOP]))
        follow_until(bool, name, folder, path)
    elif name == "rotated":
        (folder / "in.log.2.gz").write_bytes(gzip.compress(text_of(rows[:70]).encode(), mtime=0))
        (folder / "in.log.1").write_text(text_of(rows[70:140]))
        (folder / "in.log").write_text(text_of(rows[140:STOP]))
        follow_rotated(folder, rows[STOP - 1])
    elif name.startswith("killed"):
        store_killed_run(name, folder, path)
    else:
        run(name, folder, path)
    for leftover in [path, folder / "saved/lock", *folder.glob("saved/*.previous")]:
        leftover.unlink()


def ambiguous_lines():
    """A table that version 3 read as it stood, and that later releases ask about.

    Its `whole.jsonl` has that release's answers for all the rows.
    """
    names = ["NA", "[deleted]", "Ivy", "ivy", "2", "2.0", "a@x.org;b@x.org", "Jo <jo@x.org>"]
    lines = ["retweeter,original_author,time,weight,rating\n"]
    for number, row in enumerate(events(is_sorted=True)):
        source = names[number % len(names)] if number % 3 else row.source
        lines.append(f"{source},{row.target},{row.time},{number % 4},{number % 5 - 1}\n")
    return lines


def run_ambiguous(folder, rows=None, **more):
    (folder / "in.csv").write_text("".join(ambiguous_lines()[:rows]))
    track(folder / "in.csv", **SETTINGS | FADE | more)
    (folder / "in.csv").unlink()


def store_killed_run(name, folder, path):
    """Its checkpoint is well behind its output."""
    run(name, folder, path)
    path.write_text(text_of(events(is_sorted=True)[:380]))
    context = multiprocessing.get_context("spawn")
    process = context.Process(target=run, args=(name, folder, path), kwargs={"follow": True})
    process.start()
    time.sleep(20)  # time to answer, and less than the time between saves
    process.kill()
    process.join()


if __name__ == "__main__":
    stored = Path(sys.argv[1])
    stored.mkdir(exist_ok=True)
    store_trackers(stored)
    for name in RUNS:
        (stored / name).mkdir()
        store_run(name, stored / name)
