"""The chance that suits a stream: the usual one, unless the network is too dense for it.

Where a few nodes are nearly certain to reach most others, a further seed adds little but itself.
Greedy then names those whom nobody reaches, who are the least connected.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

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
    """The live interactions, between nodes that are numbered from 0."""

    sources: Array
    targets: Array
    strengths: Array  # how many fresh interactions each is worth


def fitted_chance(latest: Interactions, settings: Settings, is_for_every_step: bool) -> float:
    """Return the chance for the end of these rows, and if need be for their busiest moment too."""
    chance = _chance_at_end(latest, settings)
    if not is_for_every_step:
        return chance
    rule = settings.lifetime_rule(latest.scale)
    steps = _steps_of(latest, settings)
    length = rule.parameter if settings.fades else rule.mean
    recent_rows = np.arange(len(steps)) - steps.searchsorted(steps - length)
    busiest = int(recent_rows.argmax())
    return min(chance, _chance_at_end(latest[: busiest + 1], settings))


def _chance_at_end(latest: Interactions, settings: Settings) -> float:
    """Judge by how many of the other nodes the hubs reach, who are the ten busiest sources."""
    edges = _live_edges(latest, settings)
    count = int(max(edges.sources.max(initial=-1), edges.targets.max(initial=-1))) + 1
    if count < _LEAST_NODES:
        return USUAL_CHANCE
    activity = np.bincount(edges.sources, edges.strengths, count)
    hubs = np.argsort(-activity, kind="stable")[: min(_MOST_HUBS, count // _NODES_A_HUB)]
    pairs, pair_of_edge = np.unique(edges.sources * count + edges.targets, return_inverse=True)
    merged = _Edges(*np.divmod(pairs, count), np.bincount(pair_of_edge, edges.strengths))
    share_at = partial(_share_covered, merged, count, hubs, settings.hops or 2)
    if share_at(USUAL_CHANCE) < _DENSE_SHARE:
        return USUAL_CHANCE
    return next((x for x in _LOWER_CHANCES if share_at(x) < _SPARSE_SHARE), _LOWER_CHANCES[-1])


def _live_edges(rows: Interactions, settings: Settings) -> _Edges:
    """Return those that count at the last row. With groups, they are the largest group's."""
    strengths = _survival(rows, settings) * rows.counts_or_ones()
    are_kept = strengths > 0
    if rows.group:
        groups = rows.group.keys.to_arrow().dictionary_encode().indices.to_numpy()
        are_kept &= groups == np.bincount(groups, strengths).argmax()
    rows = rows[are_kept]
    strengths = strengths[are_kept]
    labels = LabelColumn.concatenated([rows.source, rows.target]).keys.to_arrow()
    sources, targets = np.split(pc.dictionary_encode(labels).indices.to_numpy().astype(np.int64), 2)
    if rows.undirected:
        sources, targets = np.append(sources, targets), np.append(targets, sources)
        strengths = np.tile(strengths, 2)
    return _Edges(sources, targets, strengths)


def _steps_of(rows: Interactions, settings: Settings) -> Array:
    """Return each row's time in steps, from the first row."""
    if width := settings.step_width:
        return (rows.time - rows.time[0]) / float(rows.scale.in_ticks(width))
    return np.arange(len(rows)) / (settings.batch or 1)


def _survival(rows: Interactions, settings: Settings) -> Array:
    """Return about how much of each row still counts at the last."""
    steps = _steps_of(rows, settings)
    ages = steps[-1] - steps
    rule = settings.lifetime_rule(rows.scale)
    if settings.fades:
        return np.exp2(-ages / rule.parameter) * (ages < rule.limit)
    return ages < np.where(rows.lifetime > 0, rows.lifetime, rule.mean)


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
