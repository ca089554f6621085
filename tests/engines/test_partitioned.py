"""One graph in parts on real Ray gives the bytes of a run in one process, whatever is lost."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT
from support.actors import ask_workers, kill_a_worker, kill_the_coordinator
from support.command import start, track, undisturbed, wait_until
from support.command import tdn_ray as run_command
from support.detailed import as_table, random_rows
from support.docs import blocks
from support.inside import engine_of, labels_in, session_of
from support.measures import measures

import tdn_ray
from tdn_ray import SettingsError, Tracker
from tdn_ray.engines.ray import row_engine
from tdn_ray.engines.ray.row_engine import RayRowEngine

ROWS = random_rows(3, count=900, nodes=120)
FADE = {"k": 3, "step": 8, "lifetime": "fade:1.5", "chance_column": "chance"}
LISTS = {name: value for name, value in measures(120)["everything"].items() if name != "hops"}
PARTITIONED = {"workers": 2, "placement": "partitioned"}
COMMAND_LINE = ("-k", 3, "--batch", 150, "--chance", 0.2, "--lifetime", "fade:1", "--per-seed")


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(RayRowEngine, "largest_piece", 60)


def answers(disturb=None, **options):
    """Return a run's answers. Its engine is given to `disturb` after the fifth."""
    found = []
    with Tracker(**FADE, **LISTS, **options) as tracker:
        for answer in tracker.run(as_table(ROWS), every=3):
            found.append(answer)
            if disturb and len(found) == 5:
                disturb(engine_of(tracker))
    return found


def rows_in_each_actor(engine):
    return ask_workers(engine, lambda actor: int(actor.host.store.log.counts["rows"]))


@pytest.mark.usefixtures("local_ray", "no_actor_fails", "small_pieces", "in_empty_folder")
def test_every_file_is_that_of_one_process():
    files = {"output": "out.csv", "graph": "g.graphml", "audience": "a.csv", "report": "r.html"}

    def written(**engine):
        options = FADE | LISTS | {"include": ["n7"], "every": 9, "per_seed": True}
        tdn_ray.track(as_table(ROWS), **options, **files, **engine)
        return [Path(name).read_bytes() for name in files.values()]

    assert written(**PARTITIONED) == written()


@pytest.mark.usefixtures("local_ray", "no_actor_fails")
def test_a_tracker_holds_each_row_once_and_answers_questions(tmp_path):
    def replies(tracker):
        return [tracker.top(), tracker.ranking(), tracker.audience(), tracker.explain("n5")]

    alone = Tracker(k=3, chance=0.3, lifetime="infinite")
    alone.update(row[:2] for row in ROWS)
    with Tracker(k=3, chance=0.3, lifetime="infinite", **PARTITIONED) as tracker:
        tracker.update(row[:2] for row in ROWS)
        assert replies(tracker) == replies(alone)
        counts = rows_in_each_actor(engine_of(tracker))
        assert sum(counts) == len(ROWS) and min(counts) > len(ROWS) / 3
        tracker.save(tmp_path / "in parts.tdn")
    assert replies(tracker) == replies(alone)  # now from the log, in this process
    alone.save(tmp_path / "alone.tdn")
    assert (tmp_path / "in parts.tdn").read_bytes() == (tmp_path / "alone.tdn").read_bytes()


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray", "no_actor_fails", "small_pieces")
def test_auto_moves_to_parts_when_the_graph_is_large_and_back(monkeypatch, caplog):
    monkeypatch.setattr(row_engine, "LARGE_GRAPH", 400)
    caplog.set_level("INFO")
    steps = [[row[:2] for row in ROWS[:size]] for size in (30, 600, 500, 20, 20, 20)]
    alone = Tracker(k=3, chance=0.3, lifetime="window:1")
    with Tracker(k=3, chance=0.3, lifetime="window:1", workers=2) as tracker:
        for pairs in steps:
            alone.update(pairs)
            tracker.update(pairs)
            assert tracker.top() == alone.top()
    moves = [message for message in caplog.messages if message.startswith("Moving")]
    assert moves == [
        "Moving to partitioned placement after step 2.",
        "Moving to replicated placement after step 4.",
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray", "no_actor_fails")
def test_scale_takes_the_placement():
    options = {"workers": [2], "placement": "partitioned", "every": 30}
    alone, *on_ray = tdn_ray.scale(as_table(ROWS), **FADE, **options)
    assert [(run["workers"], run["placement"]) for run in on_ray] == [(2, "partitioned")]
    assert {run["answers_digest"] for run in on_ray} == {alone["answers_digest"]}


@pytest.mark.slow
@pytest.mark.parametrize("engine", [{}, PARTITIONED], ids=["in process", "in parts"])
@pytest.mark.usefixtures("local_ray", "no_actor_fails")
def test_the_room_for_a_burst_is_given_back_and_no_answer_changes(engine):
    calm = [row[:2] for row in ROWS[:200]]
    burst = [(f"s{number // 9}", f"t{number}") for number in range(40_000)]
    never_burst = Tracker(k=3, chance=0.3, lifetime="window:3")
    with Tracker(k=3, chance=0.3, lifetime="window:3", **engine) as tracker:
        for step in range(7):
            tracker.update(burst if step == 0 else calm[step::3])
            never_burst.update(calm[step::3])
        assert labels_in(session_of(tracker)).capacity < 2000
        assert tracker.ranking() == never_burst.ranking()


@pytest.mark.slow
def test_the_readmes_example_on_a_local_cluster(folder):
    [example] = [block for block in blocks("README.md", "sh") if block.startswith("cluster/local")]
    _, *arguments = shlex.split(example)
    (folder / "in.csv").rename("edges.csv")
    command = [sys.executable, ROOT / "cluster/local_job.py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "(workers 2, partitioned" in done.stderr
    assert done.stdout == run_command(*arguments[arguments.index("track") : -2]).stdout


@pytest.mark.parametrize("options", [{}, {"algorithm": "greedy"}, {"time_respecting": True}])
def test_other_measures_are_refused(options):
    with pytest.raises(SettingsError, match="under a chance or a fade"):
        Tracker(placement="partitioned", **options)


def kill_a_worker_in(method):
    """Return a disturbance: the first part dies in its third call of a method, after the work."""

    def arm(actor):
        if actor.host.store.share.number != 0:
            return
        original = getattr(actor.host, method)
        calls = []

        def work_and_die(*arguments):
            calls.append(original(*arguments))
            if len(calls) == 3:
                os._exit(1)
            return calls[-1]

        setattr(actor.host, method, work_and_die)

    return lambda engine: ask_workers(engine, arm)


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray", "small_pieces")
@pytest.mark.parametrize(
    "disturb",
    [kill_a_worker_in("try_seeds"), kill_a_worker_in("post"), kill_the_coordinator],
    ids=["while measuring a gain", "while pooling sums", "the coordinator"],
)
def test_a_loss_in_mid_answer_changes_no_answer(disturb, caplog):
    assert answers(disturb, **PARTITIONED) == answers()
    assert caplog.text.count("Recovering") == 1


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_a_question_is_asked_again_after_a_loss(caplog):
    alone = Tracker(k=3, chance=0.3)
    alone.update(row[:2] for row in ROWS)
    with Tracker(k=3, chance=0.3, **PARTITIONED) as tracker:
        tracker.update(row[:2] for row in ROWS)
        assert tracker.top() == alone.top()
        kill_a_worker(engine_of(tracker))
        assert tracker.audience() == alone.audience()
    assert caplog.text.count("Recovering") == 1


@pytest.mark.slow
def test_a_killed_driver_resumes_on_another_number_of_workers(folder, rows):
    output = folder / "out.jsonl"
    (folder / "in.csv").write_text("".join(rows[:1700]))
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0, "-o", output)
    parts = ("--placement", "partitioned", "--workers")
    command = ("track", "in.csv", "--follow", *COMMAND_LINE, *saving, *parts, 2)
    with start(*command, stderr=subprocess.DEVNULL) as driver:
        try:
            wait_until(lambda: output.exists() and '"step": 9,' in output.read_text())
        finally:
            driver.send_signal(signal.SIGKILL)
    (folder / "in.csv").write_text("".join(rows))
    assert "Resuming" in track(*COMMAND_LINE, *parts, 3).stderr
    assert output.read_text() == undisturbed(*COMMAND_LINE)
