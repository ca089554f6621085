"""A run may change its engine or its placement between any two pieces, and lose an actor then."""

import itertools
import logging
from pathlib import Path

import pytest
from support.actors import kill_a_worker, kill_the_coordinator, watch_plans
from support.command import undisturbed

import tdn_ray
from tdn_ray.engines.forecast import Forecast, Move
from tdn_ray.engines.graph_host import GraphHost
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.placement import PlacementChooser

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("local_ray", "folder")]
OPTIONS = {"k": 3, "batch": 10, "lifetime": "geometric:0.1", "shards": 2, "limit": 1000}
FLAGS = [text for name, value in OPTIONS.items() for text in (f"--{name}", value)]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "tdn_ray")
    for engine in (GraphHost, RayEngine):
        monkeypatch.setattr(engine, "largest_piece", 10)  # one step


def tracked(**options):
    """Track the stream in this process, and return the output."""
    tdn_ray.track("in.csv", output="out.jsonl", **OPTIONS | options)
    return Path("out.jsonl").read_text()


def move_after(monkeypatch, *steps):
    """Change the placement at each of these steps, once the pieces then in flight are back."""
    pieces = itertools.count(1)

    def note(chooser, *_measurements):
        if next(pieces) in steps:
            chooser.placement = "packed" if chooser.placement == "replicated" else "replicated"

    monkeypatch.setattr(PlacementChooser, "note", note)


def hand_over_after(monkeypatch, step):
    """Make `--workers auto` move to two workers after this step."""

    def move_after(_forecast, piece, _seconds, _remaining):
        return Move(2, "the test says so") if piece.last_step >= step else None

    monkeypatch.setattr(Forecast, "move_after", move_after)
    monkeypatch.setattr(BackgroundStart, "is_done", True)  # so the hand-over waits for it


def kill_in_plan(monkeypatch, number, kill):
    """Call `kill` with the engine just after the `number`th plan has sent its set-up."""
    plans = itertools.count(1)

    def kill_if_due(engine):
        if next(plans) == number:
            kill(engine)

    watch_plans(monkeypatch, after=kill_if_due)


def test_between_placements(monkeypatch, caplog):
    move_after(monkeypatch, 1, 2, 15, 16, 35, 55)
    assert tracked(workers=2) == undisturbed(*FLAGS)
    assert caplog.text.count("to packed") == 3
    assert caplog.text.count("to replicated") == 3


@pytest.mark.parametrize(
    ("plan", "kill"), [(3, kill_a_worker), (3, kill_the_coordinator), (4, kill_a_worker)]
)
def test_losing_an_actor_between_placements(monkeypatch, caplog, plan, kill):
    move_after(monkeypatch, 20, 35)
    kill_in_plan(monkeypatch, plan, kill)  # the first two are the launch's and the run's
    assert tracked(workers=2) == undisturbed(*FLAGS)
    assert caplog.text.index("Moving to") < caplog.text.index("Recovering")


@pytest.mark.parametrize(
    ("algorithm", "step"), [("hist", 2), ("hist", 70), ("anchored", 27), ("basic", 99)]
)
def test_from_this_process_to_ray(monkeypatch, caplog, algorithm, step):
    hand_over_after(monkeypatch, step)
    expected = undisturbed(*FLAGS, "--algorithm", algorithm)
    assert tracked(workers="auto", algorithm=algorithm) == expected
    assert f"After step {step}, the work is done on Ray (workers 2" in caplog.text


@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
def test_losing_an_actor_on_the_way_to_ray(monkeypatch, caplog, algorithm):
    hand_over_after(monkeypatch, 60)
    kill_in_plan(monkeypatch, 2, kill_a_worker)
    expected = undisturbed(*FLAGS, "--algorithm", algorithm)
    assert tracked(workers="auto", algorithm=algorithm) == expected
    assert "Recovering from step 60" in caplog.text


def test_every_change_and_then_a_resume(monkeypatch, caplog):
    hand_over_after(monkeypatch, 20)
    move_after(monkeypatch, 15)
    tracked(workers="auto", checkpoint="saved", checkpoint_every=0.05, limit=555)
    assert "to packed" in caplog.text
    assert tracked(workers=2, placement="replicated", checkpoint="saved") == undisturbed(*FLAGS)


def test_a_ray_that_cannot_be_reached_leaves_the_run_in_process(monkeypatch, caplog):
    hand_over_after(monkeypatch, 10)
    assert tracked(workers="auto", address="not an address") == undisturbed(*FLAGS)
    assert "Staying in this process" in caplog.text
