"""Streams whose live graphs have plain shapes, which show where a cost grows with the graph."""

import random
from collections.abc import Callable
from pathlib import Path

Draw = Callable[[int, int, random.Random], tuple[int, int]]  # from a row's number and the length


def _mailing_lists(row: int, _: int, rng: random.Random) -> tuple[int, int]:
    mailing_list = -rng.randrange(5)
    return rng.choice([(row, mailing_list), (mailing_list, row)])


def _recent(newest: int, mean_age: int, rng: random.Random) -> int:
    return max(newest - 1 - int(rng.expovariate(1 / mean_age)), 0)


def _any_pair(people: int, rng: random.Random) -> tuple[int, int]:
    return rng.randrange(people), rng.randrange(people)


SHAPES: dict[str, Draw] = {
    "star": lambda row, _, __: (0, row),
    "funnel": lambda row, _, __: (row, 0),
    "hubs": _mailing_lists,
    "sparse": lambda _, length, rng: _any_pair(length // 6, rng),
    "dense": lambda _, __, rng: _any_pair(300, rng),
    "replies": lambda row, _, rng: (_recent(row, 50, rng), row),
    "citations": lambda row, _, rng: (_recent(row // 5 + 1, 250, rng), row // 5 + 1),
}


def write_shape(path: Path, draw: Draw, length: int) -> None:
    rng = random.Random(0)
    with path.open("w") as file:
        file.write("source,target,time\n")
        for row in range(1, length + 1):
            source, target = draw(row, length, rng)
            file.write(f"{source},{target},{row}\n")
