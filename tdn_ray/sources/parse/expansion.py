"""Expands rows that stand for several interactions, by lists, sets of times or two directions.

An *end* is the column of the sources or of the targets, and a *label* is a node's name. A `Chunk`
is some rows of a table: the cells of each column, and each row's *place*, its line or row number.
The rows that come from one row all keep its place. The `spec` says how the table is to be read.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.spec import ReadSpec
from tdn_ray.sources.table import MOST_INTERACTIONS_A_ROW, Cells, Chunk
from tdn_ray.sources.values.addresses import MAY_HAVE_ADDRESSES, addresses_in
from tdn_ray.sources.values.cells import (
    as_mask,
    as_text,
    bytes_of,
    is_text,
    matching,
    object_column,
    rows_where,
    taken,
    without_dictionary,
)
from tdn_ray.sources.values.lists import expanded, has_lists, split_text, values_in
from tdn_ray.sources.values.timesets import is_unbounded, times_in_set


def with_ends_apart(chunk: Chunk, spec: ReadSpec, bad_rows: BadRows) -> Chunk:
    """Return a row for each pair of a source and a target.

    A row that would give too many pairs is left out, and noted in `bad_rows`.
    """
    ends_with_lists = [
        end for end in spec.columns.ends if _may_have_several(chunk.cells[end], spec, end)
    ]
    if not ends_with_lists:
        return chunk
    cells = dict(chunk.cells)
    pair_counts = np.ones(len(chunk.places), np.int64)  # by row
    for end in ends_with_lists:
        separator = spec.separators.get(end)
        reads_addresses = spec.labels[end].reads_addresses
        cells[end] = object_column(
            _labels_in(cell, separator, reads_addresses) for cell in cells[end].tolist()
        )
        pair_counts *= np.fromiter(map(len, cells[end]), np.int64, len(pair_counts))

    are_too_many = pair_counts > MOST_INTERACTIONS_A_ROW
    bad_rows.add(
        chunk.places,
        are_too_many,
        lambda row: (
            f"its lists would give {pair_counts[row]:,} interactions, and a row may give "
            f"{MOST_INTERACTIONS_A_ROW:,} at most. Shorten them."
        ),
    )
    chunk = rows_where(Chunk(cells, chunk.places), ~are_too_many)
    for end in ends_with_lists:
        chunk = expanded(chunk, end, values_in)
    return chunk


def with_times_apart(chunk: Chunk, spec: ReadSpec, earliest: str | None) -> Chunk:
    """Return a row for each time in Gephi's sets of times, or for each interval's start.

    An interval that starts at -Infinity is given the time `earliest`, if that is known.
    """

    def times_in(cell: object) -> list[str]:
        times = times_in_set(str(cell), spec.time.has_intervals)
        if not earliest:
            return times
        return [earliest if is_unbounded(time) else time for time in times]

    return expanded(chunk, spec.columns.time[0], times_in)


def undirected_rows(cells: Cells) -> Array:
    """Return a mask of the rows that Gephi's column of types marks as undirected."""
    return as_mask(pc.equal(pc.utf8_lower(as_text(cells)), "undirected"))


def with_both_directions(chunk: Chunk, ends: list[int], are_undirected: Array) -> Chunk:
    """Follow each undirected row by its reverse."""
    copies = np.where(are_undirected, 2, 1)
    rows = np.repeat(np.arange(len(copies)), copies)
    is_second_copy = np.diff(rows, prepend=-1) == 0
    cells = {column: taken(values, rows) for column, values in chunk.cells.items()}
    source_column, target_column = ends
    sources = object_column(cells[source_column].tolist())
    targets = object_column(cells[target_column].tolist())
    cells[source_column] = np.where(is_second_copy, targets, sources)
    cells[target_column] = np.where(is_second_copy, sources, targets)
    return Chunk(cells, chunk.places[rows])


def _may_have_several(cells: Cells, spec: ReadSpec, end: int) -> bool:
    """Return whether some cell of an end may hold several labels, or a name with a mail address."""
    if end in spec.separators or has_lists(cells):
        return True
    if not spec.labels[end].reads_addresses:
        return False
    if not isinstance(cells, pa.Array):  # they are Python objects
        return any(isinstance(cell, str) and _may_be_mailboxes(cell) for cell in cells)
    cells = without_dictionary(cells)
    if not is_text(cells):
        return False
    # Try the test of `_may_be_mailboxes` on all the bytes first. The pattern is far slower.
    data = bytes_of(cells)
    has_marks = b"@" in data and any(mark in data for mark in (b"<", b",", b";"))
    return has_marks and bool(matching(cells, MAY_HAVE_ADDRESSES).any())


def _may_be_mailboxes(text: str) -> bool:
    """Return whether a text may be like `Ann <ann@x.org>`, or a list of mail addresses."""
    return "@" in text and any(mark in text for mark in "<,;")


def _labels_in(cell: object, separator: str | None, reads_addresses: bool) -> list[object]:
    """Return the labels in one cell: a list's items, mail addresses, or the parts of a text."""
    labels: list[object] = []
    for value in values_in(cell):
        if not isinstance(value, str):
            labels.append(value)
            continue
        addresses = None
        if reads_addresses and _may_be_mailboxes(value):
            addresses = addresses_in(value)
        if addresses:
            labels += addresses
        elif separator:
            parts = split_text(value, separator) or [""]  # an empty cell keeps its row
            for part in parts:  # each may still be a name with a mail address
                labels += _labels_in(part, separator=None, reads_addresses=reads_addresses)
        else:
            labels.append(value)
    return labels
