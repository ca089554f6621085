"""How far an input has been read, as a checkpoint stores it, and knowing that input again."""

import zlib
from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    NO_TIME_COLUMN,
    Interactions,
    TimeScale,
    concatenate,
    decode_rows,
    encode_rows,
)
from tdn_ray.model.labels import INTEGER_MARK, LabelColumn
from tdn_ray.sources.detect.text.opening import TextPosition
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.reader import ReaderState
from tdn_ray.sources.spec import TimeFindings
from tdn_ray.sources.stages.live_order import OrderState
from tdn_ray.sources.stages.parsing import PassState
from tdn_ray.sources.transport.archives import FilePosition
from tdn_ray.sources.transport.decoding import DecoderState
from tdn_ray.system.prefix import Prefix

_OPENING_ROWS = 64  # without times, two inputs may well begin with the same few
_RECENT_ROWS = 256  # among which the first row of the next input is looked for
_MOST_EARLIER_INPUTS = 1000
Fingerprint = tuple[int, ...]  # a running checksum of the interactions read
NOTHING_YET: Fingerprint = (0, 0, 0, 0)


class Opening(NamedTuple):
    """Checksums of an input's first rows."""

    first_row: int
    length: int
    all_rows: int


def opening_of(rows: Interactions) -> Opening:
    return Opening(_checksum(rows[:1]), len(rows), _checksum(rows))


def _checksum(rows: Interactions) -> int:
    fingerprint = _comparable(extended(NOTHING_YET, rows), rows.scale)
    return zlib.crc32(repr(fingerprint).encode())


class ReadProgress(NamedTuple):
    """How much of the latest input has been read, and the rows by which to know it.

    Attributes:
        first: enough rows to know the input by.
        last: the last row accepted, from this input or an earlier one.
        recent: the last few that were accepted.
        first_at_last_time: the first that was accepted at the time of the last.
        earlier: how each of the inputs before this one opened.
        is_at_boundary: whether it follows an earlier input, and none of its rows is accepted yet.
    """

    interactions: int = 0
    fingerprint: Fingerprint = NOTHING_YET
    first: Interactions = NO_INTERACTIONS
    last: Interactions = NO_INTERACTIONS
    recent: Interactions = NO_INTERACTIONS
    first_at_last_time: Interactions = NO_INTERACTIONS
    earlier: tuple[Opening, ...] = ()
    is_at_boundary: bool = False

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        return cls(
            interactions=stored["count"],
            fingerprint=tuple(stored["fingerprint"]),
            first=decode_rows(stored["first"]),
            last=decode_rows(stored["last"]),
            recent=decode_rows(stored["recent"]),
            first_at_last_time=decode_rows(stored["first_at_last_time"]),
            earlier=tuple(Opening(*each) for each in stored["earlier"]),
            is_at_boundary=stored["is_at_boundary"],
        )

    def encoded(self) -> dict[str, Any]:
        return {
            "count": self.interactions,
            "fingerprint": self.fingerprint,
            "first": encode_rows(self.first),
            "last": encode_rows(self.last),
            "recent": encode_rows(self.recent),
            "first_at_last_time": encode_rows(self.first_at_last_time),
            "earlier": self.earlier,
            "is_at_boundary": self.is_at_boundary,
        }

    def after(self, read: Interactions, accepted: Interactions) -> "ReadProgress":
        progress = self._replace(
            interactions=self.interactions + len(read),
            fingerprint=extended(self.fingerprint, read),
            first=self._first_after(read),
        )
        if not accepted:
            return progress
        return progress._replace(
            last=accepted[-1:],
            recent=concatenate([self.recent, accepted[-_RECENT_ROWS:]])[-_RECENT_ROWS:],
            first_at_last_time=self._first_at_last_time_after(accepted),
            is_at_boundary=False,
        )

    def for_next_input(self) -> "ReadProgress":
        earlier = (*self.earlier, opening_of(self.first))
        return self._replace(
            interactions=0,
            fingerprint=NOTHING_YET,
            first=NO_INTERACTIONS,
            earlier=earlier[-_MOST_EARLIER_INPUTS:],
            is_at_boundary=True,
        )

    def _first_after(self, read: Interactions) -> Interactions:
        wanted = _OPENING_ROWS if read.scale == NO_TIME_COLUMN else 1
        count = len(self.first)
        if count != self.interactions or count >= wanted:
            return self.first
        copied = np.arange(min(len(read), wanted - count))  # a slice would keep them all
        return concatenate([self.first, read[copied]])

    def _first_at_last_time_after(self, accepted: Interactions) -> Interactions:
        last_time = accepted.time[-1]
        if self.first_at_last_time and self.first_at_last_time.time[0] == last_time:
            return self.first_at_last_time
        row = int(np.searchsorted(accepted.time, last_time))
        return accepted[row : row + 1]


def extended(fingerprint: Fingerprint, rows: Interactions) -> Fingerprint:
    """A CRC for each column, so that it does not matter how the rows come in batches."""
    if not len(rows):
        return fingerprint
    lifetimes = (-rows.lifetime - 1 if rows.undirected else rows.lifetime).astype("<i8")
    if rows.counts is not None:  # a count of 1 is the same as none
        lifetimes ^= (rows.counts - 1) << 32
    if rows.chance is not None:
        lifetimes = np.column_stack((lifetimes, rows.chance.astype("<f8").view("<i8")))
    columns = (
        _joined(rows.source),
        _joined(rows.target.followed_by(rows.group) if rows.group else rows.target),
        rows.time.astype("<f8").tobytes(),
        lifetimes.tobytes(),
    )
    return tuple(map(zlib.crc32, columns, fingerprint))


def agree(one: Fingerprint, other: Fingerprint, scale: TimeScale) -> bool:
    return _comparable(one, scale) == _comparable(other, scale)


def _comparable(fingerprint: Fingerprint, scale: TimeScale) -> Fingerprint:
    """Row numbers that stand in for times say nothing of the rows, so they are left out."""
    source, target, _, lifetime = fingerprint
    return (source, target, lifetime) if scale == NO_TIME_COLUMN else fingerprint


def _joined(labels: LabelColumn) -> bytes:
    """Each label's text, and then a zero byte."""
    keys = labels.keys
    ended = np.insert(keys.used_bytes(), keys.offsets[1:] - keys.offsets[0], 0)
    return ended.tobytes().replace(INTEGER_MARK, b"")


class ResumePoint(NamedTuple):
    """A place in a plain file from which to read on.

    It may be a little behind the last row read. Those between are read again, and skipped.
    """

    reader: ReaderState
    options: dict[str, str]  # those of reading that must stay the same
    interactions: int  # of this input, before it
    fingerprint: Fingerprint  # of those
    self_loops: int

    def encoded(self) -> dict[str, Any]:
        reading, order, late_rows, adoptions = self.reader
        assert reading.text
        file, decoder, head = reading.text
        rows = {"held": order.held, "doubted": order.doubted}
        return {
            "options": self.options,
            "count": self.interactions,
            "fingerprint": self.fingerprint,
            "counts": [reading.rows, reading.bad_rows, late_rows, self.self_loops],
            "empty_rows": reading.empty_rows,
            "has_both_kinds": reading.has_both_kinds,
            "read": file.read._asdict(),
            "finished": file.finished,
            "decoder": decoder._asdict(),
            "head": head,
            "times": reading.times._asdict(),
            "order": order._asdict() | {name: encode_rows(each) for name, each in rows.items()},
            "adoptions": encode_rows(concatenate(adoptions)),
        }

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        rows, bad_rows, late_rows, self_loops = stored["counts"]
        file = FilePosition(Prefix.decoded(stored["read"]), _frozen(stored["finished"]))
        text = TextPosition(file, DecoderState(**_frozen(stored["decoder"])), stored["head"])
        times = decode_times(stored["times"])
        has_both_kinds = stored.get("has_both_kinds", False)
        reading = PassState(
            text, times, rows, bad_rows, has_both_kinds, stored.get("empty_rows", 0)
        )
        held = {name: decode_rows(stored["order"][name]) for name in ("held", "doubted")}
        order = OrderState(**_frozen(stored["order"] | held))
        reader = ReaderState(reading, order, late_rows, (decode_rows(stored["adoptions"]),))
        fingerprint = tuple(stored["fingerprint"])
        options = ReadOptions().meaning() | stored["options"]  # an earlier release had fewer
        return cls(reader, options, stored["count"], fingerprint, self_loops)


def decode_times(stored: dict[str, Any]) -> TimeFindings:
    return TimeFindings(**_frozen(stored))


def _frozen(value: Any) -> Any:
    """msgpack gives lists where we stored tuples."""
    if isinstance(value, dict):
        return {name: _frozen(each) for name, each in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
