"""Reads columns that say what kind of row it is, as text: for choosing, grouping and counting rows.

A *kind* is a value in such a column, such as `retweet`. The column is read as a list of *entries*.
A row has one entry, unless its cell holds several values. A *group* is a value in the column of
`--by`, and each group is tracked apart. `places` has each row's line or row number in the input.
"""

import shlex
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.chances import kind_text
from tdn_ray.model.group_names import joined_by_row
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.options import WHITESPACE, ReadOptions
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.cells import as_mask, is_absent
from tdn_ray.sources.values.labels import tidy_label
from tdn_ray.sources.values.lists import (
    Lists,
    expanded,
    has_lists,
    values_in,
    with_collections_as_lists,
    with_lists_read,
)

_MOST_KINDS = 12  # a column with more distinct values than this is not counted


class Kinds(NamedTuple):
    """A column as text, with an entry for each value of each cell.

    Attributes:
        texts: the entries themselves if `codes` is None, or else the texts to which `codes` refer.
        codes: each entry's index in `texts`, or None.
        rows: each entry's row, or None if every row has exactly one entry.
    """

    texts: pa.Array
    codes: Array | None = None
    rows: Array | None = None

    def entries(self, limit: int | None = None) -> pa.Array:
        """Return the text of each entry, or of the first `limit` entries."""
        if self.codes is None:
            return self.texts[:limit]
        return self.texts.take(self.codes[:limit])

    def rows_with(self, value: str, row_count: int) -> Array:
        """Return a mask of the rows that have this value.

        A row with several entries has the empty value only if none of its entries is filled.
        """
        if not value and self.rows is not None:
            filled_rows = self.rows[_are_filled(self.entries())]
            return np.bincount(filled_rows, minlength=row_count) == 0
        return self.rows_with_any(as_mask(pc.equal(self.texts, value)), row_count)

    def rows_with_any(self, chosen_texts: Array, row_count: int) -> Array:
        """Return a mask of the rows that have a chosen text. `chosen_texts` masks the `texts`."""
        chosen_entries = chosen_texts if self.codes is None else chosen_texts.take(self.codes)
        if self.rows is None:
            return chosen_entries
        return np.bincount(self.rows[chosen_entries], minlength=row_count) > 0

    def as_groups(self, options: ReadOptions) -> "Kinds":
        """Return an entry for each group that a cell names, as `--split-groups` parts them.

        Where a row can have several entries, the empty ones are dropped.
        """
        names = self.entries().fill_null("")
        rows = self.rows
        if separator := options.group_separator:
            if separator == WHITESPACE:
                parts = pc.utf8_split_whitespace(names)
            else:
                parts = pc.split_pattern(names, separator)
            names = pc.utf8_trim_whitespace(parts.flatten())
            entry_of_part = pc.list_parent_indices(parts).to_numpy()
            rows = entry_of_part if rows is None else rows[entry_of_part]
        if options.missing_labels:
            are_missing = pc.is_in(names, pa.array(options.missing_labels))
            names = pc.if_else(are_missing, "", names)
        if rows is None:
            return Kinds(names)
        are_filled = _are_filled(names)
        return Kinds(names.filter(are_filled), rows=rows[are_filled])

    def counted(self, limit: int | None = None) -> Counter[str]:
        """Count the entries with each text, among all or among the first `limit`."""
        values, counts = pc.value_counts(self.entries(limit)).flatten()
        return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))


def kinds_in(cells: Cells, is_tidy: bool) -> Kinds:
    """Return any cells as entries of text. If `is_tidy`, the format has trimmed the cells."""
    cells = with_collections_as_lists(cells)
    if has_lists(cells):
        # With the rows' numbers for its places, the chunk keeps track of each value's row.
        column = 0
        chunk = Chunk({column: cells}, places=np.arange(len(cells)))
        apart = expanded(chunk, column, values_in)
        return _as_kinds(apart.cells[column])._replace(rows=apart.places)
    if is_tidy and isinstance(cells, pa.Array):  # the cells are trimmed text already
        return Kinds(cells)
    return _as_kinds(cells)


def parse_groups(
    cells: Cells, is_tidy: bool, options: ReadOptions, places: Array, bad_rows: BadRows
) -> pa.Array:
    """Return each row's groups, joined into one string of bytes. Note any row with none as bad.

    The groups are spelled as `--where` would match them. `is_tidy` is as for `kinds_in`.
    """
    groups = kinds_in(cells, is_tidy).as_groups(options)
    names = groups.texts  # `as_groups` gives no codes, so these are the entries
    if groups.rows is not None:
        names = joined_by_row(names, groups.rows, len(places))
    condition = shlex.quote(f"{options.by}!=")
    cause = f"the row has no group. Fill it in, or give --where {condition}."
    bad_rows.add(places, pc.binary_length(names).to_numpy() == 0, lambda _: cause)
    return names.cast(pa.binary())


class KindCounts:
    """Counts how often each value occurs, in those columns that have few distinct values."""

    def __init__(self) -> None:
        # By the column's name. None stands for a column that has shown too many values.
        self._counts: dict[str, Counter[str] | None] = {}

    def add(self, name: str, cells: Cells) -> None:
        """Count some more cells of a column. `name` is what an option would call the column.

        A column that shows too many distinct values loses its counts, and is not counted again.
        """
        counts = self._counts.setdefault(name, Counter())
        if counts is None:  # the column has shown too many values
            return
        kinds = kinds_in(with_lists_read(cells, Lists.ALL), is_tidy=False)
        counts.update(kinds.counted())
        if len(counts) > _MOST_KINDS:
            self._counts[name] = None

    def found(self) -> dict[str, Counter[str]]:
        """Return the counts of the columns that look like kinds.

        Such a column has several distinct values, and at least twice as many entries.
        """
        found = {}
        for name, counts in self._counts.items():
            if counts is None or len(counts) < 2:
                continue
            if 2 * len(counts) <= counts.total():
                found[name] = counts
        return found


def _are_filled(texts: pa.Array) -> Array:
    return pc.binary_length(texts).to_numpy() > 0


def _as_kinds(cells: Cells) -> Kinds:
    """Return cells that are no lists as text, trimmed and with its accents composed.

    Each distinct value is spelled only once, since most such columns have few.
    """
    try:
        typed = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
        coded = typed.dictionary_encode()
        distinct = coded.dictionary
        # A column of integers that has a missing value may come as floats. `_text` spells those.
        if pa.types.is_floating(distinct.type):
            distinct = pa.array(map(_text, distinct.tolist()), pa.string())
        texts = pc.utf8_trim_whitespace(distinct.cast(pa.string())).fill_null("")
    except (pa.ArrowException, UnicodeError):  # Arrow cannot make text of them, so go one by one
        return Kinds(pa.array(map(_text, cells.tolist()), pa.string()))
    may_have_accents = pc.all(pc.string_is_ascii(texts)).as_py() is False  # None if no texts
    if may_have_accents:
        texts = pa.array(map(tidy_label, texts.tolist()), pa.string())
    # A null gets the code of an empty text, which is added after the others.
    codes = coded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()
    return Kinds(pa.concat_arrays([texts, pa.array([""])]), codes)


def _text(cell: object) -> str:
    """Spell one value as a kind. A lone surrogate, which Arrow would refuse, is escaped."""
    if is_absent(cell):
        return ""
    return kind_text(tidy_label(cell)).encode(errors="backslashreplace").decode()
