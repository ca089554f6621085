"""One pass over an input: its rows checked, and turned into labels, times and numbers."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import from_arrow
from tdn_ray.model.interactions import NO_TIME_COLUMN, Interactions, TimeScale
from tdn_ray.model.labels import LabelColumn
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.detect.columns import ColumnRoles
from tdn_ray.sources.detect.conventions import times_in_set
from tdn_ray.sources.detect.input import Input
from tdn_ray.sources.detect.opened_table import OpenedTable
from tdn_ray.sources.detect.text_input import TextPosition
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.last_line import LastLine
from tdn_ray.sources.parse.numbers import parse_chances, parse_lifetimes
from tdn_ray.sources.parse.times import TimeFindings, TimeParser, as_text
from tdn_ray.sources.parse.where import KindCounts, RowFilter, parse_groups
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.labels import LabelDoubts, check_labels, label_column, tidied, without
from tdn_ray.sources.values.lists import (
    expanded,
    with_both_directions,
    with_lists_read,
    with_values_apart,
)
from tdn_ray.system.notices import InputError, counted, log

_ROWS_BEFORE_A_NOTICE = 10_000  # that a value of --where has not come in a live input


class Parsed(NamedTuple):
    """Good rows, with their places in the input."""

    source: Cells
    target: Cells
    time: Array
    lifetime: Array | None
    places: Array
    chance: Array | None = None
    group: pa.Array | None = None

    @property
    def label_bytes(self) -> int:
        """Near enough. A column of Python objects is judged by its first few."""
        return sum(
            cells.nbytes
            if isinstance(cells, pa.Array)
            else len(cells) * len("".join(map(str, cells[:8]))) // 8
            for cells in (self.source, self.target, self.group)
            if cells is not None
        )

    def part(self, rows: slice) -> "Parsed":
        return Parsed(*(_sliced(column, rows) for column in self))


class PassState(NamedTuple):
    """Where a pass stands between two chunks. With no `text` it is at the top of the input."""

    text: TextPosition | None = None
    times: TimeFindings = TimeFindings()
    rows: int = 0
    bad_rows: int = 0
    has_both_kinds: bool = False  # of edge, directed and not, though the first rows do not show it


class Needs(NamedTuple):
    """What a run needs of its reader, beyond the user's options for reading."""

    lifetimes: bool = False
    kinds: Mapping[str, float] | None = None  # a chance for each value in the chance column
    may_grow: bool = False  # a later run may read on where this one ends
    continues: bool = False  # the input may be just the latest part of the stream
    counts_kinds: bool = False  # in the columns that have no role


class AmbiguousDatesError(InputError):
    """No date so far has shown whether days or months come first."""


class MisreadError(Exception):
    """Later rows have shown that the first were misread. A pass from `start` will do better."""

    def __init__(self, start: PassState) -> None:
        self.start = start


class ParsePass:
    _first: OpenedTable  # that has rows

    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        exits: ExitStack,
        needs: Needs,
        start: PassState,
        quiet: bool,
    ) -> None:
        self._parts, self._options, self._name = source.parts, options, source.name
        self._needs, self._is_quiet = needs, quiet
        self._filter, self.kind_counts = RowFilter(options), KindCounts()
        self._awaits_matches = not (quiet or start.text)  # earlier rows may have had them
        self._may_grow, self._start = needs.may_grow and len(source.parts) == 1, start
        self._is_live = not source.can_reread
        self.bad_rows = BadRows(source.name, options.skip_bad_rows, quiet)
        self._part_exits = exits.enter_context(ExitStack())
        self._doubts_told: set[str] = set()
        self.rows, self.bad_rows.skipped = start.rows, start.bad_rows
        self._open(self._parts[0])

    @property
    def scale(self) -> TimeScale:
        return self.times.scale if self._first.roles.time else NO_TIME_COLUMN

    @property
    def columns_by_role(self) -> dict[str, int]:
        return self._first.columns_by_role

    @property
    def target_prefix(self) -> str:
        return self._first.roles.target_prefix

    @property
    def header(self) -> list[str] | None:
        return self._first.table.names or None

    @property
    def has_types(self) -> bool:
        return self._first.table.has_types or not self._first.source.is_file

    @property
    def state(self) -> PassState | None:
        """After the last chunk, if a later run could start there."""
        text = self._current.source.position
        is_clean = self._current.table.is_between_rows and not self.bad_rows.must_stop
        if not (text and is_clean and self._current.table.sample) or self._parts[1:]:
            return None
        counts = self.rows, self.bad_rows.skipped
        return PassState(text, self.times.findings, *counts, self._start.has_both_kinds)

    def reject(self, place: int, cause: str) -> None:
        """Take back a row that was given as good."""
        self.bad_rows.reject(self.bad_rows.at(place, cause))
        self.rows -= 1

    def learn_unit(self, times: Array, places: Array) -> None:
        self.times.infer_unit(times, places, self.bad_rows.place_name)

    def chunks(self) -> Iterator[Parsed | None]:
        """The good rows. Those before a bad one are delivered before it is reported."""
        for chunk in self._table_chunks():
            parsed = chunk and self._parse(chunk)
            self._count_bad_rows()  # now, in case no one asks for the next chunk
            if parsed and self._last_line.is_among(parsed.places):
                if before := int(np.searchsorted(parsed.places, parsed.places[-1])):
                    yield parsed.part(slice(before))
                parsed = parsed.part(slice(before, None))
            yield parsed
            self.bad_rows.raise_first()
            if self._is_live and (not chunk or self._rows_seen > _ROWS_BEFORE_A_NOTICE):
                self._check_matches()
            if self._is_live:
                self._check_years()
        self._check_matches()
        self._check_years()
        if self.bad_rows.skipped and not self.rows:
            raise InputError(
                f"{self._name} has {counted(self.bad_rows.skipped, 'bad row')} and no good "
                "one. Leave out --skip-bad-rows to see what is wrong with the first."
            )

    def find_day_first(self) -> bool | None:
        """Use this pass to search the whole time column for a date that settles it."""
        chunks = filter(None, self._table_chunks(checks_each_file=False))
        verdicts = (dates.shows_day_first(as_text(self._time_cells(chunk))) for chunk in chunks)
        return next((verdict for verdict in verdicts if verdict is not None), None)

    def interactions(self, parsed: Parsed) -> Interactions:
        return Interactions(
            label_column(parsed.source, ""),
            label_column(parsed.target, self.target_prefix),
            parsed.time,
            np.zeros(len(parsed.time), np.int64) if parsed.lifetime is None else parsed.lifetime,
            self.scale,
            self._first.is_undirected,
            is_provisional=self._last_line.is_among(parsed.places),
            chance=parsed.chance,
            group=None if parsed.group is None else LabelColumn(from_arrow(parsed.group)),
        )

    def findings(self) -> dict[str, str]:
        found = self._first.findings(self.times.describe())
        return (
            {"files": f"{len(self._parts):,}, of which this is the first"} | found
            if self._parts[1:]
            else found
        )

    @property
    def _roles(self) -> ColumnRoles:
        return self._current.roles

    @property
    def _may_start_again(self) -> bool:
        return not (self._is_live or self._start.text)

    @property
    def _rows_seen(self) -> int:
        return self.rows + self.bad_rows.skipped + self._filter.left_out

    def _table_chunks(self, checks_each_file: bool = True) -> Iterator[Chunk | None]:
        for part in self._parts:
            if part is not self._parts[0]:
                self._open(part)
            before = 0 if self._start.text else self._rows_seen
            yield from self._kept_chunks()
            if checks_each_file:
                self._count_bad_rows()
                self.bad_rows.raise_first()
                self._last_line.check_characters()
                if not (self._start.text and self._options.conditions):
                    self._current.check_length(self._rows_seen - before)

    def _kept_chunks(self) -> Iterator[Chunk | None]:
        current = self._current
        spare = current.spare_columns() if self._needs.counts_kinds else {}
        for chunk in current.table.chunks([*self._roles.columns, *current.tested, *spare]):
            if chunk:
                for column, lists in current.lists.items():
                    chunk.cells[column] = with_lists_read(chunk.cells[column], lists)
            is_tidy = current.table.has_tidy_labels
            kept = chunk and self._filter.kept(chunk, current.tested, is_tidy, self._roles.group)
            for column, name in spare.items():
                if kept:
                    self.kind_counts.add(name, kept.cells[column])
            yield kept

    def _check_matches(self) -> None:
        if not (self._awaits_matches and (complaint := self._filter.complaint())):
            return
        self._awaits_matches = False
        if not (self._is_live or self._needs.continues):
            raise InputError(f"{self._name}: {complaint}")
        log.warning(f"{self._name}: so far {complaint}")

    def _check_years(self) -> None:
        if not (evidence := self.times.years) or not evidence.is_possible:
            return
        if evidence.is_shown and self._may_start_again:
            raise MisreadError(
                self._start._replace(times=self._start.times._replace(year_first=True))
            )
        self.times.years = None
        if not self._is_quiet:
            log.warning(
                f"{self._name}: dates such as {quoted(evidence.example)} are read with the year "
                "last. If it comes first, give a --time-format such as '%y/%m/%d'."
            )

    def _open(self, part: Input) -> None:
        self._part_exits.close()
        options, bad_rows = self._options, self.bad_rows
        self._current = OpenedTable(
            part, options, self._needs.lifetimes, bad_rows, self._part_exits, self._start.text
        )
        if self._start.has_both_kinds and not options.undirected:
            self._current.roles = self._current.roles._replace(undirected=False)
        self._last_line = LastLine(
            part.decoder,
            bad_rows,
            may_grow=self._may_grow and not part.wrappers,
            must_be_on_time=part.can_reread or (options.late == "error" and not options.delay),
        )
        for doubt in self._current.doubts:
            if not self._is_quiet and doubt not in self._doubts_told:
                self._doubts_told.add(doubt)
                log.warning(f"{part.name}: {doubt}")
        if part is self._parts[0] or not self._first.table.sample:
            # Later files share these, so that times are read alike and each notice comes once.
            self._first = self._current
            self.times = TimeParser(options, self._first.sample_of_times(), self._start.times)
            are_apart = bool(self.target_prefix) or options.project is not None
            self._label_doubts = LabelDoubts(options, bad_rows, are_apart)
        elif self._current.table.sample:
            self._current.check_like(self._first)

    def _count_bad_rows(self) -> None:
        self._last_line.excuse_if_bad()
        self.bad_rows.count_skipped()

    def _parse(self, chunk: Chunk) -> Parsed:
        roles = self._roles
        for column in self._current.ends:
            is_targets = column == self._column_of_targets
            chunk = with_values_apart(
                chunk, column, self._options.split_targets if is_targets else None
            )
        if roles.has_timeset:
            chunk = expanded(
                chunk, roles.time[0], lambda cell: times_in_set(str(cell), roles.has_intervals)
            )
        if roles.direction is not None:
            chunk = self._with_directions(chunk, roles.direction)
        places = chunk.places
        source = self._labels(chunk.cells[roles.source], "source", places)
        target = self._labels(chunk.cells[roles.target], "target", places)
        if roles.target_prefix:
            self._check_prefix(source, places)
        time = self._parse_times(chunk)
        lifetime = chance = group = None
        if roles.lifetime is not None:
            lifetime = parse_lifetimes(chunk.cells[roles.lifetime], places, self.bad_rows)
        if roles.chance is not None:
            cells = chunk.cells[roles.chance]
            chance = parse_chances(cells, places, self.bad_rows, self._needs.kinds)
        if roles.group is not None:
            cells, is_tidy = chunk.cells[roles.group], self._current.table.has_tidy_labels
            group = parse_groups(cells, is_tidy, self._options, places, self.bad_rows)
        parsed = Parsed(source, target, time, lifetime, places, chance, group)
        if (usable := self.bad_rows.usable(places)) is not None:
            parsed = Parsed(*(_filtered(column, usable) for column in parsed))
        if not roles.time:
            numbers = self.rows + 1 + np.arange(len(parsed.places))
            parsed = parsed._replace(time=numbers + self.bad_rows.skipped_before(parsed.places))
        self._label_doubts.check(parsed.source, parsed.target, parsed.places)
        if rounded := self._current.table.rounded_numbers:
            self._label_doubts.check_rounding(parsed.source, parsed.target, parsed.places, rounded)
        self.rows += len(parsed.places)
        return parsed

    @property
    def _column_of_targets(self) -> int:
        """As the table has them, whichever way the influence then runs."""
        return self._roles.source if self._roles.is_swapped else self._roles.target

    def _labels(self, cells: Cells, role: str, places: Array) -> Cells:
        if self._current.source.is_file and not self._current.table.has_tidy_labels:
            cells = tidied(cells)
        if self._options.missing is not None:
            cells = without(cells, str(self._options.missing))
        return check_labels(cells, role, places, self.bad_rows)

    def _with_directions(self, chunk: Chunk, column: int) -> Chunk:
        kinds = pc.utf8_lower(as_text(chunk.cells[column]))
        are_undirected = pc.equal(kinds, "undirected").to_numpy(zero_copy_only=False)
        if self._roles.undirected:
            if self._may_start_again and pc.any(pc.equal(kinds, "directed")).as_py():
                raise MisreadError(self._start._replace(has_both_kinds=True))
            cause = "the first rows are all Undirected, and this is not. Put a Directed row first."
            self.bad_rows.add(chunk.places, ~are_undirected, lambda _: cause)
        elif are_undirected.any():
            return with_both_directions(chunk, self._current.ends, are_undirected)
        return chunk

    def _check_prefix(self, sources: Cells, places: Array) -> None:
        prefix = self._roles.target_prefix
        clashes = pc.starts_with(as_text(sources), prefix).to_numpy(zero_copy_only=False)
        cause = f"the source begins with {prefix!r}, which marks targets here. Rename it."
        self.bad_rows.add(places, clashes, lambda _: cause)

    def _time_cells(self, chunk: Chunk) -> Cells:
        parts = [chunk.cells[column] for column in self._roles.time]
        return (
            parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*map(as_text, parts), " ")
        )

    def _parse_times(self, chunk: Chunk) -> Array:
        if not self._roles.time:
            return np.zeros(len(chunk.places), np.int64)  # numbered once the bad rows are known
        cells = self._time_cells(chunk)
        try:
            times, good = self.times.parse(cells, chunk.places, self.bad_rows)
        except dates.UndecidedDatesError as doubt:
            text = as_text(cells)[doubt.position].as_py()
            cause = (
                f"{quoted(text)} could have its day or its month first. Say which with "
                "--time-format, such as '%d/%m/%Y %H:%M', '%m/%d/%Y' or '%y/%m/%d'."
            )
            raise AmbiguousDatesError(
                self.bad_rows.at(chunk.places[doubt.position], cause)
            ) from None
        good &= ~self._last_line.has_cut_time(times, good, chunk.places)
        if not self._is_live:  # a live row's time may yet prove to be a fault
            self.learn_unit(times[good], chunk.places[good])
        return times


def _sliced(column: Cells | None, rows: slice) -> Cells:
    return None if column is None else column[rows]


def _filtered(column: Cells | None, keep: Array) -> Cells:
    if column is None:
        return None
    return column.filter(keep) if isinstance(column, pa.Array) else column[keep]
