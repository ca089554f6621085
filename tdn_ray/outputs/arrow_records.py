"""Answers as Arrow tables, with the fields of the text records and real types."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import timestamp_column
from tdn_ray.outputs.records import FIELDS
from tdn_ray.outputs.seed_records import SEED_FIELDS

_SEEDS = pa.list_(pa.field("element", pa.string()))  # as Parquet gives it back


def _answer_table(block: AnswerBlock) -> pa.Table:
    records, bounds = block.records, block.records["upper_bound"]
    sets = pa.ListArray.from_arrays(block.set_starts, _labels(block).take(block.members), _SEEDS)
    columns = (
        _amounts(records["step"]),
        _times(block),
        sets.take(block.set_of_answer),
        _amounts(records["spread"], block.decimals),
        _amounts(bounds, block.decimals, missing=bounds == FOREVER),
        *(_amounts(records[name]) for name in FIELDS[5:]),
    )
    return pa.table(list(columns), names=FIELDS)


def _seed_table(block: AnswerBlock) -> pa.Table:
    rows, ranks, seeds, members = block.ranked_seeds()
    times = np.zeros(len(block), np.int64) if block.times is None else block.times
    columns = (
        _amounts(block.records["step"][rows]),
        _times(block).take(rows),
        timestamp_column(times, block.has_dates, block.tick).take(rows),
        _amounts(ranks + 1),
        _labels(block).take(members),
        _amounts(seeds["direct"]),
        _amounts(seeds["reach"], block.decimals),
        _amounts(seeds["adds"], block.decimals),
        _amounts(block.records["spread"][rows], block.decimals),
    )
    return pa.table(list(columns), names=SEED_FIELDS)


def _labels(block: AnswerBlock) -> pa.Array:
    texts = (str(label).encode(errors="backslashreplace") for label in block.labels)
    return pa.array(texts, pa.string())


def _times(block: AnswerBlock) -> pa.Array:
    if block.times is None:
        return pa.nulls(len(block))
    return timestamp_column(block.times, True, None) if block.has_dates else pa.array(block.times)


def _amounts(units: Array, decimals: int = 0, missing: Array | None = None) -> pa.Array:
    return pa.array(units / 10**decimals if decimals else units.astype(np.int64), mask=missing)


class ArrowFormat(NamedTuple):
    as_table: Callable[[AnswerBlock], pa.Table]
    fields: tuple[str, ...]

    @property
    def usual_schema(self) -> pa.Schema:
        """For a file with no records to go by."""
        kinds = {"seeds": _SEEDS, "seed": pa.string(), "date": pa.timestamp("us", "UTC")}
        return pa.schema((name, kinds.get(name, pa.int64())) for name in self.fields)


BY_ANSWER, BY_SEED = ArrowFormat(_answer_table, FIELDS), ArrowFormat(_seed_table, SEED_FIELDS)
