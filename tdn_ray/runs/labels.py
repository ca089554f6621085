"""The table between users' labels and the dense ids that kernels use."""

from collections import defaultdict, deque

import numpy as np

from tdn_ray.model.arrays import Array, grown
from tdn_ray.model.interactions import Label
from tdn_ray.model.sentinels import FOREVER

_UNUSED = FOREVER + 1


class LabelTable:
    """A label keeps its id until its last edge has expired and a `release` has noticed."""

    def __init__(self, labels: list[Label], arrivals: Array) -> None:
        """Begin with these labels as ids 0, 1, 2 and so on, and the edges that keep them."""
        self._free: list[int] = []
        self._ids: defaultdict[Label, int] = defaultdict(self._free.pop)
        self._labels = np.empty(0, object)
        self._last_expiry = np.empty(0, np.int64)
        self._kept = 0  # labels left by the last release
        self.encode(np.array(labels, object), np.zeros(len(labels), np.int64))
        for end in ("source", "target"):
            np.maximum.at(self._last_expiry, arrivals[end], arrivals["expiry"])

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def capacity(self) -> int:
        """Every id is below this."""
        return len(self._labels)

    def encode(self, labels: Array, expiries: Array) -> Array:
        """The ids of labels that are needed until their `expiries`."""
        if (missing := len(labels) - len(self._free)) > 0:
            self._grow(max(missing, len(self._labels) // 4))
        ids = np.fromiter(map(self._ids.__getitem__, labels.tolist()), np.int32, len(labels))
        new = self._last_expiry[ids] == _UNUSED
        self._labels[ids[new]] = labels[new]
        self._last_expiry[ids[new]] = 0
        np.maximum.at(self._last_expiry, ids, expiries)
        return ids

    def find(self, labels: list[Label]) -> Array:
        """The ids of those labels that have one."""
        return np.array([self._ids[label] for label in labels if label in self._ids], np.int32)

    def decode(self, ids: Array) -> Array:
        return self._labels[ids]

    def release(self, now: int) -> None:
        """Forget the labels whose edges all expired before `now`, if many may have piled up."""
        if len(self._ids) < self._kept + len(self._labels) // 8:
            self._kept -= 1 + self._kept // 64  # so a table that has stopped growing is swept too
            return
        expired = np.flatnonzero(self._last_expiry < now)
        deque(map(self._ids.pop, self._labels[expired].tolist()), maxlen=0)
        self._labels[expired] = None
        self._last_expiry[expired] = _UNUSED
        self._free.extend(expired[::-1].tolist())
        self._kept = len(self._ids)

    def _grow(self, extra: int) -> None:
        length = len(self._labels) + extra
        self._free[:0] = range(length - 1, len(self._labels) - 1, -1)
        self._labels = grown(self._labels, length, None)
        self._last_expiry = grown(self._last_expiry, length, _UNUSED)
