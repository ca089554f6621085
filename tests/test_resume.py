"""`--checkpoint`: however a run ends, running it again leaves an undisturbed run's output."""

import json
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from command import start, tdn_ray, wait_until

# Runs `track` again and again in forks of one process, which saves starting Python each time. Each
# fork gets SIGKILL at its nth write, sync or rename of an answer or a checkpoint.
CRASHES = """
import io, os, signal, sys
from tdn_ray.cli import job, main
from tdn_ray.engines import local

fuses, sys.argv[1:] = sys.argv[1].split(), sys.argv[2:]
local.compile_kernels(sys.argv[-1])
local.LocalEngine.largest_piece = 60

def burn(frame, event, call):
    global fuse
    if event == "c_call" and frame.f_code.co_name in ("save", "_send", "mark", "replace"):
        if call.__name__ in ("write", "flush", "fsync", "replace") and not (fuse := fuse - 1):
            if call.__name__ == "flush":  # leave part of what was to be written
                call(), call.__self__.truncate(max(0, call.__self__.tell() - 9))
            os.kill(os.getpid(), signal.SIGKILL)

for fuse in map(int, fuses):
    if not os.fork():
        sys.setprofile(burn)
        main.main()
    assert os.wait()[1] == signal.SIGKILL
"""


@pytest.fixture(scope="module")
def rows():
    return tdn_ray("generate", "-n", 3000, "--nodes", 300, "--tenure", 900).stdout.splitlines(True)


@pytest.fixture
def folder(tmp_path, rows, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("".join(rows))
    return tmp_path


def track(*options, source="in.csv", output="out.jsonl", **more):
    return tdn_ray("track", source, "--checkpoint", "saved", "--output", output, *options, **more)


def undisturbed(*options, form="jsonl"):
    return tdn_ray("track", "in.csv", "--format", form, *options).stdout


@pytest.mark.parametrize("algorithm", ["hist", "basic", "sieve", "anchored", "greedy"])
def test_sigkill_at_many_points(folder, algorithm):
    options = {"hist": ("--step", 3), "sieve": ("--batch", 7, "--every", 2)}.get(algorithm, ())
    options += ("--changes-only",) if algorithm == "greedy" else ()
    options += ("--algorithm", algorithm)
    fuses = random.Random(algorithm).sample(range(1, 25), 12)
    command = ["track", "in.csv", "--checkpoint", "saved", "--checkpoint-every", 0, "-o", "out.csv"]
    crashes = [sys.executable, "-c", CRASHES, " ".join(map(str, fuses)), *command, *options]
    done = subprocess.run(list(map(str, crashes)), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "Resuming" in track(*options, output="out.csv").stderr
    assert (folder / "out.csv").read_text() == undisturbed(*options, form="csv")


def test_from_one_process_to_ray_and_back_as_the_file_grows(folder, rows):
    options = ("--step", 70, "--lifetime", "halflife:8", "--every", 2)
    for length, engine in ((1000, ()), (2100, ("--workers", 2, "--shards", 3)), (None, ())):
        (folder / "in.csv").write_text("".join(rows[:length]))
        track(*options, *engine)
        assert (folder / "out.jsonl").read_text() == undisturbed(*options)


@pytest.mark.parametrize("steps", [("--batch", 1), ("--step", "70s", "--lifetime", "window:7m")])
def test_a_pipe_is_replayed_or_continued(folder, rows, steps):
    track(*steps, source="-", input="".join(rows[:501]))
    assert "500 interactions" in track(*steps, source="-", input="".join(rows[:2001])).stderr
    track(*steps, "--continues", source="-", input="".join(rows[2001:2003]))
    track(*steps, "--continues", source="-", input="".join(rows[2003:2500]))
    track(*steps, "--continues", source="-", input="".join(rows[2003:]))  # the same, grown
    assert (folder / "out.jsonl").read_text() == undisturbed(*steps)


def test_a_version_1_run_is_resumed(folder):
    """It stopped in mid-step, after 200 of the 400 rows. Never write its files again."""
    shutil.copytree(Path(__file__).parent / "checkpoints/version-1-run", "saved")
    shutil.copy("saved/in.csv", folder)
    options = ("-k", 3, "--step", 7, "--lifetime", "halflife:4", "--changes-only")
    assert "200 interactions read" in track(*options, output="saved/out.csv").stderr
    assert (folder / "saved/out.csv").read_text() == undisturbed(*options, form="csv")


def test_a_continuation_may_state_the_time_unit_that_was_inferred(folder):
    options, later = ("--step", "1h", "--continues"), "b,c,40000\nc,d,50000\n"
    track(*options[:2], source="-", input="a,b,1\n")
    assert "--time-unit" in track(*options, source="-", input=later, status=2).stderr
    refusal = track(*options, "--time-unit", "ms", source="-", input=later, status=2)
    assert "time-unit s (now ms)" in refusal.stderr
    track(*options, "--time-unit", "s", source="-", input=later)
    assert json.loads((folder / "out.jsonl").read_text().splitlines()[-1])["step"] == 14


def test_refusals_change_nothing(folder, rows):
    track("--limit", 500)
    before = (folder / "out.jsonl").read_bytes()
    (folder / "edited.csv").write_text("".join(rows).replace(",100\n", "0,100\n"))
    (folder / "other.jsonl").write_text("other")
    assert "k 10 (now 5)" in track("-k", 5, status=2).stderr
    assert "every 1 (now 9)" in track("--every", 9, status=2).stderr
    assert "does not begin with" in track(source="edited.csv", status=2).stderr
    assert "does not begin with" in track("--reverse", status=2).stderr
    assert "begins before" in track("--continues", source="-", input=rows[9], status=2).stderr
    assert "no checkpoint" in track("--continues", "--checkpoint", "typo", status=2).stderr
    assert "does not hold" in track(output="other.jsonl", status=2).stderr
    assert (folder / "out.jsonl").read_bytes() == before
    assert (folder / "other.jsonl").read_text() == "other"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_following_a_file_until_a_signal(folder, rows, number):
    (folder / "in.csv").write_text("".join(rows[:101]) + rows[101][:-3])
    output = folder / "out.jsonl"
    command = ("track", "in.csv", "--follow", "--checkpoint", "saved", "--output", output)
    with start(*command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: output.exists() and output.read_text().count("\n") == 100)
            assert "Another tdn-ray" in track(status=2).stderr
            with (folder / "in.csv").open("a") as file:
                file.write("".join([rows[101][-3:], *rows[102:201]]))
            wait_until(lambda: output.read_text().count("\n") == 200)
        finally:
            process.send_signal(number)
        assert "Stopped and saved after step 200" in process.stderr.read()
    assert process.returncode == 130
    (folder / "in.csv").write_text("".join(rows))
    track()
    assert output.read_text() == undisturbed()


def test_a_signal_in_the_thick_of_the_work(folder):
    output, options = folder / "out.jsonl", ("--algorithm", "basic", "--lifetime", "window:900")
    with start("track", "in.csv", "--checkpoint", "saved", "-o", output, *options) as process:
        wait_until(lambda: output.exists() and output.stat().st_size)
        process.terminate()
    assert process.returncode == 130
    assert f"after step {len(output.read_text().splitlines()):,} " in track(*options).stderr
    assert output.read_text() == undisturbed(*options)


@pytest.mark.parametrize("header", ["", "boss,employee,second\n"])
def test_each_answer_comes_before_the_next_line_is_sent(header):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with start("track", "-", "--format", "jsonl", "--algorithm", "anchored", **pipes) as process:
        print(header, end="", file=process.stdin, flush=True)
        for step in range(1, 30):
            print(f"n{step},n{step + 1},{step}", file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["step"] == step
    assert process.returncode == 0


def test_changes_only(folder):
    records = [json.loads(line) for line in undisturbed().splitlines()]
    pairs = zip([{"seeds": [None]}, *records], records, strict=False)
    changes = [now for before, now in pairs if set(now["seeds"]) != set(before["seeds"])]
    assert [json.loads(line) for line in undisturbed("--changes-only").splitlines()] == changes
    assert 10 < len(changes) < len(records)


def test_a_full_disk_for_the_answers(folder):
    assert "No space left" in tdn_ray("track", "in.csv", "-o", "/dev/full", status=1).stderr
    assert "No space left" in tdn_ray("generate", "-o", "/dev/full", status=1).stderr
