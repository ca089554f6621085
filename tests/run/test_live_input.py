"""Pipes and followed files: answers come at once, and rotating a file loses no row unnoticed."""

import json
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from support.command import start, tdn_ray, track, undisturbed, wait_until

from tdn_ray import InputError
from tdn_ray.sources.transport import arriving


@contextmanager
def following(*options):
    command = ("track", "in.csv", "--follow", "--checkpoint", "saved", "-o", "out.jsonl", *options)
    with start(*command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_answers(folder, count):
    output = folder / "out.jsonl"
    wait_until(lambda: output.exists() and output.read_text().count("\n") == count)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_following_a_file_until_a_signal(folder, rows, number):
    (folder / "in.csv").write_text("".join(rows[:101]) + rows[101][:-3])
    with following("--skip-bad-rows", "--stats", "stats.json") as process:
        wait_for_answers(folder, 100)
        assert "Another tdn-ray" in track(status=2).stderr
        with (folder / "in.csv").open("a") as file:
            file.write("".join([rows[101][-3:], *["junk\n"] * 9, *rows[102:201]]))
        wait_for_answers(folder, 200)
        process.send_signal(number)
        notices = process.stderr.read()
        assert process.wait() == 130
    assert "Stopped and saved after step 200" in notices
    assert "Bad rows skipped in in.csv: 9." in notices
    stats = json.loads((folder / "stats.json").read_text())
    assert (stats["rows"], stats["bad_rows"]) == (209, 9)
    (folder / "in.csv").write_text("".join(rows))
    track()
    assert (folder / "out.jsonl").read_text() == undisturbed()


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


def test_a_rotation_by_the_steps_that_its_message_gives(folder, rows):
    expected, log = undisturbed("--limit", 400), folder / "in.csv"
    (folder / "in.2").write_text("from,before,0\n")
    log.write_text("".join(rows[:101]))
    with following() as process, log.open("a", buffering=1) as writer:
        wait_for_answers(folder, 100)
        log.rename("in.1")
        log.write_text("".join(rows[301:401]))
        writer.writelines(rows[101:201])
        assert "run again with --rotated" in process.stderr.read()
        assert "does not begin with" in track("--follow", status=2).stderr
        writer.writelines(rows[201:301])
    shutil.copytree("saved", "also")
    shutil.copy("out.jsonl", "also")
    with following("--rotated", "in.*"):
        wait_for_answers(folder, 400)
    assert (folder / "out.jsonl").read_text() == expected
    for part in (("in.1",), ("in.csv", "--continues")):
        tdn_ray("track", *part, "--checkpoint", "also", "-o", "also/out.jsonl")
    assert (folder / "also/out.jsonl").read_text() == expected


@pytest.mark.parametrize("rewritten", [b"", b"c,d\n", b"c,d\ne,f\n"])
def test_a_followed_file_that_is_written_anew(tmp_path, rewritten):
    (path := tmp_path / "in.csv").write_bytes(b"a,b\n")
    with path.open("rb") as file:
        buffers = arriving.followed_buffers(file, path, 100)
        assert next(buffers) == b"a,b\n"
        path.write_bytes(rewritten)
        with pytest.raises(InputError, match="cut short or rewritten"):
            next(buffers)


def test_a_renamed_file_is_read_until_its_writer_has_left_it(tmp_path):
    with (path := tmp_path / "in.csv").open("wb", buffering=0) as writer, path.open("rb") as file:
        buffers = arriving.followed_buffers(file, path, 100)
        path.rename(tmp_path / "in.1")
        assert next(buffers) == b""
        writer.write(b"a,b\n")
        assert next(buffers) == b"a,b\n"
