"""Streams for tests. A stream is a list of steps, each a list of (source, target, lifetime)."""

import random

import numpy as np

from tdn_ray import Tracker
from tdn_ray.api.reading import InteractionStream
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import LabelColumn
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stream import InputStream

# The edges of the paper's Figure 2, by their numbers there.
E = {
    1: ("u1", "u2", 1),
    2: ("u1", "u3", 1),
    3: ("u1", "u4", 2),
    4: ("u5", "u3", 3),
    5: ("u6", "u4", 1),
    6: ("u6", "u7", 1),
    7: ("u5", "u2", 1),
    8: ("u7", "u4", 2),
    9: ("u7", "u6", 3),
}
FIGURE_2 = [[E[i] for i in range(1, 7)], [E[i] for i in range(7, 10)]]


def random_stream(seed, steps=40, nodes=14, longest=12, widest=4):
    """Few nodes make cycles and repeats. There are hubs, batches, self-loops and gaps."""
    rng, stream = random.Random(seed), []
    while len(stream) < steps:
        if stream and rng.random() < 0.08:
            stream += [[]] * rng.randint(1, longest + 2)
        stream.append(
            [
                (f"n{int(nodes * rng.random() ** 2)}", f"n{rng.randrange(nodes)}", life)
                for life in (rng.randint(1, longest) for _ in range(rng.randint(1, widest)))
            ]
        )
    stream[0].append(("n0", "n1", 1))  # so that both ends are steps in a file too
    stream[-1].append(("n1", "n2", 1))
    return stream


def hidden_chain(links=150):
    """Edges that are worthless alone, which HistApprox drops, until later ones join them up.

    A repeat makes a first index close to the last, so none is kept for the links in between.
    """
    stream = [
        [(f"star{i}", f"leaf{i}", 9000) for i in range(10)],
        [("star0", "leaf0", 2 * links + 9)],
    ]
    stream += [[(f"a{i}", f"b{i}", 5000 - i)] for i in range(links)]
    stream += [[]] * (links + 10)
    stream += [[(f"b{i}", f"a{i + 1}", 9000)] for i in range(links - 1)]
    return stream


def without_lifetimes(stream):
    return [[edge[:2] for edge in step] for step in stream]


def as_batches(stream, size=10**9):
    """The stream as a reader would give it, with its step numbers for times."""
    rows = [(*(*edge, 0)[:3], time) for time, step in enumerate(stream, 1) for edge in step]
    source, target, lifetime, time = zip(*rows, strict=True)
    whole = Interactions(
        LabelColumn.of(source), LabelColumn.of(target), np.array(time), np.array(lifetime)
    )
    return [whole[first : first + size] for first in range(0, len(rows), size)]


def as_input(stream, size=10**9):
    """The stream for `Tracker.run`, to be read `size` rows at a time."""
    return from_batches(lambda: as_batches(stream, size))


def from_batches(batches):
    return InteractionStream(_GivenBatches(batches))


class _GivenBatches(InputStream):
    def __init__(self, batches):
        super().__init__(iter(()), ReadOptions())
        self.batches = batches

    def reading_as(self, options, needs):
        return self


def write_stream(path, stream):
    rows = [
        f"{s},{t},{time},{life}\n" for time, step in enumerate(stream, 1) for s, t, life in step
    ]
    path.write_text("source,target,time,lifetime\n" + "".join(rows))
    return path


def settings_for(algorithm, stream, longest=None):
    """Tracker settings under which an algorithm takes the stream, and the stream to give it."""
    if algorithm == "sieve":
        return {"algorithm": "sieve", "step": 1}, without_lifetimes(stream)
    return {
        "algorithm": algorithm,
        "step": 1,
        "lifetime": "column",
        "max_lifetime": longest,
    }, stream


def step_by_step(algorithm, stream, **settings):
    """The answer after each step, through `update` and `top`."""
    common, stream = settings_for(algorithm, stream)
    answers = []
    with Tracker(**common | settings) as tracker:
        for edges in stream:
            tracker.update(edges)
            answers.append(tracker.top())
    return answers


def in_one_run(algorithm, stream, every=1, size=10**9, longest=None, **settings):
    common, stream = settings_for(algorithm, stream, longest)
    with Tracker(**common | settings) as tracker:
        return list(tracker.run(as_input(stream, size), every=every))
