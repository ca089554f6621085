"""Whatever dies in mid-stream, the answers are the undisturbed run's."""

import gc
import math
import os
import signal
import time
from types import SimpleNamespace

import numba
import pytest
from support.actors import ask_coordinator, ask_workers, coordinator_process, worker_processes
from support.command import wait_until
from support.inside import engine_of
from support.streams import (
    as_batches,
    as_input,
    from_batches,
    in_one_run,
    random_stream,
    settings_for,
)

from tdn_ray import RunError, Tracker
from tdn_ray.engines.ray import placement
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.recovery import MOST_RESTARTS
from tdn_ray.engines.ray.runtime import waiting
from tdn_ray.engines.ray.runtime.channel import Channel

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("local_ray")]
STREAM = random_stream(8, steps=110, nodes=300, longest=60, widest=16)


def kill_a_shard_actor(engine):
    os.kill(worker_processes(engine)[0], signal.SIGKILL)


def kill_the_coordinator(engine):
    os.kill(coordinator_process(engine), signal.SIGKILL)


def freeze_a_shard_actor(engine):
    if engine._plan.has_coordinator:
        ask_coordinator(engine, lambda _: setattr(waiting, "SILENT_SECONDS", 5))
    os.kill(worker_processes(engine)[0], signal.SIGSTOP)


def freeze_the_coordinator(engine):
    os.kill(coordinator_process(engine), signal.SIGSTOP)


def kill_between_work_and_reply(engine):
    def arm(actor):
        process = actor.host.process
        actor.host.process = lambda *arguments: (process(*arguments), os._exit(1))

    ask_workers(engine, arm)


@pytest.mark.parametrize(
    ("algorithm", "placement", "disturb"),
    [
        ("hist", "packed", kill_a_shard_actor),
        ("hist", "packed", kill_the_coordinator),
        ("hist", "replicated", kill_a_shard_actor),
        ("hist", "replicated", freeze_a_shard_actor),
        ("hist", "packed", freeze_a_shard_actor),
        ("hist", "packed", freeze_the_coordinator),
        ("sieve", "packed", kill_between_work_and_reply),
        ("anchored", "auto", kill_between_work_and_reply),
    ],
)
def test_answers_survive(algorithm, placement, disturb, caplog, monkeypatch):
    monkeypatch.setattr(waiting, "SILENT_SECONDS", 5)
    settings, stream = settings_for(algorithm, STREAM)

    def batches():
        for number, rows in enumerate(as_batches(stream, size=60)):
            if number == 6:  # pieces are in flight, and more are to come
                disturb(engine_of(tracker))
            yield rows

    with Tracker(k=3, **settings, workers=2, shards=2, placement=placement) as tracker:
        answers = list(tracker.run(from_batches(batches)))
    assert caplog.text.count("Recovering") == 1
    assert answers == in_one_run(algorithm, STREAM, k=3)


@pytest.mark.parametrize("measure", [{"chance": 0.3}, {"time_respecting": True}])
def test_each_interactions_details_survive(measure, caplog):
    settings, stream = settings_for("greedy", STREAM)

    def batches():
        for number, rows in enumerate(as_batches(stream, size=60)):
            if number == 6:
                kill_between_work_and_reply(engine_of(tracker))
            yield rows

    with Tracker(k=3, **settings, **measure, workers=2) as tracker:
        answers = list(tracker.run(from_batches(batches)))
    assert caplog.text.count("Recovering") == 1
    assert answers == in_one_run("greedy", STREAM, k=3, **measure)


def test_a_long_kernel_does_not_starve_the_heartbeat(monkeypatch, caplog):
    def slow_down(actor):
        process = actor.host.process

        @numba.njit(nogil=True)
        def spin(rounds):
            return sum([math.sin(each) for each in range(rounds)])

        def process_slowly(*arguments):
            deadline = time.monotonic() + 7
            while time.monotonic() < deadline:
                spin(10**7)
            return process(*arguments)

        actor.host.process = process_slowly

    monkeypatch.setattr(waiting, "SILENT_SECONDS", 3)
    with Tracker(algorithm="greedy", workers=1) as tracker:
        ask_workers(engine_of(tracker), slow_down)
        assert list(tracker.run([("a", "b")]))[-1].seeds == ["a"]
    assert "Recovering" not in caplog.text


def test_time_spent_recovering_does_not_count_as_idle(monkeypatch):
    clock, new_plan = [0.0], RayEngine._new_plan

    def new_plan_after_a_minute(engine):
        clock[0] += 60
        return new_plan(engine)

    monkeypatch.setattr(placement, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(RayEngine, "_new_plan", new_plan_after_a_minute)
    with Tracker(algorithm="greedy", workers=1) as tracker:
        tracker.update([("a", "b")])
        kill_a_shard_actor(engine := engine_of(tracker))
        assert tracker.top().seeds == ["a"]
        assert (clock[0], engine.recoveries, engine._load_check._seconds) == (120, 1, 0)


def test_repeated_failure_ends_in_an_error(monkeypatch):
    new_plan = RayEngine._new_plan

    def lose_the_actor(engine):
        os.kill(worker_processes(engine)[0], signal.SIGKILL)
        return new_plan(engine)

    with Tracker(algorithm="greedy", workers=1) as tracker:
        tracker.update([("a", "b")])
        kill_a_shard_actor(engine_of(tracker))
        with monkeypatch.context() as patch:
            patch.setattr(RayEngine, "_new_plan", lose_the_actor)
            with pytest.raises(RunError, match=f"{MOST_RESTARTS + 1} times in a row"):
                tracker.top()
        assert tracker.top().seeds == ["a"]


def test_a_forgotten_tracker_may_be_collected_in_the_middle_of_a_call(monkeypatch, no_actor_fails):
    forgotten, receive = [Tracker(algorithm="greedy", workers=1)], Channel.receive

    def collect_and_receive(*arguments):
        forgotten.clear()
        gc.collect()
        return receive(*arguments)

    with Tracker(algorithm="greedy", workers=1) as tracker:
        monkeypatch.setattr(Channel, "receive", collect_and_receive)
        tracker.update([("a", "b")])
        assert tracker.top().seeds == ["a"]


def test_moves_change_no_answer():
    def move_every_shard_at_every_step(coordinator):
        def plan(actors, owners, _indices):
            coordinator.moves += len(owners)
            return {key: actors[owner is actors[0]] for key, owner in owners.items()}

        coordinator.moves, coordinator._router._balancer.plan = 0, plan

    settings, stream = settings_for("hist", STREAM)
    with Tracker(k=3, **settings, workers=2, shards=2, placement="packed") as tracker:
        engine = engine_of(tracker)
        ask_coordinator(engine, move_every_shard_at_every_step)
        assert list(tracker.run(as_input(stream))) == in_one_run("hist", STREAM, k=3)
        assert ask_coordinator(engine, lambda coordinator: coordinator.moves) > 100


def test_an_actor_is_missed_while_it_has_no_work():
    with Tracker(algorithm="greedy", workers=2) as tracker:
        tracker.update([("a", "b")])
        tracker.top()
        kill_a_shard_actor(engine := engine_of(tracker))
        wait_until(lambda: tracker.top() and engine.recoveries)
        assert tracker.top().seeds == ["a"]
