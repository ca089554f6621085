"""The benchmarks' inputs: SNAP's downloads, generated streams, and streams of plain shapes.

A shape is a rule that draws each row's source and target, so that the live graph is a star, a
funnel and so on. Shapes show where a cost grows with the graph.
"""

import random
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pyarrow as pa

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stream import InputStream
from tdn_ray.sources.synthetic import synthetic_columns

# A file with lifetimes has this header and one interaction a step. `track` reads it with BY_COLUMN.
_HEADER = "source,target,time,lifetime\n"
BY_COLUMN = ("--step", "1", "--lifetime", "column")

# The p of geometric lifetimes that keep a small or a large graph live: 1,000 or 50,000 edges.
SMALL_GRAPH_P = 0.001
LARGE_GRAPH_P = 0.00002


class Dataset(NamedTuple):
    """One of SNAP's files. Its methods take `data`, the folder of downloads."""

    name: str
    file: str
    preset: str | None

    def is_in(self, data: Path) -> bool:
        return (data / self.file).exists()

    def read(self, data: Path) -> Interactions:
        """Return all of its rows, apart from self-loops."""
        return _read_whole(data / self.file, self.preset)

    def arguments(self, data: Path) -> list[str]:
        """Return the arguments that make `track` read it."""
        arguments = [str(data / self.file)]
        if self.preset:
            arguments += ["--preset", self.preset]
        return arguments


HIGGS = Dataset("Higgs", "higgs-activity_time.txt.gz", "higgs")
C2A = Dataset("MathOverflow c2a", "sx-mathoverflow-c2a.txt.gz", "stackexchange")
C2Q = Dataset("MathOverflow c2q", "sx-mathoverflow-c2q.txt.gz", "stackexchange")
COLLEGE_MSG = Dataset("CollegeMsg", "CollegeMsg.txt.gz", preset=None)


@cache
def _read_whole(path: Path, preset: str | None) -> Interactions:
    batches = InputStream(path, ReadOptions(preset=preset)).batches()
    return concatenate(batches).without_self_loops()


def synthetic_stream(count: int, nodes: int, tenure: int) -> Iterator[Interactions]:
    """Yield the rows of `tdn-ray generate` in batches."""
    for sources, targets, times in synthetic_columns(count, nodes, tenure, random_seed=0):
        yield Interactions(
            source=LabelColumn.from_arrow(pa.array(sources), prefix="u"),
            target=LabelColumn.from_arrow(pa.array(targets), prefix="u"),
            time=times,
            lifetime=np.zeros_like(times),
        )


def write_with_lifetimes(path: Path, rows: Interactions, p: float) -> Array:
    """Write the rows, one a step, with geometric lifetimes. Return the lifetimes."""
    with path.open("w") as file:
        file.write(_HEADER)
        return _append_copy(file, rows, p, max_lifetime=None, copy=0)


def write_repeated(
    path: Path, rows: Interactions, p: float, repeats: int, max_lifetime: int | None
) -> None:
    """Write the rows several times over, as `write_with_lifetimes` does once."""
    with path.open("w") as file:
        file.write(_HEADER)
        for copy in range(repeats):
            _append_copy(file, rows, p, max_lifetime, copy)


def _append_copy(
    file: TextIO, rows: Interactions, p: float, max_lifetime: int | None, copy: int
) -> Array:
    """Write one copy of the rows, and return its lifetimes.

    Copies count from 0. Each comes after the one before it in time, and has labels of its own.
    """
    rows_before = copy * len(rows)
    suffix = f"r{copy}" if copy else ""
    rule = Settings(lifetime=f"geometric:{p}", max_lifetime=max_lifetime).lifetime_rule()
    lifetimes = rule.draw(random_seed=0, first=rows_before, count=len(rows))
    cells = zip(rows.source, rows.target, lifetimes.tolist(), strict=True)
    for step, (source, target, lifetime) in enumerate(cells, rows_before + 1):
        file.write(f"{source}{suffix},{target}{suffix},{step},{lifetime}\n")
    return lifetimes


def live_pairs(rows: Interactions, lifetimes: Array, step: int) -> Iterator[tuple[Label, Label]]:
    """Return the source and target of each row that is live at `step`, given one row a step."""
    births = np.arange(1, len(rows) + 1)
    is_live = (births <= step) & (step < births + lifetimes)
    return zip(rows.source[is_live], rows.target[is_live], strict=True)


Pair = tuple[int, int]  # a source and a target
Shape = Callable[[int, int, random.Random], Pair]  # given the row's number and the stream's length


def _star(row: int, length: int, rng: random.Random) -> Pair:
    return 0, row


def _funnel(row: int, length: int, rng: random.Random) -> Pair:
    return row, 0


def _hubs(row: int, length: int, rng: random.Random) -> Pair:
    """Draw a newcomer who writes to one of five mailing lists, or hears from it."""
    mailing_list = -rng.randrange(5)  # never the number of a row
    return rng.choice([(row, mailing_list), (mailing_list, row)])


def _sparse(row: int, length: int, rng: random.Random) -> Pair:
    return random_pair(length // 6, rng)


def _dense(row: int, length: int, rng: random.Random) -> Pair:
    return random_pair(300, rng)


def _replies(row: int, length: int, rng: random.Random) -> Pair:
    """Draw a recent post, and the new post that answers it."""
    return _recent_node(before=row, mean_age=50, rng=rng), row


def _citations(row: int, length: int, rng: random.Random) -> Pair:
    """Draw a recent paper, and the newest paper, which cites five in all."""
    paper = row // 5 + 1
    return _recent_node(before=paper, mean_age=250, rng=rng), paper


def random_pair(nodes: int, rng: random.Random) -> Pair:
    return rng.randrange(nodes), rng.randrange(nodes)


def _recent_node(before: int, mean_age: int, rng: random.Random) -> int:
    age = 1 + int(rng.expovariate(1 / mean_age))
    return max(before - age, 0)


SHAPES: dict[str, Shape] = {
    "star": _star,
    "funnel": _funnel,
    "hubs": _hubs,
    "sparse": _sparse,
    "dense": _dense,
    "replies": _replies,
    "citations": _citations,
}


def write_shape(path: Path, shape: Shape, length: int) -> None:
    rng = random.Random(0)
    with path.open("w") as file:
        file.write("source,target,time\n")
        for row in range(1, length + 1):
            source, target = shape(row, length, rng)
            file.write(f"{source},{target},{row}\n")
