"""The answers of commit 01713c0, which no later release may change.

`01713c0.json` is what this file prints when it is run as a script on that commit. Both use the
public interface alone, and neither may be edited to make a change pass.
"""

import hashlib
import json
import random
import tempfile
from pathlib import Path

import pytest

from tdn_ray import Tracker, track

DIGESTS = Path(__file__).with_name("01713c0.json")
ALGORITHMS = ("hist", "basic", "sieve", "anchored", "greedy", "random")
WEIGHTS = {f"n{node}": node % 7 / 4 for node in range(0, 200, 3)}
CANDIDATES, EXCLUDED = [f"n{node}" for node in range(0, 200, 2)], ["n0", "n1", "n4"]
LISTS = {"weights": WEIGHTS, "candidates": CANDIDATES, "exclude": EXCLUDED}
MINUTES = {"step": "1m", "lifetime": "window:12m"}
PER_SEED = {"per_seed": True, "batch": 9, "lifetime": "halflife:15"}


def events(jitter=0):
    """Hubs, repeats, self-loops and silences. No time is more than `jitter` behind another."""
    draw, clock, rows = random.Random(2026).random, 1_700_000_000, []
    for number in range(700):
        clock += 1500 if draw() < 0.005 else int(9 * draw())
        ends = int(90 * draw() ** 3), int(150 * draw() ** 1.5)
        rows.append((*(f"n{end + number // 80}" for end in ends), clock - int(jitter * draw())))
    return rows


def shown(answers):
    return [(each.step, each.time, each.seeds, each.spread) for each in answers]


def by_run(**settings):
    return shown(Tracker(**settings).run(events(), every=3))


def by_live_run(**settings):
    return shown(Tracker(**settings).run(iter(events(jitter=30))))


def by_add(**settings):
    tracker, answers = Tracker(**settings), []
    for number, event in enumerate(events(jitter=30)):
        answers += tracker.add(*event)
        if number % 50 == 49:
            answers += tracker.advance(event[2] + 45)
    return shown([*answers, *tracker.advance(), tracker.top()])


def by_questions(**settings):
    tracker, rows, replies = Tracker(**settings), events(), []
    for first in range(0, len(rows), 70):
        tracker.update(row[:2] for row in rows[first : first + 70])
        why = tracker.explain("n12")
        replies += [
            [(seed.label, seed.direct, seed.reach, seed.adds) for seed in tracker.ranking()],
            (sorted(tracker.reached(["n9", "n11"])), tracker.spread(["n9", "n11"])),
            (why.is_candidate, why.is_seed, why.direct, why.reach, why.adds, why.paths),
            sorted(tracker.to_networkx(seeds=True).nodes(data="reached_by")),
        ]
    return replies


def by_track(**options):
    """The lines that it writes. Records of whole answers lose the fields that may improve."""
    with tempfile.TemporaryDirectory() as folder:
        track(events(), output=(output := Path(folder) / "out"), **options)
        lines = output.read_text().splitlines()
    return lines if "per_seed" in options else [line.split(', "upper_bound"')[0] for line in lines]


CASES = {
    "one hop": (by_run, {"hops": 1, "lifetime": "window:200"}),
    "two hops": (by_run, {"hops": 2, "lifetime": "geometric:0.005"}),
    "five hops": (by_run, {"hops": 5, **MINUTES}),
    "weights": (by_run, {"weights": WEIGHTS, "default_weight": 0.5, "lifetime": "window:150"}),
    "candidates": (by_run, {"candidates": CANDIDATES, "lifetime": "window:150"}),
    "exclusions": (by_run, {"exclude": EXCLUDED, "lifetime": "window:150"}),
    "the whole measure": (by_run, {"hops": 2, **LISTS, **MINUTES, "origin": 1_700_000_017}),
    "lateness": (by_live_run, {"lateness": "30s", **MINUTES}),
    "late rows dropped": (by_live_run, {"lateness": 9, "late": "drop", "lifetime": "window:99"}),
    "late rows moved": (by_live_run, {"late": "now", **MINUTES}),
    "events in slices": (by_add, {"lateness": "20s", "late": "drop", **MINUTES}),
    "events in batches": (by_add, {"late": "now", "batch": 7, "lifetime": "halflife:20"}),
    "questions": (by_questions, {"lifetime": "window:2"}),
    "questions with a measure": (by_questions, {"hops": 2, **LISTS, "lifetime": "window:3"}),
    "track": (by_track, {"format": "jsonl", "every": "5m", "since": 1_700_000_900, **MINUTES}),
    "changes": (by_track, {"format": "jsonl", "changes_only": True, "undirected": True}),
    "seeds as JSON": (by_track, {"format": "jsonl", **PER_SEED}),
    "seeds as CSV": (by_track, {"format": "csv", "hops": 2, **LISTS, **PER_SEED}),
    "seeds as TSV": (by_track, {"format": "tsv", "hops": 1, "limit": 500, **PER_SEED}),
}


def digest(algorithm, case):
    way, options = CASES[case]
    no_lifetime = {"lifetime": None} if algorithm == "sieve" else {}
    result = way(k=4, algorithm=algorithm, **options | no_lifetime)
    assert len(result) > 3
    return hashlib.sha256(json.dumps(result).encode()).hexdigest()[:16]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_answers_are_as_released(algorithm):
    released = json.loads(DIGESTS.read_text())[algorithm]
    assert {case: digest(algorithm, case) for case in CASES} == released


if __name__ == "__main__":
    digests = {name: {case: digest(name, case) for case in CASES} for name in ALGORITHMS}
    print(json.dumps(digests, indent=2))
