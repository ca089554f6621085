"""Streams whose live graphs have plain shapes."""

import random


def star(count):
    return [("hub", f"reader{i}") for i in range(count)]


def lists(count, hubs=5, crossing=0.0, seed=0):
    """Mailing lists. A `crossing` share of the rows join lists, or come from a regular."""
    rng, rows = random.Random(seed), []
    for number in range(count):
        hub, person = f"list{rng.randrange(hubs)}", f"person{number}"
        if rng.random() < crossing:
            person = rng.choice(
                [f"list{rng.randrange(hubs)}", f"person{number - rng.randrange(40)}"]
            )
        rows.append((person, hub) if rng.random() < 0.5 else (hub, person))
    return [(source, target) for source, target in rows if source != target]


def thread(count):
    rng = random.Random(0)
    return [(f"post{max(0, i - rng.randrange(80))}", f"post{i + 1}") for i in range(count)]


def shared_audience(count):
    """Many nodes have three paths into one thread, which is too short to make a seed of any."""
    rows = [("hub", f"reader{i}") for i in range(30 * count)]
    rows += [(f"post{i}", f"post{i + 1}") for i in range(count)]
    rows += [(f"writer{i}", f"post{i + j}") for i in range(count // 2) for j in (0, 1, 2)]
    return rows


def pairs(count):
    return [(f"writer{i // 3}", f"reader{i}") for i in range(count)]
