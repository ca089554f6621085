"""A seeded synthetic stream of any length, in which fame is skewed and does not last.

Each interaction draws a *rank* of fame for its source and its target, and rank 0 is drawn most. One
node holds a rank for a time, the *tenure*, and then a new node takes it over. A node is a number
here, and the node 7 is written as the label "u7".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import from_arrow
from tdn_ray.model.randomness import scramble, uniforms

_BATCH_ROWS = 1 << 15
_TARGET_SKEW = 1.5  # the power of a uniform draw that gives a target's rank


def synthetic_columns(
    count: int, nodes: int, tenure: int, random_seed: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of source, target and time, with one interaction at each time up to `count`.

    There are `nodes` ranks of fame. A source's rank follows Zipf's law, and a target's is mildly
    skewed. Each rank passes to a new label every `tenure` interactions, or never if that is 0.
    """
    own_seed = ~random_seed  # so that the draws differ from those of lifetimes with this seed
    for first in range(0, count, _BATCH_ROWS):
        times = np.arange(first, min(first + _BATCH_ROWS, count)) + 1
        draws = uniforms(own_seed, 2 * first, 2 * len(times))  # two for each interaction
        # A rank that is uniform in its logarithm follows Zipf's law.
        source_ranks = ((nodes + 1) ** draws[0::2]).astype(np.int64) - 1
        target_ranks = (nodes * draws[1::2] ** _TARGET_SKEW).astype(np.int64)
        # A target that would be its own source gets the next rank instead.
        are_self_loops = target_ranks == source_ranks
        target_ranks = np.where(are_self_loops, (target_ranks + 1) % nodes, target_ranks)
        sources = _holders(source_ranks, times, nodes, tenure)
        targets = _holders(target_ranks, times, nodes, tenure)
        yield sources, targets, times


def _holders(ranks: Array, times: Array, nodes: int, tenure: int) -> Array:
    """Return the label that holds each rank at each time."""
    if not tenure:  # ranks never change hands
        return ranks
    # Each rank has a phase of its own, so that they do not all change hands at once.
    hashes = scramble(ranks.astype(np.uint64) + np.uint64(1))
    phases = (hashes % np.uint64(tenure)).astype(np.int64)
    handovers = (times + phases) // tenure
    return ranks + nodes * handovers  # each handover gives a number that was never used


@dataclass(frozen=True)
class SyntheticFrame:
    """The synthetic stream as an Arrow frame, which is generated each time that it is read."""

    count: int
    nodes: int
    tenure: int
    random_seed: int

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Return a new stream of the rows. Arrow's readers look for a method of this name."""

        def labels(numbers: Array) -> pa.Array:
            return pc.binary_join_element_wise("u", pa.array(numbers).cast(pa.string()), "")

        schema = pa.schema({"source": pa.string(), "target": pa.string(), "time": pa.int64()})
        columns = synthetic_columns(self.count, self.nodes, self.tenure, self.random_seed)
        batches = (
            pa.record_batch([labels(sources), labels(targets), times], schema=schema)
            for sources, targets, times in columns
        )
        return pa.RecordBatchReader.from_batches(schema, batches).__arrow_c_stream__()


def write_synthetic(file: BinaryIO, count: int, nodes: int, tenure: int, random_seed: int) -> None:
    """Write the synthetic stream as CSV."""
    file.write(b"source,target,time\n")
    for columns in synthetic_columns(count, nodes, tenure, random_seed):
        source, target, time = (pa.array(column).cast(pa.string()) for column in columns)
        separator = ""
        lines = pc.binary_join_element_wise("u", source, ",u", target, ",", time, "\n", separator)
        file.write(from_arrow(lines).used_bytes().data)
