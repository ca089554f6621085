"""The owner of a `Log`: it sizes the arrays, drops what has expired, and gives rows back.

A *row* is one interaction, and a *run* is consecutive rows with one birth, expiry and chance. A
row's *serial* is its position in the stream. An array's *room* is how many it can hold. The graph
is split into *parts* by the interactions' targets, and a log holds one part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.cascade.log import (
    LOG_COUNTS,
    LOGGED_RUN,
    LONGEST_RUN,
    ROW,
    Log,
    append,
    count_unexpired,
    drop_expired,
    list_live_runs,
)
from tdn_ray.kernels.cascade.rows import RUN, Rows
from tdn_ray.kernels.graph.store import known_in
from tdn_ray.model.arrays import (
    Array,
    grown,
    moved,
    new_record,
    ranges,
    writeable,
    zeros_on_own_pages,
)
from tdn_ray.model.pieces import NO_ATTRIBUTES
from tdn_ray.system.notices import RunError

_LEAST_ROOM = 1024
_MOST_ROOM = 2**31 - 1  # rows are counted in int32
_LARGE_LOG = 1 << 18  # a log for more rows than this gets less than twice the room that they need
_LEAST_GROWTH_DIVISOR = 16  # an array is enlarged only by more than its room divided by this
_ROWS_A_STRETCH = 1 << 18  # about how many `live_rows` gives at once

# Counting the live rows takes a pass over the runs, which must stay cheap beside adding rows. So
# each piece and each new row add to a budget, and there is a count whenever that would pay for one.
_BUDGET_A_PIECE = 1 << 15
_BUDGET_A_ROW = 8


class Share(NamedTuple):
    """Which part of a graph is meant."""

    number: int  # from 0
    of: int  # how many parts there are


WHOLE = Share(number=0, of=1)


class LogStore:
    """Holds one part's interactions, at 10 bytes each and 40 for each run.

    Attributes:
        row_count: how many rows are live, with perhaps some that have lately expired.
        id_count: a number above every label id in the stream so far.
    """

    def __init__(self, share: Share) -> None:
        self.share = share
        self.row_count = 0
        self.id_count = 0
        self._counting_budget = 0
        counts = new_record(LOG_COUNTS)
        counts["part"] = share.number
        counts["parts"] = share.of
        self.log = Log(
            rows=zeros_on_own_pages((_LEAST_ROOM,), ROW),
            offsets=zeros_on_own_pages((_LEAST_ROOM,), np.dtype(np.uint16)),
            runs=zeros_on_own_pages((_LEAST_ROOM,), LOGGED_RUN),
            attributes=NO_ATTRIBUTES,
            lone_ids=np.empty(0, np.int32),
            counts=counts,
        )

    def add(self, rows: Rows, keep_from: int) -> None:
        """Add this part's share of the stream's next rows.

        Rows that have expired before the step `keep_from` may be dropped, to make room.
        """
        if not rows.row_count:
            return
        self._make_room(rows, keep_from)
        counts = self.log.counts
        rows_before = int(counts["rows"])
        append(self.log, writeable(rows.sources), writeable(rows.targets), writeable(rows.runs))
        counts["half_life"] = rows.half_life
        self.id_count = max(self.id_count, rows.id_count)
        self.row_count += int(counts["rows"]) - rows_before
        self._counting_budget += _BUDGET_A_ROW * rows.row_count

    def add_attributes(self, attributes: Array) -> None:
        """Store what the user's lists say of those of these nodes that this part owns."""
        indices, owners = np.divmod(attributes["label_id"], self.share.of)
        are_owned = owners == self.share.number
        if not are_owned.any():
            return
        needed = int(indices.max()) + 1
        if needed > len(self.log.attributes):
            self.log = self.log._replace(attributes=grown(self.log.attributes, 2 * needed))
        self.log.attributes[indices[are_owned]] = attributes[are_owned]

    def known_attributes(self) -> Array:
        """Return the attributes that have been stored. The log must be of a whole graph."""
        return known_in(self.log.attributes)

    def add_lone_nodes(self, label_ids: Array) -> None:
        """Have these nodes count as live at every step. The log must be of a whole graph."""
        self.log = self.log._replace(lone_ids=label_ids.astype(np.int32))
        self.id_count = max(self.id_count, int(label_ids.max(initial=0)) + 1)

    def recount(self, step: int) -> None:
        """Bring `row_count` up to a step, if that is cheap beside the work since the last count."""
        self._counting_budget += _BUDGET_A_PIECE
        if self._counting_budget > self.log.counts["runs"]:
            self._counting_budget = 0
            self.row_count = count_unexpired(self.log, step)

    def live_rows(self, step: int) -> Iterator[tuple[Rows, Array]]:
        """Give copies of the rows that are live at a step, a stretch at a time, with their serials.

        Nothing may be added to the log meanwhile.
        """
        log = self.log
        indices = np.empty(log.counts["runs"], np.int32)
        indices = indices[: list_live_runs(log, step, indices)]
        lengths = log.runs["end"][indices] - log.runs["first"][indices]
        stretch_of_run = lengths.cumsum() // _ROWS_A_STRETCH
        for stretch in np.split(indices, np.flatnonzero(np.diff(stretch_of_run)) + 1):
            if len(stretch):
                yield self._copy_of(log.runs.take(stretch))

    def _copy_of(self, logged_runs: Array) -> tuple[Rows, Array]:
        """Return the rows of some of the log's runs, and their serials."""
        log = self.log
        runs = np.empty(len(logged_runs), RUN)
        for name in ("born", "expiry", "chance"):
            runs[name] = logged_runs[name]
        runs["length"] = logged_runs["end"] - logged_runs["first"]
        indices = ranges(logged_runs["first"], runs["length"])
        half_life = float(log.counts["half_life"])
        rows = Rows(log.rows["source"][indices], log.rows["target"][indices], runs, half_life)
        serials = logged_runs["serial"].repeat(runs["length"]) + log.offsets[indices]
        return rows, serials

    def _make_room(self, rows: Rows, keep_from: int) -> None:
        """Make room for these rows and their runs, by dropping expired ones and by growing."""
        log = self.log
        counts = log.counts
        run_count = len(rows.runs) + rows.row_count // LONGEST_RUN  # a long run is cut up
        rows_fit = counts["rows"] + rows.row_count <= len(log.rows)
        runs_fit = counts["runs"] + run_count <= len(log.runs)
        if rows_fit and runs_fit:
            return
        drop_expired(log, keep_from)
        rows_needed = int(counts["rows"]) + rows.row_count
        if rows_needed > _MOST_ROOM:
            raise RunError(
                f"One process cannot hold more than {_MOST_ROOM:,} live interactions. Give more "
                "--workers with --placement partitioned, or a shorter --lifetime."
            )
        self.log = log._replace(
            rows=_with_room(log.rows, rows_needed),
            offsets=_with_room(log.offsets, rows_needed),
            runs=_with_room(log.runs, int(counts["runs"]) + run_count),
        )


def _with_room(array: Array, needed: int) -> Array:
    """Return the array, or a longer one in its place if it has too little to spare.

    The log fills all its room before expired rows are dropped, so spare room costs real memory.
    """
    spare = min(needed, max(needed // 4, _LARGE_LOG))
    room = min(needed + spare, _MOST_ROOM)
    is_worth_growing = room > len(array) + len(array) // _LEAST_GROWTH_DIVISOR
    return moved(array, room) if is_worth_growing or needed > len(array) else array
