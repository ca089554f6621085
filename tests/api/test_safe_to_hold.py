"""A Tracker stays right through interrupts, copies, threads and `close`."""

import copy
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count, islice

import pytest
from support.actors import worker_processes
from support.inside import engine_of
from support.interrupts import handling, signal_at_call
from support.streams import as_input, in_one_run, random_stream, settings_for, step_by_step

from tdn_ray import RunError, SettingsError, Tracker, read_interactions

STREAM = random_stream(5, steps=120, nodes=40, longest=25, widest=6)
SETTINGS = settings_for("hist", STREAM)[0] | {"k": 3}


@pytest.fixture(params=[0, 1], ids=["in process", "on Ray"])
def workers(request):
    if request.param:
        request.getfixturevalue("local_ray")
        request.getfixturevalue("no_actor_fails")
    return request.param


def seeds_and_spread(answer):
    return answer.step, answer.seeds, answer.spread, answer.live_edges


def test_an_interrupted_step_is_taken_whole_or_not_at_all(workers):
    expected, taken = step_by_step("hist", STREAM, k=3), set()
    points = count(1, 7)
    with Tracker(**SETTINGS, workers=workers) as tracker:
        for step, edges in enumerate(STREAM, 1):
            with suppress(KeyboardInterrupt), signal_at_call(next(points) % 500 + 1):
                tracker.update(edges)
                tracker.top()
                continue
            taken.add(was_taken := tracker.top().step == step)
            if not was_taken:
                tracker.update(edges)
            assert seeds_and_spread(tracker.top()) == seeds_and_spread(expected[step - 1])
    assert taken == {True, False}


def test_an_interrupted_run_stands_at_an_answer(workers):
    by_step = {answer.step: answer for answer in step_by_step("hist", STREAM, k=3)}
    for point in range(1500, 4000, 800):
        with Tracker(**SETTINGS, workers=workers) as tracker:
            with pytest.raises(KeyboardInterrupt), signal_at_call(point):
                list(tracker.run(as_input(STREAM, size=20)))
            for edges in STREAM[tracker.top().step :]:
                tracker.update(edges)
            assert seeds_and_spread(tracker.top()) == seeds_and_spread(by_step[len(STREAM)])


def test_a_handler_may_use_the_tracker_and_return(workers):
    expected, seen = step_by_step("hist", STREAM, k=3), []
    with (
        Tracker(**SETTINGS, workers=workers) as tracker,
        handling(signal.SIGUSR1, lambda *_: seen.append(tracker.top())),
    ):
        for step, edges in enumerate(STREAM):
            with signal_at_call(5 * step + 1, signal.SIGUSR1):
                tracker.update(edges)
                answer = tracker.top()
            assert seeds_and_spread(answer) == seeds_and_spread(expected[step])
    assert len(seen) > 50
    for answer in seen[1:]:
        assert seeds_and_spread(answer) == seeds_and_spread(expected[answer.step - 1])


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda tracker: pickle.loads(pickle.dumps(tracker))]
)
def test_a_copy_is_an_independent_twin(duplicate, workers):
    expected = step_by_step("hist", STREAM, k=3)
    with Tracker(**SETTINGS, workers=workers) as tracker:
        for edges in STREAM[:60]:
            tracker.update(edges)
        tracker.note = "mine"
        twin = duplicate(tracker)
        for edges in STREAM[60:]:
            twin.update(edges)
        assert seeds_and_spread(tracker.top()) == seeds_and_spread(expected[59])
    assert seeds_and_spread(twin.top()) == seeds_and_spread(expected[-1])
    assert twin.note == "mine"


def test_dim_cannot_be_copied():
    with pytest.raises(SettingsError, match="pickle or copy"):
        copy.deepcopy(Tracker(algorithm="dim"))


def test_threads_take_turns(workers):
    def work(name):
        for number in range(60):
            tracker.update([(name, f"{name}{number}"), (f"{name}{number}", f"{name}{number}'")])
            answer = tracker.top()
            assert answer.live_edges == 2 * answer.step

    with Tracker(k=4, lifetime="infinite", workers=workers) as tracker:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, "abcd"))
        assert (tracker.top().step, tracker.spread(list("abcd"))) == (240, 484)


def test_another_thread_may_ask_while_a_run_waits_for_input():
    def rows():
        yield from ((number, number + 1) for number in range(40_000))
        with ThreadPoolExecutor(1) as pool:
            seen.append((pool.submit(tracker.top).result(60), answers[-1]))

    tracker, seen, answers = Tracker(algorithm="anchored", lifetime="window:9"), [], []
    for answer in tracker.run(rows(), every=100):
        answers.append(answer)
    [(asked, given)] = seen
    assert asked == given


def test_a_closed_tracker_carries_on(workers):
    with Tracker(**SETTINGS, workers=workers) as tracker:
        run = tracker.run(as_input(STREAM, size=30))
        answers = list(islice(run, 20))
    assert tracker.top() == answers[-1]
    assert [*answers, *run] == in_one_run("hist", STREAM, k=3)
    tracker.update([("new", "newer", 5)])
    assert tracker.reached(["new"]) == {"new", "newer"}


def test_a_run_that_was_broken_off_keeps_its_actors(local_ray):
    with Tracker(**SETTINGS, workers=1) as tracker:
        actors = worker_processes(engine_of(tracker))
        run = tracker.run(as_input(STREAM))
        for edges in STREAM[next(run).step :]:
            tracker.update(edges)
        assert tracker.top().seeds == in_one_run("hist", STREAM, k=3)[-1].seeds
        assert worker_processes(engine_of(tracker)) == actors
    with pytest.raises(RunError, match="has ended"):
        next(run)


@pytest.mark.parametrize(("lifetime", "notices"), [("window:2", 1), ("column", 0), (None, 0)])
def test_a_column_of_lifetimes_overrides_the_rule(lifetime, notices, caplog):
    stream = read_interactions([("a", "b", 1, 9), ("c", "d", 5, 9)], lifetime_column=4)
    *_, answer = Tracker(lifetime=lifetime, step=1).run(stream)
    assert answer.live_edges == 2
    assert caplog.text.count("--lifetime-column goes with") == notices
