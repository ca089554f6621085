"""Whatever dies in mid-stream, the answers are the undisturbed run's."""

import os
import signal

import pytest
import ray
from support.streams import as_batches, as_input, in_one_run, random_stream, settings_for

from tdn_ray import RunError, Tracker
from tdn_ray.engines.ray.actor_pool import TaskResult
from tdn_ray.engines.ray.balancer import Balancer
from tdn_ray.engines.ray.engine import MOST_RESTARTS, RayEngine
from tdn_ray.engines.ray.shard_actor import OutOfStepError, ShardActor

pytestmark = pytest.mark.usefixtures("local_ray")
STREAM = random_stream(8, steps=110, nodes=300, longest=60, widest=16)


def kill_a_shard_actor(engine):
    os.kill(engine.layout().actors[0][1], signal.SIGKILL)


def kill_the_coordinator(engine):
    os.kill(engine.layout().coordinator, signal.SIGKILL)


def kill_between_work_and_reply(engine):
    def arm(actor):
        process = actor._host.process
        actor._host.process = lambda *arguments: (process(*arguments), os._exit(1))

    ray.get([handle.__ray_call__.remote(arm) for handle in engine._actors.pool().handles()])


@pytest.mark.parametrize(
    ("algorithm", "placement", "disturb"),
    [
        ("hist", "packed", kill_a_shard_actor),
        ("hist", "packed", kill_the_coordinator),
        ("hist", "replicated", kill_a_shard_actor),
        ("sieve", "packed", kill_between_work_and_reply),
        ("anchored", "auto", kill_between_work_and_reply),
    ],
)
def test_answers_survive(algorithm, placement, disturb, caplog):
    settings, stream = settings_for(algorithm, STREAM)

    def batches():
        for number, rows in enumerate(as_batches(stream, size=60)):
            if number == 6:  # pieces are in flight, and more are to come
                disturb(tracker._session.engine)
            yield rows

    with Tracker(k=3, **settings, workers=2, shards=2, placement=placement) as tracker:
        answers = [answer for block in tracker._session.follow(batches(), 1) for answer in block]
    assert caplog.text.count("Recovering") == 1
    assert answers == in_one_run(algorithm, STREAM, k=3)


def test_repeated_failure_ends_in_an_error(monkeypatch):
    new_plan = RayEngine._new_plan

    def lose_the_actor(engine):
        os.kill(engine._actors.pool().actors[0].process_id, signal.SIGKILL)
        return new_plan(engine)

    with Tracker(algorithm="greedy", workers=1) as tracker:
        tracker.update([("a", "b")])
        kill_a_shard_actor(tracker._session.engine)
        with monkeypatch.context() as patch:
            patch.setattr(RayEngine, "_new_plan", lose_the_actor)
            with pytest.raises(RunError, match=f"{MOST_RESTARTS + 1} times in a row"):
                tracker.top()
        assert tracker.top().seeds == ["a"]


def test_an_actor_refuses_a_call_twice():
    actor = ShardActor()
    actor.execute(0, [])
    with pytest.raises(OutOfStepError):
        actor.execute(0, [])


def test_shards_move_only_where_it_pays():
    owners, lives = {(slot, 0): "busy" for slot in range(4)}, {(slot, 0): 50 for slot in range(4)}

    def moves(*costs):
        feeds = {key: TaskResult(cpu_seconds=cost) for key, cost in zip(owners, costs, strict=True)}
        return Balancer().plan(["busy", "idle"], owners, feeds, lives)

    assert moves(0.1, 0.6, 0.2, 0.3) == {(1, 0): "idle"}
    assert moves(1e-5, 6e-5, 2e-5, 3e-5) == {}


def test_moves_change_no_answer():
    def move_every_shard_at_every_step(coordinator):
        def plan(actors, owners, _feeds, _steps_left):
            coordinator.moves += len(owners)
            return {key: actors[owner is actors[0]] for key, owner in owners.items()}

        coordinator.moves, coordinator._router._balancer.plan = 0, plan

    settings, stream = settings_for("hist", STREAM)
    with Tracker(k=3, **settings, workers=2, shards=2, placement="packed") as tracker:
        call = tracker._session.engine._actors.coordinator().__ray_call__
        ray.get(call.remote(move_every_shard_at_every_step))
        assert list(tracker.run(as_input(stream))) == in_one_run("hist", STREAM, k=3)
        assert ray.get(call.remote(lambda coordinator: coordinator.moves)) > 100
