"""What actors and their balancer do by themselves, with no Ray running."""

import numpy as np
import pytest

from tdn_ray.engines.ray.actors.pool import TaskResult
from tdn_ray.engines.ray.actors.protocol import OutOfStepError
from tdn_ray.engines.ray.actors.shard_actor import ShardActor
from tdn_ray.engines.ray.instances.balancer import Balancer


def test_an_actor_refuses_a_call_twice():
    actor = ShardActor(ray=None)
    actor.execute(0, make_host=None, tasks=[])
    with pytest.raises(OutOfStepError):
        actor.execute(0, make_host=None, tasks=[])


def planned_moves(seconds_by_index, balancer=None):
    """The indices of the shards that leave an actor which has them all."""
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
    balancer, seconds = Balancer(), dict.fromkeys((100, 200), 0.1)
    assert planned_moves(seconds, balancer)
    balancer.note_adoptions([TaskResult(cpu_seconds=5.0)])
    later = [bool(planned_moves(seconds, balancer)) for _ in range(40)]
    assert not any(later[:10])
    assert later[-1]
