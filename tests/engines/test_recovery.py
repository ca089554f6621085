"""Whatever dies in mid-stream, the answers are the undisturbed run's."""

import gc
import math
import os
import signal
import time
from types import SimpleNamespace

import numba
import pytest
from support.actors import (
    ask_coordinator,
    ask_workers,
    coordinator_process,
    kill_a_worker,
    kill_the_coordinator,
    replace_balancing,
    watch_plans,
    worker_processes,
)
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
from tdn_ray.engines.ray.recovery import MOST_RESTARTS
from tdn_ray.engines.ray.runtime import waiting
from tdn_ray.engines.ray.runtime.channel import Channel

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("local_ray")]
STREAM = random_stream(8, steps=110, nodes=300, longest=60, widest=16)
SILENT_SECONDS = 5  # after which these tests take an actor to be frozen


def freeze_a_worker(engine):
    os.kill(worker_processes(engine)[0], signal.SIGSTOP)


def freeze_a_worker_of_the_coordinator(engine):
    ask_coordinator(engine, lambda _: setattr(waiting, "SILENT_SECONDS", SILENT_SECONDS))
    freeze_a_worker(engine)


def freeze_the_coordinator(engine):
    os.kill(coordinator_process(engine), signal.SIGSTOP)


def kill_between_work_and_reply(engine):
    def arm(actor):
        process = actor.host.process

        def process_and_die(*arguments):
            process(*arguments)
            os._exit(1)

        actor.host.process = process_and_die

    ask_workers(engine, arm)


def disturbed_answers(algorithm, disturb, **options):
    """Return the answers of a run on two workers, whose engine is given to `disturb` midway."""
    settings, stream = settings_for(algorithm, STREAM)

    def batches():
        for number, rows in enumerate(as_batches(stream, size=60)):
            if number == 6:  # pieces are in flight, and more are to come
                disturb(engine_of(tracker))
            yield rows

    with Tracker(k=3, workers=2, **settings, **options) as tracker:
        return list(tracker.run(from_batches(batches)))


@pytest.mark.parametrize(
    ("algorithm", "placement", "disturb"),
    [
        ("hist", "packed", kill_a_worker),
        ("hist", "packed", kill_the_coordinator),
        ("hist", "replicated", kill_a_worker),
        ("hist", "replicated", freeze_a_worker),
        ("hist", "packed", freeze_a_worker_of_the_coordinator),
        ("hist", "packed", freeze_the_coordinator),
        ("sieve", "packed", kill_between_work_and_reply),
        ("anchored", "auto", kill_between_work_and_reply),
    ],
)
def test_answers_survive(algorithm, placement, disturb, caplog, monkeypatch):
    monkeypatch.setattr(waiting, "SILENT_SECONDS", SILENT_SECONDS)
    answers = disturbed_answers(algorithm, disturb, shards=2, placement=placement)
    assert caplog.text.count("Recovering") == 1
    assert answers == in_one_run(algorithm, STREAM, k=3)


@pytest.mark.parametrize("measure", [{"chance": 0.3}, {"time_respecting": True}])
def test_each_interactions_details_survive(measure, caplog):
    answers = disturbed_answers("greedy", kill_between_work_and_reply, **measure)
    assert caplog.text.count("Recovering") == 1
    assert answers == in_one_run("greedy", STREAM, k=3, **measure)


def test_a_long_kernel_does_not_starve_the_heartbeat(monkeypatch, caplog):
    def slow_down(actor):
        process = actor.host.process

        @numba.njit(nogil=True)
        def spin(rounds):
            return sum([math.sin(each) for each in range(rounds)])

        def process_slowly(*arguments):
            deadline = time.monotonic() + 6  # the first ping goes after a second
            while time.monotonic() < deadline:
                spin(10**7)
            return process(*arguments)

        actor.host.process = process_slowly

    monkeypatch.setattr(waiting, "SILENT_SECONDS", 3)
    with Tracker(algorithm="greedy", workers=1) as tracker:
        ask_workers(engine_of(tracker), slow_down)
        assert list(tracker.run([("a", "b")]))[-1].seeds == ["a"]
    assert "Recovering" not in caplog.text


def test_time_spent_recovering_does_not_count_as_idle(monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0)

    def take_a_minute(_engine):
        clock.now += 60

    monkeypatch.setattr(placement, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    watch_plans(monkeypatch, before=take_a_minute)
    with Tracker(algorithm="greedy", workers=1) as tracker:
        tracker.update([("a", "b")])
        engine = engine_of(tracker)
        kill_a_worker(engine)
        assert tracker.top().seeds == ["a"]
    assert clock.now == 120
    assert engine.recoveries == 1
    assert "too light for Ray" not in caplog.text


def test_repeated_failure_ends_in_an_error(monkeypatch):
    with Tracker(algorithm="greedy", workers=1) as tracker:
        tracker.update([("a", "b")])
        kill_a_worker(engine_of(tracker))
        with monkeypatch.context() as patch:
            watch_plans(patch, before=kill_a_worker)
            with pytest.raises(RunError, match=f"{MOST_RESTARTS + 1} times in a row"):
                tracker.top()
        assert tracker.top().seeds == ["a"]


def test_a_forgotten_tracker_may_be_collected_in_the_middle_of_a_call(monkeypatch, no_actor_fails):
    forgotten = [Tracker(algorithm="greedy", workers=1)]
    receive = Channel.receive

    def collect_and_receive(*arguments):
        if forgotten:
            forgotten.clear()
            gc.collect()
        return receive(*arguments)

    with Tracker(algorithm="greedy", workers=1) as tracker:
        monkeypatch.setattr(Channel, "receive", collect_and_receive)
        tracker.update([("a", "b")])
        assert tracker.top().seeds == ["a"]


def test_moves_change_no_answer():
    def move_every_shard(coordinator, hosts, owners, _indices):
        coordinator.moves += len(owners)
        one, other = hosts
        return {key: other if owner is one else one for key, owner in owners.items()}

    settings, stream = settings_for("hist", STREAM)
    with Tracker(k=3, **settings, workers=2, shards=2, placement="packed") as tracker:
        engine = engine_of(tracker)
        ask_coordinator(engine, lambda coordinator: setattr(coordinator, "moves", 0))
        replace_balancing(engine, move_every_shard)
        assert list(tracker.run(as_input(stream))) == in_one_run("hist", STREAM, k=3)
        assert ask_coordinator(engine, lambda coordinator: coordinator.moves) > 100


def test_an_actor_is_missed_while_it_has_no_work():
    with Tracker(algorithm="greedy", workers=2) as tracker:
        tracker.update([("a", "b")])
        tracker.top()
        engine = engine_of(tracker)
        kill_a_worker(engine)

        def has_recovered():
            tracker.top()  # this needs no actor, but gives the engine a turn to look at them
            return engine.recoveries > 0

        wait_until(has_recovered)
        assert tracker.top().seeds == ["a"]
