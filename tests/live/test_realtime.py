"""`--realtime`: the wall clock moves a quiet stream on."""

import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
from support.command import service, tdn_ray, wait_until
from support.live import append, lines_in, served

FOLLOWING = (
    "log",
    "--follow",
    "--realtime",
    "--algorithm",
    "greedy",
    "--step",
    "1s",
    "-o",
    "out.jsonl",
)
SAVING = ("--checkpoint", "saved", "--checkpoint-every", 0)


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log").write_text("source,target,time\n")


def story():
    return [(each["event"], each["seed"]) for each in lines_in("events.jsonl")]


def test_a_name_enters_expires_in_silence_and_is_told_once_across_a_kill():
    options = (
        *FOLLOWING,
        *SAVING,
        "--lifetime",
        "window:3s",
        "--lateness",
        "1s",
        "--events",
        "events.jsonl",
    )
    options += ("--hold", 2, "--checkpoint-every", 2)
    with served(*options) as client:
        append(("ada", "bob"))
        wait_until(lambda: story() or client.seeds() == ["ada"])
        wait_until(lambda: len(story()) == 2)
        assert (client.seeds(), client.get("/top")["spread"]) == ([], 0)
        append(("cy", "di"))
        wait_until(lambda: len(story()) >= 3)
    append(("ed", "flo"))
    with served(*options):
        wait_until(lambda: ("left", "ed") in story() and ("left", "cy") in story())
    assert sorted(story()) == [(x, y) for x in ("entered", "left") for y in ("ada", "cy", "ed")]
    steps = [each["step"] for each in lines_in("out.jsonl")]
    assert steps == sorted(set(steps))


def test_a_backlog_is_never_late_even_in_many_parts():
    """With --where, whole parts may give no row."""
    start = int(time.time()) - 100_000
    for part, kind in enumerate(["kept", "other", "other", "kept"]):
        path = f"log.{part}" if part < 3 else "log"
        Path(path).write_text("source,target,time,kind\n")
        count = 20 if kind == "kept" else 20_000
        append(
            *((f"u{part}", n, start + 1000 * part + n // 50, kind) for n in range(count)), path=path
        )
    options = ("--rotated", "log.*", "--where", "kind=kept", "--lifetime", "window:1s")
    with service(*FOLLOWING, *options) as process:
        wait_until(lambda: len(lines_in("out.jsonl")) == 4 or not process.is_alive())
    assert [each["seeds"] for each in lines_in("out.jsonl")] == [["u0"], [], ["u3"], []]


@pytest.mark.parametrize("policy", ["error", "drop", "now"])
def test_a_row_that_the_clock_has_passed_goes_by_the_policy_even_after_a_resume(policy):
    def dated(age):
        return datetime.fromtimestamp(time.time() - age, UTC).isoformat()

    options = (*FOLLOWING, *SAVING, "--lifetime", "window:2s", "--late", policy)
    append(("ada", "bob", dated(100)))
    with service(*options) as process:
        wait_until(lambda: len(lines_in("out.jsonl")) == 3)
        process.terminate()
        process.join()
    append(("late", "row", dated(50)))
    if policy == "error":
        assert "earlier than the stream's clock" in tdn_ray("track", *options, status=2).stderr
        return
    append(("cy", "di", dated(0)))
    with service(*options):
        wait_until(lambda: any("cy" in each["seeds"] for each in lines_in("out.jsonl")))
    assert any("late" in each["seeds"] for each in lines_in("out.jsonl")) == (policy == "now")


@pytest.mark.parametrize(
    ("options", "rows", "complaint"),
    [
        (("-", "--step", 1), "a,b,1\nb,c,2\n", "line 1: --realtime needs times that are dates"),
        (("-", "--step", 1), "a,b\nb,c\n", "needs times that are dates"),
        (("-", "--batch", 5), "", "slices of time"),
        (("log", "--step", "1s"), "", "Give --follow"),
        (("-", "--step", "1s", "--until", "2030-01-01"), "", "has no end"),
    ],
)
def test_where_it_is_refused(options, rows, complaint):
    assert complaint in tdn_ray("track", *options, "--realtime", input=rows, status=2).stderr
