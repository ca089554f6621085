"""Batches of interactions, as readers deliver them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from tdn_ray.model.arrays import Array

Label: TypeAlias = str | int


class TimeScale(NamedTuple):
    """What a stream's times mean."""

    is_date: bool = False  # if so, they are microseconds since 1970, UTC
    tick: Fraction | None = None  # the seconds in one unit, where that is known
    doubt: str = "the input has no time unit"  # why `tick` is not known


DATES = TimeScale(is_date=True, tick=Fraction(1, 10**6))


@dataclass(frozen=True)
class Interactions:
    """Rows of "source influenced target at time", in time order.

    A live reader sends an empty batch before it waits, so that answers in hand are not held up.
    """

    source: Array  # labels, as Python objects
    target: Array
    time: Array  # int64, or float64 where there are fractions
    lifetime: Array  # int64, in steps; 0 leaves it to the lifetime rule
    scale: TimeScale = TimeScale()  # noqa: RUF009 (immutable)

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: slice | Array) -> "Interactions":
        return Interactions(
            self.source[rows], self.target[rows], self.time[rows], self.lifetime[rows], self.scale
        )


NO_INTERACTIONS = Interactions(
    np.empty(0, object), np.empty(0, object), np.empty(0, np.int64), np.empty(0, np.int64)
)


def concatenate(batches: Sequence[Interactions]) -> Interactions:
    filled = [batch for batch in batches if len(batch)]
    if len(filled) < 2:
        return filled[0] if filled else NO_INTERACTIONS
    return Interactions(
        np.concatenate([batch.source for batch in filled]),
        np.concatenate([batch.target for batch in filled]),
        np.concatenate([batch.time for batch in filled]),
        np.concatenate([batch.lifetime for batch in filled]),
        filled[-1].scale,
    )
