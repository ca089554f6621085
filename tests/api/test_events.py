"""`Tracker.add` and `advance` give what `run` gives on the same rows."""

import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support.logs import START, events, in_order

from tdn_ray import InputError, Tracker
from tdn_ray.algorithms.registry import ALGORITHMS

TIMED = {"step": "1m", "lifetime": "window:10m"}


def added(tracker, rows):
    """Add each row to the tracker, and return the answers that those calls give."""
    return [answer for row in rows for answer in tracker.add(*row)]


def by_add(rows, **settings):
    tracker = Tracker(k=3, **settings)
    return added(tracker, rows) + tracker.advance()


def by_run(rows, **settings):
    return list(Tracker(k=3, **settings).run(iter(rows)))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("steps", [{"step": "1m"}, {"batch": 7}], ids=["timed", "counted"])
def test_add_equals_run_across_a_save_in_mid_step(algorithm, steps, tmp_path):
    traits = ALGORITHMS[algorithm]
    settings = {"algorithm": algorithm, "lateness": "3s", **steps}
    if traits.expires_edges:
        settings["lifetime"] = "halflife:4"
    rows = events(1, 300, jitter=3, silence_at=200 if traits.expires_edges else None)
    tracker = Tracker(k=3, **settings)
    answers = []
    for first in range(0, len(rows), 53):
        answers += added(tracker, rows[first : first + 53])
        if traits.has_small_state:
            tracker.save(tmp_path / "state.tdn")
            tracker = Tracker.load(tmp_path / "state.tdn")
    assert answers + tracker.advance() == by_run(in_order(rows), **settings)


@pytest.mark.parametrize("late", ["drop", "now"])
@pytest.mark.parametrize("lateness", [None, 2, timedelta(seconds=1.5)])
@pytest.mark.parametrize("steps", [TIMED, {}], ids=["timed", "counted"])
def test_late_events_go_as_late_rows_do(late, lateness, steps):
    rows = events(2, 300, jitter=5)
    settings = {"late": late, "lateness": lateness, **steps}
    expected = by_run(rows, **settings)
    assert by_add(rows, **settings) == expected
    assert expected != by_run(in_order(rows), **settings)  # so some rows were late


@pytest.mark.parametrize(
    ("as_time", "settings"),
    [
        (lambda time: datetime.fromtimestamp(time, UTC), TIMED),
        (lambda time: np.datetime64(time, "s").astype(datetime), TIMED | {"origin": START + 7}),
        (lambda time: np.int64(1000 * time), {"step": timedelta(minutes=1)}),
        (lambda time: (time - START) / 100, {"step": 0.01, "lifetime": "window:9"}),
        (lambda time: time, {"step": 60, "lifetime": "window:10m"}),
    ],
)
def test_kinds_of_time(as_time, settings):
    rows = [(source, target, as_time(time)) for source, target, time in events(3, 200)]
    assert by_add(rows, **settings) == by_run(rows, **settings)


def test_an_answer_comes_as_soon_as_its_step_is_over():
    tracker = Tracker(step=10, lateness=5, lifetime="window:2")
    assert tracker.advance(0) == []
    assert tracker.add("a", "b", 3) == []
    assert tracker.add("c", "d", 14) == []
    assert tracker.add("b", "e", 9) == []
    assert tracker.advance(14.9) == []
    assert [(each.step, each.spread) for each in tracker.advance(15)] == [(1, 3)]
    assert [(each.step, each.spread) for each in tracker.advance(10**6)] == [(2, 5), (3, 2), (4, 0)]
    assert tracker.top().step == 99_999


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (("a", "b", START), "earlier than one before it"),
        (("a", "b", 1000 * START), "smaller unit"),
        (("a", "b", datetime.fromtimestamp(START, UTC)), "were numbers"),
        (("a", "b", "noon"), "not a time"),
        (("a", "b", float("nan")), "not a time"),
        (("a", None, START + 999), "not a label"),
        (("a", "b", START + 999, 0.5), "not a lifetime"),
    ],
)
def test_a_refused_event_leaves_no_trace(event, message):
    rows = events(4, 200)
    tracker = Tracker(k=3, **TIMED)
    answers = added(tracker, rows[:100])
    with pytest.raises(InputError, match=message):
        tracker.add(*event)
    assert answers + added(tracker, rows[100:]) + tracker.advance() == by_run(rows, **TIMED)


def test_bad_events_can_be_skipped(caplog):
    rows = events(5, 300, silence_at=200)
    in_2099 = 4070908800
    bad = [("x", "y", in_2099), ("x", "", START), ("x", "y", 1000 * START)]
    tracker = Tracker(k=3, skip_bad_rows=True, **TIMED)
    answers = added(tracker, rows[:100] + bad)
    tracker = pickle.loads(pickle.dumps(tracker))
    assert answers + added(tracker, rows[100:]) + tracker.advance() == by_run(rows, **TIMED)
    assert caplog.text.count("Skipped an event") == 3


@pytest.mark.parametrize(("scale", "bad"), [(1, 4 * 10**9), (1, 1000 * START), (1000, START)])
@pytest.mark.parametrize("saved_after", [1, 2, 3])
def test_a_bad_first_event_costs_one_event(scale, bad, saved_after):
    good = [(source, target, scale * time) for source, target, time in events(3, 99, jitter=5)]
    rows = [("x", "y", bad), *good]
    tracker = Tracker(k=3, lateness="5s", skip_bad_rows=True, **TIMED)
    answers = added(tracker, rows[:saved_after])
    tracker = pickle.loads(pickle.dumps(tracker))
    answers += added(tracker, rows[saved_after:]) + tracker.advance()
    assert answers == by_run(in_order(good), **TIMED)


def test_a_group_that_the_tracker_cannot_use_is_never_skipped():
    tracker = Tracker(skip_bad_rows=True)
    with pytest.raises(InputError, match="has no groups"):
        tracker.add("a", "b", START, group="physics")


def test_a_gap_with_more_answers_than_memory_holds():
    tracker = Tracker(step=1, lifetime="infinite")
    tracker.add("a", "b", 1)
    with pytest.raises(InputError, match="999,999,999,999 steps"):
        tracker.add("b", "c", 10**12)


def test_add_and_run_take_turns():
    rows = [(f"n{time % 7}", "m", 10 * time) for time in range(30)]
    tracker = Tracker(k=3, step=10)
    answers = list(tracker.run(rows[:10])) + added(tracker, rows[10:20])
    with pytest.raises(InputError, match=r"1 event from add\(\)"):
        tracker.update([])
    answers += tracker.advance() + list(tracker.run(rows[20:]))
    assert answers == by_run(rows, step=10)
    with pytest.raises(InputError, match="earlier"):
        tracker.add(*rows[-1])


def test_update_notices_a_time_given_for_a_lifetime(caplog):
    tracker = Tracker()
    tracker.update([("a", "b", 5000), ("b", "c", float("inf"))])
    tracker.update([("a", "b", 10**8)])
    assert not caplog.text
    for _ in range(2):
        tracker.update([("a", "b", START)])
    assert caplog.text.count("use add()") == 1
