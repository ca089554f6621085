"""Following a log across rotation, a step at a time."""

import gzip
import random
import shutil
from itertools import pairwise
from pathlib import Path

import pytest
from support.following import Follower, no_waiting  # noqa: F401
from support.logs import HEADER, LogWriter, events, line, text

from tdn_ray import InputError, SettingsError, read_interactions
from tdn_ray.system.prefix import Prefix

pytestmark = pytest.mark.usefixtures("no_waiting")
ROWS = events(3, 6000)


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_rotations_and_restarts(seed):
    rng = random.Random(seed)
    writer = LogWriter("log", repeats_header=seed % 2 == 1)
    follower = Follower()
    written = 0
    for _ in range(12):
        count = rng.choice((0, 0, 12, 30, 1100))
        if not written:  # the first part must have rows
            count += 12
        writer.write(text(ROWS[written : written + count]))
        written += count
        rotate = rng.choice((writer.rename, writer.copy_and_truncate, None))
        if rotate:
            rotate()
        writer.compress(newest=rng.choice((1, 2, 99)))
        if rng.random() < 0.4:
            assert follower.catch_up() == ROWS[:written]
            if rng.random() < 0.5:
                follower.restart()
    assert follower.catch_up() == ROWS[:written]


@pytest.mark.parametrize("names", ["log.1 log.2 log.3", "log.c log.a log.b"])
def test_parts_go_by_their_times_and_not_their_names(names):
    oldest_first = [*names.split(), "log"]
    for part in (3, 2, 1, 0):  # so that the files' own times mislead too
        rows = ROWS[20 * part : 20 * part + 20]
        Path(oldest_first[part]).write_bytes(HEADER + text(rows))
    assert Follower().catch_up() == ROWS[:80]


@pytest.mark.parametrize("cut", range(1, len(line(ROWS[20])) + 1))
@pytest.mark.parametrize("rotation", ["rename", "copy_and_truncate"])
def test_a_line_that_rotation_cuts_in_two(cut, rotation):
    writer = LogWriter("log", repeats_header=False)
    follower = Follower()
    writer.write(text(ROWS[:20]) + line(ROWS[20])[:cut])
    follower.catch_up()
    getattr(writer, rotation)()
    writer.write(line(ROWS[20])[cut:] + text(ROWS[21:40]))
    assert follower.catch_up() == ROWS[:40]


@pytest.mark.parametrize("header", [b"", HEADER])
def test_a_part_that_lacks_its_last_line_end(header):
    Path("log.1").write_bytes(HEADER + text(ROWS[:20])[:-1])
    Path("log").write_bytes(header + text(ROWS[20:40]))
    assert Follower().catch_up() == ROWS[:40]


@pytest.mark.parametrize("count", [20, 2000])
def test_rows_between_the_copy_and_the_truncation_are_not_read_twice(count):
    writer = LogWriter("log")
    writer.write(text(ROWS[:count]))
    shutil.copy("log", "log.1")
    writer.write(text(ROWS[count : count + 5]))
    follower = Follower()
    assert follower.catch_up() == ROWS[: count + 5]
    Path("log").write_bytes(HEADER + text(ROWS[count + 5 : count + 30]))
    writer.compress()
    assert follower.catch_up() == ROWS[: count + 30]


def test_a_writer_that_keeps_its_place_after_a_truncation():
    with Path("log").open("wb", buffering=0) as file:
        file.write(HEADER + text(ROWS[:20]))
        follower = Follower()
        follower.catch_up()
        for part in (1, 2):
            shutil.copy("log", f"log.{part}")
            file.truncate(0)
            follower.catch_up()
            file.write(text(ROWS[20 * part : 20 * part + 20]))
        assert follower.catch_up() == ROWS[:60]


def test_a_writer_that_is_slow_to_leave_the_renamed_file():
    with Path("log").open("wb", buffering=0) as file:
        file.write(HEADER + text(ROWS[:20]))
        follower = Follower()
        follower.catch_up()
        Path("log").rename("log.1")
        Path("log").touch()
        follower.catch_up()
        file.write(text(ROWS[20:30]))
    Path("log").write_bytes(text(ROWS[30:40]))
    assert follower.catch_up() == ROWS[:40]


def test_a_part_that_is_gone_is_never_passed_over_in_silence(caplog):
    writer = LogWriter("log")
    writer.write(text(ROWS[:20]))
    follower = Follower()
    follower.catch_up()
    writer.rename()
    writer.write(text(ROWS[20:40]))
    Path("log.1").unlink()
    follower.restart()
    with pytest.raises(InputError, match=r"is gone.*--continues"):
        follower.catch_up()
    follower.restart(may_have_gap=True)
    assert follower.catch_up() == ROWS[:40]
    assert "Going on without" in caplog.text


def test_faults_name_the_part_and_its_line():
    Path("log.2").write_bytes(HEADER + text(ROWS[:20]))
    Path("log.1.gz").write_bytes(gzip.compress(HEADER + text(ROWS[20:23]) + b"junk\n"))
    Path("log").write_bytes(b"target,source,time\n" + text(ROWS[23:30]))
    with pytest.raises(InputError, match=r"log.1.gz, line 5: 1 field"):
        Follower().catch_up()
    follower = Follower(skip_bad_rows=True)
    with pytest.raises(InputError, match="log has other columns"):
        follower.catch_up()
    Path("log.1.gz").write_bytes(Path("log.1.gz").read_bytes()[:-20])
    with pytest.raises(InputError, match="cut off or damaged"):
        Follower().catch_up()


def test_it_needs_a_followed_file():
    with pytest.raises(SettingsError, match="goes with --follow"):
        read_interactions("log", rotated="log.*")
    with pytest.raises(SettingsError, match="not one"):
        read_interactions("-", rotated="log.*", follow=True)


@pytest.mark.parametrize("length", [0, 5000, 2**20, 5_000_001])
def test_a_prefix_does_not_depend_on_the_buffers(length):
    rng = random.Random(length)
    data = rng.randbytes(length)
    Path("log").write_bytes(data + b"more")
    cuts = sorted(rng.randint(0, length) for _ in range(40))
    prefix = Prefix()
    for start, end in pairwise([0, *cuts, length]):
        prefix = prefix.after(data[start:end])
    assert prefix == Prefix().after(data)
    with Path("log").open("r+b", buffering=0) as file:
        assert prefix.is_start_of(file.fileno())
        file.seek(length // 2)
        damage = bytes(length // 100)
        file.write(damage)
        is_intact = not damage
        assert prefix.is_start_of(file.fileno()) == is_intact


def test_a_log_that_was_emptied_and_has_the_same_bytes_at_our_place():
    repeats = [("a", "b", 3)] * 100
    Path("log").write_bytes(HEADER + text([("c", "d", 2), *repeats]))
    follower = Follower()
    follower.catch_up()
    shutil.copy("log", "log.1")
    Path("log").write_bytes(HEADER + text([("e", "f", 3), *repeats, *repeats]))
    assert follower.catch_up() == [("c", "d", 2), *repeats, ("e", "f", 3), *repeats, *repeats]
