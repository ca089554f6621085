"""Parses a chunk of cells into rows of labels, times and numbers, as a spec says.

A `Chunk` is some rows of a table: the cells of each column, and each row's *place*, its line or row
number. The *spec* holds all that has been decided about how to read the table. A *label* is a
node's name, and a row's *ends* are its source and its target.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows, Origin
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.expansion import (
    undirected_rows,
    with_both_directions,
    with_ends_apart,
    with_times_apart,
)
from tdn_ray.sources.parse.kinds import parse_groups
from tdn_ray.sources.parse.labels import LabelParser
from tdn_ray.sources.parse.numbers import parse_chances, parse_counts, parse_lifetimes
from tdn_ray.sources.parse.times import TimeParser, time_cells
from tdn_ray.sources.spec import MESSAGE_TIME, ReadSpec
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.cells import as_mask, as_text, rows_where

# The parsed labels are added to a chunk under these column numbers. They cannot replace the cells
# that they came from, since the column of an end may be the column of `--by` too.
_SOURCES = MESSAGE_TIME - 1
_TARGETS = MESSAGE_TIME - 2
_LABELS_MEASURED = 8


@dataclass(frozen=True)
class Parsed:
    """Rows of one file, as an array for each column. A column that the table lacks is None."""

    origin: Origin
    places: Array
    source: Cells
    target: Cells
    time: Array
    lifetime: Array | None = None
    chance: Array | None = None
    counts: Array | None = None  # how many interactions each row stands for
    group: pa.Array | None = None  # each row's values of `--by`, joined into one

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | Array) -> "Parsed":
        """Return a slice of the rows, or those where a mask is true."""
        columns = {}
        for field in fields(self)[1:]:  # all but the origin
            column = getattr(self, field.name)
            if isinstance(column, pa.Array) and not isinstance(rows, slice):
                columns[field.name] = column.filter(rows)
            elif column is not None:
                columns[field.name] = column[rows]
        return replace(self, **columns)

    @property
    def label_bytes(self) -> int:
        """About how many bytes the labels take. Python objects are judged by the first few."""
        size = 0
        for cells in (self.source, self.target, self.group):
            if isinstance(cells, pa.Array):
                size += cells.nbytes
            elif cells is not None:
                sample_size = sum(len(str(label)) for label in cells[:_LABELS_MEASURED])
                size += len(cells) * sample_size // _LABELS_MEASURED
        return size


class RowParser:
    """Parses one table's chunks. It notes bad rows, and leaves it to its caller to drop them."""

    def __init__(
        self,
        spec: ReadSpec,
        options: ReadOptions,
        kinds: Mapping[str, float] | None,
        times: TimeParser,
        earliest: str | None,
        bad_rows: BadRows,
    ) -> None:
        """Prepare to parse by a spec.

        Args:
            kinds: the chance of each value in the chance column, if those are not numbers.
            times: parses the time column.
            earliest: the first time that any set of times names, if the cells are such sets.
        """
        self._spec = spec
        self._columns = spec.columns
        self._options = options
        self._chance_by_kind = kinds
        self._time_parser = times
        self._earliest_time = earliest
        self._bad_rows = bad_rows
        source, target = spec.columns.ends
        self._source_parser = LabelParser(
            spec.labels[source], "source", spec.has_tidy_cells, bad_rows
        )
        self._target_parser = LabelParser(
            spec.labels[target], "target", spec.has_tidy_cells, bad_rows
        )

    def parse(self, chunk: Chunk) -> tuple[Parsed, Array]:
        """Return the parsed rows, and the places of those left out as being no interaction.

        Such a row has an empty end, as a post that answers nobody has, or a count of 0.
        """
        chunk = self._with_a_row_for_each_interaction(chunk)
        columns = self._columns
        source = self._source_parser.parse(chunk.cells[columns.source], chunk.places)
        target = self._target_parser.parse(chunk.cells[columns.target], chunk.places)
        are_empty = source.are_empty | target.are_empty
        labels = {_SOURCES: source.cells, _TARGETS: target.cells}
        labelled = Chunk(chunk.cells | labels, chunk.places)
        parsed = self._parse_rest(rows_where(labelled, ~are_empty))
        empty_places = chunk.places[are_empty]
        if parsed.counts is not None and not parsed.counts.all():  # some row has a count of 0
            empty_places = np.sort(np.append(empty_places, parsed.places[parsed.counts == 0]))
            parsed = parsed[parsed.counts > 0]
        return parsed, empty_places

    def _with_a_row_for_each_interaction(self, chunk: Chunk) -> Chunk:
        """Expand the rows that have lists of labels, have sets of times, or run both ways."""
        spec = self._spec
        chunk = with_ends_apart(chunk, spec, self._bad_rows)
        if spec.time.is_set:
            chunk = with_times_apart(chunk, spec, self._earliest_time)
        if self._columns.direction is None:
            return chunk
        are_undirected = undirected_rows(chunk.cells[self._columns.direction])
        if spec.is_undirected:
            # The whole table was taken to be undirected, from its first rows. So no row needs a
            # reversed copy, and a directed row is bad.
            cause = "the first rows are all Undirected, and this is not. Put a Directed row first."
            self._bad_rows.add(chunk.places, ~are_undirected, lambda _: cause)
            return chunk
        if are_undirected.any():
            return with_both_directions(chunk, self._columns.ends, are_undirected)
        return chunk

    def _parse_rest(self, chunk: Chunk) -> Parsed:
        """Parse the times and any other columns of a chunk that has its labels already."""
        cells = chunk.cells
        places = chunk.places
        columns = self._columns
        bad_rows = self._bad_rows
        if self._spec.target_prefix:
            self._check_prefix(cells[_SOURCES], places)
        times = self._parse_times(chunk)
        parsed = Parsed(bad_rows.origin, places, cells[_SOURCES], cells[_TARGETS], times)
        if columns.lifetime is not None:
            lifetimes = parse_lifetimes(cells[columns.lifetime], places, bad_rows)
            parsed = replace(parsed, lifetime=lifetimes)
        if columns.chance is not None:
            chances = parse_chances(cells[columns.chance], places, bad_rows, self._chance_by_kind)
            parsed = replace(parsed, chance=chances)
        if columns.counts is not None:
            parsed = replace(parsed, counts=parse_counts(cells[columns.counts], places, bad_rows))
        if columns.group is not None:
            is_tidy = self._spec.has_tidy_cells
            groups = parse_groups(cells[columns.group], is_tidy, self._options, places, bad_rows)
            parsed = replace(parsed, group=groups)
        return parsed

    def _parse_times(self, chunk: Chunk) -> Array:
        columns = self._columns
        if not columns.time:
            # The caller puts the rows' numbers in place of these, once the bad rows are known.
            return np.zeros(len(chunk.places), np.int64)
        cells = time_cells(chunk, columns.time)
        times = self._time_parser.parse(cells, chunk.places, self._bad_rows)
        if columns.zone is None:
            return times
        zones = chunk.cells[columns.zone]
        return self._time_parser.in_utc(times, cells, zones, chunk.places, self._bad_rows)

    def _check_prefix(self, sources: Cells, places: Array) -> None:
        """Note as bad any source that begins with the prefix that marks the targets' labels."""
        prefix = self._spec.target_prefix
        clashes = as_mask(pc.starts_with(as_text(sources), prefix))
        cause = f"the source begins with {prefix!r}, which marks targets here. Rename it."
        self._bad_rows.add(places, clashes, lambda _: cause)
