"""Columns that say what kind of row it is: choosing and grouping rows, and counting kinds."""

import shlex
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.chances import kind_text
from tdn_ray.model.conditions import Condition
from tdn_ray.model.group_names import joined_by_row
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import SAMPLE_ROWS, Cells, Chunk, Table
from tdn_ray.sources.values.labels import tidy_label
from tdn_ray.sources.values.lists import (
    expanded,
    has_lists,
    taken,
    values_in,
    with_collections_as_lists,
    with_lists_read,
)

_MOST_KINDS = 12
_COUNTED_ROWS, _KEPT_VALUES, _SHOWN_VALUES = 2000, 50, 8  # for a value that matches nothing
_ROWS_TO_JUDGE_BY = 20


class _Values(NamedTuple):
    """A column as text. A cell that is a list has an entry for each of its values."""

    texts: pa.Array
    codes: Array | None = None  # each entry's place in `texts`, unless those are the entries
    rows: Array | None = None  # each entry's row, if any cell is a list

    def rows_with(self, value: str, count: int) -> Array:
        """A list is empty if all its entries are."""
        if not value and self.rows is not None:
            return np.bincount(self.rows[self._have_text()], None, count) == 0
        matches = pc.equal(self.texts, value).to_numpy(zero_copy_only=False)
        matches = matches if self.codes is None else matches.take(self.codes)
        return matches if self.rows is None else np.bincount(self.rows[matches], None, count) > 0

    def entries(self, first: int | None = None) -> pa.Array:
        return self.texts[:first] if self.codes is None else self.texts.take(self.codes[:first])

    def as_groups(self, options: ReadOptions) -> "_Values":
        """With an entry for each name in a cell, and none that is empty if a cell has several."""
        names, rows = self.entries().fill_null(""), self.rows
        if options.split_groups:
            parts = pc.split_pattern(names, options.split_groups)
            names, entries = pc.utf8_trim_whitespace(parts.flatten()), pc.list_parent_indices(parts)
            rows = entries.to_numpy() if rows is None else rows[entries.to_numpy()]
        if options.missing is not None:
            names = pc.if_else(pc.equal(names, str(options.missing)), "", names)
        if rows is None:
            return _Values(names)
        are_named = _Values(names)._have_text()
        return _Values(names.filter(are_named), rows=rows[are_named])

    def _have_text(self) -> Array:
        return pc.binary_length(self.entries()).to_numpy() > 0

    def counted(self, first: int | None = None) -> Counter[str]:
        values, counts = pc.value_counts(self.entries(first)).flatten()
        return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))


def _values_of(cells: Cells, is_tidy: bool) -> _Values:
    if has_lists(cells := with_lists_read(with_collections_as_lists(cells))):
        apart = expanded(Chunk({0: cells}, np.arange(len(cells))), 0, values_in)
        return _as_text(apart.cells[0])._replace(rows=apart.places)
    return _Values(cells) if is_tidy and isinstance(cells, pa.Array) else _as_text(cells)


def _as_text(cells: Cells) -> _Values:
    """Each distinct value is spelled only once, since most such columns have few."""
    try:
        typed = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
        coded = typed.dictionary_encode()
        distinct = coded.dictionary
        if pa.types.is_floating(distinct.type):  # as a column of ids with a gap in it is
            distinct = pa.array(map(_text, distinct.tolist()), pa.string())
        texts = pc.utf8_trim_whitespace(distinct.cast(pa.string())).fill_null("")
    except (pa.ArrowException, UnicodeError):
        return _Values(pa.array(map(_text, cells.tolist()), pa.string()))
    if pc.all(pc.string_is_ascii(texts)).as_py() is False:
        texts = pa.array(map(tidy_label, texts.tolist()), pa.string())
    codes = coded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()
    return _Values(pa.concat_arrays([texts, pa.array([""])]), codes)


def _text(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and np.isnan(cell)):
        return ""
    return kind_text(tidy_label(cell)).encode(errors="backslashreplace").decode()


def parse_groups(
    cells: Cells, is_tidy: bool, options: ReadOptions, places: Array, bad_rows: BadRows
) -> pa.Array:
    """`--by`. Each row's groups as one key. They are spelled as `--where` would match them."""
    names, _, rows = _values_of(cells, is_tidy).as_groups(options)
    if rows is not None:
        names = joined_by_row(names, rows, len(places))
    cause = f"the row has no group. Fill it in, or give --where {shlex.quote(f'{options.by}!=')}."
    bad_rows.add(places, pc.binary_length(names).to_numpy() == 0, lambda _: cause)
    return names.cast(pa.binary())


class RowFilter:
    """`--where`. Each table of an input gives its own `columns`, one for each condition."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._conditions, self.left_out = options, options.conditions, 0
        # To leave out empty cells is no slip, even where there are none.
        self._unmatched = [each for each in self._conditions if each.value or each.is_wanted]
        self._commonest: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def kept(self, chunk: Chunk, columns: list[int], is_tidy: bool, group: int | None) -> Chunk:
        """The `group` column is read as `--by` reads it. With none, `--split-groups` is for all."""
        if not self._conditions:
            return chunk
        count = len(chunk.places)
        wanted: dict[int, Array] = {}  # by column
        values = {column: _values_of(chunk.cells[column], is_tidy) for column in set(columns)}
        for column in values:
            if column == group or (group is None and self._options.split_groups):
                values[column] = values[column].as_groups(self._options)
        keep = np.ones(count, bool)
        for condition, column in zip(self._conditions, columns, strict=True):
            matches = values[column].rows_with(condition.value, count)
            if condition in self._unmatched:
                self._note(condition, matches, values[column])
            if condition.is_wanted:
                wanted[column] = wanted.get(column, False) | matches
            else:
                keep &= ~matches
        rows = np.flatnonzero(np.logical_and.reduce([keep, *wanted.values()]))
        self.left_out += count - len(rows)
        if len(rows) == count:
            return chunk
        cells = {column: taken(each, rows) for column, each in chunk.cells.items()}
        return Chunk(cells, chunk.places[rows])

    def complaint(self) -> str | None:
        """About the first value that none of the rows so far has, if there have been any."""
        if not (self._unmatched and self._commonest):
            return None
        condition = self._unmatched[0]
        commonest = self._commonest[condition.column].most_common(_SHOWN_VALUES)
        return (
            f"no row has {quoted(condition.value)} in column {condition.column}, for --where "
            f"{condition}. Its commonest values are {', '.join(quoted(x) for x, _ in commonest)}."
        )

    def _note(self, condition: Condition, matches: Array, values: _Values) -> None:
        if matches.any():
            self._unmatched = [each for each in self._unmatched if each != condition]
        elif len(matches):
            counts = self._commonest[condition.column] + values.counted(_COUNTED_ROWS)
            self._commonest[condition.column] = Counter(dict(counts.most_common(_KEPT_VALUES)))


def narrow_sample(table: Table, options: ReadOptions, columns: list[int]) -> None:
    """So that the rows that are kept say what the columns are, if there are enough of them."""
    if not (columns and table.sample):
        return
    cells = {each: np.array([row[each] for row in table.sample], object) for each in columns}
    chunk = Chunk(cells, np.arange(len(table.sample)))
    rows = RowFilter(options).kept(chunk, columns, is_tidy=False, group=None).places
    if len(rows) >= (_ROWS_TO_JUDGE_BY if len(table.sample) >= SAMPLE_ROWS else 1):
        table.sample = [table.sample[row] for row in rows]


class KindCounts:
    """The values of the columns that have few, by what an option would call each column."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str] | None] = {}  # None once it has too many

    def add(self, name: str, cells: Cells) -> None:
        if (counts := self._counts.setdefault(name, Counter())) is not None:
            counts.update(_values_of(cells, is_tidy=False).counted())
            self._counts[name] = counts if len(counts) <= _MOST_KINDS else None

    def found(self) -> dict[str, Counter[str]]:
        """Those with several values, which mostly repeat."""
        return {
            name: counts
            for name, counts in self._counts.items()
            if counts and 1 < len(counts) <= counts.total() / 2
        }
