"""One part's interactions, in order of arrival.

The graph is split into *parts*. A node is *owned* by the part whose number is its label id modulo
the number of parts, and a part holds the interactions whose targets it owns. No answer depends on
the split, so it does no harm that label ids are recycled.

The mean spread is worked out afresh for each answer, so it needs no adjacency lists. A *row* holds
an interaction's two ends, and a *run* is some consecutive rows that have the same birth, expiry and
chance. Nothing happens to the log as time passes: a row is live from its birth to its expiry.

Every part sees the whole stream go by, and so can give each row a *serial*: its position in the
stream. Ties and the order of products go by serials. `log_store.py` owns the arrays.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array, Record, fields

LONGEST_RUN = 1 << 16  # in rows of the stream, so that a row's offset fits in two bytes

ROW = fields(source=np.int32, target=np.int32)  # label ids
LOGGED_RUN = fields(
    born=np.int64,
    expiry=np.int64,
    chance=np.float64,  # at its birth
    serial=np.int64,  # from which its rows' offsets count
    first=np.int32,  # the index of its first row
    end=np.int32,  # the index after its last row
)
LOG_COUNTS = fields(
    part=np.int64,  # this part's number, from 0
    parts=np.int64,  # how many there are
    rows=np.int64,
    runs=np.int64,
    next_serial=np.int64,
    first_live=np.int64,  # all the runs before this one have expired before `first_live_at`
    first_live_at=np.int64,  # a step
    half_life=np.float64,  # of every chance, in steps; 0 if they do not fade
)


@by_reference
class Log(NamedTuple):
    """Rows and their runs. Births never fall from one run to the next, and no run is empty."""

    rows: Array
    offsets: Array  # by row: its serial, less its run's
    runs: Array
    attributes: Array  # of the nodes that it owns, at `attribute_index`. Empty if all are alike.
    lone_ids: Array  # of nodes that count as live with no edge, as a drawing's seeds may
    counts: Record


@inline
def owner_of(log: Log, label_id: int) -> int:
    """Return the number of the part that owns a node."""
    return int(np.int64(np.uint32(label_id) % np.uint32(log.counts.parts)))  # 32 bits are quicker


@inline
def is_owned(log: Log, label_id: int) -> bool:
    return log.counts.parts == 1 or owner_of(log, label_id) == log.counts.part


@inline
def attribute_index(log: Log, label_id: int) -> int:
    return label_id // log.counts.parts


@entry
def append(log: Log, sources: Array, targets: Array, runs: Array) -> None:
    """Add those of the stream's next rows whose targets this part owns. All must have room."""
    first = 0
    for run in runs:
        end = first + run.length
        while first < end:
            length = min(end - first, LONGEST_RUN)
            _append_run(log, sources[first : first + length], targets[first : first + length], run)
            first += length


@inline
def _append_run(log: Log, sources: Array, targets: Array, run: Record) -> None:
    counts = log.counts
    row_count = counts.rows
    for offset in range(len(sources)):
        # A branch would often be mispredicted. So every row is written, and only some are counted.
        row = log.rows[row_count]
        row.source = sources[offset]
        row.target = targets[offset]
        log.offsets[row_count] = offset
        row_count += is_owned(log, targets[offset])

    if row_count > counts.rows:
        logged = log.runs[counts.runs]
        logged.born = run.born
        logged.expiry = run.expiry
        logged.chance = run.chance
        logged.serial = counts.next_serial
        logged.first = counts.rows
        logged.end = row_count
        counts.runs += 1
        counts.rows = row_count
    counts.next_serial += len(sources)


@entry
def list_live_runs(log: Log, step: int, indices: Array) -> int:
    """List the runs that are live at a step, and return how many there are.

    `indices` needs room for all the runs. Steps that rise from call to call are the quickest.
    """
    counts = log.counts
    if step < counts.first_live_at:
        counts.first_live = 0
    counts.first_live_at = step
    while counts.first_live < counts.runs and log.runs[counts.first_live].expiry < step:
        counts.first_live += 1

    count = 0
    for index in range(counts.first_live, counts.runs):
        run = log.runs[index]
        if run.born > step:
            break
        indices[count] = index
        count += run.expiry >= step  # no branch, for speed
    return count


@inline
def serial_of(log: Log, row: int) -> int:
    """Return the serial of the row at this index."""
    low = 0
    high = log.counts.runs - 1
    while low < high:  # bisect for the row's run
        middle = (low + high) >> 1
        if log.runs[middle].end <= row:
            low = middle + 1
        else:
            high = middle
    return log.runs[low].serial + np.int64(log.offsets[row])


@entry
def drop_expired(log: Log, step: int) -> None:
    """Remove the rows that have expired before this step, and close the gaps."""
    counts = log.counts
    kept_rows = 0
    kept_runs = 0
    for index in range(counts.runs):
        if log.runs[index].expiry < step:
            continue
        log.runs[kept_runs] = log.runs[index]
        run = log.runs[kept_runs]
        length = run.end - run.first
        if kept_rows < run.first:
            for place in range(length):
                log.rows[kept_rows + place] = log.rows[run.first + place]
                log.offsets[kept_rows + place] = log.offsets[run.first + place]
        run.first = kept_rows
        run.end = kept_rows + length
        kept_rows += length
        kept_runs += 1
    counts.rows = kept_rows
    counts.runs = kept_runs
    counts.first_live = 0


@entry
def count_unexpired(log: Log, step: int) -> int:
    """Count the rows that have not expired before this step."""
    count = 0
    for run in log.runs[: log.counts.runs]:
        if run.expiry >= step:
            count += run.end - run.first
    return count
