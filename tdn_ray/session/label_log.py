"""The log of which label each id stands for, to go with a log of rows that has only ids.

It is a list of *frames*, each with some ids and their labels. An id is logged again whenever it has
passed to another label, and the last entry holds. An id passes on only after all its rows have
expired, so that entry is right for all the rows that are live.
"""

from collections.abc import Iterable, Iterator

import msgpack
import numpy as np

from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.arrays import Array, grown
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import NO_LABELS
from tdn_ray.model.labels import LabelColumn, pack_column, unpack_column
from tdn_ray.system.log_files import Frames, LogFile, LogFolder

_LABELS_A_FRAME = 1 << 20
_SPARE_ENTRIES = 1 << 10  # the log is written afresh once it has this many beyond twice the live
_MOST_FILES = 32  # or once it has more files than this, as it may after many restarts


class LabelLog:
    """Notes the ids that get new labels, and writes those when it is asked for its frames."""

    def __init__(self, folder: LogFolder, frames: tuple[Frames, ...], live_count: int) -> None:
        """Begin with a saved log, of which `live_count` entries are in use."""
        self._folder = folder
        self._are_unwritten = np.zeros(0, bool)  # by id: whether the log may lack its label
        self._file: LogFile | None = None  # that of the last of `_written`, if it can be added to
        # None if all the labels are to be written afresh.
        self._written: list[Frames] | None = None
        self._entry_count = live_count
        if folder.path and frames and all(map(folder.can_keep, frames)):
            self._written = list(frames)

    def note(self, new_ids: Array) -> None:
        """Note that these ids have been given to labels."""
        if self._written is None or not len(new_ids):
            return
        needed = int(new_ids.max()) + 1
        if needed > len(self._are_unwritten):
            self._are_unwritten = grown(self._are_unwritten, 2 * needed)
        self._are_unwritten[new_ids] = True

    def frames(self, table: LabelTable, now: int) -> tuple[Frames, ...]:
        """Return a log that has every label with a row that lives until `now`.

        With no lasting folder, that is a copy in memory.
        """
        live_ids = table.needed_ids(now)
        if self._folder.path is None:
            return (tuple(_frames_of(table, live_ids)),)

        written = self._written
        is_mostly_outdated = self._entry_count > 2 * len(live_ids) + _SPARE_ENTRIES
        if written is None or is_mostly_outdated or len(written) > _MOST_FILES:
            written = []
            self._file = None
            self._entry_count = 0
            new_ids = live_ids
        else:
            maybe_new = live_ids[: live_ids.searchsorted(len(self._are_unwritten))]
            new_ids = maybe_new[self._are_unwritten[maybe_new]]

        self._written = None  # in case the writing fails
        for frame in _frames_of(table, new_ids):
            if self._file is None:
                self._file = self._folder.new_file()
            else:
                written.pop()  # the last segment gives way to a longer one
            written.append(self._file.append(frame))
        self._written = written
        self._entry_count += len(new_ids)
        # A label with no live rows may not have been written. It can come back and keep its id,
        # which `note` would not be told.
        self._are_unwritten = np.ones(table.capacity, bool)
        self._are_unwritten[live_ids] = False
        return tuple(written)


def labels_of(ids: Array, log: Iterable[Frames]) -> LabelColumn:
    """Return the labels that these ids have at the end of a log."""
    entry_of_id = np.full(ids.max(initial=0) + 1, NONE)
    columns = [NO_LABELS]
    entry_count = 0
    for frames in log:
        for frame in frames:
            stored = msgpack.unpackb(frame)
            logged_ids = np.frombuffer(stored["ids"], "<i4")
            places = np.flatnonzero(logged_ids < len(entry_of_id))
            entry_of_id[logged_ids[places]] = entry_count + places
            columns.append(unpack_column(stored["labels"]))
            entry_count += len(logged_ids)
    return LabelColumn.concatenated(columns)[entry_of_id[ids]]


def pack_numbered_labels(labels: LabelColumn) -> bytes:
    """Return a frame in which each label's id is its place among them."""
    return _pack_labels(np.arange(len(labels)), labels)


def _pack_labels(ids: Array, labels: LabelColumn) -> bytes:
    """Return some distinct ids and their labels as a frame, which holds no pickle."""
    return msgpack.packb({"ids": ids.astype("<i4").tobytes(), "labels": pack_column(labels)})


def _frames_of(table: LabelTable, ids: Array) -> Iterator[bytes]:
    for first in range(0, len(ids), _LABELS_A_FRAME):
        some_ids = ids[first : first + _LABELS_A_FRAME]
        yield _pack_labels(some_ids, table.decode(some_ids))
