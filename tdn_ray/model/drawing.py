"""What the report draws of one answer."""

from typing import NamedTuple

from tdn_ray.model.answers import RankedSeed
from tdn_ray.model.labels import Label


class Drawing(NamedTuple):
    """Seeds are named by their places in `seeds`."""

    step: int
    spread: int | float
    seeds: list[RankedSeed]  # the highest in rank
    audience: list[tuple[Label, list[int]]]  # some nodes one edge away, with the seeds that point
    overlaps: list[tuple[int, int, int | float]]  # two seeds, and the spread that both reach
