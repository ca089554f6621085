"""A stable sort by time, which spills to disk when the rows would not fit in memory.

It is a merge sort. The rows are cut into *runs* that fit in memory. Each run is sorted, and all but
the last are written in small chunks to a *spool*, which is a temporary file. The runs are then
merged. Sizes are in *bulk*: a number of rows, in which a row with long labels counts as several.
"""

import pickle
import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from tdn_ray.model.interactions import (
    Interactions,
    bulk_of,
    in_time_order,
    label_bytes,
    rows_within,
)
from tdn_ray.sources.table import CHUNK_ROWS
from tdn_ray.system.spool import Spool, Spooled

RUN_ROWS = 500_000
_MERGE_CHUNK_ROWS = 2048  # a merge holds one chunk of each run


def sorted_by_time(batches: Iterable[Interactions]) -> Iterator[Interactions]:
    """Yield all the rows in time order. Rows of equal time keep their order."""
    for rows in _merged(_sorted_runs(batches)):
        yield from _chunks(rows, CHUNK_ROWS)


def _sorted_runs(batches: Iterable[Interactions]) -> list[Iterator[Interactions]]:
    """Read all the rows into sorted runs. Each run is an iterator of chunks."""
    spool = None  # rows that fit in memory need no disk
    runs = []
    unsorted: list[Interactions] = []
    for batch in batches:
        unsorted.append(batch)
        if sum(map(bulk_of, unsorted)) >= RUN_ROWS:
            if spool is None:
                spool = Spool(failure=f"Cannot sort the input in {tempfile.gettempdir()}")
            runs.append(_spooled_run(in_time_order(unsorted), spool))
            unsorted = []
    chunk_bulk = _MERGE_CHUNK_ROWS if runs else RUN_ROWS  # a lone run has nothing to merge with
    runs.append(_chunks(in_time_order(unsorted), chunk_bulk))
    return runs


def _chunks(rows: Interactions, bulk: int) -> Iterator[Interactions]:
    """Cut the rows into chunks of about this bulk."""
    size = rows_within(bulk, len(rows), label_bytes(rows))
    return (rows[first : first + size] for first in range(0, len(rows), size))


def _spooled_run(rows: Interactions, spool: Spool) -> Iterator[Interactions]:
    """Write a run to the spool at once. Return an iterator that reads its chunks back."""
    entries = [spool.add(pickle.dumps(chunk)) for chunk in _chunks(rows, _MERGE_CHUNK_ROWS)]
    return map(Spooled.unpickled, entries)


def _merged(runs: list[Iterator[Interactions]]) -> Iterator[Interactions]:
    """Yield the rows of sorted runs in time order. At equal times, the earlier run's go first."""
    current_chunks = {}  # what is left of each unfinished run's chunk, by the run's number
    for number, run in enumerate(runs):
        if chunk := next(run, None):
            current_chunks[number] = chunk
    ready: list[Interactions] = []
    while current_chunks:
        # No unread row can come before the end of the chunk that ends first.
        end_time, ending_run = min(
            (chunk.time[-1], number) for number, chunk in current_chunks.items()
        )
        for number, chunk in list(current_chunks.items()):
            if number <= ending_run:  # its rows at `end_time` can go now
                count = int(np.searchsorted(chunk.time, end_time, "right"))
            else:  # its rows at `end_time` must wait, since `ending_run` may have more at that time
                count = int(np.searchsorted(chunk.time, end_time, "left"))
            if not count:
                continue
            ready.append(chunk[:count])
            if count < len(chunk):
                current_chunks[number] = chunk[count:]
            elif following := next(runs[number], None):
                current_chunks[number] = following
            else:
                del current_chunks[number]
        if not current_chunks or sum(map(bulk_of, ready)) >= CHUNK_ROWS:
            yield in_time_order(ready)
            ready = []
