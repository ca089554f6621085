"""What actors, their balancer and the choice of a plan do by themselves, with no Ray running."""

import time

import numpy as np
import pytest

from tdn_ray.algorithms.routing.balancer import Balancer
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.ray.actors.pool import ActorBudget, ActorPool
from tdn_ray.engines.ray.actors.protocol import OutOfStepError
from tdn_ray.engines.ray.actors.shard_actor import ShardActor
from tdn_ray.engines.ray.plans.choice import plan_class_for
from tdn_ray.model.tasks import TaskResult


class InProcessCalls:
    """Stands in for Ray. An actor is its own handle, and a value is its own `Ref`."""

    def call(self, actor, method, *arguments):
        return method(actor, *arguments)

    def get(self, refs, _seconds):
        return refs

    def fetch(self, stored):
        return stored


class Total:
    """A host that the actors know nothing of."""

    def __init__(self, start):
        self.total = start

    def add(self, number, times=1):
        self.total += number * times
        return self.total


def test_any_class_can_be_a_host():
    ray = InProcessCalls()
    budget = ActorBudget(cpus_each=0, most_actors=1)
    pool = ActorPool(ray, kernels=None, budget=budget, borrowed=[ShardActor(ray)])
    [actor] = pool.actors
    for start in (100, 200):  # a new host replaces the last
        host = actor.set_up(Total, start=start)
        first = host.assign(Total.add, 1)
        pool.synchronize()
        second = host.assign_stored(Total.add, 2, times=3)
        pool.synchronize()
        assert first.value == start + 1
        assert second.value == start + 7
    assert list(pool.workload.task_cpu) == ["add"]  # setting up is no piece's work


def test_setting_up_is_no_part_of_an_actors_share(monkeypatch):
    clock = Total(start=0)
    monkeypatch.setattr(time, "process_time", lambda: clock.total)

    def make_host():
        clock.add(100)
        return clock

    actor = ShardActor(InProcessCalls())
    reply = actor.execute(0, make_host, tasks=[("add", None, (3,), {})])
    assert reply.process_cpu == 3


def test_an_actor_refuses_a_call_twice():
    actor = ShardActor(InProcessCalls())
    actor.execute(0, make_host=None, tasks=[])
    with pytest.raises(OutOfStepError):
        actor.execute(0, make_host=None, tasks=[])


@pytest.mark.parametrize(
    ("algorithm", "placement", "plan"),
    [
        ("hist", "packed", "CoordinatedPlan"),
        ("hist", "dedicated", "CoordinatedPlan"),
        ("hist", "replicated", "ReplicatedPlan"),
        ("sieve", "packed", "ShardedPlan"),
        ("sieve", "dedicated", "ShardedPlan"),
        ("sieve", "replicated", "ReplicatedPlan"),
        ("basic", "dedicated", "CoordinatedPlan"),
        ("basic", "packed", "CoordinatedPlan"),
        ("basic", "auto", "SkippingPlan"),
        ("basic", "replicated", "SkippingPlan"),
        ("greedy", "packed", "SkippingPlan"),
    ],
)
def test_the_choice_of_plan(algorithm, placement, plan):
    """All plans give the same answers, so those cannot show a wrong choice."""
    assert plan_class_for(Settings(algorithm=algorithm), placement).__name__ == plan


def planned_moves(seconds_by_index, balancer=None):
    """Return the indices of the shards that leave a host which has them all."""
    balancer = balancer or Balancer()
    balancer.note_feeds(np.array(list(seconds_by_index)), list(seconds_by_index.values()))
    indices = {(index, 0): index for index in seconds_by_index}
    moves = balancer.plan(["busy", "idle"], dict.fromkeys(indices, "busy"), indices)
    assert set(moves.values()) <= {"idle"}
    return sorted(index for index, _ in moves)


def test_shards_move_only_where_it_pays():
    assert len(planned_moves(dict.fromkeys((100, 200, 300, 400), 0.1))) == 2
    assert planned_moves({100: 0.6, 200: 0.3, 300: 0.2, 400: 0.1}) == [100]
    assert planned_moves({100: 6e-5, 200: 3e-5, 300: 2e-5, 400: 1e-5}) == []


def test_one_slow_feed_is_not_taken_for_a_lasting_load():
    assert len(planned_moves({100: 0.1, 200: 5.0, 300: 0.1, 400: 0.1})) == 2


def test_a_dear_move_holds_back_the_next_for_a_while():
    balancer = Balancer()
    seconds = dict.fromkeys((100, 200), 0.1)
    assert planned_moves(seconds, balancer)
    balancer.note_adoptions([TaskResult(cpu_seconds=5.0)])
    later = [bool(planned_moves(seconds, balancer)) for _ in range(40)]
    assert not any(later[:10])
    assert later[-1]
