"""How far an input has been read, as a checkpoint stores it, and knowing that input again.

Every input has a `ReadProgress`: a count and a fingerprint of its interactions, by which they can
be checked and skipped when they come again. A plain text file also has a `ResumePoint`, from which
it is read on without that. A row is *accepted* if it was read, and was not dropped for being late.
"""

import zlib
from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    Interactions,
    concatenate,
    decode_rows,
    encode_rows,
)
from tdn_ray.model.labels import INTEGER_MARK, LabelColumn
from tdn_ray.model.times import NO_TIME_COLUMN, TimeScale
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
_COUNT_SHIFT = 32  # bits. A row's count goes into the high half of its lifetime.

# Running checksums of the interactions read: of their sources, targets, times and other numbers.
Fingerprint = tuple[int, ...]
NOTHING_YET: Fingerprint = (0, 0, 0, 0)


class Opening(NamedTuple):
    """Checksums of an input's first rows."""

    first_row: int  # the checksum of the first alone
    length: int  # how many rows there are
    all_rows: int  # the checksum of them all


def opening_of(rows: Interactions) -> Opening:
    return Opening(first_row=_checksum(rows[:1]), length=len(rows), all_rows=_checksum(rows))


def _checksum(rows: Interactions) -> int:
    fingerprint = _comparable(fingerprint_after(NOTHING_YET, rows), rows.scale)
    return zlib.crc32(repr(fingerprint).encode())


class ReadProgress(NamedTuple):
    """How much of the latest input has been read, and the rows by which to know it.

    Attributes:
        interactions, fingerprint: of all that has been read of it.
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
        """Return the progress after some more rows have been read, of which these were accepted."""
        progress = self._replace(
            interactions=self.interactions + len(read),
            fingerprint=fingerprint_after(self.fingerprint, read),
            first=self._first_after(read),
        )
        if not accepted:
            return progress
        recent = concatenate([self.recent, accepted[-_RECENT_ROWS:]])
        return progress._replace(
            last=accepted[-1:],
            recent=recent[-_RECENT_ROWS:],
            first_at_last_time=self._first_at_last_time_after(accepted),
            is_at_boundary=False,
        )

    def for_next_input(self) -> "ReadProgress":
        """Return the progress at the top of an input that follows this one."""
        earlier = (*self.earlier, opening_of(self.first))
        return self._replace(
            interactions=0,
            fingerprint=NOTHING_YET,
            first=NO_INTERACTIONS,
            earlier=earlier[-_MOST_EARLIER_INPUTS:],
            is_at_boundary=True,
        )

    def _first_after(self, read: Interactions) -> Interactions:
        """Return `first`, with as many of these rows added as it still lacks."""
        wanted = _OPENING_ROWS if read.scale == NO_TIME_COLUMN else 1
        lacking = wanted - len(self.first)
        has_all_so_far = len(self.first) == self.interactions
        if lacking <= 0 or not has_all_so_far:
            return self.first
        copied = np.arange(min(len(read), lacking))  # a slice would keep them all
        return concatenate([self.first, read[copied]])

    def _first_at_last_time_after(self, accepted: Interactions) -> Interactions:
        """Return what `first_at_last_time` becomes once these rows are accepted."""
        last_time = accepted.time[-1]
        if self.first_at_last_time and self.first_at_last_time.time[0] == last_time:
            return self.first_at_last_time
        row = int(np.searchsorted(accepted.time, last_time))
        return accepted[row : row + 1]


def fingerprint_after(fingerprint: Fingerprint, rows: Interactions) -> Fingerprint:
    """Return a fingerprint with these rows added.

    Each column has a CRC of its own, so it does not matter how the rows come in batches.
    """
    if not len(rows):
        return fingerprint
    targets = rows.target.followed_by(rows.group) if rows.group else rows.target
    columns = (
        _label_bytes(rows.source),
        _label_bytes(targets),
        rows.time.astype("<f8").tobytes(),
        _other_number_bytes(rows),
    )
    return tuple(zlib.crc32(column, crc) for column, crc in zip(columns, fingerprint, strict=True))


def fingerprints_agree(one: Fingerprint, other: Fingerprint, scale: TimeScale) -> bool:
    """Return whether two fingerprints are of the same rows."""
    return _comparable(one, scale) == _comparable(other, scale)


def _comparable(fingerprint: Fingerprint, scale: TimeScale) -> Fingerprint:
    """Leave out the checksum of the times if they are row numbers, which say nothing of a row."""
    if scale != NO_TIME_COLUMN:
        return fingerprint
    sources, targets, _, other_numbers = fingerprint
    return sources, targets, other_numbers


def _label_bytes(labels: LabelColumn) -> bytes:
    """Return the text of the labels, with a zero byte after each. 7 and "7" are alike."""
    keys = labels.keys
    label_ends = keys.offsets[1:] - keys.offsets[0]
    with_zeros = np.insert(keys.used_bytes(), label_ends, 0)
    return with_zeros.tobytes().replace(INTEGER_MARK, b"")


def _other_number_bytes(rows: Interactions) -> bytes:
    """Pack each row's lifetime, direction and count into one integer, with any chance after it."""
    lifetimes = -rows.lifetime - 1 if rows.undirected else rows.lifetime
    numbers = lifetimes.astype("<i8")
    if rows.counts is not None:
        numbers ^= (rows.counts - 1) << _COUNT_SHIFT  # a count of 1 is the same as none
    if rows.chance is not None:
        chance_bits = rows.chance.astype("<f8").view("<i8")
        numbers = np.column_stack((numbers, chance_bits))
    return numbers.tobytes()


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
            "order": _encode_order(order),
            "adoptions": encode_rows(concatenate(adoptions)),
        }

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        rows, bad_rows, late_rows, self_loops = stored["counts"]
        file = FilePosition(Prefix.decoded(stored["read"]), _with_tuples(stored["finished"]))
        decoder = DecoderState(**_with_tuples(stored["decoder"]))
        reading = PassState(
            text=TextPosition(file, decoder, stored["head"]),
            times=decode_times(stored["times"]),
            rows=rows,
            bad_rows=bad_rows,
            has_both_kinds=stored.get("has_both_kinds", False),
            empty_rows=stored.get("empty_rows", 0),
        )
        adoptions = (decode_rows(stored["adoptions"]),)
        return cls(
            reader=ReaderState(reading, _decode_order(stored["order"]), late_rows, adoptions),
            options=ReadOptions().meaning() | stored["options"],  # an earlier release had fewer
            interactions=stored["count"],
            fingerprint=tuple(stored["fingerprint"]),
            self_loops=self_loops,
        )


def _encode_order(order: OrderState) -> dict[str, Any]:
    stored = order._asdict()
    stored["held"] = encode_rows(order.held)
    stored["doubted"] = encode_rows(order.doubted)
    return stored


def _decode_order(stored: dict[str, Any]) -> OrderState:
    rows = {"held": decode_rows(stored["held"]), "doubted": decode_rows(stored["doubted"])}
    return OrderState(**_with_tuples(stored | rows))


def decode_times(stored: dict[str, Any]) -> TimeFindings:
    return TimeFindings(**_with_tuples(stored))


def _with_tuples(value: Any) -> Any:
    """Turn lists into tuples, at any depth. msgpack gives lists where we stored tuples."""
    if isinstance(value, dict):
        return {name: _with_tuples(each) for name, each in value.items()}
    if isinstance(value, list):
        return tuple(map(_with_tuples, value))
    return value
