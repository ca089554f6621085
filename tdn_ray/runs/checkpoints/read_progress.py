"""How far one input has been read."""

from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.interactions import NO_INTERACTIONS, NO_TIME_COLUMN, Interactions, concatenate
from tdn_ray.runs.checkpoints.fingerprint import NOTHING_YET, Fingerprint, extended
from tdn_ray.runs.checkpoints.format import decode_rows, encode_rows

_OPENING_ROWS = 64  # without times, two inputs may well begin with the same few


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
