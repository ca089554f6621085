"""A place in a plain file from which a run can read on, and how a checkpoint stores it."""

from typing import Any, NamedTuple, Self

from tdn_ray.model.interactions import concatenate
from tdn_ray.runs.checkpoints.fingerprint import Fingerprint
from tdn_ray.runs.checkpoints.format import decode_rows, encode_rows
from tdn_ray.sources.bytes.archives import FilePosition
from tdn_ray.sources.bytes.decoding import DecoderState
from tdn_ray.sources.meaning.times import TimeFindings
from tdn_ray.sources.reading.live_order import OrderState
from tdn_ray.sources.reading.parsing import PassState
from tdn_ray.sources.reading.reader import ReaderState
from tdn_ray.sources.reading.text_input import TextPosition
from tdn_ray.system.prefix import Prefix


class ResumePoint(NamedTuple):
    """It may be a little behind the last row read. Those between are read again, and skipped."""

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
        file = FilePosition(Prefix(**_frozen(stored["read"])), _frozen(stored["finished"]))
        text = TextPosition(file, DecoderState(**_frozen(stored["decoder"])), stored["head"])
        reading = PassState(text, decode_times(stored["times"]), rows, bad_rows)
        held = {name: decode_rows(stored["order"][name]) for name in ("held", "doubted")}
        order = OrderState(**_frozen(stored["order"] | held))
        reader = ReaderState(reading, order, late_rows, (decode_rows(stored["adoptions"]),))
        fingerprint = tuple(stored["fingerprint"])
        return cls(reader, stored["options"], stored["count"], fingerprint, self_loops)


def decode_times(stored: dict[str, Any]) -> TimeFindings:
    return TimeFindings(**_frozen(stored))


def _frozen(value: Any) -> Any:
    """msgpack gives lists where we stored tuples."""
    if isinstance(value, dict):
        return {name: _frozen(each) for name, each in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
