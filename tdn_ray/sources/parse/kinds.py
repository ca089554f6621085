"""Columns that say what kind of row it is, as text: for choosing, grouping and counting rows."""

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

_MOST_KINDS = 12


class Kinds(NamedTuple):
    """A column as text. A cell that is a list has an entry for each of its values."""

    texts: pa.Array
    codes: Array | None = None  # each entry's place in `texts`, unless those are the entries
    rows: Array | None = None  # each entry's row, if any cell is a list

    def entries(self, first: int | None = None) -> pa.Array:
        return self.texts[:first] if self.codes is None else self.texts.take(self.codes[:first])

    def rows_with(self, value: str, count: int) -> Array:
        """Return which of `count` rows have this value. A list is empty if all its entries are."""
        if not value and self.rows is not None:
            return np.bincount(self.rows[self._have_text()], None, count) == 0
        return self.rows_with_any(as_mask(pc.equal(self.texts, value)), count)

    def rows_with_any(self, chosen: Array, count: int) -> Array:
        """Return which of `count` rows have one of the `texts` that are chosen."""
        if self.codes is not None:
            chosen = chosen.take(self.codes)
        if self.rows is None:
            return chosen
        return np.bincount(self.rows[chosen], None, count) > 0

    def as_groups(self, options: ReadOptions) -> "Kinds":
        """Return an entry for each name in a cell, and none that is empty if a cell has several."""
        names = self.entries().fill_null("")
        rows = self.rows
        if separator := options.group_separator:
            if separator == WHITESPACE:
                parts = pc.utf8_split_whitespace(names)
            else:
                parts = pc.split_pattern(names, separator)
            names = pc.utf8_trim_whitespace(parts.flatten())
            entries = pc.list_parent_indices(parts).to_numpy()
            rows = entries if rows is None else rows[entries]
        if options.missing_labels:
            names = pc.if_else(pc.is_in(names, pa.array(options.missing_labels)), "", names)
        if rows is None:
            return Kinds(names)
        are_named = Kinds(names)._have_text()
        return Kinds(names.filter(are_named), rows=rows[are_named])

    def counted(self, first: int | None = None) -> Counter[str]:
        values, counts = pc.value_counts(self.entries(first)).flatten()
        return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))

    def _have_text(self) -> Array:
        return pc.binary_length(self.entries()).to_numpy() > 0


def kinds_in(cells: Cells, is_tidy: bool) -> Kinds:
    cells = with_collections_as_lists(cells)
    if has_lists(cells):
        apart = expanded(Chunk({0: cells}, np.arange(len(cells))), 0, values_in)
        return _as_kinds(apart.cells[0])._replace(rows=apart.places)
    return Kinds(cells) if is_tidy and isinstance(cells, pa.Array) else _as_kinds(cells)


def parse_groups(
    cells: Cells, is_tidy: bool, options: ReadOptions, places: Array, bad_rows: BadRows
) -> pa.Array:
    """Return each row's groups as one key. They are spelled as `--where` would match them."""
    names, _, rows = kinds_in(cells, is_tidy).as_groups(options)
    if rows is not None:
        names = joined_by_row(names, rows, len(places))
    cause = f"the row has no group. Fill it in, or give --where {shlex.quote(f'{options.by}!=')}."
    bad_rows.add(places, pc.binary_length(names).to_numpy() == 0, lambda _: cause)
    return names.cast(pa.binary())


class KindCounts:
    """The values of the columns that have few, by what an option would call each column."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str] | None] = {}  # None once it has too many

    def add(self, name: str, cells: Cells) -> None:
        counts = self._counts.setdefault(name, Counter())
        if counts is None:
            return
        counts.update(kinds_in(with_lists_read(cells, Lists.ALL), is_tidy=False).counted())
        if len(counts) > _MOST_KINDS:
            self._counts[name] = None

    def found(self) -> dict[str, Counter[str]]:
        """Return those with several values, which mostly repeat."""
        return {
            name: counts
            for name, counts in self._counts.items()
            if counts and 1 < len(counts) <= counts.total() / 2
        }


def _as_kinds(cells: Cells) -> Kinds:
    """Each distinct value is spelled only once, since most such columns have few."""
    try:
        typed = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
        coded = typed.dictionary_encode()
        distinct = coded.dictionary
        if pa.types.is_floating(distinct.type):  # as a column of ids with a gap in it is
            distinct = pa.array(map(_text, distinct.tolist()), pa.string())
        texts = pc.utf8_trim_whitespace(distinct.cast(pa.string())).fill_null("")
    except (pa.ArrowException, UnicodeError):
        return Kinds(pa.array(map(_text, cells.tolist()), pa.string()))
    if pc.all(pc.string_is_ascii(texts)).as_py() is False:
        texts = pa.array(map(tidy_label, texts.tolist()), pa.string())
    codes = coded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()
    return Kinds(pa.concat_arrays([texts, pa.array([""])]), codes)


def _text(cell: object) -> str:
    if is_absent(cell):
        return ""
    return kind_text(tidy_label(cell)).encode(errors="backslashreplace").decode()
