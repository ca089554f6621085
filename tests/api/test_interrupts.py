"""A signal's handler costs a program no event and no answer, wherever it runs."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count
from operator import attrgetter

import pytest
from support.interrupts import EveryChance, Interrupt, handling, interrupt, signal_at_call

from tdn_ray import InputError, SeedEvents, Tracker

pytestmark = pytest.mark.usefixtures("no_logging")

START = 1_700_000_000
IN_ORDER = [0, 1, 1, 2, 4, 5, 6, 6, 7, 9, 10, 12, 13, 13, 14, 16, 21, 22, 22, 24]
JUMBLED = [1, 0, 2, 1, 4, 3, 6, 5, 7, 9, 8, 12, 3, 11, 10, 16, 15, 14, 22, 21]
LEAPING = [10**7, 0, 1, 2, 4, "noon", 5, 10**7, 6, 7, 9, 10, 9000, 9001, 9002, 9004, 9006]
CASES = {
    "slices of time": ({"step": 2}, IN_ORDER),
    "batches": ({"batch": 2}, IN_ORDER),
    "lateness": ({"step": 2, "lateness": 3, "late": "drop"}, JUMBLED),
    "lateness in batches": ({"batch": 2, "lateness": 3, "late": "now"}, JUMBLED),
    "leaps": ({"step": "2s", "lateness": "1s", "skip_bad_rows": True}, LEAPING),
    "groups": ({"step": 2, "by": "topic", "algorithm": "greedy"}, IN_ORDER[:10]),
}


def new_tracker(**settings):
    return Tracker(**{"algorithm": "anchored", "k": 2, "lifetime": "window:3"} | settings)


def events_at(times, is_grouped=False):
    """Each has a target of its own, so that its loss would show. Some are self-loops."""
    events = []
    for number, time in enumerate(times):
        source = f"s{number % 3}"
        target = source if number % 7 == 6 else f"t{number}"
        group = ["even", "odd"][: 1 + number % 2] if is_grouped else None
        events.append((source, target, time if time == "noon" else START + time, group))
    return events


def uninterrupted(events, **settings):
    tracker = new_tracker(**settings)
    return answers_to(events, tracker) + tracker.advance()


def answers_to(events, tracker):
    answers = []
    for source, target, time, group in events:
        answers += tracker.add(source, target, time, group=group)
    return answers


def twin_of(original):
    return pickle.loads(pickle.dumps(original))


def interrupted_adds(events, settings, action=interrupt):
    """Interrupt the last event at each point in turn. Yield the tracker and what it gave."""
    source, target, time, group = events[-1]
    for point in count(1):
        tracker = new_tracker(**settings)
        answers = answers_to(events[:-1], tracker)
        with suppress(Interrupt), EveryChance(point, partial(action, tracker)) as chances:
            answers += tracker.add(source, target, time, group=group)
        if not chances.has_acted:
            return
        yield tracker, answers


def answers_despite_interrupts(events, tracker, point, numbers):
    """Interrupt the events with these numbers at one point. Also returns how often it did."""
    answers = []
    interrupts = 0
    for number, (source, target, time, group) in enumerate(events):
        if number in numbers:
            with suppress(Interrupt), EveryChance(point, interrupt) as chances:
                answers += tracker.add(source, target, time, group=group)
            interrupts += chances.has_acted
        if tracker.events_taken() == number:
            answers += tracker.add(source, target, time, group=group)
    return answers + tracker.advance(), interrupts


@pytest.mark.parametrize("case", CASES)
def test_add_loses_nothing_at_any_point(case):
    """Only every other call is interrupted, since the call after an interrupt is unusual."""
    settings, times = CASES[case]
    events = events_at(times, "by" in settings)
    expected = uninterrupted(events, **settings)
    for first in (0, 1):
        numbers = range(first, len(events), 2)
        for point in count(1):
            tracker = new_tracker(**settings)
            answers, interrupts = answers_despite_interrupts(events, tracker, point, numbers)
            assert answers == expected
            if not interrupts:
                break
        assert point > 10


@pytest.mark.parametrize(
    ("case", "number"), [("slices of time", 3), ("slices of time", 11), ("lateness in batches", 11)]
)
def test_an_event_is_taken_whole_or_not_at_all(case, number):
    """The program does not give the event again. Its next call brings all that is due."""
    settings, times = CASES[case]
    *earlier, event, following = events_at(times[: number + 2])
    with_it = answers_to([*earlier, event, following], new_tracker(**settings))
    without_it = answers_to([*earlier, following], new_tracker(**settings))
    outcomes = []
    for tracker, answers in interrupted_adds([*earlier, event], settings):
        outcomes.append(answers + answers_to([following], tracker))
        assert outcomes[-1] in (with_it, without_it)
    assert (outcomes[0], outcomes[-1]) == (without_it, with_it)


def test_a_handler_may_save_the_tracker_and_end_the_program():
    def save_and_end(tracker):
        saved.append(twin_of(tracker))
        raise Interrupt

    settings, times = CASES["lateness"]
    events = events_at(times)
    expected = uninterrupted(events, **settings)
    saved = []
    for _, answers in interrupted_adds(events[:16], settings, save_and_end):
        loaded = saved.pop()
        answers += answers_to(events[loaded.events_taken() :], loaded)
        assert answers + loaded.advance() == expected


def test_a_handler_may_take_the_last_answers_and_end_the_program():
    def advance_and_end(tracker):
        from_handler.extend(tracker.advance())
        raise Interrupt

    settings, times = CASES["lateness"]
    events = events_at(times[:16])
    expected = uninterrupted(events, **settings), uninterrupted(events[:-1], **settings)
    from_handler = []
    for _, answers in interrupted_adds(events, settings, advance_and_end):
        assert answers + from_handler in expected
        from_handler.clear()


def test_a_handler_may_move_the_clock_and_return():
    """The event comes before the handler's call or after it, and never in between."""

    def advance(tracker):
        from_handler.extend(tracker.advance(START + 40))

    def in_turn(earlier, later):
        tracker = new_tracker(**settings)
        answers = answers_to(earlier, tracker) + tracker.advance(START + 40)
        return answers + answers_to(later, tracker) + tracker.advance()

    settings = {"step": 2, "lateness": 3, "late": "now"}
    events = events_at(JUMBLED[:12])
    expected = in_turn(events, []), in_turn(events[:-1], events[-1:])
    from_handler = []
    for tracker, answers in interrupted_adds(events, settings, advance):
        answers += from_handler + tracker.advance()
        from_handler.clear()
        assert sorted(answers, key=attrgetter("step")) in expected


def test_each_thread_gets_the_answers_of_its_own_events():
    """Another thread has a turn at each point of a call, if the tracker lets it."""

    def add_in_another_thread(tracker):
        turns.append(pool.submit(tracker.add, "other", "thread", START + 9))
        wait(turns, timeout=0.02)

    turns = []
    with ThreadPoolExecutor(1) as pool:
        events = events_at([0, 9])
        for _, answers in interrupted_adds(events, {"batch": 1}, add_in_another_thread):
            assert len(answers) == 2
            assert len(turns.pop().result()) == 1


@pytest.mark.parametrize("time", [None, START + 99])
def test_an_interrupted_advance_can_be_called_again(time):
    settings, times = CASES["lateness"]
    events = events_at(times)
    tracker = new_tracker(**settings)
    answers_to(events, tracker)
    expected = twin_of(tracker).advance(time)
    assert expected
    for point in count(1):
        twin = twin_of(tracker)
        answers = []
        with suppress(Interrupt), EveryChance(point, interrupt) as chances:
            answers += twin.advance(time)
        assert answers + twin.advance(time) == expected
        if not chances.has_acted:
            break


def with_undelivered_answers(events, **settings):
    """A tracker whose last `advance()` played its steps and then raised, and what it had given."""
    for point in count(1):
        tracker = new_tracker(**settings)
        answers = answers_to(events, tracker)
        step = tracker.top(group="even" if "by" in settings else None).step
        with pytest.raises(Interrupt), EveryChance(point, interrupt):
            tracker.advance()
        if f"at step {step}:" not in repr(tracker):
            return tracker, answers
    raise AssertionError


@pytest.mark.parametrize("settings", [{}, {"by": "topic", "algorithm": "greedy"}, {"chance": 0.5}])
@pytest.mark.parametrize("has_dates", [False, True])
def test_undelivered_answers_are_saved(settings, has_dates, tmp_path):
    settings = {"step": "2s", "algorithm": "greedy"} | settings
    events = events_at(IN_ORDER, "by" in settings)
    if has_dates:
        events = [(s, t, datetime.fromtimestamp(time, UTC), group) for s, t, time, group in events]
    tracker, answers = with_undelivered_answers(events, **settings)
    tracker.save(tmp_path / "state.tdn")
    for each in (Tracker.load(tmp_path / "state.tdn"), twin_of(tracker), tracker):
        assert answers + each.advance() == uninterrupted(events, **settings)
        assert twin_of(each).advance() == []


def test_undelivered_answers_outlast_other_calls():
    events = events_at(IN_ORDER)
    tracker, answers = with_undelivered_answers(events, step=2)
    with pytest.raises(InputError):
        tracker.add("a", None, START + 99)
    tracker.update([("a", "b")])
    assert len(list(tracker.run([("b", "c", START + 28)]))) == 1
    assert answers + tracker.add("c", "d", START + 30) == uninterrupted(events, step=2)


def test_a_skipped_event_takes_no_answer_from_a_run():
    rows = [("a", f"b{number}", START + 30 + 2 * number) for number in range(5)]
    tracker, _ = with_undelivered_answers(events_at(IN_ORDER), step=2, skip_bad_rows=True)
    expected = list(twin_of(tracker).run(rows))
    run = tracker.run(rows)
    first = next(run)
    assert tracker.add("a", None, START + 99)
    assert [first, *run] == expected


def test_a_late_event_may_have_an_iterator_of_groups():
    tracker = new_tracker(step=2, by="topic", algorithm="greedy", late="now")
    tracker.add("a", "b", 5, group="maths")
    tracker.add("c", "d", 1, group=iter(["physics"]))
    assert {answer.group for answer in tracker.advance()} == {"maths", "physics"}


def test_events_taken_counts_all_but_refusals():
    tracker = new_tracker(step=2, skip_bad_rows=True)
    for target, time in (("b", 5), (None, 5), ("a", 5), ("c", 6), ("d", 7)):
        tracker.add("a", target, time)
    with pytest.raises(InputError, match="earlier"):
        tracker.add("a", "e", 1)
    assert tracker.events_taken() == twin_of(tracker).events_taken() == 5


@pytest.mark.parametrize("name", ["SIGQUIT", "SIGVTALRM"])
def test_no_signal_splits_a_step(name):
    number = getattr(signal, name)
    tracker = new_tracker()
    expected = new_tracker()
    with handling(number, interrupt):
        for step, (source, target, _, _) in enumerate(events_at(range(100)), 1):
            with suppress(Interrupt), signal_at_call(5 * step, number):
                tracker.update([(source, target)])
            if tracker.top().step < step:
                tracker.update([(source, target)])
            expected.update([(source, target)])
            assert tracker.top() == expected.top()


@pytest.mark.slow
def test_workers_lose_nothing(local_ray, no_actor_fails):
    events = events_at(range(150))
    points = count(0, 7)
    answers = []
    with new_tracker(step=2, workers=1) as tracker:
        while tracker.events_taken() < len(events):
            source, target, time, _ = events[tracker.events_taken()]
            with suppress(Interrupt), EveryChance(next(points) % 60, interrupt):
                answers += tracker.add(source, target, time)
        assert answers + tracker.advance() == uninterrupted(events, step=2)


def test_an_interrupted_run_stands_at_the_last_answer_that_it_gave():
    rows = [event[:3] for event in events_at(range(6))]
    for point in count(1):
        tracker = new_tracker()
        run = tracker.run(rows)
        answers = [next(run)]
        with suppress(Interrupt), EveryChance(point, interrupt) as chances:
            for answer in run:
                answers += [answer]
        assert tracker.top() == answers[-1]
        if not chances.has_acted:
            break


@pytest.mark.parametrize("hold", [1, 2])
def test_seed_events_can_be_given_the_same_answers_again(hold):
    settings = {"step": 2, "by": "topic", "algorithm": "greedy", "k": 1}
    answers = uninterrupted(events_at(IN_ORDER[:12], is_grouped=True), **settings)
    expected = SeedEvents(hold).after(answers)
    middle = answers[3:8]
    for point in count(1):
        seed_events = SeedEvents(hold)
        events = seed_events.after(answers[:3])
        try:
            with EveryChance(point, interrupt):
                events += seed_events.after(middle)
                break
        except Interrupt:
            seed_events = twin_of(seed_events)
            events += seed_events.after(middle)
        assert events + seed_events.after(answers[8:]) == expected
    assert point > len(middle)


def test_seed_events_from_an_earlier_release():
    """A pickle from then has only the rosters."""
    answers = uninterrupted(events_at(IN_ORDER), step=2)
    original = SeedEvents()
    original.after(answers[:1])
    loaded = SeedEvents.__new__(SeedEvents)
    loaded.__setstate__({"_rosters": twin_of(original)._rosters})
    events = loaded.after(answers[1:])
    assert events
    assert events == original.after(answers[1:])


@contextmanager
def alarms_every(seconds, handler):
    with handling(signal.SIGALRM, handler):
        before = signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, *before)


def add_under_a_timer(events, tracker, retries):
    """Return the answers, and the events whose calls returned."""

    def on_alarm(*_):
        nonlocal is_armed
        if is_armed:
            is_armed = False
            raise Interrupt

    answers = []
    accepted = []
    is_armed = False
    with alarms_every(0.0002, on_alarm):
        for number, event in enumerate(events):
            source, target, time, _ = event
            try:
                is_armed = True
                answers += tracker.add(source, target, time)
                is_armed = False
                accepted.append(event)
            except Interrupt:
                if retries and tracker.events_taken() == number:
                    answers += tracker.add(source, target, time)
    assert len(accepted) < len(events)
    return answers + tracker.advance(), accepted


@pytest.mark.parametrize("lateness", [None, 30])
def test_a_timer_costs_fifty_thousand_calls_no_event_and_no_answer(lateness):
    events = [(f"s{number}", f"t{number}", START + number, None) for number in range(50_000)]
    tracker = new_tracker(step=25, lifetime="infinite", lateness=lateness)
    answers, accepted = add_under_a_timer(events, tracker, retries=False)
    assert [answer.step for answer in answers] == list(range(1, tracker.top().step + 1))
    live = tracker.reached([source for source, *_ in events])
    assert [target for _, target, *_ in accepted if target not in live] == []


@pytest.mark.parametrize("settings", [{"step": 25}, {"batch": 25, "lateness": 3}])
def test_a_timer_changes_no_answer_if_events_that_were_not_taken_are_given_again(settings):
    events = events_at(range(20_000))
    answers, _ = add_under_a_timer(events, new_tracker(**settings), retries=True)
    assert answers == uninterrupted(events, **settings)
