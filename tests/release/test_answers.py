"""The last release's seeds and spreads, which later ones keep.

`answers.json` is what `python -m release.test_answers` prints. A digest may change only in a
commit that says why the answers had to.
"""

import hashlib
import json
import math
import random
import tempfile
from pathlib import Path

import pytest
from support.command import tdn_ray as command

from tdn_ray import SeedEvents, Tracker, read_interactions, top, track

RECORDED = Path(__file__).with_name("answers.json")
SAMPLERS = ("imm", "tim", "dim")  # they are slow, so they get a shorter stream and fewer answers
EXACT = ("hist", "basic", "sieve", "anchored", "greedy", "random")
WEIGHTS = {f"n{node}": node % 7 / 4 for node in range(0, 200, 3)}
CANDIDATES = [f"n{node}" for node in range(0, 200, 2)]
EXCLUDED = ["n0", "n1", "n4"]
LISTS = {"weights": WEIGHTS, "candidates": CANDIDATES, "exclude": EXCLUDED}
MINUTES = {"step": "1m", "lifetime": "window:12m"}
PER_SEED = {"per_seed": True, "batch": 9, "lifetime": "halflife:15"}
FADE = {"step": "1m", "lifetime": "fade:5m", "chance": 0.2}
KINDS = {"chance_column": "kind", "chance": {"like": 0.05, "reply": 0.5}}


def rows_with_lifetimes(count):
    """Hubs, repeats, self-loops, silences, and labels that come and go."""
    draw = random.Random(2019).random
    clock = 1_700_000_000
    rows = []
    for number in range(count):
        clock += 2000 if draw() < 0.004 else int(9 * draw())
        source = int(250 * draw() ** 3) + number // 100
        target = int(400 * draw() ** 1.5) + number // 100
        lifetime = 1 + math.floor(500 * draw() ** 2)
        rows.append((f"n{source}", f"n{target}", clock, lifetime))
    return rows


def events(jitter=0):
    """Hubs, repeats, self-loops and silences. No time is more than `jitter` behind another."""
    draw = random.Random(2026).random
    clock = 1_700_000_000
    rows = []
    for number in range(700):
        clock += 1500 if draw() < 0.005 else int(9 * draw())
        source = int(90 * draw() ** 3) + number // 80
        target = int(150 * draw() ** 1.5) + number // 80
        rows.append((f"n{source}", f"n{target}", clock - int(jitter * draw())))
    return rows


def posts():
    """The events as dicts, each with a kind, a chance and topics."""
    rows = []
    for number, (source, target, time) in enumerate(events()):
        row = {"source": source, "target": target, "time": time}
        row["kind"] = "like" if number % 3 else "reply"
        row["p"] = number % 10 / 10
        row["topics"] = f"t{number**2 % 7};t{7 + number // 200}"
        rows.append(row)
    return rows


def shown(answers):
    return [(each.step, each.time, each.seeds, each.spread) for each in answers]


def by_reading(algorithm, reading=(), every=1, **settings):
    reading = dict(reading)
    count = 1500
    if algorithm == "sieve":
        reading.pop("lifetime_column", None)
    if algorithm in SAMPLERS:
        count = 130
        every = 2 if {"batch", "step"} & set(settings) else 20
    name, _, unrefined = algorithm.partition("-")
    stream = read_interactions(rows_with_lifetimes(count), time=3, **reading)
    with Tracker(algorithm=name, refine=not unrefined, **settings) as tracker:
        return [(each.step, each.seeds, each.spread) for each in tracker.run(stream, every)]


def by_run(**settings):
    return shown(Tracker(k=4, **settings).run(events(), every=3))


def by_live_run(**settings):
    return shown(Tracker(k=4, **settings).run(iter(events(jitter=30))))


def by_add(**settings):
    tracker = Tracker(k=4, **settings)
    answers = []
    for number, event in enumerate(events(jitter=30)):
        answers += tracker.add(*event)
        if number % 50 == 49:
            answers += tracker.advance(event[2] + 45)
    return shown([*answers, *tracker.advance(), tracker.top()])


def by_questions(**settings):
    tracker = Tracker(k=4, **settings)
    rows = events()
    replies = []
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


def by_groups(**settings):
    tracker = Tracker(k=2, by="topics", split_groups=";", **settings)
    answers = list(tracker.run(posts(), every=3))
    return [tracker.groups(), [each.group for each in answers], *shown(answers)]


def by_seed_events(hold, **settings):
    found = SeedEvents(hold).after(Tracker(k=4, **settings).run(events()))
    return [(each.step, each.time, each.event, each.seed) for each in found]


def by_track(data=events, file="output", **options):
    """The lines that it writes. Records of whole answers lose the fields that may improve."""
    with tempfile.TemporaryDirectory() as folder:
        files = {"output": Path(folder) / "out", file: Path(folder) / "wanted"}
        track(data(), k=4, **files, **options)
        lines = files[file].read_text().splitlines()
    return [line.split(', "upper_bound"')[0] for line in lines]


def by_top(algorithm, **options):
    rows = posts()
    if "time" in options:
        rows = [(row["source"], row["target"]) for row in rows]
    return top(rows, k=4, algorithm=algorithm, **options).to_csv().splitlines()


def by_command(algorithm, options):
    stream = command("generate", "-n", 2000).stdout
    arguments = ["track", "-", "--format", "jsonl", "--algorithm", algorithm, *options.split()]
    lines = command(*arguments, input=stream).stdout.splitlines()
    return [(each["seeds"], each["spread"]) for each in map(json.loads, lines)]


# Each case is a way to get answers, and its options.
FOR_EVERY_ALGORITHM = {
    "defaults": (by_reading, {}),
    "one seed": (by_reading, {"k": 1, "lifetime": "geometric:0.01"}),
    "many seeds": (by_reading, {"k": 40, "epsilon": 0.4, "lifetime": "window:300", "every": 3}),
    "two shards": (by_reading, {"k": 3, "epsilon": 0.02, "lifetime": "window:60", "every": 7}),
    "another seed": (by_reading, {"k": 5, "seed": -7, "lifetime": "geometric:0.003"}),
    "truncated": (by_reading, {"k": 4, "lifetime": "geometric:0.002", "max_lifetime": 150}),
    "power law": (
        by_reading,
        {"k": 6, "epsilon": 0.1, "lifetime": "power:1.1", "seed": 2, "every": 2},
    ),
    "batches": (by_reading, {"k": 7, "batch": 25, "lifetime": "geometric:0.08"}),
    "slices": (by_reading, {"k": 3, "step": 40, "lifetime": "halflife:9"}),
    "durations": (
        by_reading,
        {"k": 8, "step": "1m", "lifetime": "window:30m", "reading": {"reverse": True}},
    ),
    "column": (by_reading, {"k": 5, "lifetime": "column", "reading": {"lifetime_column": 4}}),
    "undirected": (by_reading, {"k": 4, "lifetime": "window:90", "reading": {"undirected": True}}),
    "bipartite": (
        by_reading,
        {"k": 9, "batch": 3, "lifetime": "halflife:70", "reading": {"bipartite": True}},
    ),
    "projected": (
        by_reading,
        {"k": 5, "lifetime": "window:400", "reading": {"project": 90, "project_cap": 2}},
    ),
    "never expiring": (by_reading, {"k": 12, "lifetime": "geometric:1e-9", "every": 11}),
}
FOR_EXACT_ALGORITHMS = {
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
    "groups": (by_groups, MINUTES),
    "seed events": (by_seed_events, {"hold": 1, **MINUTES}),
}
FOR_HIST = {
    "command": (by_command, {"options": ""}),
    "command with options": (
        by_command,
        {
            "options": "-k 3 --epsilon 0.3 --no-refine --step 9 --lifetime halflife:20 --seed 5 "
            "--reverse"
        },
    ),
}
BY_TOPIC = {"data": posts, "by": "topics", "split_groups": ";"}
FOR_GREEDY = {
    "a chance": (by_run, {"chance": 0.1, "lifetime": "window:200"}),
    "a chance in one hop": (by_run, {"chance": 0.4, "hops": 1, **MINUTES}),
    "a fade": (by_run, FADE),
    "a fade with lists": (by_run, FADE | LISTS),
    "events that fade": (by_add, FADE | {"lateness": "20s", "late": "drop"}),
    "questions with a chance": (by_questions, {"chance": 0.3, "lifetime": "fade:2"}),
    "time order": (by_run, {"time_respecting": True, **MINUTES}),
    "questions in time order": (by_questions, {"time_respecting": True, "lifetime": "window:3"}),
    "each row's chance": (
        by_track,
        {"data": posts, "chance_column": "p", "format": "csv", **PER_SEED},
    ),
    "each kind's chance": (by_track, {"data": posts, "format": "csv", **KINDS, **PER_SEED}),
    "chosen rows": (by_track, {"data": posts, "where": "kind=like", "format": "jsonl", **FADE}),
    "groups that fade": (by_groups, FADE),
    "groups' seeds": (by_track, {"format": "csv", "per_seed": True, **BY_TOPIC, **FADE}),
    "held seed events": (by_seed_events, {"hold": 3, **MINUTES}),
    "events file": (by_track, {"file": "events", "hold": 2, **FADE}),
    "groups' events file": (by_track, {"file": "events", **BY_TOPIC, **FADE}),
    "top": (by_top, {}),
    "top over time": (by_top, {"every": "10m"}),
    "top by group": (by_top, {"by": "kind"}),
    "top with no times": (by_top, {"time": "none"}),
    "top in time order": (by_top, {"time_respecting": True}),
}
ALGORITHMS = (*EXACT, "hist-unrefined", *SAMPLERS)


def cases_for(algorithm):
    cases = dict(FOR_EVERY_ALGORITHM)
    if algorithm in EXACT:
        cases |= FOR_EXACT_ALGORITHMS
    if algorithm == "hist":
        cases |= FOR_HIST
    if algorithm == "greedy":
        cases |= FOR_GREEDY
    return cases


def digests_for(algorithm):
    digests = {}
    for name, (way, options) in cases_for(algorithm).items():
        if algorithm == "sieve":  # it takes no lifetimes
            options = options | {"lifetime": None, "max_lifetime": None}
        result = way(algorithm=algorithm, **options)
        assert result, name
        digests[name] = hashlib.sha256(json.dumps(result).encode()).hexdigest()[:16]
    return digests


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_answers_are_as_released(algorithm):
    assert digests_for(algorithm) == json.loads(RECORDED.read_text())[algorithm]


if __name__ == "__main__":
    print(json.dumps({algorithm: digests_for(algorithm) for algorithm in ALGORITHMS}, indent=2))
