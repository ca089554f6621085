"""Batches of interactions, as readers deliver them."""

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


_BYTES_A_ROW = 128  # of labels. Longer ones make a row count as several, wherever rows are held.


class TimeScale(NamedTuple):
    """What a stream's times mean."""

    is_date: bool = False  # if so, they are microseconds since 1970, UTC
    tick: Fraction | None = None  # the seconds in one unit, where that is known
    doubt: str = "the input has no time unit"  # why `tick` is not known

    def in_ticks(self, amount: Amount) -> Fraction:
        """An amount in the stream's own unit. For dates, a plain number means seconds."""
        return (
            amount.size / self.known_tick() if amount.is_duration or self.is_date else amount.size
        )

    def known_tick(self) -> Fraction:
        if self.tick is None:
            raise InputError(
                f"A duration needs the unit of the times, but {self.doubt}. Mend them, give "
                "--time-unit, or use plain numbers for durations."
            )
        return self.tick

    def counts_from_1970(self, times: Array) -> bool:
        """Whether these times can be shown as dates."""
        return self.is_date or bool(self.tick and _are_likely_dates(times.min() * self.tick))


DATES = TimeScale(is_date=True, tick=Fraction(1, 10**6))
NO_TIME_COLUMN = TimeScale(doubt="the input has no time column")


@dataclass(frozen=True)
class Interactions:
    """Rows of "source influenced target at time", in time order.

    A live reader sends an empty batch before it waits, so that answers in hand are not held up.
    """

    source: LabelColumn
    target: LabelColumn
    time: Array  # int64, or float64 where there are fractions
    lifetime: Array  # int64, in steps; 0 leaves it to the lifetime rule
    scale: TimeScale = TimeScale()
    undirected: bool = False  # each row is two edges, with one step and one lifetime
    is_provisional: bool = False  # it ends the input, and may read differently once that has grown
    chance: Array | None = None  # float64; NaN, or no column, leaves it to the settings
    group: LabelColumn | None = None  # under --by, as `group_names` has it
    counts: Array | None = None  # int64: how many interactions each row stands for, if not one

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Array) -> "Interactions":
        if isinstance(rows, slice) and rows.indices(len(self.time)) == (0, len(self.time), 1):
            return self
        columns = (self.source[rows], self.target[rows], self.time[rows], self.lifetime[rows])
        chance = None if self.chance is None else self.chance[rows]
        group = None if self.group is None else self.group[rows]
        counts = None if self.counts is None else self.counts[rows]
        kind = self.scale, self.undirected, self.is_provisional
        return Interactions(*columns, *kind, chance, group, counts)

    @property
    def edges_a_row(self) -> int:
        return 2 if self.undirected else 1

    def chances_or(self, default: float) -> Array:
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
    """From columns of Python's own values."""
    numbers = np.array(times, None if times else np.int64), np.array(lifetimes, np.int64)
    chance = np.array(chances, float) if chances.count(None) < len(chances) else None
    group = LabelColumn.of(filter(None, groups)) if any(groups[:1]) else None
    ends = LabelColumn.of(sources), LabelColumn.of(targets)
    return Interactions(*ends, *numbers, scale, chance=chance, group=group)


NO_INTERACTIONS = interactions_from_lists([], [], [], [], TimeScale())


def concatenate(batches: Iterable[Interactions]) -> Interactions:
    filled = [batch for batch in batches if len(batch)]
    if len(filled) < 2:
        return filled[0] if filled else NO_INTERACTIONS
    has_chances = any(batch.chance is not None for batch in filled)
    groups = [batch.group for batch in filled if batch.group]
    counts = None
    if any(batch.counts is not None for batch in filled):
        counts = np.concatenate([batch.counts_or_ones() for batch in filled])
    return Interactions(
        LabelColumn.concatenated([batch.source for batch in filled]),
        LabelColumn.concatenated([batch.target for batch in filled]),
        np.concatenate([batch.time for batch in filled]),
        np.concatenate([batch.lifetime for batch in filled]),
        filled[-1].scale,
        filled[-1].undirected,
        chance=np.concatenate([each.chances_or(np.nan) for each in filled])
        if has_chances
        else None,
        group=LabelColumn.concatenated(groups) if groups else None,
        counts=counts,
    )


def in_time_order(batches: Iterable[Interactions]) -> Interactions:
    """Rows of equal time keep their order."""
    rows = concatenate(batches)
    return rows[np.argsort(rows.time, kind="stable")]


def python_times(times: Array, are_dates: bool) -> list[int | float | datetime]:
    if are_dates:
        return [EPOCH + timedelta(microseconds=time) for time in times.tolist()]
    return times.tolist()


def date_column(times: Array, has_dates: bool, tick: Fraction | None) -> pa.Array:
    """Times as ISO 8601 text, and null where they do not count from 1970."""
    dates = timestamp_column(times, has_dates, tick)
    texts = time_column(dates.cast(pa.int64()).fill_null(0).to_numpy(), True)
    return pc.if_else(dates.is_valid(), texts, pa.scalar(None, pa.string()))


def timestamp_column(times: Array, has_dates: bool, tick: Fraction | None) -> pa.Array:
    """Null where they do not count from 1970."""
    kind = pa.timestamp("us", "UTC")
    if has_dates or tick is None:
        return pa.array(times, kind) if has_dates else pa.nulls(len(times), kind)
    are_dates, scale = _are_likely_dates(times * float(tick)), tick * 10**6
    micros = np.where(are_dates, times, 0) * scale.numerator
    if times.dtype.kind == "f":
        micros = np.round(micros / scale.denominator).astype(np.int64)
    else:
        micros //= scale.denominator
    return pa.array(micros, kind, mask=~are_dates)


def _are_likely_dates(seconds: Any) -> Any:
    return (seconds >= LEAST_EPOCH_SECONDS) & (seconds < 1e10)


def time_text(time: float | datetime | None) -> str:
    if isinstance(time, datetime):
        return time.isoformat().replace("+00:00", "Z")
    return "-" if time is None else str(time)


def time_texts(times: Array, has_dates: bool) -> list[str]:
    return time_column(times, has_dates).to_pylist()


def moment_texts(times: Array, scale: TimeScale) -> list[str]:
    """As dates, where they count from 1970."""
    dates = date_column(times, scale.is_date, scale.tick)
    return dates.fill_null(time_column(times, scale.is_date)).to_pylist()


def time_column(times: Array, has_dates: bool) -> pa.Array:
    """Times as text. A whole time reads the same whether or not those around it have fractions."""
    if has_dates:
        texts = pa.array(times, pa.timestamp("us")).cast(pa.string())
        texts = pc.binary_join_element_wise(pc.replace_substring(texts, " ", "T"), "Z", "")
        return pc.replace_substring(texts, ".000000Z", "Z")
    sizes = np.abs(times[times != 0])
    if times.dtype.kind == "f" and ((sizes < 1e-4) | (sizes >= 1e10)).any():
        # Out there Arrow and Python choose differently when to write an exponent.
        return pa.array([repr(time).removesuffix(".0") for time in times.tolist()])
    return pa.array(times).cast(pa.string())


def label_bytes(rows: Interactions) -> int:
    return (
        rows.source.keys.size + rows.target.keys.size + (rows.group.keys.size if rows.group else 0)
    )


def bulk_of(rows: Interactions) -> int:
    """How many rows of the usual size would take as much room."""
    return max(len(rows), label_bytes(rows) // _BYTES_A_ROW)


def rows_within(bulk: int, rows: int, size: int) -> int:
    """How many rows make up this bulk, if so many take `size` bytes."""
    return max(1, min(bulk, bulk * _BYTES_A_ROW * rows // max(1, size)))


def encode_rows(rows: Interactions) -> dict[str, Any]:
    """As a checkpoint stores them."""
    columns = {
        name: getattr(rows, name).tolist() for name in ("source", "target", "time", "lifetime")
    }
    for name, column in (("chance", rows.chance), ("group", rows.group), ("counts", rows.counts)):
        if column is not None:
            columns[name] = column.tolist()
    return columns | {"scale": encode_scale(rows.scale), "undirected": rows.undirected}


def decode_rows(stored: dict[str, Any]) -> Interactions:
    ends = stored["source"], stored["target"]
    scale, others = decode_scale(stored["scale"]), (stored.get(x, ()) for x in ("chance", "group"))
    rows = interactions_from_lists(*ends, stored["time"], stored["lifetime"], scale, *others)
    counts = np.array(stored["counts"], np.int64) if "counts" in stored else None
    return replace(rows, undirected=stored["undirected"], counts=counts)


def encode_scale(scale: TimeScale) -> list[Any]:
    return [scale.is_date, scale.tick and str(scale.tick), scale.doubt]


def decode_scale(stored: list[Any]) -> TimeScale:
    is_date, tick, doubt = stored
    return TimeScale(is_date, tick and Fraction(tick), doubt)
