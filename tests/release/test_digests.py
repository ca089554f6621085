"""The seeds and spreads of release 0.1.0 (commit 3a8c38b), which no later release may change.

`digests.json` is what this file prints when it is run as a script on that commit. Both use the
public interface alone, and neither may be edited to make a change pass.
"""

import hashlib
import json
import math
import random
from pathlib import Path

import pytest

from tdn_ray import Tracker, read_interactions

DIGESTS = Path(__file__).with_name("digests.json")
SLOW = ("imm", "tim", "dim")  # they get a shorter stream and fewer answers
ALGORITHMS = ("hist", "hist-unrefined", "basic", "sieve", "anchored", "greedy", "random", *SLOW)
# A name, and the keywords of Tracker, of read_interactions and of run.
CASES = {
    "defaults": ({}, {}, {}),
    "one seed": ({"k": 1, "lifetime": "geometric:0.01"}, {}, {}),
    "many seeds": ({"k": 40, "epsilon": 0.4, "lifetime": "window:300"}, {}, {"every": 3}),
    "two shards": ({"k": 3, "epsilon": 0.02, "lifetime": "window:60"}, {}, {"every": 7}),
    "another seed": ({"k": 5, "seed": -7, "lifetime": "geometric:0.003"}, {}, {}),
    "truncated": ({"k": 4, "lifetime": "geometric:0.002", "max_lifetime": 150}, {}, {}),
    "power law": ({"k": 6, "epsilon": 0.1, "lifetime": "power:1.1", "seed": 2}, {}, {"every": 2}),
    "batches": ({"k": 7, "batch": 25, "lifetime": "geometric:0.08"}, {}, {}),
    "slices": ({"k": 3, "step": 40, "lifetime": "halflife:9"}, {}, {}),
    "durations": ({"k": 8, "step": "1m", "lifetime": "window:30m"}, {"reverse": True}, {}),
    "column": ({"k": 5, "lifetime": "column"}, {"lifetime_column": 4}, {}),
    "undirected": ({"k": 4, "lifetime": "window:90"}, {"undirected": True}, {}),
    "bipartite": ({"k": 9, "batch": 3, "lifetime": "halflife:70"}, {"bipartite": True}, {}),
    "projected": ({"k": 5, "lifetime": "window:400"}, {"project": 90, "project_cap": 2}, {}),
    "never expiring": ({"k": 12, "lifetime": "geometric:1e-9"}, {}, {"every": 11}),
}


def interactions(count):
    """Hubs, repeats, self-loops, silences, and labels that come and go."""
    draw, time, rows = random.Random(2019).random, 1_700_000_000, []
    for number in range(count):
        time += 2000 if draw() < 0.004 else int(9 * draw())
        source, target = int(250 * draw() ** 3), int(400 * draw() ** 1.5)
        lifetime = 1 + math.floor(500 * draw() ** 2)
        rows.append((f"n{source + number // 100}", f"n{target + number // 100}", time, lifetime))
    return rows


def digest(algorithm, case):
    settings, reading, running = map(dict, CASES[case])
    settings |= {"algorithm": algorithm.partition("-")[0], "refine": "-" not in algorithm}
    if algorithm == "sieve":  # it takes no lifetimes
        settings |= {"lifetime": None, "max_lifetime": None}
        reading.pop("lifetime_column", None)
    if algorithm in SLOW:
        running["every"] = 2 if {"batch", "step"} & set(settings) else 20
    stream = read_interactions(interactions(130 if algorithm in SLOW else 1500), time=3, **reading)
    with Tracker(**settings) as tracker:
        answers = [(each.step, each.seeds, each.spread) for each in tracker.run(stream, **running)]
    return hashlib.sha256(json.dumps(answers).encode()).hexdigest()[:16]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_seeds_and_spreads_are_as_released(algorithm):
    released = json.loads(DIGESTS.read_text())[algorithm]
    assert {case: digest(algorithm, case) for case in CASES} == released


if __name__ == "__main__":
    digests = {name: {case: digest(name, case) for case in CASES} for name in ALGORITHMS}
    print(json.dumps(digests, indent=2))
