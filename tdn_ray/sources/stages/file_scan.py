"""The check of a whole file before its first answer: its bad rows, its questions and its order.

A *stray* is a row whose time is far from all the others. A *question* is a doubt about the input's
meaning, which stops the run until the user settles it with an option. A row's *place* is its line
or row number.
"""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from tdn_ray.model.times import moment_texts
from tdn_ray.sources.detect.evidence.overlap import Overlap
from tdn_ray.sources.detect.evidence.spellings import check_spellings, may_have_spellings
from tdn_ray.sources.detect.evidence.strays import EarlierRows, Stray, StrayTimes
from tdn_ray.sources.detect.evidence.time_unit import TimeUnit
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.stages.disorder import running_peaks
from tdn_ray.sources.stages.kept_rows import KeptRows
from tdn_ray.sources.stages.parsing import PassState
from tdn_ray.sources.stages.settling import PassMaker, settled_pass
from tdn_ray.sources.stages.span import TimeSpan
from tdn_ray.system.notices import InputError


class FileScan:
    """Parses an input that can be read twice, and keeps its rows. Iterating gives them again.

    Attributes:
        parse_pass: the pass over the input, which has ended.
        first_disorder: where a row is first earlier than one before it, in words, if any is.
        states: the states from which a later run could start, by the number of rows before each.
        kept: the parsed rows. If there was no room for them, the input is parsed again.
    """

    def __init__(
        self, new_pass: PassMaker, start: PassState, latest: float | None, options: ReadOptions
    ) -> None:
        """Check the input from `start` to its end. `latest` is the last time before `start`."""
        self.first_disorder: str | None = None
        self.states: dict[int, PassState] = {}
        self.kept = KeptRows()
        self._new_pass = new_pass
        self._options = options
        self._latest_time_before_start = latest
        self._latest_time = latest
        self._rows_parsed = 0
        self._stray_rows = np.empty(0, np.int64)  # their numbers among the rows parsed
        with ExitStack() as exits:
            self.parse_pass = settled_pass(new_pass, start, exits)
            self._check()

    def __iter__(self) -> Iterator[Parsed]:
        """Yield the rows that were checked, less the strays, and none that were added since."""
        chunks = self.kept if self.kept.is_whole else self._parsed_again()
        first_row = 0
        for parsed in chunks:
            if len(self._stray_rows):
                row_numbers = first_row + np.arange(len(parsed))
                yield parsed[~np.isin(row_numbers, self._stray_rows)]
            else:
                yield parsed
            first_row += len(parsed)

    def _check(self) -> None:
        """Parse the input, keeping its rows and states. Then raise any question about the rows."""
        parse_pass = self.parse_pass
        has_several_files = len(parse_pass.input.parts) > 1
        strays = StrayTimes(self._earlier_rows())
        overlap = None  # looks for rows that are in more than one of the files
        may_have_variants = False  # whether one label may be spelled in several ways
        for parsed in parse_pass.chunks():
            if parsed:
                self._note_times(parsed)
                self._rows_parsed += len(parsed)
                self.kept.add(parsed)
            if parsed and parse_pass.questions.asks:
                has_times = bool(parse_pass.spec.columns.time)
                may_have_variants = may_have_variants or may_have_spellings(parsed)
                if has_times:
                    strays.add(parsed, is_in_order=not self.first_disorder)
                if has_several_files:
                    overlap = overlap or Overlap(has_times)
                    overlap.add(parsed)
            if state := parse_pass.state:
                self.states[state.rows] = state

        if may_have_variants:
            check_spellings(
                self, parse_pass.spec, parse_pass.has_two_kinds_of_node, parse_pass.questions
            )
        if overlap:
            question = overlap.question(self)
            if question:
                parse_pass.questions.add("overlap", question)
        self._remove_strays(strays)
        parse_pass.check_unit()
        parse_pass.questions.raise_any()

    def _remove_strays(self, strays: StrayTimes) -> None:
        """Report any strays that the times show, and leave them out of the rows."""
        usual_time = strays.middle_time
        if usual_time is None:
            return
        found = strays.found(self.parse_pass.scale_near(usual_time))
        if found:
            self._reject(found, usual_time)
            self._leave_out(found)

    def _earlier_rows(self) -> EarlierRows | None:
        """Describe the rows that an earlier run read, if their span of time is known."""
        start = self.parse_pass.start
        earliest = start.times.least  # infinite if it is not known
        latest = self._latest_time_before_start
        if latest is None or earliest > latest:
            return None
        return EarlierRows(start.rows, earliest, latest)

    def _note_times(self, parsed: Parsed) -> None:
        """Learn what a chunk shows of the unit of time, and look for the first row out of order."""
        self.parse_pass.learn_unit(parsed.time, parsed.places)
        latest_so_far = running_peaks(parsed.time, self._latest_time)
        self._latest_time = latest_so_far[-1]
        if self.first_disorder:
            return
        out_of_order = parsed.places[parsed.time < latest_so_far]
        if not len(out_of_order):
            return
        self.first_disorder = parsed.origin.place_in_words(out_of_order[0])
        if len(self.parse_pass.input.parts) > 1:
            self.first_disorder += f" of {parsed.origin.name}"

    def _reject(self, strays: list[Stray], usual_time: float) -> None:
        """Treat each stray as a bad row, unless --since or --until leaves it out anyway."""
        parse_pass = self.parse_pass
        scale = parse_pass.scale_near(usual_time)
        # The usual time goes first, so that it counts as evidence of whether the times are dates.
        time_type = type(strays[0].time)
        times = np.array([usual_time, *(stray.time for stray in strays)]).astype(time_type)
        span = TimeSpan(self._options.since, self._options.until)
        are_in_span = span.holds(times, scale)[1:]
        texts = moment_texts(times, scale)[1:]
        for stray, text, is_in_span in zip(strays, texts, are_in_span, strict=True):
            if is_in_span:
                side = "after" if stray.time > usual_time else "before"
                parse_pass.bad_rows.reject(
                    f"{stray.where}: the time {text} is far {side} all the others. Mend it, or "
                    "check its unit. If it is right, give --literal."
                )
                parse_pass.rows -= 1

    def _leave_out(self, strays: list[Stray]) -> None:
        """Hide the strays from iteration, and go through the times again without them."""
        self._stray_rows = np.array([stray.row for stray in strays])
        # What the strays seemed to show of the order and the unit is void. The states are dropped
        # too, since a run that started from one would not see the strays before it.
        self.states = {}
        self.first_disorder = None
        self._latest_time = self._latest_time_before_start
        self.parse_pass.unit = TimeUnit(self.parse_pass.unit.stated, self.parse_pass.start.times)
        for parsed in self:
            if parsed:
                self._note_times(parsed)

    def _parsed_again(self) -> Iterator[Parsed]:
        """Parse as many rows as the check did, without repeating its notices."""
        rows_left = self._rows_parsed
        start = self.parse_pass.start._replace(times=self.parse_pass.time_findings)
        with ExitStack() as exits:
            again = self._new_pass(exits, start, quiet=True)
            for parsed in filter(None, again.chunks()):
                yield parsed[:rows_left]
                rows_left -= len(parsed)
                if rows_left <= 0:
                    return
        if rows_left:
            name = self.parse_pass.input.name
            raise InputError(f"{name} shrank while it was being read. Run on a copy.")
