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
from tdn_ray.sources.bytes.archives import FilePosition
from tdn_ray.sources.bytes.decoding import DecoderState
from tdn_ray.sources.meaning.times import TimeFindings
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.reading.live_order import OrderState
from tdn_ray.sources.reading.parsing import PassState
from tdn_ray.sources.reading.reader import ReaderState
from tdn_ray.sources.reading.text_input import TextPosition
from tdn_ray.system.prefix import Prefix

_OPENING_ROWS = 64  # without times, two inputs may well begin with the same few
Fingerprint = tuple[int, ...]  # a running checksum of the interactions read
NOTHING_YET: Fingerprint = (0, 0, 0, 0)


class ReadProgress(NamedTuple):
    interactions: int = 0
    fingerprint: Fingerprint = NOTHING_YET
    first: Interactions = NO_INTERACTIONS  # enough rows to know the input by
    last: Interactions = NO_INTERACTIONS  # the last row accepted, from this input or an earlier one

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        first, last = decode_rows(stored["first"]), decode_rows(stored["last"])
        return cls(stored["count"], tuple(stored["fingerprint"]), first, last)

    def encoded(self) -> dict[str, Any]:
        rows = {"first": encode_rows(self.first), "last": encode_rows(self.last)}
        return {"count": self.interactions, "fingerprint": self.fingerprint, **rows}

    def after(self, read: Interactions, accepted: Interactions) -> "ReadProgress":
        first, wanted = self.first, _OPENING_ROWS if read.scale == NO_TIME_COLUMN else 1
        if len(first) == self.interactions and len(first) < wanted:
            copied = np.arange(min(len(read), wanted - len(first)))  # a slice would keep them all
            first = concatenate([first, read[copied]])
        fingerprint, last = extended(self.fingerprint, read), accepted[-1:] or self.last
        return ReadProgress(self.interactions + len(read), fingerprint, first, last)


def extended(fingerprint: Fingerprint, rows: Interactions) -> Fingerprint:
    """A CRC for each column, so that it does not matter how the rows come in batches."""
    if not len(rows):
        return fingerprint
    lifetimes = (-rows.lifetime - 1 if rows.undirected else rows.lifetime).astype("<i8")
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
    """Row numbers that stand in for times say nothing of the rows, so they are not compared."""
    if scale == NO_TIME_COLUMN:
        one, other = ((source, target, life) for source, target, _, life in (one, other))
    return one == other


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
        times, has_both_kinds = decode_times(stored["times"]), stored.get("has_both_kinds", False)
        reading = PassState(text, times, rows, bad_rows, has_both_kinds)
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
