"""A stable sort by time, which spills to disk when the rows would not fit in memory."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from tdn_ray.model.interactions import (
    Interactions,
    bulk_of,
    in_time_order,
    label_bytes,
    rows_within,
)
from tdn_ray.sources.table import CHUNK_ROWS
from tdn_ray.system.notices import RunError

RUN_ROWS = 500_000
_CHUNK_ROWS = 2048  # a merge holds one chunk of each run


def sorted_by_time(batches: Iterable[Interactions]) -> Iterator[Interactions]:
    # The file has no name, so nothing else can touch what is pickled there, and none is left.
    with tempfile.TemporaryFile() as spill:
        runs: list[Iterator[Interactions]] = []
        held: list[Interactions] = []
        for batch in batches:
            held.append(batch)
            if sum(map(bulk_of, held)) >= RUN_ROWS:
                runs.append(_spilled(in_time_order(held), spill))
                held = []
        for rows in _merged(
            [*runs, _chunks(in_time_order(held), _CHUNK_ROWS if runs else RUN_ROWS)]
        ):
            yield from _chunks(rows, CHUNK_ROWS)


def _chunks(rows: Interactions, bulk: int) -> Iterator[Interactions]:
    size = rows_within(bulk, len(rows), label_bytes(rows))
    return (rows[first : first + size] for first in range(0, len(rows), size))


def _spilled(rows: Interactions, spill: IO[bytes]) -> Iterator[Interactions]:
    def load(offset: int) -> Interactions:
        spill.seek(offset)
        return pickle.load(spill)

    offsets = []
    try:
        for chunk in _chunks(rows, _CHUNK_ROWS):
            offsets.append(spill.tell())
            pickle.dump(chunk, spill)
        spill.flush()
    except OSError as error:
        raise RunError(
            f"Cannot sort the input in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a "
            "folder with more room."
        ) from None
    return map(load, offsets)


def _merged(runs: list[Iterator[Interactions]]) -> Iterator[Interactions]:
    heads = {number: chunk for number, run in enumerate(runs) if (chunk := next(run, None))}
    ready: list[Interactions] = []
    while heads:
        # Nothing unread can come before the chunk that ends first. Of equal times, the earlier
        # run's go first.
        end, ending = min((chunk.time[-1], number) for number, chunk in heads.items())
        for number, chunk in list(heads.items()):
            cut = int(np.searchsorted(chunk.time, end, "right" if number <= ending else "left"))
            if cut:
                ready.append(chunk[:cut])
                heads[number] = chunk[cut:] or next(runs[number], chunk[:0])
        heads = {number: chunk for number, chunk in heads.items() if chunk}
        if not heads or sum(map(bulk_of, ready)) >= CHUNK_ROWS:
            yield in_time_order(ready)
            ready = []
