"""The chance that suits a stream: the usual one, unless the network is too dense for it.

The *chance* is the probability that one fresh interaction passes influence on.

Where a few nodes are nearly certain to reach most others, a further seed adds little but itself.
Greedy then names those whom nobody reaches, who are the least connected. So density is judged by
the share of the other nodes that the busiest sources, the *hubs*, reach.

An interaction *fades* if its chance falls with age. Its *strength* is how many fresh interactions
it is still worth. *Hops* are the edges of a path.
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
_HOPS_IF_UNLIMITED = 2  # by which density is judged, if the settings have no limit
_MOST_HUBS = 10
_LEAST_NODES_A_HUB = 3  # so at most a third of the nodes are hubs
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
    sources, targets = _numbered_ends(rows)
    # The half-life is 0 under a rule that does not fade, and the mean lifetime is used instead.
    busiest_row = _busiest_row(steps, length=rule.half_life or rule.mean)

    chances = []
    for last_row in {busiest_row, len(rows) - 1}:
        # Build the network as it is just after that row.
        ages = steps[last_row] - steps[: last_row + 1]
        shares_left = rule.share_left(ages, rows.lifetime[: last_row + 1])
        live_rows = np.flatnonzero(shares_left)  # a row that has expired has no share left
        strengths = shares_left[live_rows] * rows.counts_or_ones()[live_rows]
        edges = _Edges(sources[live_rows], targets[live_rows], strengths)
        pairs = _merge_repeats(edges, rows.undirected)
        chances.append(_chance_for(pairs, hops=settings.hops or _HOPS_IF_UNLIMITED))
    return min(chances)


def _numbered_ends(rows: Interactions) -> tuple[Array, Array]:
    """Number the nodes from 0, and return the rows' sources and their targets."""
    ends = _numbered(LabelColumn.concatenated([rows.source, rows.target]))
    return ends[: len(rows)], ends[len(rows) :]


def _numbered(labels: LabelColumn) -> Array:
    """Return a number for each label, which equal labels share."""
    return labels.keys.to_arrow().dictionary_encode().indices.to_numpy()


def _busiest_row(steps: Array, length: float) -> int:
    """Return the row that has the most rows in the `length` steps before it."""
    stretch_starts = steps.searchsorted(steps - length)
    rows_before = np.arange(len(steps)) - stretch_starts
    return int(rows_before.argmax())


def _largest_group(rows: Interactions) -> Interactions:
    """Return the rows of the --by group that has most, or all the rows if there are no groups."""
    if not rows.group:
        return rows
    groups = _numbered(rows.group)
    return rows[groups == np.bincount(groups).argmax()]


def _steps_of(rows: Interactions, settings: Settings) -> Array:
    """Return each row's time in steps, from the first row."""
    if width := settings.step_width:
        return (rows.time - rows.time[0]) / float(rows.scale.in_ticks(width))
    return np.arange(len(rows)) / (settings.batch or 1)


def _merge_repeats(edges: _Edges, is_undirected: bool) -> _Edges:
    """Return one edge for each pair, with the sum of its strengths. Nodes are numbered afresh."""
    sources, targets, strengths = edges
    if is_undirected:
        sources = np.append(edges.sources, edges.targets)
        targets = np.append(edges.targets, edges.sources)
        strengths = np.tile(strengths, 2)
    has_an_edge = np.bincount(np.append(sources, targets)) > 0  # by node
    new_numbers = has_an_edge.cumsum() - 1  # these count from 0, and skip the nodes with no edge
    # One key stands for each pair, with the two numbers as its digits.
    base = len(new_numbers)
    keys = new_numbers[sources] * base + new_numbers[targets]
    pair_keys, pair_of_edge = np.unique(keys, return_inverse=True)
    pair_sources, pair_targets = np.divmod(pair_keys, base)
    return _Edges(pair_sources, pair_targets, np.bincount(pair_of_edge, weights=strengths))


def _chance_for(pairs: _Edges, hops: int) -> float:
    """Return the usual chance, or a lower one if the hubs would reach too many nodes at that."""
    node_count = int(max(pairs.sources.max(), pairs.targets.max())) + 1
    if node_count < _LEAST_NODES:
        return USUAL_CHANCE
    strength_by_source = np.bincount(pairs.sources, weights=pairs.strengths, minlength=node_count)
    hub_count = min(_MOST_HUBS, node_count // _LEAST_NODES_A_HUB)
    hubs = np.argsort(-strength_by_source, kind="stable")[:hub_count]
    share_at = partial(_share_reached, pairs, node_count, hubs, hops)
    if share_at(USUAL_CHANCE) < _DENSE_SHARE:
        return USUAL_CHANCE
    for chance in _LOWER_CHANCES:
        if share_at(chance) < _SPARSE_SHARE:
            return chance
    return _LOWER_CHANCES[-1]


def _share_reached(pairs: _Edges, node_count: int, hubs: Array, hops: int, chance: float) -> float:
    """Return the mean chance that the hubs reach one of the other nodes."""
    # The chance that any of a pair's interactions works. -expm1(x) is 1 - exp(x), but more exact.
    pair_chances = -np.expm1(-chance * pairs.strengths)
    reached = np.zeros(node_count)  # by node: the chance that it is reached
    for _ in range(hops):
        reached[hubs] = 1
        # A node is missed if all the pairs into it miss, so the logarithms of those chances add.
        with np.errstate(divide="ignore"):
            log_misses = np.log1p(-reached[pairs.sources] * pair_chances)
        reached = -np.expm1(np.bincount(pairs.targets, weights=log_misses, minlength=node_count))
    return float(np.delete(reached, hubs).mean())
