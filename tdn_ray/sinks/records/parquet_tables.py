"""Answers as Arrow tables, and those tables as a Parquet file's row groups."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array, ranges
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import timestamp_column
from tdn_ray.sinks.records.answer_lines import FIELDS
from tdn_ray.sinks.records.seed_lines import SEED_FIELDS

_SEEDS = pa.list_(pa.field("element", pa.string()))  # as Parquet gives it back
_MOST_ROWS = 1 << 17  # in a row group
_MOST_TEXT_BYTES = 1 << 26  # in a table or a row group. An Arrow column holds 2 GB at most.


class ArrowFormat:
    """The columns of a run's Parquet file."""

    def __init__(self, settings: Settings, per_seed: bool) -> None:
        self._settings = settings
        self._per_seed = per_seed

    def tables(self, answers: Answers) -> Iterator[pa.Table]:
        """Turn answers into tables, none of which has too much text."""
        texts = (str(label).encode(errors="backslashreplace") for label in answers.labels)
        labels = pa.array(texts, pa.large_string())
        longest = pc.max(pc.binary_length(labels)).as_py() or 1
        most_seeds = max(1, int(answers.records["size"].max()))
        count = max(1, _MOST_TEXT_BYTES // (longest * most_seeds))
        as_table = _seed_table if self._per_seed else _answer_table
        for first in range(0, len(answers), count):
            yield as_table(answers[first : first + count], labels)

    def empty_schema(self) -> pa.Schema:
        """Return the columns of a file with no records. Its times are taken for whole numbers."""
        settings = self._settings
        spread = pa.float64() if settings.measure.decimals else pa.int64()
        types = {
            "seeds": _SEEDS,
            "seed": pa.string(),
            "group": pa.string(),
            "date": pa.timestamp("us", "UTC"),
            "direct": pa.float64() if settings.measure.direct_decimals else pa.int64(),
            **dict.fromkeys(("spread", "upper_bound", "reach", "adds"), spread),
        }
        names = list(SEED_FIELDS if self._per_seed else FIELDS)
        if settings.is_grouped:
            names.append("group")
        return pa.schema((name, types.get(name, pa.int64())) for name in names)


def row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Cut tables into row groups. The cuts depend on the rows, and not on how they came."""
    waiting: list[pa.Table] = []
    rows_left = _MOST_ROWS
    bytes_left = _MOST_TEXT_BYTES
    for table in tables:
        sizes = _text_bytes(table)
        while len(table):
            totals = np.cumsum(sizes[:rows_left])
            count = min(len(totals), int(np.searchsorted(totals, bytes_left)) + 1)
            waiting.append(table[:count])
            table = table[count:]
            sizes = sizes[count:]
            rows_left -= count
            bytes_left -= int(totals[count - 1])
            if rows_left == 0 or bytes_left <= 0:
                yield pa.concat_tables(waiting).combine_chunks()
                waiting = []
                rows_left = _MOST_ROWS
                bytes_left = _MOST_TEXT_BYTES
    if waiting:
        yield pa.concat_tables(waiting).combine_chunks()


def _text_bytes(table: pa.Table) -> Array:
    """Return how many bytes of labels and group names each row has."""
    sizes = np.zeros(len(table), np.int64)
    for column in table.columns:
        if column.type == pa.string():
            sizes += pc.binary_length(column).to_numpy()
        elif column.type == _SEEDS:
            lengths = pc.binary_length(pc.list_flatten(column)).to_numpy()
            totals = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
            ends = np.cumsum(pc.list_value_length(column).to_numpy())
            sizes += np.diff(totals[ends], prepend=0)
    return sizes


def _answer_table(answers: Answers, labels: pa.Array) -> pa.Table:
    records = answers.records
    bounds = records["upper_bound"]
    columns = (
        _amounts(records["step"]),
        _times(answers),
        _seed_lists(answers, labels),
        _amounts(records["spread"], answers.decimals),
        _amounts(bounds, answers.decimals, missing=bounds == FOREVER),
        *(_amounts(records[name]) for name in FIELDS[5:]),
    )
    return _with_groups(pa.table(list(columns), names=FIELDS), answers, slice(None))


def _seed_lists(answers: Answers, labels: pa.Array) -> pa.Array:
    sets, set_of_answer = np.unique(answers.set_of_answer, return_inverse=True)
    starts = answers.set_starts[sets]
    sizes = answers.set_starts[sets + 1] - starts
    seeds = labels.take(answers.members[ranges(starts, sizes)]).cast(pa.string())
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    return pa.ListArray.from_arrays(offsets, seeds, _SEEDS).take(set_of_answer)


def _seed_table(answers: Answers, labels: pa.Array) -> pa.Table:
    rows, ranks, seeds, members = answers.ranked_seeds()
    times = np.zeros(len(answers), np.int64) if answers.times is None else answers.times
    columns = (
        _amounts(answers.records["step"][rows]),
        _times(answers).take(rows),
        timestamp_column(times, answers.has_dates, answers.tick).take(rows),
        _amounts(ranks + 1),
        labels.take(members).cast(pa.string()),
        _amounts(seeds["direct"], answers.direct_decimals),
        _amounts(seeds["reach"], answers.decimals),
        _amounts(seeds["adds"], answers.decimals),
        _amounts(answers.records["spread"][rows], answers.decimals),
    )
    return _with_groups(pa.table(list(columns), names=SEED_FIELDS), answers, rows)


def _with_groups(table: pa.Table, answers: Answers, rows: Array | slice) -> pa.Table:
    if not answers.groups:
        return table
    names, places = answers.groups
    return table.append_column("group", pa.array(names, pa.string()).take(places[rows]))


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
