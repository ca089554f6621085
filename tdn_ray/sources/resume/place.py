"""How far an input has been read, as a checkpoint stores it, and knowing that input again.

Every input has a `ReadProgress`: a count and a fingerprint of its interactions, by which they can
be checked and skipped when they come again. A plain text file also has a `ResumePoint`, from which
a later run reads on without going through the earlier rows. A row is *accepted* if it was read, and
was not dropped for being late. Under `--continues`, one stream comes as several inputs in turn.

The keys that are stored are fixed by docs/reference/checkpoint-format.md, so some differ from the
names of the fields.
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

_OPENING_ROWS = 64  # that identify an input with no times. Two may well share their first few.
_RECENT_ROWS = 256  # kept, to notice if the next input begins by repeating one of them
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
        interaction_count: how many interactions have been read from this input.
        fingerprint: the checksums of those interactions.
        first: the input's first row, or its first `_OPENING_ROWS` rows if it has no times.
        last: the last row accepted, from this input or an earlier one.
        recent: the last few rows that were accepted.
        first_at_last_time: the first accepted row that has the same time as `last`.
        earlier: how each of the inputs before this one opened.
        is_at_boundary: whether this input follows an earlier one, and has no accepted row yet.
    """

    interaction_count: int = 0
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
            interaction_count=stored["count"],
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
            "count": self.interaction_count,
            "fingerprint": self.fingerprint,
            "first": encode_rows(self.first),
            "last": encode_rows(self.last),
            "recent": encode_rows(self.recent),
            "first_at_last_time": encode_rows(self.first_at_last_time),
            "earlier": self.earlier,
            "is_at_boundary": self.is_at_boundary,
        }

    def after(self, read: Interactions, accepted: Interactions) -> "ReadProgress":
        """Return the progress after the rows `read`. Those that were not dropped are `accepted`."""
        progress = self._replace(
            interaction_count=self.interaction_count + len(read),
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
            interaction_count=0,
            fingerprint=NOTHING_YET,
            first=NO_INTERACTIONS,
            earlier=earlier[-_MOST_EARLIER_INPUTS:],
            is_at_boundary=True,
        )

    def _first_after(self, read: Interactions) -> Interactions:
        """Return `first`, with as many of these rows added as it still lacks."""
        wanted = _OPENING_ROWS if read.scale == NO_TIME_COLUMN else 1
        lacking = wanted - len(self.first)
        # These rows can extend `first` only if they come straight after it in the input.
        has_all_so_far = len(self.first) == self.interaction_count
        if lacking <= 0 or not has_all_so_far:
            return self.first
        # Indexing by an array makes a copy. A slice would keep the whole batch in memory.
        row_numbers = np.arange(min(len(read), lacking))
        return concatenate([self.first, read[row_numbers]])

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
    # A row's groups have no checksum of their own, so they go into that of the targets.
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
    # A negative number marks an undirected row. The 1 makes a lifetime of 0 negative too.
    lifetimes = -rows.lifetime - 1 if rows.undirected else rows.lifetime
    numbers = lifetimes.astype("<i8")
    if rows.counts is not None:
        numbers ^= (rows.counts - 1) << _COUNT_SHIFT  # a count of 1 is the same as none
    if rows.chance is not None:
        chance_bits = rows.chance.astype("<f8").view("<i8")
        numbers = np.column_stack((numbers, chance_bits))
    return numbers.tobytes()


class ResumePoint(NamedTuple):
    """A place in a plain file from which a later run can read on.

    It may be a little behind the last row read. The rows between are read again, and skipped.

    Attributes:
        reader_state: all that a reader needs to start at this place.
        options: the options that decide a row's meaning, as text. If they change, the point is
            not used.
        interaction_count: how many interactions this input has before the place.
        fingerprint: the checksums of those interactions.
        self_loop_count: how many self-loops this input has before the place.
    """

    reader_state: ReaderState
    options: dict[str, str]
    interaction_count: int
    fingerprint: Fingerprint
    self_loop_count: int

    def encoded(self) -> dict[str, Any]:
        """Return the point as a checkpoint stores it."""
        state = self.reader_state
        parsing = state.pass_state
        position = parsing.text
        assert isinstance(position, TextPosition), (
            "a reader offers its state only where it has a position in a text"
        )
        return {
            "options": self.options,
            # The interactions before the place.
            "count": self.interaction_count,
            "fingerprint": self.fingerprint,
            # How many rows of each sort came before the place.
            "counts": [parsing.rows, parsing.bad_rows, state.late_count, self.self_loop_count],
            "empty_rows": parsing.empty_rows,
            # Whether the table has both directed and undirected edges.
            "has_both_kinds": parsing.has_mixed_directions,
            # The length and checksums of the bytes that have been read from the file.
            "read": position.file.read._asdict(),
            # For a rotated log, a list of what has been read of each of its other files.
            "finished": position.file.finished,
            # The encoding, the line number and any unfinished line.
            "decoder": position.decoder._asdict(),
            # The text's first lines, from which a later run detects the same layout.
            "head": position.head,
            # What has been learnt of how the times are written.
            "times": parsing.times._asdict(),
            # A live input's clock, and the rows that are waiting to be put in time order.
            "order": encode_order(state.order),
            # The recent (user, item, time) rows, which --project pairs with later ones.
            "adoptions": encode_rows(concatenate(state.projection_rows)),
        }

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        """Make a point from what `encoded` returned. That method says what each key holds."""
        rows, bad_rows, late_count, self_loop_count = stored["counts"]
        file = FilePosition(
            read=Prefix.decoded(stored["read"]), finished=_with_tuples(stored["finished"])
        )
        decoder = DecoderState(**_with_tuples(stored["decoder"]))
        # An earlier release stored fewer keys and fewer options, so those have defaults.
        pass_state = PassState(
            text=TextPosition(file, decoder, stored["head"]),
            times=decode_times(stored["times"]),
            rows=rows,
            bad_rows=bad_rows,
            has_mixed_directions=stored.get("has_both_kinds", False),
            empty_rows=stored.get("empty_rows", 0),
        )
        reader_state = ReaderState(
            pass_state=pass_state,
            order=decode_order(stored["order"]),
            late_count=late_count,
            projection_rows=(decode_rows(stored["adoptions"]),),
        )
        return cls(
            reader_state=reader_state,
            options=ReadOptions().meaning() | stored["options"],
            interaction_count=stored["count"],
            fingerprint=tuple(stored["fingerprint"]),
            self_loop_count=self_loop_count,
        )


def encode_order(order: OrderState) -> dict[str, Any]:
    stored = order._asdict()
    stored["held"] = encode_rows(order.held)
    stored["doubted"] = encode_rows(order.doubted)
    return stored


def decode_order(stored: dict[str, Any]) -> OrderState:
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
