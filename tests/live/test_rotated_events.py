"""The file of `--events` may be rotated, while the run goes on or while it is down."""

import shutil
from pathlib import Path

import pytest
from support.command import service, tdn_ray, wait_until
from support.live import append, lines_in

pytestmark = pytest.mark.usefixtures("in_empty_folder")

EVENTS = Path("events.jsonl")
OPTIONS = ("--algorithm", "greedy", "-k", 1, "--lifetime", "window:1", "-o", "out.jsonl")
COMMAND = ("log", *OPTIONS, "--events", EVENTS, "--checkpoint", "saved")


def rename(part):
    EVENTS.rename(part)


def rename_and_create(part):
    EVENTS.rename(part)
    EVENTS.touch()


def copy_and_truncate(part):
    shutil.copy(EVENTS, part)
    EVENTS.write_text("")


def add_leader(number):
    """Add a row whose source leads for a step, and wait until its entry has been written."""
    append((f"u{number}", "x", number))
    wait_until(lambda: f"u{number}" in [each["seed"] for each in lines_in(EVENTS)])


def entries(*paths):
    events = [each for path in paths for each in lines_in(path)]
    return [each["step"] for each in events if each["event"] == "entered"]


@pytest.mark.parametrize("rotate", [rename, rename_and_create, copy_and_truncate])
def test_every_event_is_in_one_part(rotate):
    Path("log").write_text("source,target,time\n")
    for first in (1, 4):
        with service(*COMMAND, "--follow") as process:
            add_leader(first)
            rotate(f"part{first}")
            add_leader(first + 1)
            add_leader(first + 2)
            process.terminate()
            process.join()
            assert process.exitcode == 130
        rotate(f"part{first + 1}")
    assert entries("part1", "part2", "part4", "part5") == [1, 2, 3, 4, 5, 6]
    assert "Another program" not in Path("2").read_text()


def test_a_crash_between_a_rotation_and_the_next_save():
    Path("log").write_text("source,target,time\nu1,x,1\n")
    tdn_ray("track", *COMMAND)
    Path("2").touch()
    with service(*COMMAND, "--follow"):
        wait_until(lambda: "Resuming" in Path("2").read_text())
        rename("part")
        add_leader(2)
    append(("u3", "x", 3))
    tdn_ray("track", *COMMAND)
    assert entries("part", EVENTS) == [1, 2, 3]


def test_another_file_in_its_place_is_left_alone():
    Path("log").write_text("source,target,time\nu1,x,1\nu2,x,2\n")
    tdn_ray("track", *COMMAND)
    EVENTS.write_text("my notes\n")
    assert "does not hold" in tdn_ray("track", *COMMAND, status=2).stderr
    assert EVENTS.read_text() == "my notes\n"
    mistyped = [str(each).replace("events.jsonl", "event.jsonl") for each in COMMAND]
    assert "does not hold" in tdn_ray("track", *mistyped, status=2).stderr
