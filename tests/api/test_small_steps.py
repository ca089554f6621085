"""Steps of a few events take a short cut, which must change nothing that can be seen."""

import pickle
import random
from datetime import UTC, datetime, timedelta

import pytest
from support.inside import backend_of

from tdn_ray import Tracker
from tdn_ray.session.small_steps import SmallSteps
from tdn_ray.sources.events.source import EventSource

TIMES = {
    "whole": (lambda tick: tick, 1),
    "fractions": (lambda tick: tick / 8, 0.25),
    "dates": (lambda tick: datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=tick), "1s"),
}


def events(seed, as_time):
    """With ever-new labels, some of them long or integers, and with bursts and silences."""
    rng, tick = random.Random(seed), 0
    for number in range(1500):
        tick += (
            0 if 700 < number < 760 else rng.choice([0, 1, 1, 1, 2, 5, *[90] * (number % 99 == 0)])
        )
        ends = [rng.choice([f"n{rng.randrange(12)}", number, f"{number:x>900}"]) for _ in "st"]
        yield *ends, as_time(tick), rng.choice([None, None, 3])


def story(options, stream):
    tracker, told = Tracker(**options), []
    for number, event in enumerate(stream):
        told += tracker.add(*event[: 3 if options["algorithm"] == "sieve" else 4])
        if number % 61 == 0:
            told += [tracker.top(), tracker.ranking()]
        if number % 400 == 399:
            position = vars(backend_of(tracker).checkpoint().session.position) | {"traversals": 0}
            told, tracker = [*told, position], pickle.loads(pickle.dumps(tracker))
    return told + tracker.advance()


@pytest.mark.parametrize("algorithm", ["hist", "anchored", "greedy", "sieve"])
@pytest.mark.parametrize("steps", [*TIMES, 1, 3])
def test_the_short_cut_gives_the_same(algorithm, steps, monkeypatch):
    as_time, width = TIMES.get(steps, TIMES["dates"])
    options = {"algorithm": algorithm, "k": 3} | (
        {"step": width} if steps in TIMES else {"batch": steps}
    )
    options |= {} if algorithm == "sieve" else {"lifetime": "geometric:0.1", "max_lifetime": 40}
    stream, taken, take = list(events(algorithm, as_time)), [], SmallSteps.take
    monkeypatch.setattr(SmallSteps, "take", lambda *given: taken.append(1) or take(*given))
    quick = story(options, stream)
    assert len(taken) > 300
    monkeypatch.setattr(EventSource, "has_small_steps", lambda _: False)
    assert quick == story(options, stream)
