"""Input files for the benchmarks, with one interaction a step and a column of lifetimes."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.model.labels import LabelColumn
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stream import InputStream
from tdn_ray.sources.synthetic import synthetic_columns

HIGGS, C2Q = "higgs-activity_time.txt.gz", "sx-mathoverflow-c2q.txt.gz"
C2A = "sx-mathoverflow-c2a.txt.gz"
HEADER = "source,target,time,lifetime\n"


@cache
def read_whole(path: Path, preset: str | None) -> Interactions:
    return concatenate(InputStream(path, ReadOptions(preset=preset)).batches()).without_self_loops()


def write_rows(
    file: TextIO, rows: Interactions, p: float, longest: int | None = None, repeat: int = 0
) -> Array:
    """Each repeat comes after the one before, with new labels. Returns the lifetimes."""
    first, mark = repeat * len(rows), f"r{repeat}" if repeat else ""
    rule = Settings(lifetime=f"geometric:{p}", max_lifetime=longest).lifetime_rule()
    lifetimes = rule.draw(0, first, len(rows))
    file.writelines(
        f"{source}{mark},{target}{mark},{step},{lifetime}\n"
        for step, (source, target, lifetime) in enumerate(
            zip(rows.source, rows.target, lifetimes.tolist(), strict=True), first + 1
        )
    )
    return lifetimes


def write_repeated(higgs: Path, path: Path, p: float, repeats: int, longest: int | None) -> None:
    with path.open("w") as file:
        file.write(HEADER)
        for repeat in range(repeats):
            write_rows(file, read_whole(higgs, "higgs"), p, longest, repeat)


def synthetic_stream(count: int, nodes: int, tenure: int) -> Iterator[Interactions]:
    for sources, targets, times in synthetic_columns(count, nodes, tenure, random_seed=0):
        ends = (LabelColumn.from_arrow(pa.array(each), "u") for each in (sources, targets))
        yield Interactions(next(ends), next(ends), times, np.zeros_like(times))
