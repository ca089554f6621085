"""The chance that suits a stream: the usual one, unless the network is too dense for it.

Where a few nodes are nearly certain to reach most others, a further seed adds little but itself.
Greedy then names those whom nobody reaches, who are the least connected.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import LabelColumn

_LOWER_CHANCES = [float(f"1e-{power}") for power in range(2, 16)]
_MOST_HUBS = 10
_NODES_A_HUB = 3  # at least
_LEAST_NODES = 10  # with fewer, the whole network can be seen at a glance
# The share of the other nodes that the hubs reach: one that is too high, and one to aim for.
_DENSE_SHARE = 0.5
_SPARSE_SHARE = 0.1


class _Edges(NamedTuple):
    """Interactions between nodes that are numbered from 0."""

    sources: Array
    targets: Array
    strengths: Array  # how many fresh interactions each is worth


def fitted_chance(rows: Interactions, settings: Settings) -> float:
    """Return a chance that suits both the end of these rows and their busiest moment."""
    rows = _largest_group(rows)
    rule = settings.lifetime_rule(rows.scale)
    steps = _steps_of(rows, settings)
    length = rule.half_life or rule.mean
    recent_rows = np.arange(len(rows)) - steps.searchsorted(steps - length)
    labels = LabelColumn.concatenated([rows.source, rows.target]).keys.to_arrow()
    sources, targets = np.split(labels.dictionary_encode().indices.to_numpy(), 2)

    chances = []
    for last in {int(recent_rows.argmax()), len(rows) - 1}:
        ages = steps[last] - steps[: last + 1]
        strengths = rule.share_left(ages, rows.lifetime[: last + 1])
        live = np.flatnonzero(strengths)
        edges = _Edges(sources[live], targets[live], strengths[live] * rows.counts_or_ones()[live])
        chances.append(_chance_for(_merged(edges, rows.undirected), settings.hops or 2))
    return min(chances)


def _largest_group(rows: Interactions) -> Interactions:
    if not rows.group:
        return rows
    groups = rows.group.keys.to_arrow().dictionary_encode().indices.to_numpy()
    return rows[groups == np.bincount(groups).argmax()]


def _steps_of(rows: Interactions, settings: Settings) -> Array:
    """Return each row's time in steps, from the first row."""
    if width := settings.step_width:
        return (rows.time - rows.time[0]) / float(rows.scale.in_ticks(width))
    return np.arange(len(rows)) / (settings.batch or 1)


def _merged(edges: _Edges, is_undirected: bool) -> _Edges:
    """Return an edge for each pair, with the nodes numbered afresh."""
    sources, targets, strengths = edges
    if is_undirected:
        sources = np.append(edges.sources, edges.targets)
        targets = np.append(edges.targets, edges.sources)
        strengths = np.tile(strengths, 2)
    is_live = np.bincount(np.append(sources, targets)) > 0
    numbers = is_live.cumsum() - 1
    keys = numbers[sources] * len(numbers) + numbers[targets]
    pairs, pair_of_edge = np.unique(keys, return_inverse=True)
    return _Edges(*np.divmod(pairs, len(numbers)), np.bincount(pair_of_edge, strengths))


def _chance_for(pairs: _Edges, hops: int) -> float:
    """Judge by how many of the other nodes the hubs reach, who are the ten busiest sources."""
    count = int(max(pairs.sources.max(), pairs.targets.max())) + 1
    if count < _LEAST_NODES:
        return USUAL_CHANCE
    activity = np.bincount(pairs.sources, pairs.strengths, count)
    hubs = np.argsort(-activity, kind="stable")[: min(_MOST_HUBS, count // _NODES_A_HUB)]
    share_at = partial(_share_covered, pairs, count, hubs, hops)
    if share_at(USUAL_CHANCE) < _DENSE_SHARE:
        return USUAL_CHANCE
    return next((x for x in _LOWER_CHANCES if share_at(x) < _SPARSE_SHARE), _LOWER_CHANCES[-1])


def _share_covered(pairs: _Edges, count: int, hubs: Array, hops: int, chance: float) -> float:
    """Return the mean chance that the hubs reach one of the other nodes."""
    passes = -np.expm1(-chance * pairs.strengths)
    reached = np.zeros(count)
    for _ in range(hops):
        reached[hubs] = 1
        with np.errstate(divide="ignore"):
            misses = np.log1p(-reached[pairs.sources] * passes)
        reached = -np.expm1(np.bincount(pairs.targets, misses, count))
    return float(np.delete(reached, hubs).mean())
