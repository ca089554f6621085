"""A seeded synthetic stream of any length, in which fame is skewed and does not last."""

from collections.abc import Iterator

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.randomness import scramble, uniforms

_BATCH = 1 << 15


def synthetic_columns(
    count: int, nodes: int, tenure: int, seed: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of source, target and time, with one interaction at each time from 1 to `count`.

    There are `nodes` ranks of fame. A source's rank follows Zipf's law, and a target's is mildly
    skewed. Each rank passes to a new label every `tenure` interactions, or never if that is 0.
    """
    for first in range(0, count, _BATCH):
        times = np.arange(first, min(first + _BATCH, count)) + 1
        draws = uniforms(~seed, 2 * first, 2 * len(times))  # not the lifetimes' sequence
        sources = ((nodes + 1) ** draws[0::2]).astype(np.int64) - 1
        targets = (nodes * draws[1::2] ** 1.5).astype(np.int64)
        targets = np.where(targets == sources, (targets + 1) % nodes, targets)
        yield _holder(sources, times, nodes, tenure), _holder(targets, times, nodes, tenure), times


def _holder(ranks: Array, times: Array, nodes: int, tenure: int) -> Array:
    if not tenure:
        return ranks
    phases = (scramble(ranks.astype(np.uint64) + np.uint64(1)) % np.uint64(tenure)).astype(np.int64)
    return ranks + nodes * ((times + phases) // tenure)


def synthetic_stream(count: int, nodes: int, tenure: int, seed: int) -> Iterator[Interactions]:
    for sources, targets, times in synthetic_columns(count, nodes, tenure, seed):
        labels = (np.char.add("u", ends.astype(str)).astype(object) for ends in (sources, targets))
        yield Interactions(next(labels), next(labels), times, np.zeros_like(times))
