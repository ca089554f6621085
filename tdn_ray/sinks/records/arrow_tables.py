"""Answers as Arrow tables, with the fields of the text records and real types."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import timestamp_column
from tdn_ray.sinks.records.answer_lines import FIELDS
from tdn_ray.sinks.records.seed_lines import SEED_FIELDS

_SEEDS = pa.list_(pa.field("element", pa.string()))  # as Parquet gives it back


def _answer_table(answers: Answers) -> pa.Table:
    records, bounds = answers.records, answers.records["upper_bound"]
    sets = pa.ListArray.from_arrays(
        answers.set_starts, _labels(answers).take(answers.members), _SEEDS
    )
    columns = (
        _amounts(records["step"]),
        _times(answers),
        sets.take(answers.set_of_answer),
        _amounts(records["spread"], answers.decimals),
        _amounts(bounds, answers.decimals, missing=bounds == FOREVER),
        *(_amounts(records[name]) for name in FIELDS[5:]),
    )
    return pa.table(list(columns), names=FIELDS)


def _seed_table(answers: Answers) -> pa.Table:
    rows, ranks, seeds, members = answers.ranked_seeds()
    times = np.zeros(len(answers), np.int64) if answers.times is None else answers.times
    columns = (
        _amounts(answers.records["step"][rows]),
        _times(answers).take(rows),
        timestamp_column(times, answers.has_dates, answers.tick).take(rows),
        _amounts(ranks + 1),
        _labels(answers).take(members),
        _amounts(seeds["direct"]),
        _amounts(seeds["reach"], answers.decimals),
        _amounts(seeds["adds"], answers.decimals),
        _amounts(answers.records["spread"][rows], answers.decimals),
    )
    return pa.table(list(columns), names=SEED_FIELDS)


def _labels(answers: Answers) -> pa.Array:
    texts = (str(label).encode(errors="backslashreplace") for label in answers.labels)
    return pa.array(texts, pa.string())


def _times(answers: Answers) -> pa.Array:
    if answers.times is None:
        return pa.nulls(len(answers))
    return (
        timestamp_column(answers.times, True, None)
        if answers.has_dates
        else pa.array(answers.times)
    )


def _amounts(units: Array, decimals: int = 0, missing: Array | None = None) -> pa.Array:
    return pa.array(units / 10**decimals if decimals else units.astype(np.int64), mask=missing)


class ArrowFormat(NamedTuple):
    as_table: Callable[[Answers], pa.Table]
    fields: tuple[str, ...]

    @property
    def usual_schema(self) -> pa.Schema:
        """For a file with no records to go by."""
        kinds = {"seeds": _SEEDS, "seed": pa.string(), "date": pa.timestamp("us", "UTC")}
        return pa.schema((name, kinds.get(name, pa.int64())) for name in self.fields)


BY_ANSWER, BY_SEED = ArrowFormat(_answer_table, FIELDS), ArrowFormat(_seed_table, SEED_FIELDS)
