"""Settling what a sample leaves open, before a pass parses its first row.

That is the order of day, month and year in dates, where sets of times begin, and whether a graph
has directed edges too. A file is looked through for the evidence. A live input has only its sample.

A *pass* goes once through the input. The *sample* is a table's first rows, and its *spec* is what
was decided from those about how to read it. A *set of times* is a cell that lists several times or
intervals, as Gephi writes them.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import Protocol

import pyarrow as pa

from tdn_ray.sources.detect.evidence.dates import YearOrder, find_day_first, short_year_example
from tdn_ray.sources.detect.time_rule import which_date_order
from tdn_ray.sources.parse.expansion import undirected_rows
from tdn_ray.sources.parse.times import time_cells
from tdn_ray.sources.spec import ReadSpec, TimeFindings, TimeKind
from tdn_ray.sources.stages.parsing import ParsePass, PassState
from tdn_ray.sources.table import Chunk
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.cells import as_text
from tdn_ray.sources.values.shapes import as_number, is_number
from tdn_ray.sources.values.timesets import is_unbounded, times_named_in

# Each call reads all the cells of a file again, and gives each chunk with its table's spec.
_Look = Callable[[], Iterable[tuple[Chunk, ReadSpec]]]


class PassMaker(Protocol):
    """Opens a new pass over the input. `exits` closes it. A `quiet` pass logs and asks nothing."""

    def __call__(self, exits: ExitStack, start: PassState, quiet: bool) -> ParsePass: ...


def settled_pass(new_pass: PassMaker, start: PassState, exits: ExitStack) -> ParsePass:
    """Open a pass that knows all that the input can show of how its rows are written.

    A first pass is opened for its sample. If the sample is evidence enough, that pass is returned.
    Otherwise it is closed, the whole file is looked through, and a new pass is returned. A doubt
    about where dates have their year is added to the returned pass's questions.
    """
    with ExitStack() as first_exits:
        parse_pass = new_pass(first_exits, start, quiet=False)
        has_looked = False

        def look() -> Iterator[tuple[Chunk, ReadSpec]]:
            nonlocal has_looked
            has_looked = True
            first_exits.close()  # a program's open file cannot be read at two places at once
            with ExitStack() as look_exits:
                yield from new_pass(look_exits, start, quiet=True).cells()

        settler = _Settler(parse_pass, look if parse_pass.input.can_reread else None)
        settled = start._replace(
            times=settler.time_findings(), has_mixed_directions=settler.has_mixed_directions()
        )
        if has_looked:
            parse_pass = new_pass(exits, settled, quiet=False)
        else:
            exits.enter_context(first_exits.pop_all())  # the first pass stays open, for the caller
            parse_pass.assume(settled.times)
    if settler.question:
        parse_pass.questions.add("years", f"{parse_pass.input.name}: {settler.question}")
    return parse_pass


class _Settler:
    """Looks for the evidence, in the sample and then with `look` in the whole file."""

    def __init__(self, parse_pass: ParsePass, look: _Look | None) -> None:
        self.question: str | None = None  # about where the year is, if the evidence leaves it open
        self._start = parse_pass.start
        self._spec = parse_pass.spec
        self._table = parse_pass.first_table
        self._time_sample = parse_pass.first_table.sample_of_times
        self._look = look

    def time_findings(self) -> TimeFindings:
        """Return what was known of the times at the start, with all that can be settled now."""
        found = self._start.times
        rule = self._spec.time
        if rule.is_set and found.earliest is None:
            found = found._replace(earliest=self._earliest_in_sets())
        if rule.kind is not TimeKind.DATES or rule.format or rule.is_set:
            return found  # the order of a date's fields is detected only for plain dates
        return self._with_date_order(found)

    def _with_date_order(self, found: TimeFindings) -> TimeFindings:
        """Add whether the dates have the day before the month, and whether the year is first."""
        if found.day_first is None and any(map(dates.has_numbered_month, self._time_sample)):
            day_first = find_day_first([pa.array(self._time_sample)])
            if day_first is None and self._look:
                day_first = find_day_first(self._time_columns())
            found = found._replace(day_first=day_first)
        has_earlier_times = found.least < float(
            "inf"
        )  # the least time is infinite until one is read
        is_resumed = bool(self._start.text)
        if found.year_first or is_resumed or has_earlier_times:  # an earlier run placed the year
            return found
        if self._has_year_first(found.day_first):
            return found._replace(year_first=True)
        return found

    def has_mixed_directions(self) -> bool:
        """Return whether a table whose first edges are marked undirected has directed ones too."""
        is_in_doubt = self._spec.columns.direction is not None and self._spec.is_undirected
        is_resumed = bool(self._start.text)
        if not is_in_doubt or not self._look or is_resumed:
            return self._start.has_mixed_directions
        for chunk, spec in self._look():
            if spec.columns.direction is not None:
                are_undirected = undirected_rows(chunk.cells[spec.columns.direction])
                if not are_undirected.all():
                    return True
        return False

    def _has_year_first(self, day_first: bool | None) -> bool:
        """Return whether a date such as 23/05/30 has its year first. A doubt sets `question`."""
        example = short_year_example(self._time_sample)
        if not example:
            return False
        year_order = YearOrder(day_first)
        year_order.add(pa.array(self._time_sample))
        if self._look and not year_order.is_ruled_out:
            # The sample allows the year to be first, so start again and judge by the whole file.
            year_order = YearOrder(day_first)
            for texts in self._time_columns():
                year_order.add(texts)
        # A doubt matters if the two readings give different gaps between the rows' times. In a live
        # input it always matters, since rows that are yet to come may show such a difference.
        doubt_matters = year_order.may_be_first and (year_order.changes_gaps or not self._look)
        # If the order of day and month is open too, that gets a question of its own in parsing.
        if doubt_matters and not year_order.is_first and day_first is not None:
            possible_orders = ("dmy" if day_first else "mdy", "ymd")
            self.question = which_date_order(
                example, possible_orders, "could have its year first or last."
            )
        return year_order.is_first

    def _earliest_in_sets(self) -> str | None:
        """Return the first time that any set of times names. An open interval begins then."""
        return min(self._times_in_sets(), key=_time_sort_key, default=None)

    def _times_in_sets(self) -> Iterator[str]:
        """Yield each finite time in a column of sets, as it is written."""
        cells: Iterable[str]
        if self._look:
            cells = chain.from_iterable(texts.tolist() for texts in self._time_columns())
        else:
            cells = self._table.sample.values(self._spec.columns.time[0])
        for cell in cells:
            for time in times_named_in(cell):
                if not is_unbounded(time):
                    yield time

    def _time_columns(self) -> Iterator[pa.Array]:
        """Yield the times of the whole file as text, a chunk at a time."""
        assert self._look, "only an input that can be read again is looked through"
        for chunk, spec in self._look():
            if spec.columns.time:
                yield as_text(time_cells(chunk, spec.columns.time))


def _time_sort_key(time: str) -> tuple[float, str]:
    """Sort numbers by value, and then dates by their text. Gephi writes those in ISO 8601."""
    if is_number(time):
        return as_number(time), ""
    return float("inf"), time
