"""The time-decaying network: steps, repeats, expiry and the release of labels."""

from collections import deque
from fractions import Fraction

import pytest
from support.streams import as_input, in_one_run

from tdn_ray import Tracker
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.model.interactions import interactions_from_lists
from tdn_ray.model.times import TimeScale
from tdn_ray.run.loop import Loop
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Collected
from tdn_ray.sources.source import Batch, GivenBatches


def test_a_repeat_extends_a_pair_and_never_shortens_it():
    stream = [[("a", "b", 3)], [("a", "b", 1)], [("a", "b", 3)], [], [], [], [("c", "d", 1)]]
    answers = in_one_run("hist", stream)
    assert [answer.live_edges for answer in answers] == [1, 1, 1, 1, 1, 0, 1]


@pytest.mark.parametrize(("every", "steps"), [(1, [1, 2, 3, 51]), (2, [2, 4, 51]), (20, [20, 51])])
def test_a_stretch_with_nothing_live_gives_one_record(every, steps):
    stream = [[("a", "b", 2)], *[[]] * 49, [("c", "d", 1)]]
    assert [answer.step for answer in in_one_run("hist", stream, every)] == steps


def test_batches_leave_out_self_loops_and_take_the_last_time():
    stream = [[("a", "b")], [("x", "x")], [("b", "c")], [("c", "d")]]
    answers = Tracker(batch=2).run(as_input(stream))
    assert [(each.step, each.time, each.live_edges) for each in answers] == [(1, 3, 2), (2, 4, 3)]


def test_slices_are_aligned_to_multiples_of_their_width():
    stream = [*[[]] * 6, [("a", "b")], [], [("b", "c")], [("c", "d")]]
    answers = Tracker(step=5, lifetime="window:1").run(as_input(stream))
    assert [(each.step, each.time, each.spread) for each in answers] == [(1, 5, 3), (2, 10, 2)]


def test_a_watermark_alone_completes_a_step():
    session, answers = Session(Settings(step="1m"), Execution()), Collected()
    rows = interactions_from_lists(["a"], ["b"], [30], [0], TimeScale(tick=Fraction(1)))
    session.begin(Schedule(every=1))
    Loop(GivenBatches(deque([Batch(rows), Batch(watermark=125)])), session, answers).run()
    assert [answer.time for each in answers.take() for answer in each] == [0, 60]
