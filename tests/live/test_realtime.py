"""`--realtime`: the wall clock moves a quiet stream on."""

import shutil
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
from support.command import service, tdn_ray, wait_until
from support.live import append, lines_in, served

from tdn_ray import track
from tdn_ray.run.checkpoints import Checkpointer

REALTIME = ("log", "--follow", "--realtime", "--algorithm", "greedy", "--step", "1s")
FOLLOWING = (*REALTIME, "-o", "out.jsonl")
SAVING = ("--checkpoint", "saved", "--checkpoint-every", 0)


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log").write_text("source,target,time\n")


def story():
    return [(each["event"], each["seed"]) for each in lines_in("events.jsonl")]


@pytest.mark.slow
def test_a_name_enters_expires_in_silence_and_is_told_once_across_a_kill():
    options = (*FOLLOWING, "--lifetime", "window:3s", "--lateness", "1s")
    options += ("--events", "events.jsonl", "--hold", 2)
    options += ("--checkpoint", "saved", "--checkpoint-every", 2)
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
    # With --where, whole parts may give no row.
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_rows_from_the_future_make_no_other_row_late():
    options = ("--lifetime", "window:2s", "--lateness", "2s", "--events", "events.jsonl")
    with service(*FOLLOWING, *options, "--skip-bad-rows"):
        append(("ada", "bob"))
        wait_until(story)
        append(*[("tomorrow", "x")] * 3, age=-86_400)
        append(("far", "x"), age=-500)
        append(("soon", "x"), age=-4)
        append(("cy", "di"))
        wait_until(lambda: ("entered", "soon") in story())
    assert [seed for event, seed in story() if event == "entered"] == ["ada", "cy", "soon"]
    assert Path("2").read_text().count("far ahead of this machine's clock") == 3


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "age"), [(("x", "x"), 0), (("x", "y"), 999), (("x", "y"), -99)])
def test_a_flow_of_rows_that_count_for_nothing_does_not_stop_the_clock(noise, age):
    options = ("--lifetime", "window:1s", "--late", "drop", "--events", "events.jsonl")
    append(("ada", "bob"), ("ada", "cy"))

    def has_left_after_more_noise():
        append(noise, age=age)
        return len(story()) == 2

    with service(*FOLLOWING, *options):
        wait_until(has_left_after_more_noise, 60)
    assert story() == [("entered", "ada"), ("left", "ada")]


@pytest.mark.slow
@pytest.mark.parametrize("lateness", [0, "1s"])
def test_a_resume_needs_no_new_row_wherever_the_save_fell(lateness, monkeypatch):
    """Each turn's checkpoint is kept, and those that differ in what was read are resumed."""
    options = {"algorithm": "greedy", "step": "1s", "lifetime": "window:1s", "lateness": lateness}
    options |= {"follow": True, "realtime": True, "checkpoint_every": 0, "format": "jsonl"}
    save = Checkpointer.save
    places = {}

    def save_and_copy(checkpointer, loop, step):
        save(checkpointer, loop, step)
        given = loop.checkpoint().source["given"]
        if given and given not in places:
            places[given] = shutil.copytree("saved", f"saved-{given}")
        if given == 2:
            raise InterruptedError

    append(("ada", "bob"))
    append(("cy", "di"), age=-2)
    monkeypatch.setattr(Checkpointer, "save", save_and_copy)
    with pytest.raises(InterruptedError):
        track("log", checkpoint="saved", **options)
    for folder in places.values():
        Path("1").write_text("")
        flags = ("--format", "jsonl", "--lifetime", "window:1s", "--lateness", lateness)
        with service(*REALTIME, *flags, "--checkpoint", folder):
            wait_until(lambda: '"cy"' in Path("1").read_text(), 60)


@pytest.mark.parametrize(
    ("options", "rows", "complaint"),
    [
        (("-", "--step", 1), "a,b,1\nb,c,2\n", "line 1: --realtime needs times that are dates"),
        (("-", "--step", 1), "a,b\nb,c\n", "needs times that are dates"),
        (("-", "--step", 1, "--time-format", "%H:%M"), "a,b,10:00\n", "needs times that are dates"),
        (("-", "--batch", 5), "", "slices of time"),
        (("log", "--step", "1s"), "", "Give --follow"),
        (("-", "--step", "1s", "--until", "2030-01-01"), "", "has no end"),
    ],
)
def test_where_it_is_refused(options, rows, complaint):
    assert complaint in tdn_ray("track", *options, "--realtime", input=rows, status=2).stderr
