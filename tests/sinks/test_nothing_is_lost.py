"""No run harms a file that it reads, a good file that it fails to replace, or another run's."""

import csv
import json
import os
import random
import resource
import shutil
import subprocess
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from support.command import COMMAND, service, tdn_ray, undisturbed, wait_until
from support.command import track as track_and_save

from tdn_ray import RunError, SettingsError, Tracker, report, track

QUICK = {"algorithm": "greedy", "k": 2}


@contextmanager
def room_for(size):
    """No file can grow past this size, as on a disk that is nearly full."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def files_here():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("output", "more"),
    [("out.jsonl", {}), ("out.parquet", {}), ("out.csv", {"split_output": 1000})],
)
def test_a_second_run_cannot_take_a_live_ones_output(folder, output, more):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (QUICK | more).items()]
    with service("in.csv", "--follow", "-o", output, *flags):
        wait_until(lambda: any(path.stat().st_size for path in folder.glob("out*")))
        for options in ({"output": output, **more}, {"stats": output}):
            with pytest.raises(SettingsError, match=f"Another tdn-ray is using {output}"):
                track("in.csv", limit=9, **QUICK, **options)
        assert "Another tdn-ray" in tdn_ray("generate", "-o", output, status=2).stderr
    track("in.csv", limit=9, output=output, **QUICK, **more)  # the killed run left no lock behind


@pytest.mark.parametrize(
    "change",
    [lambda path: path.write_text("other\n"), lambda path: path.rename("away"), Path.unlink],
)
@pytest.mark.parametrize("checkpoint", [None, "saved"])
def test_an_output_that_changes_under_a_live_run(folder, change, checkpoint, caplog):
    def rows():
        for time in range(70_000):
            if time == 40_000:
                change(folder / "out.jsonl")
            yield time % 9, time % 7, time

    options = {"output": "out.jsonl", "every": 500, "lifetime": "window:9", **QUICK}
    if checkpoint:
        with pytest.raises(RunError, match="changed by another program"):
            track(rows(), checkpoint=checkpoint, **options)
        assert not (folder / "saved/state.tdn").exists()
    else:
        track(rows(), **options)
    assert caplog.text.count("changed, moved or removed out.jsonl") == 1


def test_an_output_that_was_edited_between_two_runs(folder):
    track_and_save("--limit", 2000)
    whole = (folder / "out.jsonl").read_text()
    (folder / "out.jsonl").write_text(whole.replace('"step": 700,', '"step": 007,'))
    assert "does not hold" in track_and_save(status=2).stderr
    (folder / "out.jsonl").write_text(whole + "more")
    track_and_save()
    assert (folder / "out.jsonl").read_text() == undisturbed()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("p.parquet.part", {"output": "p.parquet"}),
        ("p-0.parquet.part", {"output": "p.parquet", "split_output": 5000}),
        ("saved/state.tdn.previous", {"checkpoint": "saved"}),
    ],
)
def test_a_file_beside_an_output_is_never_the_input(folder, name, options):
    (folder / "saved").mkdir()
    shutil.copy("in.csv", name)
    with pytest.raises(SettingsError, match="overwrite"):
        track(name, **options)
    assert Path(name).read_bytes() == Path("in.csv").read_bytes()


def test_a_file_on_its_way_to_its_place_has_no_name_that_a_user_has(folder):
    for name in ("p.parquet.new", "state.tdn.unfinished"):
        shutil.copy("in.csv", name)
    track("p.parquet.new", output="p.parquet", **QUICK)
    Tracker().save("state.tdn")
    assert set(files_here()) == {
        "in.csv",
        "p.parquet",
        "p.parquet.new",
        "state.tdn",
        "state.tdn.unfinished",
    }


@pytest.mark.parametrize(
    ("option", "name"),
    [("report", "page.html"), ("graph", "g.gexf"), ("stats", "s.json"), ("output", "o.parquet")],
)
def test_a_full_disk_leaves_the_earlier_file(folder, option, name):
    options = {"output": os.devnull, **QUICK, option: name}
    track("in.csv", **options)
    before = files_here()
    with room_for(100), pytest.raises(RunError, match=rf"write .*{name}.*too large. Make room"):
        track("in.csv", **options)
    assert files_here() == before


def test_parquet_is_resumed_after_a_full_disk(folder):
    options = {"output": "out.parquet", "checkpoint": "saved", "checkpoint_every": 0, **QUICK}
    with room_for(100_000), pytest.raises(RunError, match=r"too large\. Make room"):
        track("in.csv", lifetime="window:9", **options)
    assert 0 < Tracker.load("saved").top().step < 3000
    track("in.csv", lifetime="window:9", **options)
    track("in.csv", lifetime="window:9", output="whole.parquet", **QUICK)
    assert Path("out.parquet").read_bytes() == Path("whole.parquet").read_bytes()


def with_closed(redirection, *arguments):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *COMMAND, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("command", ["track", "inspect"])
def test_results_for_a_closed_standard_output(folder, command):
    done = with_closed(">&-", command, "in.csv")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "Standard output is closed" in done.stderr


def test_a_run_needs_no_stream_that_it_does_not_use(folder):
    options = ("track", "in.csv", "--format", "jsonl")
    assert with_closed("2>&-", *options).stdout == undisturbed()
    done = with_closed("<&- >&- 2>&-", *options, "-o", "out.jsonl", "--checkpoint", "saved")
    assert (done.returncode, (folder / "out.jsonl").read_text()) == (0, undisturbed())
    assert (folder / "saved/lock").read_bytes() == b""
    done = with_closed("2>&-", *options, "-k", "0")
    assert (done.returncode, done.stdout) == (2, "")


def test_a_refusal_shows_values_as_they_were_given(folder):
    command = ("in.csv", "--follow", "--rotated", "in.csv.*", "--checkpoint", "saved", "-o", "out")
    with service(*command, "--missing", "N_A", "--checkpoint-every", 0):
        saved = Path("saved/state.tdn")
        # It is stored with the rules of reading, and again with the place in the log.
        wait_until(lambda: saved.exists() and saved.read_bytes().count(b"N_A") > 1)
    refusal = tdn_ray("track", *command, "--missing", "N-A", "--split-targets", "_", status=2)
    assert "missing N_A (now N-A), split-targets None (now _)" in refusal.stderr


ORDINARY = ["a\xa0b", "می\u200cخواهم", "a\nb", "a\\nb", "a\tb", "a\r\nb", "DOM\\x", '"a', "\u202ea"]


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_per_seed_labels_are_the_datas(delimiter, tmp_path):
    path = tmp_path / ("out.csv" if delimiter == "," else "out.tsv")
    options = {"algorithm": "greedy", "k": 99, "step": 1, "per_seed": True, "output": path}
    track([(label, number, 1) for number, label in enumerate(ORDINARY)], **options)
    assert list(pd.read_csv(path, sep=delimiter)["seed"])[: len(ORDINARY)] == ORDINARY


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_no_two_labels_become_one_and_no_control_character_is_written(delimiter, tmp_path):
    rng = random.Random(7)
    parts = ["\\", "x1b", "\x1b", "\0", "ud800", "\x9b", "\n", "n", "'", "="]
    labels = sorted({"".join(rng.choices(parts, k=rng.randint(1, 4))) for _ in range(180)})
    options = {"algorithm": "greedy", "k": len(labels), "step": 1, "per_seed": True}
    options["literal"] = True  # some labels differ only by a line end at their own end
    pages = []
    for path in (tmp_path / "out.jsonl", tmp_path / ("out.csv" if delimiter == "," else "out.tsv")):
        track([(label, number, 1) for number, label in enumerate(labels)], output=path, **options)
        pages.append(report(path, title="the same")._repr_html_())
    with path.open(newline="") as file:
        cells = [row["seed"] for row in csv.DictReader(file, delimiter=delimiter)]
    assert len(set(cells)) == len(labels) > 100
    assert not set("".join(cells)) & {"\x1b", "\0"}
    assert pages[0] == pages[1]


@pytest.mark.slow
def test_a_report_over_a_long_gap_takes_little_memory(tmp_path):
    rows = [("a", "b", 0), ("a", "c", 4_000_000), ("d", "e", 10**12)]
    options = {
        "step": 1,
        "lifetime": "window:6000000",
        "algorithm": "random",
        "k": 1,
        "candidates": ["a"],
    }
    report([*Tracker().run(rows[:1])]).save(tmp_path / "page.html")  # which imports what it needs
    tracemalloc.start()
    track(rows, report=tmp_path / "page.html", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    page = (tmp_path / "page.html").read_text()
    data = json.JSONDecoder().raw_decode(page[page.index('{"hasDates"') :])[0]
    assert (data["records"], data["peak"]) == (10_000_002, {"time": 4_000_000, "spread": 3})
    assert peak < 200 << 20  # all the records would take 400 MB
