"""Batches of interactions, as readers deliver them.

The *bulk* of some rows is the number of rows of the usual size that would take as much room. Limits
on the rows that are held go by bulk, so that they also bound long labels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.times import TimeScale, decode_scale, encode_scale

_BYTES_A_ROW = 128  # the bytes of labels in a row of the usual size


@dataclass(frozen=True)
class Interactions:
    """Rows of "source influenced target at time", as columns, in time order.

    A live reader sends an empty batch before it waits, so that answers in hand are not held up.

    Attributes:
        source: the node that had the influence.
        target: the node that was influenced.
        time: int64, or float64 where there are fractions.
        lifetime: int64, in steps. 0 leaves it to the lifetime rule.
        scale: what the times mean.
        undirected: whether each row is two edges, with one step and one lifetime.
        is_provisional: whether these rows end the input, and may read differently once it grows.
        chance: float64: the chance that the row passes influence on. NaN, or no column, leaves it
            to the settings.
        group: under `--by`, the row's groups, joined into one label as `group_names.py` says.
        counts: int64: how many interactions the row stands for. With no column, each is one.
    """

    source: LabelColumn
    target: LabelColumn
    time: Array
    lifetime: Array
    scale: TimeScale = TimeScale()
    undirected: bool = False
    is_provisional: bool = False
    chance: Array | None = None
    group: LabelColumn | None = None
    counts: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Array) -> "Interactions":
        count = len(self.time)
        if isinstance(rows, slice) and rows.indices(count) == (0, count, 1):  # all of them
            return self
        return Interactions(
            source=self.source[rows],
            target=self.target[rows],
            time=self.time[rows],
            lifetime=self.lifetime[rows],
            scale=self.scale,
            undirected=self.undirected,
            is_provisional=self.is_provisional,
            chance=None if self.chance is None else self.chance[rows],
            group=None if self.group is None else self.group[rows],
            counts=None if self.counts is None else self.counts[rows],
        )

    @property
    def edges_a_row(self) -> int:
        return 2 if self.undirected else 1

    def chances_or(self, default: float) -> Array:
        """Return each row's own chance, or `default` where it has none."""
        if self.chance is None:
            return np.full(len(self), default)
        return np.where(np.isnan(self.chance), default, self.chance)

    def counts_or_ones(self) -> Array:
        return np.ones(len(self), np.int64) if self.counts is None else self.counts

    def chances_of_any(self, default: float) -> Array:
        """Return for each row the chance that any of the interactions that it stands for works."""
        chances = self.chances_or(default)
        if self.counts is None:
            return chances
        return np.where(self.counts == 1, chances, 1 - (1 - chances) ** self.counts)

    def without_self_loops(self) -> "Interactions":
        differs = self.source.differs_from(self.target)
        return self if differs.all() else self[differs]


def interactions_from_lists(
    sources: Sequence[Label],
    targets: Sequence[Label],
    times: Sequence[float],
    lifetimes: Sequence[int],
    scale: TimeScale,
    chances: Sequence[float | None] = (),
    groups: Sequence[str | None] = (),
) -> Interactions:
    """Make interactions from columns of Python's own values. All rows have a group, or none has."""
    has_chances = chances.count(None) < len(chances)
    has_groups = len(groups) > 0 and bool(groups[0])  # the first row tells for all
    return Interactions(
        source=LabelColumn.of(sources),
        target=LabelColumn.of(targets),
        time=np.array(times) if times else np.empty(0, np.int64),
        lifetime=np.array(lifetimes, np.int64),
        scale=scale,
        chance=np.array(chances, float) if has_chances else None,  # None becomes NaN
        group=LabelColumn.of(filter(None, groups)) if has_groups else None,
    )


NO_INTERACTIONS = interactions_from_lists([], [], [], [], TimeScale())


def concatenate(batches: Iterable[Interactions]) -> Interactions:
    """Join batches into one. It has the time scale of the last batch that has any rows."""
    filled = [batch for batch in batches if len(batch)]
    if not filled:
        return NO_INTERACTIONS
    if len(filled) == 1:
        return filled[0]

    chance = None
    if any(batch.chance is not None for batch in filled):
        chance = np.concatenate([batch.chances_or(np.nan) for batch in filled])
    counts = None
    if any(batch.counts is not None for batch in filled):
        counts = np.concatenate([batch.counts_or_ones() for batch in filled])
    groups = [batch.group for batch in filled if batch.group]
    return Interactions(
        source=LabelColumn.concatenated([batch.source for batch in filled]),
        target=LabelColumn.concatenated([batch.target for batch in filled]),
        time=np.concatenate([batch.time for batch in filled]),
        lifetime=np.concatenate([batch.lifetime for batch in filled]),
        scale=filled[-1].scale,
        undirected=filled[-1].undirected,
        chance=chance,
        group=LabelColumn.concatenated(groups) if groups else None,
        counts=counts,
    )


def in_time_order(batches: Iterable[Interactions]) -> Interactions:
    """Join batches and sort their rows by time. Rows of equal time keep their order."""
    rows = concatenate(batches)
    return rows[np.argsort(rows.time, kind="stable")]


def label_bytes(rows: Interactions) -> int:
    """Count the bytes in these rows' labels, with those of their groups."""
    size = rows.source.keys.size + rows.target.keys.size
    if rows.group:
        size += rows.group.keys.size
    return size


def bulk_of(rows: Interactions) -> int:
    """Return how many rows of the usual size would take as much room as these."""
    return max(len(rows), label_bytes(rows) // _BYTES_A_ROW)


def rows_within(bulk: int, sample_rows: int, sample_bytes: int) -> int:
    """Return how many rows have this bulk. The result is at least 1.

    The rows are taken to be like a sample, whose `sample_rows` rows have `sample_bytes` of labels.
    """
    room = bulk * _BYTES_A_ROW
    rows_in_room = room * sample_rows // max(1, sample_bytes)
    return max(1, min(bulk, rows_in_room))


def encode_rows(rows: Interactions) -> dict[str, Any]:
    """Return rows as a checkpoint stores them."""
    stored: dict[str, Any] = {
        "source": rows.source.tolist(),
        "target": rows.target.tolist(),
        "time": rows.time.tolist(),
        "lifetime": rows.lifetime.tolist(),
    }
    if rows.chance is not None:
        stored["chance"] = rows.chance.tolist()
    if rows.group is not None:
        stored["group"] = rows.group.tolist()
    if rows.counts is not None:
        stored["counts"] = rows.counts.tolist()
    stored["scale"] = encode_scale(rows.scale)
    stored["undirected"] = rows.undirected
    return stored


def decode_rows(stored: dict[str, Any]) -> Interactions:
    """Undo `encode_rows`."""
    rows = interactions_from_lists(
        sources=stored["source"],
        targets=stored["target"],
        times=stored["time"],
        lifetimes=stored["lifetime"],
        scale=decode_scale(stored["scale"]),
        chances=stored.get("chance", ()),
        groups=stored.get("group", ()),
    )
    counts = np.array(stored["counts"], np.int64) if "counts" in stored else None
    return replace(rows, undirected=stored["undirected"], counts=counts)
