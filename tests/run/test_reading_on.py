"""A resumed run reads on from its place, with what it had learnt and the rows that it held."""

import json
import signal
import subprocess
from pathlib import Path

import pytest
from support.command import service, start, tdn_ray, track, undisturbed, wait_until
from support.logs import BAD_ROWS, HEADER, START, clean_text, events, line

import tdn_ray as library
from tdn_ray.sources.transport import archives, decoding

STEPS = ("--step", "1m", "--lifetime", "window:1h", "--algorithm", "greedy", "-k", 2)
JITTERED = events(5, 600, jitter=3)


def written():
    return Path("out.jsonl").read_text()


def piped(rows):
    return {"source": "-", "input": b"".join(map(line, rows)).decode()}


def as_json(rows):
    return [json.dumps(dict(zip(("source", "target", "time"), row, strict=True))) for row in rows]


@pytest.mark.parametrize(
    ("lines", "encoding", "options"),
    [
        (clean_text(events(4, 3000)).decode().splitlines(), "utf-8", {}),
        (clean_text(events(4, 3000)).decode().replace("u", "é").splitlines(), "utf-16", {}),
        (as_json(events(4, 3000)), "utf-8", {}),
        ([f"n{i % 50} n{i * i % 50}" for i in range(3000)], "utf-8", {}),
        (clean_text(events(4, 3000)).decode().splitlines(), "utf-8", {"project": 300}),
        (clean_text(events(4, 3000)).decode().splitlines(), "utf-8", {"since": START + 99}),
    ],
    ids=["csv", "utf-16", "json", "no times", "projected", "since"],
)
def test_only_the_new_bytes_are_decoded(folder, monkeypatch, lines, encoding, options):
    monkeypatch.setattr(archives, "BUFFER_BYTES", 1001)
    whole, decoded, decode = "\r\n".join([*lines, ""]).encode(encoding), [], decoding.Decoder.decode
    monkeypatch.setattr(
        decoding.Decoder,
        "decode",
        lambda it, data: decoded.append(len(data)) or decode(it, data),
    )
    options |= {"algorithm": "greedy", "k": 2, "batch": 7}
    for length in (len(whole) * 3 // 4, len(whole) * 7 // 8, len(whole)):
        Path("in.csv").write_bytes(whole[:length])
        decoded.clear()
        resumed = library.track("in.csv", checkpoint="saved", output="out.jsonl", **options)
    assert sum(decoded) <= len(whole) // 8 + 2002
    fresh = library.track("in.csv", output="fresh.jsonl", **options)
    assert written() == Path("fresh.jsonl").read_text()
    assert (resumed.rows, resumed.self_loops) == (fresh.rows, fresh.self_loops)


def test_a_bad_row_after_the_place_has_its_own_line_number(folder, rows):
    track()
    Path("in.csv").write_text("".join(rows) + "junk\n")
    assert "line 3002: " in track(status=2).stderr


@pytest.mark.parametrize("continues", [False, True])
def test_the_order_of_day_and_month_is_remembered(folder, continues):
    first, later = "a,b,31/01/2024\n", "b,c,01/02/2024\n"
    Path("in.csv").write_text(first)
    track()
    Path("in.csv").write_text(later if continues else first + later)
    track(*["--continues"] * continues)
    assert json.loads(written().splitlines()[-1])["time"] == "2024-02-01T00:00:00Z"


def test_held_rows_pass_to_the_next_input(folder):
    Path("in.csv").write_bytes(clean_text(JITTERED))
    for first in range(0, 600, 100):
        continues = ["--continues"] * bool(first)
        for _ in range(2):  # the command can be repeated
            track(*STEPS, "--lateness", 3, *continues, **piped(JITTERED[first : first + 100]))
    assert written() == undisturbed(*STEPS)


def test_held_rows_are_saved_when_a_pipe_is_stopped(folder):
    Path("in.csv").write_bytes(clean_text(JITTERED))
    options = ("--lateness", "10m", "--checkpoint", "saved", "-o", "out.jsonl", *STEPS)
    with start("track", "-", *options, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"".join(map(line, JITTERED[:300])))  # short enough to come at once
        process.stdin.flush()
        wait_until(lambda: Path("out.jsonl").exists() and written())
        process.send_signal(signal.SIGHUP)
        notices = process.stderr.read().decode()
    assert f"with {sum(a != b for a, b, _ in JITTERED[:300])} interactions read" in notices
    track("--lateness", "10m", *STEPS, "--continues", **piped(JITTERED[300:]))
    assert written() == undisturbed(*STEPS)


@pytest.mark.parametrize("continues", [False, True])
def test_a_leap_that_ends_an_input_is_not_kept(folder, continues):
    rows, leap = events(6, 200), [("x", "y", START + 10**7)]
    Path("in.csv").write_bytes(clean_text(rows))
    track(*STEPS, **piped(rows[:100] + leap))
    rest = piped(rows[100:] if continues else rows[:100] + leap + rows[100:])
    options = (*STEPS, *["--continues"] * continues)
    assert "far ahead" in track(*options, **rest, status=2).stderr
    track(*options, "--skip-bad-rows", **rest)
    assert written() == undisturbed(*STEPS)


@pytest.mark.parametrize("kind", BAD_ROWS)
def test_a_followed_log_goes_on_once_bad_rows_are_skipped(folder, kind):
    lines = list(map(line, rows := events(7, 400)))
    Path("in.csv").write_bytes(clean_text(rows))
    Path("log").write_bytes(b"".join([HEADER, *lines[:250], BAD_ROWS[kind](START), *lines[250:]]))
    command = ("log", "--follow", "--late", "drop", "--checkpoint", "saved", "-o", "out.jsonl")
    for _ in range(2):
        assert "log, line 252: " in tdn_ray("track", *command, *STEPS, status=2).stderr
    expected = undisturbed(*STEPS).splitlines()[:-1]
    with service(*command, *STEPS, "--skip-bad-rows"):
        wait_until(lambda: len(written().splitlines()) >= len(expected))
    assert written().splitlines() == expected
