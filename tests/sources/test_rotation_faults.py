"""What rotation can do to lose or repeat rows. Each row is read once, or the run stops."""

import bz2
import gzip
import lzma
import os
import shutil
from pathlib import Path

import pytest
from support.following import Follower, no_waiting  # noqa: F401
from support.logs import HEADER, LogWriter, compress, events, line, text

from tdn_ray import InputError
from tdn_ray.sources.transport.survey import Surveyor

pytestmark = pytest.mark.usefixtures("no_waiting")
ROWS = events(3, 6000)
PACKERS = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress}

# A part is known by its first 16 KB, and 2,000 rows are more than that.
short_and_long = pytest.mark.parametrize("count", [20, 2000])
running_and_down = pytest.mark.parametrize("was_down", [False, True])


def following(count):
    """Return a writer that has written this many rows, and a follower that has read them."""
    writer = LogWriter("log")
    writer.write(text(ROWS[:count]))
    follower = Follower()
    assert follower.catch_up() == ROWS[:count]
    return writer, follower


def write_part(name, rows):
    Path(name).write_bytes(HEADER + text(rows))


@short_and_long
@running_and_down
@pytest.mark.parametrize("has_new_header", [False, True])
def test_rows_added_to_a_renamed_part_that_is_then_compressed(count, was_down, has_new_header):
    writer, follower = following(count)
    writer.move_away()
    if has_new_header:
        Path("log").write_bytes(HEADER)
    follower.catch_up()
    writer.write(text(ROWS[count : count + 7]))
    writer.compress()
    write_part("log", ROWS[count + 7 : count + 20])
    if was_down:
        follower.restart()
    assert follower.catch_up() == ROWS[: count + 20]


@short_and_long
def test_rows_added_to_a_part_after_compression_has_deleted_it(count):
    writer, follower = following(count)
    writer.move_away()
    follower.catch_up()
    writer.compress()
    writer.write(text(ROWS[count : count + 7]))
    writer.reopen()
    writer.write(text(ROWS[count + 7 : count + 20]))
    assert follower.catch_up() == ROWS[: count + 20]
    follower.restart()
    assert follower.catch_up() == ROWS[: count + 20]


@short_and_long
def test_an_archive_that_is_added_to(count):
    write_part("log.1", ROWS[:count])
    archive = compress("log.1")
    follower = Follower()
    follower.catch_up()
    with archive.open("ab") as file:
        file.write(gzip.compress(text(ROWS[count : count + 7])))
    assert follower.catch_up() == ROWS[: count + 7]


@short_and_long
@pytest.mark.parametrize("name", ["log.1.gz", "log.1.old"])
def test_two_parts_whose_names_differ_by_a_suffix(count, name):
    Path(name).write_bytes(gzip.compress(HEADER + text(ROWS[:count])))
    write_part("log.1", ROWS[count : 2 * count])
    write_part("log", ROWS[2 * count : 3 * count])
    assert Follower().catch_up() == ROWS[: 3 * count]


@short_and_long
def test_an_archive_that_has_more_than_the_file_it_is_named_after(count):
    Path("log.1.gz").write_bytes(gzip.compress(HEADER + text(ROWS[: count + 7])))
    write_part("log.1", ROWS[:count])
    write_part("log", ROWS[count + 7 : count + 20])
    assert Follower().catch_up() == ROWS[: count + 20]


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("size", [0, 1, 12, 3000, -4])
def test_a_part_that_is_half_compressed(suffix, size):
    write_part("log.1", ROWS[:2000])
    write_part("log", ROWS[2000:2020])
    packed = PACKERS[suffix](Path("log.1").read_bytes())
    archive = Path(f"log.1.{suffix}")
    archive.write_bytes(packed[:size])
    follower = Follower()
    assert follower.catch_up() == ROWS[:2020]
    archive.write_bytes(packed)
    assert follower.catch_up() == ROWS[:2020]
    Path("log.1").unlink()
    assert follower.catch_up() == ROWS[:2020]


def test_a_cut_off_archive_of_other_rows_is_not_taken_for_one_in_the_making():
    Path("log.1.gz").write_bytes(gzip.compress(HEADER + text(ROWS[:2000]))[:-500])
    write_part("log.1", ROWS[2000:2020])
    with pytest.raises(InputError, match=r"log\.1\.gz is cut off or damaged"):
        Follower().catch_up()


@pytest.mark.parametrize(("count", "copied"), [(20, 10), (2000, 10), (2000, 1500)])
@pytest.mark.parametrize("is_packed", [False, True])
def test_an_old_copy_does_not_stand_for_a_part_that_is_gone(count, copied, is_packed):
    writer, follower = following(count)
    write_part("log.old", ROWS[:copied])
    if is_packed:
        compress("log.old")
    writer.write(text(ROWS[count : count + 7]))
    writer.rename()
    writer.write(text(ROWS[count + 7 : count + 20]))
    Path("log.1").unlink()
    follower.restart()
    with pytest.raises(InputError, match=r"is gone.*log\.old.* is only a copy.*--continues"):
        follower.catch_up()
    follower.restart(may_have_gap=True)
    assert follower.catch_up() == ROWS[:count] + ROWS[count + 7 : count + 20]


def test_an_old_copy_does_not_stand_for_a_log_that_is_emptied():
    writer, follower = following(20)
    write_part("log.old", ROWS[:10])
    os.utime("log.old", (0, 0))
    writer.write(text(ROWS[20:27]))
    write_part("log", ROWS[27:40])
    with pytest.raises(InputError, match="is gone"):
        follower.catch_up()


def test_a_renamed_part_that_goes_before_the_writer_has_left_it():
    writer, follower = following(20)
    writer.move_away()
    follower.catch_up()
    writer.write(text(ROWS[20:27]))
    Path("log.1").unlink()
    follower.restart()
    with pytest.raises(InputError, match="is gone"):
        follower.catch_up()


def test_a_part_that_goes_while_an_earlier_one_is_read():
    for number, name in enumerate(["log.2", "log.1", "log"]):
        write_part(name, ROWS[2000 * number : 2000 * number + 2000])
    follower = Follower()
    follower.read_batch()
    Path("log.1").unlink()
    with pytest.raises(InputError, match=r"log\.1 has gone before it was read"):
        follower.catch_up()


def test_going_on_after_one_gap_does_not_excuse_the_next():
    _, follower = following(20)
    write_part("log", ROWS[20:40])
    follower.restart(may_have_gap=True)
    assert follower.catch_up() == ROWS[:40]
    write_part("log", ROWS[50:70])
    with pytest.raises(InputError, match="is gone"):
        follower.catch_up()


def test_half_a_line_before_a_gap_is_not_joined_to_the_next_row():
    writer, follower = following(20)
    writer.write(b"half")
    follower.catch_up()
    Path("log").write_bytes(text(ROWS[30:40]))
    follower.restart(may_have_gap=True)
    assert follower.catch_up() == ROWS[:20] + ROWS[30:40]


@pytest.mark.parametrize(("count", "copied"), [(20, 10), (2000, 10), (2000, 1500), (2000, 2000)])
@running_and_down
def test_a_copy_is_not_read_again_even_when_its_original_has_gone(count, copied, was_down):
    writer, follower = following(count)
    writer.rename()
    writer.write(text(ROWS[count : count + 20]))
    follower.catch_up()
    write_part("log.old", ROWS[:copied])
    if was_down:
        follower.restart()
    assert follower.catch_up() == ROWS[: count + 20]
    Path("log.1").unlink()
    compress("log.old")
    follower.restart()
    assert follower.catch_up() == ROWS[: count + 20]


@short_and_long
def test_a_copy_that_was_whole_when_it_was_made(count):
    writer, follower = following(count)
    shutil.copy("log", "log.old")
    follower.catch_up()
    writer.write(text(ROWS[count : count + 7]))
    writer.rename()
    writer.write(text(ROWS[count + 7 : count + 20]))
    follower.catch_up()
    Path("log.1").unlink()
    follower.restart()
    assert follower.catch_up() == ROWS[: count + 20]


@pytest.mark.parametrize("rows", [ROWS[:1500] + ROWS[3000:3100], ROWS[:1500] + ROWS[3000:4000]])
def test_a_file_that_begins_like_a_part_and_then_differs(rows):
    writer, follower = following(2000)
    writer.rename()
    follower.catch_up()
    write_part("log.other", rows)
    with pytest.raises(InputError, match=r"log\.other begins like a part.*move it away"):
        follower.catch_up()


@running_and_down
def test_late_rows_of_an_old_part_do_not_split_a_line_of_the_log(was_down):
    write_part("log.1", ROWS[:20])
    write_part("log", ROWS[30:40])
    with Path("log").open("ab", buffering=0) as log, Path("log.1").open("ab", buffering=0) as old:
        log.write(line(ROWS[40])[:2])
        follower = Follower(late="now")
        follower.catch_up()
        old.write(text(ROWS[20:30]))
        if was_down:
            follower.restart(late="now")
        follower.catch_up()
        log.write(line(ROWS[40])[2:] + text(ROWS[41:50]))
    ends = [row[:2] for row in follower.catch_up()]
    assert sorted(ends) == sorted(row[:2] for row in ROWS[:50])


def test_the_rest_of_a_line_that_comes_after_the_run_has_left_its_part():
    row = line(ROWS[20])
    Path("log.1").write_bytes(HEADER + text(ROWS[:20]) + row[:1])
    write_part("log", ROWS[21:40])
    follower = Follower(skip_bad_rows=True, late="now")
    follower.catch_up()
    with Path("log.1").open("ab") as old:
        old.write(row[1:])
    with pytest.raises(InputError, match=r"log\.1 ended in the middle of a line"):
        follower.catch_up()


def test_a_compressed_copy_from_a_writer_that_keeps_its_place():
    with Path("log").open("wb", buffering=0) as file:
        file.write(HEADER + text(ROWS[:20]))
        follower = Follower()
        for part in (1, 2):
            follower.catch_up()
            compress(shutil.copy("log", f"log.{part}"))
            file.truncate(0)
            file.write(text(ROWS[20 * part : 20 * part + 20]))
        assert follower.catch_up() == ROWS[:60]


def test_a_part_without_rows_does_not_upset_the_order_of_the_others():
    write_part("log.b", ROWS[20:40])
    write_part("log.a", ROWS[:20])
    Path("log.c").write_bytes(HEADER)
    for modified, name in enumerate(["log.b", "log.a", "log.c"]):
        os.utime(name, (modified, modified))
    assert Follower().catch_up() == ROWS[:40]


def test_a_part_without_rows_does_not_hide_where_later_parts_begin():
    writer, follower = following(20)
    for _ in range(2):
        writer.rename()
        follower.catch_up()
    writer.write(text(ROWS[20:40])[:-1])
    writer.rename()
    writer.write(text(ROWS[40:60]))
    assert follower.catch_up() == ROWS[:60]
    writer.write(b"junk\n")
    with pytest.raises(InputError, match="log, line 22"):
        follower.catch_up()


def test_older_parts_are_left_out_even_if_the_first_try_with_rotated_failed():
    write_part("log.2", ROWS[:20])
    write_part("log", ROWS[20:40])
    follower = Follower(rotated=None)
    while not follower.state:
        follower.read_batch()
    Path("log").rename("elsewhere")
    write_part("log", ROWS[40:60])
    follower.restart()
    with pytest.raises(InputError, match="is gone"):
        follower.catch_up()
    Path("elsewhere").rename("log.1")
    follower.restart()
    assert follower.catch_up() == ROWS[20:60]


def test_a_restart_does_not_unpack_the_archives_that_have_been_read():
    rows = events(4, 40_000)
    write_part("log.1", rows[:-20])
    archive = compress("log.1")
    write_part("log", rows[-20:])
    follower = Follower()
    follower.catch_up()
    with archive.open("r+b") as file:
        file.seek(-10_000, os.SEEK_END)
        file.write(b"damage that only unpacking would find")
    follower.restart()
    assert follower.catch_up() == rows


def test_a_young_log_that_is_copied_and_emptied_just_as_it_is_opened(monkeypatch):
    """The rotation must fall between a survey and the next read, where only a patch can put it."""
    writer, follower = following(20)
    writer.rename()
    survey = Surveyor.survey

    def survey_and_rotate(self, open_file):
        found = survey(self, open_file)
        monkeypatch.setattr(Surveyor, "survey", survey)
        writer.write(text(ROWS[20:30]))
        writer.copy_and_truncate()
        writer.write(text(ROWS[30:40]))
        return found

    monkeypatch.setattr(Surveyor, "survey", survey_and_rotate)
    assert follower.catch_up() == ROWS[:40]


@pytest.mark.parametrize("earlier_label", ["e", "é"])  # the second settles the encoding
def test_half_a_character_before_a_gap_does_not_spoil_the_next_row(earlier_label):
    writer, follower = following(20)
    row = (earlier_label, *ROWS[20][1:])
    writer.write(text([row]) + "é".encode()[:1])
    follower.catch_up()
    Path("log").write_bytes(text(ROWS[30:40]))
    follower.restart(may_have_gap=True)
    assert follower.catch_up() == [*ROWS[:20], row, *ROWS[30:40]]
