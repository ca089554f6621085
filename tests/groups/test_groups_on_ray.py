"""Groups on Ray: wherever they are, and whatever is lost, the bytes are the same."""

import copy
import logging
import os
import signal

import numpy as np
import pytest
from support.actors import ask_workers, worker_processes
from support.groups import READING, as_table, tagged_rows, write_rows, written
from support.inside import engine_of

from tdn_ray import Tracker, scale
from tdn_ray.engines.forecast import Forecast, Move
from tdn_ray.engines.groups.buckets import BUCKETS, LOAD, Shares, buckets_of
from tdn_ray.engines.groups.host import GroupHost
from tdn_ray.engines.ray import group_engine
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.engines.ray.group_engine import RayGroupEngine
from tdn_ray.engines.ray.plans import groups as group_plan
from tdn_ray.model.labels import LabelColumn

pytestmark = pytest.mark.usefixtures("local_ray")
ROWS = tagged_rows(6, 240)
OPTIONS = READING | {"lifetime": "column", "k": 2}
KINDS = [
    {"algorithm": "greedy", "weights": {"n1": 4}, "per_seed": True},
    {"algorithm": "hist", "every": 4},
    {"algorithm": "anchored", "hops": 2, "undirected": True},
    {"chance_column": "chance"},
]


@pytest.fixture(autouse=True)
def restless(monkeypatch, tmp_path, caplog):
    """Small pieces, frequent saves, and groups that move at random."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.DEBUG, "tdn_ray")
    for engine in (RayGroupEngine, GroupHost):
        monkeypatch.setattr(engine, "largest_piece", 15)
    monkeypatch.setattr(group_engine, "SPARE_EDGES", 200)
    monkeypatch.setattr(group_plan, "FIRST_CENSUS_SECONDS", 0)
    rng = np.random.default_rng(0)

    def at_random(shares):
        owners = np.where(shares.owners < 0, shares.owners, rng.integers(2, size=BUCKETS))
        return owners if rng.random() < 0.4 else None

    with monkeypatch.context() as patch:
        patch.setattr(Shares, "better_owners", at_random)
        yield patch


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_bytes_as_in_process(kind, caplog, no_actor_fails):
    expected = written(as_table(ROWS), **OPTIONS, **kind)
    assert written(as_table(ROWS), **OPTIONS, **kind, workers=2) == expected
    assert "Moving groups" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_resume_on_another_number_of_workers(kind, no_actor_fails):
    expected = written(write_rows("in.csv", ROWS), "whole.jsonl", **OPTIONS, **kind)
    for count, workers in ((70, 2), (120, 0), (180, 3), (len(ROWS), 1)):
        path = write_rows("in.csv", ROWS[:count])
        text = written(path, **OPTIONS, **kind, checkpoint="saved", workers=workers)
    assert text == expected


def test_each_group_is_in_just_one_actor_and_can_be_asked_about(restless, no_actor_fails):
    restless.undo()
    # On a busy machine, a census could move a group by the first step's measured time.
    restless.setattr(group_plan, "FIRST_CENSUS_SECONDS", float("inf"))
    with Tracker(by="topic", algorithm="greedy", workers=2) as tracker:
        tracker.update({f"topic {n}": [("a", n), (n, "z")] for n in range(8)})
        one, other = ask_workers(engine_of(tracker), lambda actor: actor.host.names().tolist())
        assert (len(one), sorted(one + other)) == (4, tracker.groups())
        assert tracker.reached([5], group="topic 5") == {5, "z"}
        assert tracker.spread([5], group="no such topic") == 0
    assert tracker.top(group="topic 5").seeds == ["a"]  # now in process


def test_auto_hands_the_groups_over(monkeypatch, caplog, no_actor_fails):
    expected = written(as_table(ROWS), **OPTIONS)
    move = Move(2, "the test says so")
    monkeypatch.setattr(
        Forecast, "move_after", lambda _, x, *__: move if x.last_step > 20 else None
    )
    monkeypatch.setattr(BackgroundStart, "is_done", True)
    assert written(as_table(ROWS), **OPTIONS, workers="auto") == expected
    assert "the work is done on Ray" in caplog.text


def test_scale_has_groups():
    runs = scale(as_table(ROWS), **OPTIONS, algorithm="greedy", workers=2, every=10)
    assert [run["workers"] for run in runs] == [0, 2]
    assert len({run["answers_digest"] for run in runs}) == 1


def test_measured_work_moves_groups_and_an_even_load_does_not(restless):
    restless.undo()
    shares, names = Shares(2), LabelColumn.of("abcd")
    owners, buckets = shares.owners_for(names, np.full(4, 100)), buckets_of(names)
    loads = np.zeros(BUCKETS, LOAD)
    loads[buckets] = (100, 1.0)
    shares.note([loads])
    assert (sorted(owners), shares.better_owners()) == ([0, 0, 1, 1], None)
    loads["seconds"][buckets[owners == 0]] = 50
    shares.note([loads])
    assert sorted(shares.better_owners()[buckets[owners == 0]]) == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["greedy", "hist"])
def test_a_lost_actor_changes_no_byte(algorithm, monkeypatch, caplog):
    expected = written(as_table(ROWS), **OPTIONS, algorithm=algorithm)
    collect, steps = RayGroupEngine.collect, [10, 35]

    def kill_and_collect(engine):
        if steps and engine.now >= steps[0]:
            os.kill(worker_processes(engine)[steps.pop(0) % 2], signal.SIGKILL)
        return collect(engine)

    monkeypatch.setattr(RayGroupEngine, "collect", kill_and_collect)
    assert written(as_table(ROWS), **OPTIONS, algorithm=algorithm, workers=2) == expected
    assert caplog.text.count("Recovering") == 2


@pytest.mark.slow
def test_a_snapshot_remembers_which_work_has_been_counted():
    """A group with no new edge is answered from the anchor that it had at the answer before."""

    def answers(tracker, steps):
        for step in steps:
            tracker.update({f"t{step % 7}": [(f"u{step % 13}", f"v{step}")]})
            yield tracker.top(group="t1")

    options = {"by": "topic", "algorithm": "anchored", "lifetime": "window:200"}
    expected = list(answers(Tracker(**options), range(1, 51)))
    with Tracker(**options, workers=2) as tracker:
        assert list(answers(tracker, range(1, 41))) == expected[:40]
        assert list(answers(copy.copy(tracker), range(41, 51))) == expected[40:]
