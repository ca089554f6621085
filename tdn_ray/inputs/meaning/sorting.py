"""A stable sort by time, which spills to disk when the rows would not fit in memory."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from tdn_ray.inputs.table import PIECE_ROWS, bulk_of, label_bytes, rows_within
from tdn_ray.model.interactions import Interactions, in_time_order
from tdn_ray.system.notices import RunError

RUN_ROWS = 500_000
_BLOCK_ROWS = 2048  # a merge holds one block of each run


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
            [*runs, _blocks(in_time_order(held), _BLOCK_ROWS if runs else RUN_ROWS)]
        ):
            yield from _blocks(rows, PIECE_ROWS)


def _blocks(rows: Interactions, bulk: int) -> Iterator[Interactions]:
    size = rows_within(bulk, len(rows), label_bytes(rows))
    return (rows[first : first + size] for first in range(0, len(rows), size))


def _spilled(rows: Interactions, spill: IO[bytes]) -> Iterator[Interactions]:
    def load(offset: int) -> Interactions:
        spill.seek(offset)
        return pickle.load(spill)

    offsets = []
    try:
        for block in _blocks(rows, _BLOCK_ROWS):
            offsets.append(spill.tell())
            pickle.dump(block, spill)
        spill.flush()
    except OSError as error:
        raise RunError(
            f"Cannot sort the input in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a "
            "folder with more room."
        ) from None
    return map(load, offsets)


def _merged(runs: list[Iterator[Interactions]]) -> Iterator[Interactions]:
    heads = {number: block for number, run in enumerate(runs) if (block := next(run, None))}
    ready: list[Interactions] = []
    while heads:
        # Nothing unread can come before the block that ends first. Of equal times, the earlier
        # run's go first.
        end, ending = min((block.time[-1], number) for number, block in heads.items())
        for number, block in list(heads.items()):
            cut = int(np.searchsorted(block.time, end, "right" if number <= ending else "left"))
            if cut:
                ready.append(block[:cut])
                heads[number] = block[cut:] or next(runs[number], block[:0])
        heads = {number: block for number, block in heads.items() if block}
        if not heads or sum(map(bulk_of, ready)) >= PIECE_ROWS:
            yield in_time_order(ready)
            ready = []
