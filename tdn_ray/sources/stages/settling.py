"""Settling what a sample leaves open, before a pass parses its first row.

A file is looked through for the evidence. A live input has only its sample.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.detect.evidence.dates import YearOrder, find_day_first, short_year_example
from tdn_ray.sources.detect.time_rule import which_date_order
from tdn_ray.sources.parse.times import time_cells
from tdn_ray.sources.spec import ReadSpec, TimeFindings, TimeKind
from tdn_ray.sources.stages.parsing import ParsePass, PassState
from tdn_ray.sources.table import Chunk
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.cells import as_text
from tdn_ray.sources.values.shapes import as_number, is_number
from tdn_ray.sources.values.timesets import is_unbounded, times_named_in

PassMaker = Callable[[ExitStack, PassState, bool], ParsePass]  # the last says to make it quiet
Look = Callable[[], Iterable[tuple[Chunk, ReadSpec]]]


def settled_pass(new_pass: PassMaker, start: PassState, exits: ExitStack) -> ParsePass:
    """Open a pass that knows all that the input can show of how its rows are written."""
    with ExitStack() as first_exits:
        reading = new_pass(first_exits, start, False)
        is_live = not reading.input.can_reread
        has_looked = False

        def look() -> Iterator[tuple[Chunk, ReadSpec]]:
            nonlocal has_looked
            has_looked = True
            first_exits.close()  # an open file has only one place
            with ExitStack() as look_exits:
                yield from new_pass(look_exits, start, True).cells()

        settler = _Settler(reading, None if is_live else look)
        settled = start._replace(
            times=settler.time_findings(), has_both_kinds=settler.has_both_kinds()
        )
        if has_looked:
            reading = new_pass(exits, settled, False)
        else:
            exits.enter_context(first_exits.pop_all())
            reading.assume(settled.times)
    if settler.question:
        reading.questions.add("years", f"{reading.input.name}: {settler.question}")
    return reading


class _Settler:
    """Looks for the evidence, in the sample and then with `look` in the whole file."""

    def __init__(self, reading: ParsePass, look: Look | None) -> None:
        self.question: str | None = None
        self._start = reading.start
        self._spec = reading.spec
        self._table = reading.first
        self._sample = reading.first.sample_of_times
        self._look = look

    def time_findings(self) -> TimeFindings:
        found = self._start.times
        rule = self._spec.time
        if rule.is_set and found.earliest is None:
            found = found._replace(earliest=self._earliest_in_sets())
        if rule.kind is not TimeKind.DATES or rule.format or rule.is_set:
            return found
        if found.day_first is None and any(map(dates.has_numbered_month, self._sample)):
            day_first = find_day_first([pa.array(self._sample)])
            if day_first is None and self._look:
                day_first = find_day_first(self._time_columns())
            found = found._replace(day_first=day_first)
        has_read_before = self._start.text or found.least < float("inf")
        if not (found.year_first or has_read_before) and self._has_year_first(found.day_first):
            return found._replace(year_first=True)
        return found

    def has_both_kinds(self) -> bool:
        """Whether a table whose first edges are all marked undirected has directed ones too."""
        is_open = self._spec.columns.direction is not None and self._spec.is_undirected
        if not (is_open and self._look) or self._start.text:
            return self._start.has_both_kinds
        for chunk, spec in self._look():
            if spec.columns.direction is not None:
                kinds = pc.utf8_lower(as_text(chunk.cells[spec.columns.direction]))
                if pc.any(pc.equal(kinds, "directed")).as_py():
                    return True
        return False

    def _has_year_first(self, day_first: bool | None) -> bool:
        example = short_year_example(self._sample)
        if not example:
            return False
        order = YearOrder(day_first)
        order.add(pa.array(self._sample))
        if self._look and not order.is_ruled_out:
            order = YearOrder(day_first)
            for texts in self._time_columns():
                order.add(texts)
        is_doubt = order.may_be_first and (order.changes_gaps or not self._look)
        if is_doubt and not order.is_first and day_first is not None:
            orders = ("dmy" if day_first else "mdy", "ymd")
            self.question = which_date_order(example, orders, "could have its year first or last.")
        return order.is_first

    def _earliest_in_sets(self) -> str | None:
        """What has always been there begins at the first time that the input names."""
        if self._look:
            cells: Iterable[str] = (x for texts in self._time_columns() for x in texts.tolist())
        else:
            cells = self._table.sample.values(self._spec.columns.time[0])
        times = (time for cell in cells for time in times_named_in(cell) if not is_unbounded(time))
        return min(times, key=_order, default=None)

    def _time_columns(self) -> Iterator[pa.Array]:
        assert self._look
        for chunk, spec in self._look():
            if spec.columns.time:
                yield as_text(time_cells(chunk, spec.columns.time))


def _order(time: str) -> tuple[float, str]:
    """Gephi writes dates in ISO 8601, so their text sorts them."""
    return (as_number(time), "") if is_number(time) else (float("inf"), time)
