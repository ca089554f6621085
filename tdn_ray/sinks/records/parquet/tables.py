"""Answers as Arrow tables, and those tables as a Parquet file's row groups."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array, ranges
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.times import timestamp_column
from tdn_ray.sinks.records.answer_lines import COUNT_FIELDS

ROWS_IN_A_ROW_GROUP = 1 << 17
_MOST_TEXT_BYTES = 1 << 26  # in a table or a row group. An Arrow column holds 2 GB at most.
_SEED_LIST = pa.list_(pa.field("element", pa.string()))  # as Parquet gives it back


class ArrowFormat:
    """Turns answers into the columns of a run's Parquet file."""

    def __init__(self, fields: tuple[str, ...], settings: Settings, per_seed: bool) -> None:
        self._fields = fields
        self._measure = settings.measure
        self._as_table = _seed_table if per_seed else _answer_table

    def tables(self, answers: Answers) -> Iterator[pa.Table]:
        """Turn answers into tables, none of which has too much text."""
        texts = (str(label).encode(errors="backslashreplace") for label in answers.labels)
        labels = pa.array(texts, pa.large_string())
        # Both factors are at least 1, since their product is a divisor below.
        most_label_bytes = pc.max(pc.binary_length(labels)).as_py() or 1
        most_seeds = max(1, int(answers.records["size"].max()))
        most_answer_bytes = most_label_bytes * most_seeds
        answers_in_a_table = max(1, _MOST_TEXT_BYTES // most_answer_bytes)
        for first in range(0, len(answers), answers_in_a_table):
            yield self._as_table(answers[first : first + answers_in_a_table], labels)

    def empty_schema(self) -> pa.Schema:
        """Return the columns of a file with no records. Its times are taken for whole numbers."""
        spread = pa.float64() if self._measure.decimals else pa.int64()
        types = {
            "seeds": _SEED_LIST,
            "seed": pa.string(),
            "group": pa.string(),
            "date": pa.timestamp("us", "UTC"),
            "direct": pa.float64() if self._measure.direct_decimals else pa.int64(),
            "reach": spread,
            "adds": spread,
            "spread": spread,
            "upper_bound": spread,
        }
        return pa.schema((name, types.get(name, pa.int64())) for name in self._fields)


def row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Cut tables into row groups. The cuts depend on the rows, and not on how they came.

    A row group ends at `ROWS_IN_A_ROW_GROUP` rows, or with the row that brings its labels and names
    to `_MOST_TEXT_BYTES`.
    """
    parts: list[pa.Table] = []  # of the group that is being filled
    rows_left = ROWS_IN_A_ROW_GROUP
    bytes_left = _MOST_TEXT_BYTES
    for table in tables:
        row_bytes = _text_bytes(table)
        while len(table):
            # Move rows from the front of the table to the group, until the table is empty or the
            # group reaches its limit of rows or of bytes.
            running_bytes = np.cumsum(row_bytes[:rows_left])
            rows_to_fill_text = int(np.searchsorted(running_bytes, bytes_left)) + 1
            count = min(len(running_bytes), rows_to_fill_text)
            parts.append(table[:count])
            table = table[count:]
            row_bytes = row_bytes[count:]
            rows_left -= count
            bytes_left -= int(running_bytes[count - 1])
            if rows_left == 0 or bytes_left <= 0:
                yield pa.concat_tables(parts).combine_chunks()
                parts = []
                rows_left = ROWS_IN_A_ROW_GROUP
                bytes_left = _MOST_TEXT_BYTES
    if parts:
        yield pa.concat_tables(parts).combine_chunks()


def _text_bytes(table: pa.Table) -> Array:
    """Return how many bytes of labels and group names each row has."""
    row_bytes = np.zeros(len(table), np.int64)
    for column in table.columns:
        if column.type == pa.string():
            row_bytes += pc.binary_length(column).to_numpy()
        elif column.type == _SEED_LIST:
            # Sum the lengths of all rows' seeds in one running total. A row's own bytes are the
            # rise in that total from the end of the previous row's list to the end of its own.
            seed_bytes = pc.binary_length(pc.list_flatten(column)).to_numpy()
            bytes_before_seed = np.concatenate([[0], np.cumsum(seed_bytes, dtype=np.int64)])
            list_ends = np.cumsum(pc.list_value_length(column).to_numpy())
            row_bytes += np.diff(bytes_before_seed[list_ends], prepend=0)
    return row_bytes


def _answer_table(answers: Answers, labels: pa.Array) -> pa.Table:
    """Return a row for each answer. `labels` are those of the answers, as text."""
    records = answers.records
    bounds = records["upper_bound"]  # FOREVER where none is proven
    columns = {
        "step": _numbers(records["step"]),
        "time": _times(answers),
        "seeds": _seed_lists(answers, labels),
        "spread": _numbers(records["spread"], answers.decimals),
        "upper_bound": _numbers(bounds, answers.decimals, are_missing=bounds == FOREVER),
    }
    for name in COUNT_FIELDS:
        columns[name] = _numbers(records[name])
    if answers.groups:
        names = pa.array(answers.groups.names, pa.string())
        columns["group"] = names.take(answers.groups.of_answer)
    return pa.table(columns)


def _seed_lists(answers: Answers, labels: pa.Array) -> pa.Array:
    """Return each answer's list of seeds. Each distinct set is made into a list only once."""
    # Answers share sets of seeds. Set `i` is `members[set_starts[i] : set_starts[i + 1]]`, and each
    # member is an index into `labels`.
    used_sets, list_of_answer = np.unique(answers.set_of_answer, return_inverse=True)
    starts = answers.set_starts[used_sets]
    sizes = answers.set_starts[used_sets + 1] - starts
    members = answers.members[ranges(starts, sizes)]  # of the used sets, one set after another
    seeds = labels.take(members).cast(pa.string())
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    lists = pa.ListArray.from_arrays(offsets, seeds, _SEED_LIST)
    return lists.take(list_of_answer)


def _seed_table(answers: Answers, labels: pa.Array) -> pa.Table:
    """Return a row for each seed of each answer. `labels` are those of the answers, as text."""
    ranked = answers.ranked_seeds()
    answer_rows = ranked.rows  # for each seed, the row of its answer
    figures = ranked.seeds
    # Answers with no times have no dates either. The zeros only give that column its length.
    times = np.zeros(len(answers), np.int64) if answers.times is None else answers.times
    columns = {
        "step": _numbers(answers.records["step"][answer_rows]),
        "time": _times(answers).take(answer_rows),
        "date": timestamp_column(times, answers.has_dates, answers.tick).take(answer_rows),
        "rank": _numbers(ranked.ranks + 1),
        "seed": labels.take(ranked.members).cast(pa.string()),
        "direct": _numbers(figures["direct"], answers.direct_decimals),
        "reach": _numbers(figures["reach"], answers.decimals),
        "adds": _numbers(figures["adds"], answers.decimals),
        "spread": _numbers(answers.records["spread"][answer_rows], answers.decimals),
    }
    if answers.groups:
        names = pa.array(answers.groups.names, pa.string())
        columns["group"] = names.take(answers.groups.of_answer[answer_rows])
    return pa.table(columns)


def _times(answers: Answers) -> pa.Array:
    if answers.times is None:
        return pa.nulls(len(answers))
    if answers.has_dates:
        return timestamp_column(answers.times, has_dates=True, tick=None)
    return pa.array(answers.times)


def _numbers(units: Array, decimals: int = 0, are_missing: Array | None = None) -> pa.Array:
    """Return a column from fixed-point numbers: 250 `units` with 2 `decimals` is 2.5."""
    values = units / 10**decimals if decimals else units.astype(np.int64)
    return pa.array(values, mask=are_missing)
