"""Rows that are earlier than one before them, in a stream that cannot be sorted."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import InputError, log


def running_peaks(times: Array, latest: float | None) -> Array:
    """For each time, the latest so far. `latest` is that of the rows before these."""
    peaks = np.maximum.accumulate(times)
    return peaks if latest is None else np.maximum(peaks, latest)


class LateRows:
    """Applies the --late policy, and counts the rows that it applies to."""

    def __init__(self, policy: str) -> None:
        self.policy, self.count = policy, 0

    def in_order(
        self, rows: Interactions, peaks: Array, cause: Callable[[int], str], other_remedy: str
    ) -> Iterator[Interactions]:
        """Yields one batch. Under "error" that is the rows before the late one, and then it raises.

        `cause` describes a late row, given its position.
        """
        late = np.flatnonzero(rows.time < peaks)
        if not len(late):
            yield rows
        elif self.policy == "error":
            yield rows[: late[0]]
            raise InputError(f"{cause(late[0])} Pass --late drop or --late now, or {other_remedy}.")
        else:
            if not self.count:
                log.warning(
                    f"{cause(late[0])} Such rows are counted, and go by --late {self.policy}."
                )
            self.count += len(late)
            yield rows[rows.time >= peaks] if self.policy == "drop" else replace(rows, time=peaks)
