"""Working on the saved state of greedy on the mean spread: a log of rows and a log of labels.

A *row* is an interaction between two label ids. The log of rows is in *stretches*, and may have
rows that have expired, whose ids may since have passed to other labels.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from tdn_ray.engines.rows.row_log import RowLog, held_stretch, replayed
from tdn_ray.engines.rows.snapshot import Stretch
from tdn_ray.kernels.cascade.rows import NO_ROWS, Rows, extend_lives, joined, number_ends, rows_from
from tdn_ray.model.arrays import Array, grown, writeable
from tdn_ray.model.constants import NONE
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.session.label_log import labels_of, pack_numbered_labels
from tdn_ray.session.state import SavedRows
from tdn_ray.system.log_files import LogFolder

_ARRIVALS_A_FRAME = 1 << 18


def last_expiries_in(stretches: Iterable[Stretch], now: int) -> Array:
    """Return the last expiry of each id's live rows, or 0. The last id is the highest live one."""
    last_expiries = np.zeros(0, np.int64)
    id_count = 0
    for rows in replayed(stretches, now):
        id_count = max(id_count, rows.id_count)
        if id_count > len(last_expiries):
            last_expiries = grown(last_expiries, 2 * id_count)
        extend_lives(writeable(rows.sources), writeable(rows.targets), rows.runs, last_expiries)
    return last_expiries[:id_count]


def renumbered(saved: SavedRows, now: int, folder: LogFolder | None = None) -> SavedRows:
    """Return just the live rows and their labels, with ids from 0 in order of first appearance.

    The rows go in new files from `folder`, or if that is None, in memory.
    """
    id_count = len(last_expiries_in(saved.stretches, now))
    new_ids = np.full(id_count, NONE, np.int32)  # by old id
    old_ids = np.empty(id_count, np.int32)  # by new id
    live_count = 0

    def renumbered_rows() -> Iterator[Rows]:
        nonlocal live_count
        for rows in replayed(saved.stretches, now):
            sources = rows.sources.copy()
            targets = rows.targets.copy()
            live_count = number_ends(sources, targets, new_ids, old_ids, live_count)
            yield rows._replace(sources=sources, targets=targets)

    if folder is None:
        stretches: tuple[Stretch, ...] = (held_stretch(renumbered_rows()),)
    else:
        log = RowLog(folder)
        log.extend(renumbered_rows())
        stretches = log.stretches()
    labels = labels_of(old_ids[:live_count], saved.labels)
    return SavedRows(stretches, labels=((pack_numbered_labels(labels),),))


def as_rows(arrivals: Array, labels: list[Label]) -> SavedRows:
    """Return a graph as logs in memory. The ends of its edges are places in `labels`."""
    firsts = range(0, len(arrivals), _ARRIVALS_A_FRAME)
    many_rows = (rows_from(arrivals[first : first + _ARRIVALS_A_FRAME]) for first in firsts)
    label_frame = pack_numbered_labels(LabelColumn.of(labels))
    return SavedRows((held_stretch(many_rows),), labels=((label_frame,),))


def as_edges(saved: SavedRows, now: int) -> tuple[Array, list[Label]]:
    """Undo `as_rows`, and leave out what has expired before `now`."""
    live = renumbered(saved, now)
    rows = joined([NO_ROWS, *replayed(live.stretches, now)])
    labels = labels_of(np.arange(rows.id_count, dtype=np.int32), live.labels)
    return rows.as_arrivals(), labels.tolist()
