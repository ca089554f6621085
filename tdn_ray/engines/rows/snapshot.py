"""The state of greedy on the mean spread: its rows, in memory or on disk.

A *row* is an interaction between two label ids. Rows are stored in *frames*, which are strings of
bytes. Importing this module loads no kernel.
"""

from typing import NamedTuple

from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import NO_ATTRIBUTES
from tdn_ray.system.log_files import TEMPORARY, Frames, LogFolder


class Stretch(NamedTuple):
    """Some consecutive rows of a stream, of which any number may have expired."""

    frames: Frames
    row_count: int
    last_expiry: int


class RowSnapshot(NamedTuple):
    """All the rows that are live at the step `now`, and none that came after it."""

    now: int = 0
    stretches: tuple[Stretch, ...] = ()  # in order
    attributes: Array = NO_ATTRIBUTES  # what the user's lists say of the rows' ends
    folder: LogFolder = TEMPORARY  # for the log of an engine that goes on from here
