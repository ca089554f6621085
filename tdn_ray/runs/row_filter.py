"""The rows that count as interactions: no self-loops, and none past a limit."""

from collections.abc import Iterable, Iterator

import numpy as np

from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import Interactions


class RowFilter:
    def __init__(self, limit: int | None = None) -> None:
        self._room = FOREVER if limit is None else limit
        self.self_loops = 0

    @property
    def is_full(self) -> bool:
        return not self._room

    def has_room_for(self, interactions: int) -> bool:
        return interactions <= self._room

    def skip(self, interactions: int, self_loops: int) -> None:
        """Count rows that an earlier run has read."""
        self._room, self.self_loops = self._room - interactions, self.self_loops + self_loops

    def kept(self, batches: Iterable[Interactions]) -> Iterator[Interactions]:
        for rows in batches if self._room else ():
            kept = np.flatnonzero(rows.source.differs_from(rows.target))[: self._room]
            self._room -= len(kept)
            self.self_loops += (len(rows) if self._room else int(kept[-1]) + 1) - len(kept)
            yield rows if len(kept) == len(rows) else rows[kept]
            if self.is_full:
                return
