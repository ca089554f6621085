"""`tdn_ray.track` does all that the command does."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import pytest
from support.command import undisturbed, wait_until
from support.interrupts import handling
from support.programs import run_program, start_program

import tdn_ray

PROGRAM = """
    import sys, tdn_ray
    options = dict(checkpoint="saved", checkpoint_every=0, follow="follow" in sys.argv)
    print(tdn_ray.track("in.csv", output="out.jsonl", step=3, **options).interactions)
"""


def test_a_program_that_is_killed_and_run_again(folder, rows):
    expected, output = undisturbed("--step", 3), folder / "out.jsonl"
    for length in (700, 2000):
        (folder / "in.csv").write_text("".join(rows[:length]))
        with start_program(PROGRAM, "follow") as process:
            wait_until(lambda n=length: output.exists() and output.read_text().count("\n") > n / 4)
            process.kill()
    assert (folder / "saved/state.tdn").exists()
    (folder / "in.csv").write_text("".join(rows))
    assert run_program(PROGRAM).stdout == "3000\n"
    assert output.read_text() == expected


def test_the_summary(folder, capsys):
    run = tdn_ray.track("in.csv", format="jsonl", stats="stats.json", every=500)
    assert capsys.readouterr().out == undisturbed("--every", 500)
    assert run.answer == list(tdn_ray.Tracker().run("in.csv", every=500))[-1]
    stats = json.loads((folder / "stats.json").read_text())
    assert stats == {name: value for name, value in asdict(run).items() if name in stats}
    assert (run.rows, run.steps, run.stopped) == (3000, 3000, False)


def rows_then_a_signal(number):
    yield from ((n, n + 1, n) for n in range(40_000))
    signal.raise_signal(number)
    yield from ((n, n + 1, n) for n in range(40_000, 50_000))


def test_ctrl_c_saves_and_then_raises(folder):
    options = {"algorithm": "random", "lifetime": "window:9", "checkpoint": "saved", "output": "o"}
    with pytest.raises(KeyboardInterrupt):
        tdn_ray.track(rows_then_a_signal(signal.SIGINT), **options)
    assert 0 < tdn_ray.Tracker.load("saved").top().step <= 40_000
    assert tdn_ray.track([(n, n + 1, n) for n in range(50_000)], **options).steps == 50_000


def test_the_programs_own_handler_is_called_after_the_save(folder):
    saved = []
    with handling(signal.SIGTERM, lambda *_: saved.append((folder / "saved/state.tdn").exists())):
        rows = rows_then_a_signal(signal.SIGTERM)
        run = tdn_ray.track(rows, lifetime="window:9", checkpoint="saved")
    assert (saved, run.stopped, run.answer) == ([True], True, None)


def test_in_a_thread(folder):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(tdn_ray.track, "in.csv", output="out.jsonl", checkpoint="saved").result()
    assert (folder / "out.jsonl").read_text() == undisturbed()


def test_a_stream_brings_its_own_reading_options(folder):
    stream = tdn_ray.read_interactions("in.csv", reverse=True)
    tdn_ray.track(stream, output="out.jsonl")
    assert (folder / "out.jsonl").read_text() == undisturbed("--reverse")
    with pytest.raises(tdn_ray.SettingsError, match="Give source to read_interactions"):
        tdn_ray.track(stream, source=1)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"lifetime_column": 3, "lifetime": "window:2"}, tdn_ray.SettingsError),
        ({"every": 0}, tdn_ray.SettingsError),
        ({"limit": -1}, tdn_ray.SettingsError),
        ({"output": "in.csv"}, tdn_ray.SettingsError),
        ({"chekpoint": "saved"}, TypeError),
    ],
)
def test_refusals(folder, options, error):
    with pytest.raises(error):
        tdn_ray.track("in.csv", **options)
    assert [path.name for path in folder.iterdir()] == ["in.csv"]
