"""Rows that stand for several interactions: by lists of labels, sets of times or two directions."""

from typing import Any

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
    objects,
    plain,
    rows_where,
    taken,
)
from tdn_ray.sources.values.lists import expanded, has_lists, split_text, values_in
from tdn_ray.sources.values.timesets import is_unbounded, times_in_set


def with_ends_apart(chunk: Chunk, spec: ReadSpec, bad_rows: BadRows) -> Chunk:
    """Return a row for each pair of a source and a target."""
    cells = dict(chunk.cells)
    pairs = np.ones(len(chunk.places), np.int64)
    listed = [end for end in spec.columns.ends if _may_have_several(cells[end], spec, end)]
    if not listed:
        return chunk
    for end in listed:
        separator = spec.separators.get(end)
        reads_addresses = spec.labels[end].reads_addresses
        cells[end] = objects(
            _labels_in(cell, separator, reads_addresses) for cell in cells[end].tolist()
        )
        pairs *= np.fromiter(map(len, cells[end]), np.int64, len(pairs))

    are_too_many = pairs > MOST_INTERACTIONS_A_ROW
    bad_rows.add(
        chunk.places,
        are_too_many,
        lambda row: (
            f"its lists would give {pairs[row]:,} interactions, and a row may give "
            f"{MOST_INTERACTIONS_A_ROW:,} at most. Shorten them."
        ),
    )
    chunk = rows_where(Chunk(cells, chunk.places), ~are_too_many)
    for end in listed:
        chunk = expanded(chunk, end, values_in)
    return chunk


def with_times_apart(chunk: Chunk, spec: ReadSpec, earliest: str | None) -> Chunk:
    """Return a row for each time in a set. What has always been there begins at the `earliest`."""

    def times_in(cell: object) -> list[str]:
        times = times_in_set(str(cell), spec.time.has_intervals)
        return [(earliest or time) if is_unbounded(time) else time for time in times]

    return expanded(chunk, spec.columns.time[0], times_in)


def undirected_rows(cells: Cells) -> Array:
    """Find the rows that Gephi's column of types marks as undirected."""
    return as_mask(pc.equal(pc.utf8_lower(as_text(cells)), "undirected"))


def with_both_directions(chunk: Chunk, ends: list[int], are_undirected: Array) -> Chunk:
    """Follow each undirected row by its reverse."""
    rows = np.repeat(np.arange(len(are_undirected)), 1 + are_undirected)
    is_reverse = np.diff(rows, prepend=-1) == 0
    cells = {column: taken(values, rows) for column, values in chunk.cells.items()}
    source, target = (objects(cells[end].tolist()) for end in ends)
    cells[ends[0]] = np.where(is_reverse, target, source)
    cells[ends[1]] = np.where(is_reverse, source, target)
    return Chunk(cells, chunk.places[rows])


def _may_have_several(cells: Cells, spec: ReadSpec, end: int) -> bool:
    if end in spec.separators or has_lists(cells):
        return True
    if not spec.labels[end].reads_addresses:
        return False
    if not isinstance(cells, pa.Array):
        return any(isinstance(cell, str) and _may_be_mailboxes(cell) for cell in cells)
    cells = plain(cells)
    if not is_text(cells):
        return False
    data = bytes_of(cells)
    has_marks = b"@" in data and any(mark in data for mark in (b"<", b",", b";"))
    return has_marks and bool(matching(cells, MAY_HAVE_ADDRESSES).any())


def _may_be_mailboxes(text: str) -> bool:
    return "@" in text and any(mark in text for mark in "<,;")


def _labels_in(cell: Any, separator: str | None, reads_addresses: bool) -> list[Any]:
    labels: list[Any] = []
    for value in values_in(cell):
        is_written = isinstance(value, str)
        addresses = None
        if is_written and reads_addresses and _may_be_mailboxes(value):
            addresses = addresses_in(value)
        if addresses:
            labels += addresses
        elif is_written and separator:
            for part in split_text(value, separator) or [""]:
                labels += _labels_in(part, None, reads_addresses)
        else:
            labels.append(value)
    return labels
