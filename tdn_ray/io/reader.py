"""Reading clean CSV, whitespace-separated and gzip files."""

import csv
import gzip
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from tdn_ray.model.interactions import Interactions, TimeScale
from tdn_ray.model.notices import InputError


@dataclass
class InteractionStream:
    path: Path
    columns: tuple[int, int, int]
    with_lifetimes: bool
    rows: int | None = None

    def __iter__(self) -> Iterator[Interactions]:
        opener = gzip.open if self.path.suffix == ".gz" else open
        with opener(self.path, "rt", encoding="utf-8") as file:
            first = file.readline()
            lines = itertools.chain([] if first.startswith("source") else [first], file)
            rows = filter(None, csv.reader(lines, delimiter="," if "," in first else " "))
            while batch := list(itertools.islice(rows, 1 << 14)):
                fields = list(zip(*batch, strict=True))
                source, target, time = (fields[column] for column in self.columns)
                lifetimes = fields[3] if self.with_lifetimes else [0] * len(batch)
                yield Interactions(
                    np.array(source, object),
                    np.array(target, object),
                    np.array(time, np.int64),
                    np.array(lifetimes, np.int64),
                    TimeScale(tick=Fraction(1)),
                )


def read_interactions(
    path: str | Path, *, preset: str | None = None, lifetime_column: bool = False
) -> InteractionStream:
    if not Path(path).is_file():
        raise InputError(f"{path} is not a file.")
    return InteractionStream(Path(path), (1, 0, 2) if preset else (0, 1, 2), lifetime_column)
