"""Batches of interactions as readers deliver them, and what their times mean.

A *tick* is one unit of a stream's times. The *bulk* of some rows is the number of rows of the usual
size that would take as much room, so that limits on the rows held also bound long labels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import Amount
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.system.notices import InputError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LEAST_EPOCH_SECONDS = 1e8  # a smaller number is more likely a count, a year or a date in digits
_BEYOND_EPOCH_SECONDS = 1e10  # in the year 2286

_BYTES_A_ROW = 128  # of labels. Longer ones make a row count as several, wherever rows are held.


class TimeScale(NamedTuple):
    """What a stream's times mean.

    Attributes:
        is_date: whether they were given as dates. If so, they are microseconds since 1970, UTC.
        tick: the seconds in one unit, where that is known.
        doubt: why `tick` is not known, in words for a message.
    """

    is_date: bool = False
    tick: Fraction | None = None
    doubt: str = "the input has no time unit"

    def in_ticks(self, amount: Amount) -> Fraction:
        """Return an amount in the stream's own unit. For dates, a plain number means seconds."""
        if amount.is_duration or self.is_date:
            return amount.size / self.known_tick()
        return amount.size

    def known_tick(self) -> Fraction:
        """Return the tick, or tell the user why it is not known."""
        if self.tick is None:
            raise InputError(
                f"A duration needs the unit of the times, but {self.doubt}. Mend them, give "
                "--time-unit, or use plain numbers for durations."
            )
        return self.tick

    def counts_from_1970(self, times: Array) -> bool:
        """Return whether these times can be shown as dates."""
        if self.is_date:
            return True
        if not self.tick:
            return False
        return bool(_are_likely_dates(times.min() * self.tick))


DATES = TimeScale(is_date=True, tick=Fraction(1, 10**6))
NO_TIME_COLUMN = TimeScale(doubt="the input has no time column")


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
    has_groups = len(groups) > 0 and groups[0]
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
    """Join batches into one, which has the scale of the last that has any rows."""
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


def python_times(times: Array, are_dates: bool) -> list[int | float | datetime]:
    """Return times as a program gets them: as datetimes if they are dates, or else as numbers."""
    if are_dates:
        return [EPOCH + timedelta(microseconds=time) for time in times.tolist()]
    return times.tolist()


def date_column(times: Array, has_dates: bool, tick: Fraction | None) -> pa.Array:
    """Return times as ISO 8601 text, with null where they do not count from 1970."""
    dates = timestamp_column(times, has_dates, tick)
    micros = dates.cast(pa.int64()).fill_null(0).to_numpy()
    texts = time_column(micros, has_dates=True)
    return pc.if_else(dates.is_valid(), texts, pa.scalar(None, pa.string()))


def timestamp_column(times: Array, has_dates: bool, tick: Fraction | None) -> pa.Array:
    """Return times as timestamps in UTC, with null where they do not count from 1970."""
    timestamp = pa.timestamp("us", "UTC")
    if has_dates:
        return pa.array(times, timestamp)
    if tick is None:
        return pa.nulls(len(times), timestamp)
    are_dates = _are_likely_dates(times * float(tick))
    micros_a_tick = tick * 10**6
    scaled = np.where(are_dates, times, 0) * micros_a_tick.numerator
    if times.dtype.kind == "f":
        micros = np.round(scaled / micros_a_tick.denominator).astype(np.int64)
    else:
        micros = scaled // micros_a_tick.denominator
    return pa.array(micros, timestamp, mask=~are_dates)


def _are_likely_dates(seconds: Any) -> Any:
    """Return whether a number of seconds, or each in an array, seems to count from 1970."""
    return (seconds >= LEAST_EPOCH_SECONDS) & (seconds < _BEYOND_EPOCH_SECONDS)


def time_text(time: float | datetime | None) -> str:
    """Write one answer's time for people, with a dash if it has none."""
    if time is None:
        return "-"
    if isinstance(time, datetime):
        return time.isoformat().replace("+00:00", "Z")
    return str(time)


def time_texts(times: Array, has_dates: bool) -> list[str]:
    return time_column(times, has_dates).to_pylist()


def moment_texts(times: Array, scale: TimeScale) -> list[str]:
    """Write times as dates where they count from 1970, and as numbers elsewhere."""
    dates = date_column(times, scale.is_date, scale.tick)
    return dates.fill_null(time_column(times, scale.is_date)).to_pylist()


def time_column(times: Array, has_dates: bool) -> pa.Array:
    """Return times as text. A whole time reads the same whether or not others have fractions."""
    if has_dates:
        texts = pa.array(times, pa.timestamp("us")).cast(pa.string())
        texts = pc.replace_substring(texts, " ", "T")
        texts = pc.binary_join_element_wise(texts, "Z", "")  # the last argument goes between
        return pc.replace_substring(texts, ".000000Z", "Z")
    if times.dtype.kind == "f" and _may_need_exponents(times):
        return pa.array([repr(time).removesuffix(".0") for time in times.tolist()])
    return pa.array(times).cast(pa.string())


def _may_need_exponents(times: Array) -> bool:
    """Return whether any time is of a size at which Arrow and Python write floats differently."""
    sizes = np.abs(times[times != 0])
    return bool(((sizes < 1e-4) | (sizes >= 1e10)).any())


def label_bytes(rows: Interactions) -> int:
    """Count the bytes in these rows' labels, with those of their groups."""
    size = rows.source.keys.size + rows.target.keys.size
    if rows.group:
        size += rows.group.keys.size
    return size


def bulk_of(rows: Interactions) -> int:
    """Return how many rows of the usual size would take as much room as these."""
    return max(len(rows), label_bytes(rows) // _BYTES_A_ROW)


def rows_within(bulk: int, rows: int, size: int) -> int:
    """Return how many rows make up `bulk`, if `rows` of them take `size` bytes. It is 1 or more."""
    room = bulk * _BYTES_A_ROW
    rows_in_room = room * rows // max(1, size)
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


def encode_scale(scale: TimeScale) -> list[Any]:
    """Return a scale as a checkpoint stores it."""
    tick = str(scale.tick) if scale.tick else None
    return [scale.is_date, tick, scale.doubt]


def decode_scale(stored: list[Any]) -> TimeScale:
    """Undo `encode_scale`."""
    is_date, tick, doubt = stored
    return TimeScale(is_date, Fraction(tick) if tick else None, doubt)
