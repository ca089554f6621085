"""A seeded synthetic stream of any length, in which fame is skewed and does not last."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import from_arrow
from tdn_ray.model.randomness import scramble, uniforms

_BATCH = 1 << 15


def synthetic_columns(
    count: int, nodes: int, tenure: int, random_seed: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of source, target and time, with one interaction at each time from 1 to `count`.

    There are `nodes` ranks of fame. A source's rank follows Zipf's law, and a target's is mildly
    skewed. Each rank passes to a new label every `tenure` interactions, or never if that is 0.
    """
    for first in range(0, count, _BATCH):
        times = np.arange(first, min(first + _BATCH, count)) + 1
        draws = uniforms(~random_seed, 2 * first, 2 * len(times))  # not the lifetimes' sequence
        sources = ((nodes + 1) ** draws[0::2]).astype(np.int64) - 1
        targets = (nodes * draws[1::2] ** 1.5).astype(np.int64)
        targets = np.where(targets == sources, (targets + 1) % nodes, targets)
        yield _holder(sources, times, nodes, tenure), _holder(targets, times, nodes, tenure), times


def _holder(ranks: Array, times: Array, nodes: int, tenure: int) -> Array:
    if not tenure:
        return ranks
    phases = (scramble(ranks.astype(np.uint64) + np.uint64(1)) % np.uint64(tenure)).astype(np.int64)
    return ranks + nodes * ((times + phases) // tenure)


@dataclass(frozen=True)
class SyntheticFrame:
    """The same stream as an Arrow frame, which is generated each time that it is read."""

    count: int
    nodes: int
    tenure: int
    random_seed: int

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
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
    file.write(b"source,target,time\n")
    for columns in synthetic_columns(count, nodes, tenure, random_seed):
        source, target, time = (pa.array(column).cast(pa.string()) for column in columns)
        lines = pc.binary_join_element_wise("u", source, ",u", target, ",", time, "\n", "")
        file.write(from_arrow(lines).used_bytes().data)
