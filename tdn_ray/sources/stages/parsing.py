"""One pass over an input: each table's spec is detected, and its rows are parsed by that.

A *chunk* is some rows of a table, and a row's *place* is its line or row number. An input is *idle*
when it is live and has nothing for now. An *empty* row is no interaction, since it has nobody at
one end, or a count of 0.

An input has one table for each of its files, which are its *parts*. A table's *spec* is all that is
decided about how to read it, from its *sample*, which is its first rows. A *question* is a doubt
about the input's meaning, which stops the run until the user settles it with an option.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import from_arrow
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.times import DATES, NO_TIME_COLUMN, TimeScale
from tdn_ray.sources.bad_rows import SKIPPING_ADVICE, BadRows
from tdn_ray.sources.detect.evidence.rows import RowDoubts
from tdn_ray.sources.detect.evidence.time_unit import TimeUnit
from tdn_ray.sources.detect.time_rule import which_date_order
from tdn_ray.sources.input import Input, InputPosition
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.expansion import with_times_apart
from tdn_ray.sources.parse.kinds import KindCounts
from tdn_ray.sources.parse.labels import label_column
from tdn_ray.sources.parse.last_line import LastLine
from tdn_ray.sources.parse.rows import Parsed, RowParser
from tdn_ray.sources.parse.times import TimeParser, time_cells
from tdn_ray.sources.parse.where import RowFilter
from tdn_ray.sources.questions import Questions
from tdn_ray.sources.spec import MESSAGE_TIME, ReadSpec, TimeFindings, TimeKind
from tdn_ray.sources.stages.open_table import OpenTable
from tdn_ray.sources.table import Chunk
from tdn_ray.sources.values.cells import as_text, joined_chunks
from tdn_ray.sources.values.lists import with_lists_read
from tdn_ray.sources.values.shapes import is_time
from tdn_ray.system.notices import InputError, counted, log

# After so many rows of a live input, a notice says that a value of --where has not come.
_ROWS_BEFORE_A_NOTICE = 10_000
# How long rows wait for a date that shows whether days or months come first.
_MOST_WAITING_ROWS = 100_000
_MOST_PAUSES = 3  # consecutive times that the input is idle, which come a second apart
_FEW_BAD_ROWS = 0.1  # as a share of the rows read
_MANY_ARE_BAD = (
    " Many rows are bad, so the table may be misread. See the options for reading it, and --sql."
)


class PassState(NamedTuple):
    """Where a pass stands between two chunks. With no `text` it is at the top of the input."""

    text: InputPosition | None = None
    times: TimeFindings = TimeFindings()
    rows: int = 0  # how many good rows came before
    bad_rows: int = 0  # how many were skipped
    # Whether there are directed edges as well as undirected, though the first rows do not show it.
    has_mixed_directions: bool = False
    empty_rows: int = 0  # how many came before


class Needs(NamedTuple):
    """What a run needs of its reader, beyond the user's options for reading."""

    lifetimes: bool = False
    kinds: Mapping[str, float] | None = None  # a chance for each value in the chance column
    may_grow: bool = False  # a later run may read on where this one ends
    continues: bool = False  # the input may be just the latest part of the stream
    counts_kinds: bool = False  # count the values in the columns that are not otherwise read


class ParsePass:
    """Goes once through an input's tables. A quiet pass gives no notice, and asks no question.

    Attributes:
        start: the state from which it began.
        first_table: the first table that has rows. Its spec speaks for the whole input.
        rows: how many good rows there have been.
        empty_rows: how many rows were no interaction, having an empty end or a count of 0.
        unit: the evidence of what unit the times count.
    """

    first_table: OpenTable
    _current: OpenTable  # the table that is being read
    _time_parser: TimeParser  # of the current table
    _first_time_parser: TimeParser  # of the first

    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        exits: ExitStack,
        needs: Needs,
        start: PassState,
        quiet: bool,
    ) -> None:
        self.input = source
        self.start = start
        self.rows = start.rows
        self.empty_rows = start.empty_rows
        self.questions = Questions(asks=not (quiet or options.literal))
        self._is_live = not source.can_reread
        self.bad_rows = BadRows(
            source.name, options.skip_bad_rows, quiet, self.questions, self._is_live
        )
        self.bad_rows.skipped = start.bad_rows
        self.kind_counts = KindCounts()
        self.unit = TimeUnit(options.time_unit, start.times)
        self._options = options
        self._needs = needs
        self._is_quiet = quiet
        self._time_findings = start.times
        self._filter = RowFilter(options, self.bad_rows)
        self._doubts = RowDoubts(self.bad_rows)
        # Whether to complain of a value of --where that no row has. A resumed pass does not, since
        # the rows of an earlier run may have had the value.
        self._may_complain_of_where = not (quiet or start.text)
        self._waiting_chunks: list[Chunk] = []  # until a date shows whether days come first
        self._notices_given: set[str] = set()
        self._part_exits = exits.enter_context(ExitStack())  # closes the current table
        self._open(source.parts[0])

    @property
    def spec(self) -> ReadSpec:
        return self.first_table.spec

    @property
    def has_two_kinds_of_node(self) -> bool:
        """Whether sources and targets are different things, such as users and items."""
        return bool(self.spec.target_prefix) or self._options.project is not None

    @property
    def scale(self) -> TimeScale:
        """What the times mean, as far as the rows so far have shown."""
        if not self.spec.columns.time:
            return NO_TIME_COLUMN
        return DATES if self._first_time_parser.kind.gives_dates else self.unit.scale

    def scale_near(self, time: float) -> TimeScale:
        """Return the scale that this time alone would show."""
        return DATES if self._first_time_parser.kind.gives_dates else self.unit.scale_near(time)

    @property
    def time_findings(self) -> TimeFindings:
        """All that has been learnt of how the times are written, in this pass or before it."""
        found = self._time_findings._replace(day_first=self._time_parser.day_first)
        return self.unit.findings_with(found)

    @property
    def state(self) -> PassState | None:
        """The state after the last chunk, or None if a later run could not start there."""
        table = self._current.table
        text = self._current.source.position
        # A later run can start only in an input that is one text, and only once that has had rows.
        if not text or not table.sample or len(self.input.parts) > 1:
            return None
        # Every row before the position must also have been dealt with, and none be half read.
        if self._waiting_chunks or self.bad_rows.must_stop or not table.is_between_rows:
            return None
        return self.start._replace(
            text=text,
            times=self.time_findings,
            rows=self.rows,
            bad_rows=self.bad_rows.skipped,
            empty_rows=self.empty_rows,
        )

    def assume(self, found: TimeFindings) -> None:
        """Take what has been settled about the times. No row may have been parsed yet."""
        self._time_findings = found
        self._make_parsers()
        self._first_time_parser = self._time_parser

    def reject(self, place: int, cause: str) -> None:
        """Treat a row that was given as good as a bad row after all. This may raise."""
        self.bad_rows.reject(self.bad_rows.at(place, cause))
        self.rows -= 1

    def learn_unit(self, times: Array, places: Array) -> None:
        """Take these times as evidence of their unit. Of dates, only the range is noted."""
        if self._first_time_parser.kind.gives_dates:
            self.unit.note_range(times)
        elif self.spec.columns.time:
            self.unit.learn(times, places, self.bad_rows.place_in_words)

    def check_unit(self) -> None:
        """Note a question if the times are numbers whose unit is in doubt."""
        if self._first_time_parser.kind.gives_dates:
            return
        if question := self.unit.question():
            self.questions.add("unit", f"{self.input.name}: {question}")

    def chunks(self) -> Iterator[Parsed | None]:
        """Yield each chunk's good rows, or None when the input is idle.

        If a bad row stops the run, the good rows before it are yielded before the error is raised.
        """
        for chunk in self._readable_chunks():
            parsed = None if chunk is None else self._parse(chunk)
            # Count before yielding, since the caller may never ask for the next chunk. If some
            # chunks are still waiting to be parsed, the count waits for them.
            if not self._waiting_chunks:
                self._count_bad_rows()
            if parsed and self._last_line.is_among(parsed.places):
                # The input's last line may be half written, so its rows are yielded on their own.
                rows_before = int(np.searchsorted(parsed.places, parsed.places[-1]))
                if rows_before:
                    yield parsed[:rows_before]
                parsed = parsed[rows_before:]
            yield parsed
            self._raise_first_bad_row()
            # A live input may never end, so check --where when it is idle or has had many rows.
            if self._is_live and (chunk is None or self._rows_seen > _ROWS_BEFORE_A_NOTICE):
                self._check_where_matches()
        self._check_where_matches()
        self._check_has_rows()

    def cells(self) -> Iterator[tuple[Chunk, ReadSpec]]:
        """Yield the unparsed rows that `--where` keeps, with their spec. This uses up the pass."""
        for table in self._each_table():
            for chunk in filter(None, self._chosen_chunks()):
                yield chunk, table.spec

    def interactions(self, parsed: Parsed) -> Interactions:
        """Turn parsed rows into a batch. With no column of lifetimes, each is 0."""
        lifetimes = np.zeros(len(parsed), np.int64) if parsed.lifetime is None else parsed.lifetime
        return Interactions(
            source=label_column(parsed.source, ""),
            target=label_column(parsed.target, self.spec.target_prefix),
            time=parsed.time,
            lifetime=lifetimes,
            scale=self.scale,
            undirected=self.spec.is_undirected,
            is_provisional=self._last_line.is_among(parsed.places),
            chance=parsed.chance,
            group=None if parsed.group is None else LabelColumn(from_arrow(parsed.group)),
            counts=parsed.counts,
        )

    def describe(self) -> dict[str, str]:
        """Put the spec in words, by topic."""
        times = self.unit.describe()
        if self._first_time_parser.kind.gives_dates:
            times = f"{self._time_parser.describe_dates()}, UTC unless they say otherwise"
        found = self.first_table.describe(times)
        if len(self.input.parts) > 1:
            return {"files": f"{len(self.input.parts):,}, of which this is the first"} | found
        return found

    @property
    def _rows_seen(self) -> int:
        return self.rows + self.empty_rows + self.bad_rows.skipped + self._filter.left_out

    def _each_table(self) -> Iterator[OpenTable]:
        """Make each table of the input the current one in turn. The first is open already."""
        yield self._current
        for part in self.input.parts[1:]:
            self._open(part)
            yield self._current

    def _open(self, part: Input) -> None:
        """Close the current table, and get ready to parse this part. Log the new notices."""
        options = self._options
        is_first = part is self.input.parts[0]
        self._part_exits.close()
        current = OpenTable(
            part, options, self._needs.lifetimes, self.bad_rows, self._part_exits, self.start.text
        )
        if self.start.has_mixed_directions and not options.undirected:
            current.spec = current.spec._replace(is_undirected=False)
        if not is_first:  # what one file has shown of its dates holds for the next
            self._time_findings = self._time_findings._replace(
                day_first=self._time_parser.day_first
            )
        self._current = current
        self._make_parsers()
        self._last_line = self._new_last_line(part)
        self._give_notices(current)
        # `first_table` is the first that has rows, so this one replaces it if it had none.
        if is_first or not self.first_table.table.sample:
            self.first_table = current
            self._first_time_parser = self._time_parser
            if current.spec.time.kind in (TimeKind.CLOCKS, TimeKind.DURATIONS):
                self.unit.stated = "s"  # such times are parsed into seconds
            if current.spec.columns.time == (MESSAGE_TIME,):
                self.unit.stated = "ms"
        elif current.table.sample:
            current.check_like(self.first_table)

    def _new_last_line(self, part: Input) -> LastLine:
        """Make the check of a last line that lacks its line end, and so may be half written."""
        options = self._options
        # A later run can read on only in a single file that is not compressed or otherwise wrapped.
        may_grow = self._needs.may_grow and len(self.input.parts) == 1 and not part.wrappers
        # An early time suggests a half-written line, unless a live input may have late rows.
        must_be_on_time = part.can_reread or (options.late == "error" and not options.delay)
        return LastLine(part.decoder, self.bad_rows, may_grow, must_be_on_time)

    def _give_notices(self, table: OpenTable) -> None:
        """Log a table's notices, less those that an earlier table had."""
        if self._is_quiet:
            return
        for notice in table.notices:
            if notice not in self._notices_given:
                self._notices_given.add(notice)
                log.warning(f"{table.source.name}: {notice}")

    def _make_parsers(self) -> None:
        spec = self._current.spec
        self._time_parser = TimeParser(spec.time, self._options, self._time_findings)
        self._row_parser = RowParser(
            spec,
            self._options,
            self._needs.kinds,
            self._time_parser,
            self._time_findings.earliest,
            self.bad_rows,
        )

    def _readable_chunks(self) -> Iterator[Chunk | None]:
        """Yield the chunks of all the tables as they can be parsed, and check each table's end."""
        is_resumed = bool(self.start.text)
        for table in self._each_table():
            # A resumed input has one table, so the rows seen by earlier runs are that table's own.
            rows_of_other_tables = 0 if is_resumed else self._rows_seen
            yield from self._once_dates_are_clear(self._chosen_chunks())
            self._count_bad_rows()
            self._raise_first_bad_row()
            self._last_line.check_characters()
            # A resumed pass cannot check the length: it is not told how many rows --where left out.
            if not (is_resumed and self._options.conditions):
                table.check_length(self._rows_seen - rows_of_other_tables, self.bad_rows)

    def _chosen_chunks(self) -> Iterator[Chunk | None]:
        """Yield the cells of the current table's rows that `--where` keeps, or None when idle.

        If the run needs it, this also counts the values of the spare columns, which have no role.
        """
        spec = self._current.spec
        columns = spec.columns
        spare = self._current.spare_columns() if self._needs.counts_kinds else {}
        wanted = [*columns.with_roles, *columns.tested, *columns.signed, *spare]
        for chunk in self._current.table.chunks(wanted, columns.ends):
            if chunk is None:
                yield None
                continue
            for column, lists in spec.lists.items():
                chunk.cells[column] = with_lists_read(chunk.cells[column], lists)
            kept = self._filter.kept(chunk, columns.tested, spec.has_tidy_cells, columns.group)
            for column, name in spare.items():
                self.kind_counts.add(name, kept.cells[column])
            yield kept

    def _once_dates_are_clear(self, chunks: Iterator[Chunk | None]) -> Iterator[Chunk | None]:
        """Hold rows back for a while, if their dates could have the day or the month first.

        If no date settles the order in that time, this raises a question about the first date that
        was in doubt. While rows are held back it yields None, as for an idle input.
        """
        question = None
        pauses = 0  # how often the input has been idle since its last chunk
        for chunk in chunks:
            if chunk is None:
                pauses += 1
            else:
                pauses = 0
                new_question = self._date_question(chunk)
                if self._time_parser.day_first is not None:
                    question = None
                elif not question:
                    question = new_question
                self._waiting_chunks.append(chunk)
            if question:
                if self._has_waited_enough(pauses):
                    raise self.questions.error(question)
                yield None
            elif chunk is None:
                yield None
            else:  # no date is in doubt, so this chunk goes on with any that waited before it
                waiting = self._waiting_chunks
                self._waiting_chunks = []
                yield joined_chunks(waiting)
        if question:  # the table has ended, and no date has settled the order
            raise self.questions.error(question)

    def _has_waited_enough(self, pauses: int) -> bool:
        """Return whether to give up waiting for a date that shows whether days come first."""
        waiting_rows = sum(len(chunk.places) for chunk in self._waiting_chunks)
        is_full = waiting_rows > _MOST_WAITING_ROWS
        return is_full or pauses >= _MOST_PAUSES or self.bad_rows.must_stop

    def _date_question(self, chunk: Chunk) -> str | None:
        """Let a chunk's dates show whether days come first. If they do not, return the question."""
        spec = self._current.spec
        if not spec.columns.time:
            return None
        if spec.time.is_set:  # each cell lists several times
            chunk = with_times_apart(chunk, spec, self._time_findings.earliest)
        cells = time_cells(chunk, spec.columns.time)
        position = self._time_parser.undecided_date(cells)
        if position is None:
            return None
        example = as_text(cells)[position].as_py()
        doubt = "could have its day or its month first."
        cause = which_date_order(example, ("dmy", "mdy", "ymd"), doubt)
        return self.bad_rows.at(chunk.places[position], cause)

    def _parse(self, chunk: Chunk) -> Parsed:
        """Parse and count a chunk's rows. Return the good ones, up to any that stops the run."""
        current = self._current
        parsed, empty_places = self._row_parser.parse(chunk)
        self._doubts.check(parsed, current.spec, current.table.rounded_numbers)
        self._doubts.check_signs(chunk, current.spec, current.sample)
        if current.spec.columns.time:
            self._last_line.check_time(parsed.time, parsed.places)
        are_usable = self.bad_rows.usable(parsed.places)  # None if no row is bad
        if are_usable is not None:
            parsed = parsed[are_usable]
            empty_places = empty_places[self.bad_rows.usable(empty_places)]
        if not current.spec.columns.time:
            parsed = replace(parsed, time=self._row_numbers(parsed.places, empty_places))
        self.rows += len(parsed)
        self.empty_rows += len(empty_places)
        return parsed

    def _row_numbers(self, places: Array, empty_places: Array) -> Array:
        """Number the rows, in place of times. A row that is bad or empty uses up a number."""
        in_earlier_chunks = self.rows + self.empty_rows + self.bad_rows.skipped
        # How many rows of each sort come before each row, in this chunk.
        good = np.arange(len(places))
        left_out = self.bad_rows.pending.searchsorted(places) + empty_places.searchsorted(places)
        return in_earlier_chunks + 1 + good + left_out

    def _count_bad_rows(self) -> None:
        self._last_line.excuse_if_bad()
        self.bad_rows.count_skipped()

    def _raise_first_bad_row(self) -> None:
        if self.bad_rows.must_stop:
            self.bad_rows.raise_first(self._advice())

    def _advice(self) -> str:
        """Return the advice that ends the error about a bad row.

        A bad first row may be a header, and many bad rows suggest that the table is misread. Only
        in other cases is the advice to skip bad rows.
        """
        bad_places = self.bad_rows.pending
        table = self._current.table
        is_first_row = not table.names and bad_places[0] == len(table.preamble) + 1
        is_text_with_more_rows = self._current.source.decoder and len(table.sample) > 1
        if is_first_row and is_text_with_more_rows and not any(map(is_time, table.sample[0])):
            return " If this line is the header, give --header."
        rows_read = max(int(bad_places[-1]), len(table.sample))
        are_few = len(bad_places) == 1 or len(bad_places) <= _FEW_BAD_ROWS * rows_read
        return SKIPPING_ADVICE if are_few else _MANY_ARE_BAD

    def _check_where_matches(self) -> None:
        """Complain once of a value of --where that no row has had. If more may come, only warn."""
        complaint = self._filter.complaint() if self._may_complain_of_where else None
        if not complaint:
            return
        self._may_complain_of_where = False
        if not (self._is_live or self._needs.continues):
            raise InputError(f"{self.input.name}: {complaint}")
        log.warning(f"{self.input.name}: so far {complaint}")

    def _check_has_rows(self) -> None:
        """Refuse an input whose rows were all bad, or all empty."""
        name = self.input.name
        if self.rows:
            return
        if self.bad_rows.skipped:
            raise InputError(
                f"{name} has {counted(self.bad_rows.skipped, 'bad row')} and no good one. Leave "
                "out --skip-bad-rows to see what is wrong with the first."
            )
        other_runs_may_have_rows = self._needs.continues or self._needs.may_grow
        if self.empty_rows and not other_runs_may_have_rows:
            source, target = map(self.spec.name_of, self.spec.columns.ends)
            raise InputError(
                f"{name} has {counted(self.empty_rows, 'row')}, and none is an interaction: each "
                f"has nobody in {source} or {target}, or a count of 0. Check --source and --target."
            )
