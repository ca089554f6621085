"""The log of rows on disk, from which a graph is built again after a loss or a restart.

A *row* is an interaction between two label ids. Each is written once, in a *frame* with others. The
rows of one file are a *stretch*, and a stretch is dropped once all its rows have expired. Where a
few rows outlive the rest, the live ones are now and then written afresh.
"""

from collections.abc import Iterable, Iterator

import msgpack
import numpy as np

from tdn_ray.engines.rows.snapshot import Stretch
from tdn_ray.kernels.cascade.rows import RUN, Rows, joined
from tdn_ray.model.pieces import pack_records, unpack_records
from tdn_ray.system.log_files import LogFile, LogFolder

_ROWS_A_FRAME = 1 << 18  # rows wait in memory until they are so many
_PIECE_OVERHEAD_ROWS = 64  # a piece that waits counts as this many rows more than it has
_LEAST_ROWS_A_FILE = 1 << 10
_FILES_A_LOG = 8  # a file gets this share of the log's rows, so few of them are kept in vain
_SPARE_ROWS = 1 << 12  # the log is written afresh once it has this many beyond twice the live ones
_MOST_FILES = 256  # or once it has more files than this, as it may after many restarts


class RowLog:
    """Keeps a stream's rows in files, for as long as they may be needed."""

    def __init__(self, folder: LogFolder, stretches: Iterable[Stretch] = ()) -> None:
        """Begin with these stretches. Those that are not safe where they are get copied."""
        self.folder = folder
        self._stretches: list[Stretch] = []
        self._file: LogFile | None = None  # that of the last stretch, if more may be added to it
        self._waiting: list[Rows] = []
        self._waiting_bulk = 0  # in rows
        self._keep_from = 0  # rows that have expired before this step are not needed
        for stretch in stretches:
            if folder.can_keep(stretch.frames):
                self._write_waiting()
                self._file = None
                self._stretches.append(stretch)
            else:
                self.extend(map(unpack_rows, stretch.frames))

    def append(self, rows: Rows) -> None:
        if not rows.row_count:
            return
        self._waiting.append(rows)
        self._waiting_bulk += rows.row_count + _PIECE_OVERHEAD_ROWS
        if self._waiting_bulk >= _ROWS_A_FRAME:
            self._write_waiting()

    def extend(self, many_rows: Iterable[Rows]) -> None:
        for rows in many_rows:
            self.append(rows)

    def forget_before(self, step: int, live_count: int) -> None:
        """Let go of rows that have expired before a step. About `live_count` rows have not."""
        self._keep_from = step
        if self._stretches and self._stretches[-1].last_expiry < step:
            self._file = None
        kept = [stretch for stretch in self._stretches if stretch.last_expiry >= step]
        self._stretches = kept
        is_mostly_expired = _row_count(kept) > 2 * live_count + _SPARE_ROWS
        if is_mostly_expired or len(kept) > _MOST_FILES:
            self._write_waiting()
            old_stretches = self._stretches
            self._stretches = []
            self._file = None
            self.extend(replayed(old_stretches, step))

    def stretches(self) -> tuple[Stretch, ...]:
        """Return all the rows so far. What is returned never changes."""
        if self.folder.path is None and self._waiting:  # a small graph then needs no file
            return (*self._stretches, held_stretch([joined(self._waiting)]))
        self._write_waiting()
        return tuple(self._stretches)

    def _write_waiting(self) -> None:
        if not self._waiting:
            return
        rows = joined(self._waiting).unexpired_at(self._keep_from)
        if rows.row_count:
            self._write(rows)
        self._waiting = []
        self._waiting_bulk = 0

    def _write(self, rows: Rows) -> None:
        row_count = rows.row_count
        last_expiry = int(rows.runs["expiry"].max())
        earlier = self._stretches
        file = self._file
        if file is None or self._is_last_file_full:
            file = self.folder.new_file()
        else:  # the last stretch gives way to a longer one
            *earlier, last = self._stretches
            row_count += last.row_count
            last_expiry = max(last_expiry, last.last_expiry)
        segment = file.append(pack_rows(rows))
        # Only now is anything changed, so that a write that has failed can be tried again.
        self._file = file
        self._stretches = [*earlier, Stretch(segment, row_count, last_expiry)]

    @property
    def _is_last_file_full(self) -> bool:
        rows_a_file = max(_LEAST_ROWS_A_FILE, _row_count(self._stretches) // _FILES_A_LOG)
        return self._stretches[-1].row_count >= rows_a_file


def replayed(stretches: Iterable[Stretch], step: int) -> Iterator[Rows]:
    """Give the stretches' rows that have not expired before a step, a frame at a time."""
    for stretch in stretches:
        if stretch.last_expiry < step:
            continue
        for frame in stretch.frames:
            rows = unpack_rows(frame).unexpired_at(step)
            if rows.row_count:
                yield rows


def held_stretch(many_rows: Iterable[Rows]) -> Stretch:
    """Return rows as a stretch that is held in memory."""
    frames = []
    row_count = 0
    last_expiry = 0
    for rows in many_rows:
        frames.append(pack_rows(rows))
        row_count += rows.row_count
        last_expiry = int(rows.runs["expiry"].max(initial=last_expiry))
    return Stretch(tuple(frames), row_count, last_expiry)


def pack_rows(rows: Rows) -> bytes:
    """Return rows as a frame, which holds no pickle."""
    return msgpack.packb(
        {
            "sources": rows.sources.astype("<i4", order="C", copy=False).data,
            "targets": rows.targets.astype("<i4", order="C", copy=False).data,
            "runs": pack_records(rows.runs),
            "half_life": rows.half_life,
        },
        buf_size=8 * rows.row_count + rows.runs.nbytes + 256,  # growing it would take longer
    )


def unpack_rows(frame: bytes) -> Rows:
    stored = msgpack.unpackb(frame)
    return Rows(
        sources=np.frombuffer(stored["sources"], "<i4"),
        targets=np.frombuffer(stored["targets"], "<i4"),
        runs=unpack_records(stored["runs"], RUN),
        half_life=stored["half_life"],
    )


def _row_count(stretches: list[Stretch]) -> int:
    return sum(stretch.row_count for stretch in stretches)
