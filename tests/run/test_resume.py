"""`--checkpoint`: however a run ends, running it again leaves an undisturbed run's output."""

import json
import os
import random
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from support.command import WITH_SUPPORT, start, tdn_ray, track, undisturbed, wait_until

from tdn_ray import SettingsError, Tracker
from tdn_ray.run.checkpoints import folder_to_ourselves

# Runs `track` again and again in forks of one process, which saves starting Python each time. Each
# fork gets SIGKILL at its nth write, sync or rename of an answer or a checkpoint.
CRASHES = """
import io, os, signal, sys
import support.warm
from tdn_ray.cli import main
from tdn_ray.engines import graph_host
from tdn_ray.engines.rows import host as row_host

crash_points, sys.argv[1:] = sys.argv[1].split(), sys.argv[2:]
graph_host.GraphHost.largest_piece = 60
row_host.RowHost.largest_piece = 60

def changes_a_file(call):
    if isinstance(getattr(call, "__self__", None), io.BufferedWriter):
        return call.__name__ in ("write", "flush", "truncate")
    return call in (os.fsync, os.pwrite, os.unlink, os.replace, os.rename, os.truncate)

def count_down(frame, event, call):
    global calls_left
    if event == "c_call" and changes_a_file(call) and not (calls_left := calls_left - 1):
        if call.__name__ == "flush":  # leave part of what was to be written
            call(), call.__self__.truncate(max(0, call.__self__.tell() - 9))
        os.kill(os.getpid(), signal.SIGKILL)

for calls_left in map(int, crash_points):
    if not os.fork():
        sys.setprofile(count_down)
        main.main()
    assert os.wait()[1] == signal.SIGKILL
"""


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["hist", "basic", "sieve", "anchored", "greedy", "fade"])
def test_sigkill_at_many_points(folder, algorithm):
    options = {"hist": ("--step", 3), "sieve": ("--batch", 7, "--every", 2)}.get(algorithm, ())
    options += ("--changes-only",) if algorithm == "greedy" else ()
    fade = ("--lifetime", "fade:30", "--chance", 0.2)
    options += fade if algorithm == "fade" else ("--algorithm", algorithm)
    crash_points = random.Random(algorithm).sample(range(1, 25), 12)
    command = ["track", "in.csv", "--checkpoint", "saved", "--checkpoint-every", 0, "-o", "out.csv"]
    crashes = [sys.executable, "-c", CRASHES, " ".join(map(str, crash_points)), *command, *options]
    environment = os.environ | {"PYTHONPATH": WITH_SUPPORT}
    done = subprocess.run(
        list(map(str, crashes)), env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert "Resuming" in track(*options, output="out.csv").stderr
    assert (folder / "out.csv").read_text() == undisturbed(*options, form="csv")


@pytest.mark.slow
def test_from_one_process_to_ray_and_back_as_the_file_grows(folder, rows):
    options = ("--step", 70, "--lifetime", "halflife:8", "--every", 2)
    for length, engine in ((1000, ()), (2100, ("--workers", 2, "--shards", 3)), (None, ())):
        (folder / "in.csv").write_text("".join(rows[:length]))
        track(*options, *engine)
        assert (folder / "out.jsonl").read_text() == undisturbed(*options)


def test_refusals_change_nothing(folder, rows):
    track("--limit", 500)
    before = (folder / "out.jsonl").read_bytes()
    (folder / "edited.csv").write_text("".join(rows).replace(",100\n", "0,100\n"))
    (folder / "other.jsonl").write_text("other")
    assert "k 10 (now 5)" in track("-k", 5, status=2).stderr
    assert "every 1 (now 9)" in track("--every", 9, status=2).stderr
    assert "does not begin with" in track(source="edited.csv", status=2).stderr
    assert "reverse False (now True)" in track("--reverse", status=2).stderr
    assert "--limit counts" in track("--limit", 400, status=2).stderr
    assert "begins before" in track("--continues", source="-", input=rows[9], status=2).stderr
    mistyped = ("in.csv", "--continues", "--checkpoint", "typo", "--output", "out.jsonl")
    assert "no checkpoint" in tdn_ray("track", *mistyped, status=2).stderr
    assert "does not hold" in track(output="other.jsonl", status=2).stderr
    assert (folder / "out.jsonl").read_bytes() == before
    assert (folder / "other.jsonl").read_text() == "other"


def test_a_signal_in_the_thick_of_the_work(folder):
    output, options = folder / "out.jsonl", ("--algorithm", "basic", "--lifetime", "window:900")
    with start("track", "in.csv", "--checkpoint", "saved", "-o", output, *options) as process:
        wait_until(lambda: output.exists() and output.stat().st_size)
        process.terminate()
        process.send_signal(signal.SIGINT)  # at once, so it is an echo and does not insist
    assert process.returncode == 130
    assert f"after step {len(output.read_text().splitlines()):,} " in track(*options).stderr
    assert output.read_text() == undisturbed(*options)


def test_a_full_disk_for_the_answers(folder):
    assert "No space left" in tdn_ray("track", "in.csv", "-o", "/dev/full", status=1).stderr
    assert "No space left" in tdn_ray("generate", "-o", "/dev/full", status=1).stderr


@pytest.mark.slow
def test_sigterm_to_every_process_as_a_service_manager_sends_it(folder):
    output, options = folder / "out.jsonl", ("--step", 2, "--lifetime", "window:40")
    command = ("track", "in.csv", "--checkpoint", "saved", "-o", output, *options, "--workers", 1)
    with start(*command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: output.exists() and output.stat().st_size)
        driver = psutil.Process(process.pid)
        for each in (driver, *driver.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                each.terminate()
        notices = process.stderr.read()
    assert process.returncode == 130, notices
    assert f"saved after step {len(output.read_text().splitlines()):,} " in notices
    assert "Recovering" not in notices
    track(*options)
    assert output.read_text() == undisturbed(*options)


@pytest.mark.slow
def test_a_signal_while_nothing_takes_the_answers(folder):
    (folder / "in.csv").write_text("".join(f"{'a' * 9000}{n},b{n}\n" for n in range(200)))
    options = ("--format", "jsonl", "--algorithm", "greedy", "-k", 200, "--batch", 100)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with start("track", "in.csv", *options, **pipes) as process:
        process.stdout.read(1)  # of an answer that is longer than a pipe holds
        process.terminate()
        assert process.wait(100) == 130
        assert "Nothing is taking the answers" in process.stderr.read()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last_line", "options"),
    [
        ("zoë,bob,1700000100\n", ("--step", "5s")),
        ("zoë,bob,1700000100000\n", ("--step", "5s")),
        ("zoë,bob,2024-03-01 10:30:15\n", ("--step", "1h")),
        ('"zoë, z",bob\n', ()),
    ],
)
def test_a_file_may_have_grown_from_any_byte_of_a_line(folder, last_line, options):
    time = last_line.partition("bob")[2].replace("100", "090").replace(":30", ":20")
    whole = f"ann,bob{time}bob,cy{time}cy,di{time}{last_line}".encode()
    for length in range(len(whole) - len(last_line.encode()), len(whole) + 1):
        (folder / "in.csv").write_bytes(whole[:length])
        track(*options, "--algorithm", "greedy")
    assert (folder / "out.jsonl").read_text() == undisturbed(*options, "--algorithm", "greedy")


def test_a_whole_last_line_with_no_end_counts_everywhere(folder, rows):
    (folder / "in.csv").write_text("".join(rows[:101]).rstrip())
    for _ in range(2):
        track()
        assert (folder / "out.jsonl").read_text() == undisturbed()
    assert Tracker.load("saved").top().step == 100
    track("--continues", source="-", input="")
    track()
    assert (folder / "out.jsonl").read_text() == undisturbed()


def test_a_last_line_that_is_left_out_is_reported(folder):
    (folder / "in.csv").write_text("a,b,100\nb,c,101\nc,d,10")
    assert "line 3: this last line seems half written" in track().stderr
    assert len(undisturbed().splitlines()) == 3  # with no checkpoint there is no next run


def test_a_late_policy_covers_a_last_line_with_no_end(folder):
    track("--late", "now", source="-", input="a,b,1\nb,c,5\nc,d,3")
    assert len((folder / "out.jsonl").read_text().splitlines()) == 3


def test_a_late_row_in_a_grown_file(folder):
    (folder / "in.csv").write_text("a,b,1\nb,c,5\n")
    track()
    (folder / "in.csv").write_text(grown := "a,b,1\nb,c,5\nc,d,4\n")
    assert "Sorting may have" in track(status=2).stderr
    track("--late", "now", source="-", input=grown)
    assert json.loads((folder / "out.jsonl").read_text().splitlines()[-1])["spread"] == 4


def test_python_and_a_runs_folder(folder, caplog):
    track("--batch", 7, "--limit", 100)
    tracker = Tracker.load("saved")
    assert "stands at step 14. The 2 interactions after it" in caplog.text
    with folder_to_ourselves(folder / "saved"), pytest.raises(SettingsError, match="Another"):
        tracker.save("saved")
