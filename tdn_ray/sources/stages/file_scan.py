"""The check of a whole file before its first answer: its bad rows, its questions and its order."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from tdn_ray.model.interactions import moment_texts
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
        done: the pass, which has ended.
        first_disorder: where a row is earlier than one before it, if any is.
        states: the places at which a later run could start, by the number of rows before each.
    """

    def __init__(
        self, new_pass: PassMaker, start: PassState, latest: float | None, options: ReadOptions
    ) -> None:
        """`latest` is the time of the last row before `start`."""
        self.first_disorder: str | None = None
        self.states: dict[int, PassState] = {}
        self.kept = KeptRows()
        self._new_pass = new_pass
        self._options = options
        self._latest_before = latest
        self._latest = latest
        self._count = 0
        self._stray_rows = np.empty(0, np.int64)
        with ExitStack() as exits:
            self.done = settled_pass(new_pass, start, exits)
            self._check()

    def __iter__(self) -> Iterator[Parsed]:
        """Yield the rows that were checked, and none that have been added since."""
        first = 0
        for parsed in self.kept if self.kept.is_whole else self._parsed_again():
            if len(self._stray_rows):
                yield parsed[~np.isin(first + np.arange(len(parsed)), self._stray_rows)]
            else:
                yield parsed
            first += len(parsed)

    def _check(self) -> None:
        done = self.done
        asks = done.questions.asks
        has_parts = len(done.input.parts) > 1
        strays = StrayTimes(self._earlier_rows())
        overlap = None
        has_spellings = False
        for parsed in done.chunks():
            if parsed:
                self._note_times(parsed)
                self._count += len(parsed)
                self.kept.add(parsed)
            if parsed and asks:
                has_times = bool(done.spec.columns.time)
                has_spellings = has_spellings or may_have_spellings(parsed)
                if has_times:
                    strays.add(parsed, is_in_order=not self.first_disorder)
                if has_parts:
                    overlap = overlap or Overlap(has_times)
                    overlap.add(parsed)
            if state := done.state:
                self.states[state.rows] = state

        if has_spellings:
            are_apart = bool(done.spec.target_prefix) or self._options.project is not None
            check_spellings(self, done.spec, are_apart, done.questions)
        question = overlap.question(self) if overlap else None
        if question:
            done.questions.add("overlap", question)
        if strays.middle_time is not None:
            self._leave_out(strays.found(done.scale_near(strays.middle_time)), strays.middle_time)
        done.check_unit()
        done.questions.raise_any()

    def _earlier_rows(self) -> EarlierRows | None:
        start = self.done.start
        if self._latest_before is None or not start.times.least <= self._latest_before:
            return None
        return EarlierRows(start.rows, start.times.least, self._latest_before)

    def _note_times(self, parsed: Parsed) -> None:
        self.done.learn_unit(parsed.time, parsed.places)
        peaks = running_peaks(parsed.time, self._latest)
        self._latest = peaks[-1]
        if self.first_disorder:
            return
        for place in parsed.places[parsed.time < peaks][:1]:
            name, _, place_name = parsed.origin.rpartition(", ")
            self.first_disorder = f"{place_name} {place}"
            if len(self.done.input.parts) > 1:
                self.first_disorder += f" of {name}"

    def _leave_out(self, strays: list[Stray], usual_time: float) -> None:
        """A stray is a bad row, unless it is outside the span and so can change nothing."""
        if not strays:
            return
        done = self.done
        scale = done.scale_near(usual_time)
        times = np.array([usual_time, *(each.time for each in strays)]).astype(type(strays[0].time))
        are_wanted = TimeSpan(self._options.since, self._options.until).holds(times, scale)
        _, *texts = moment_texts(times, scale)
        for stray, text, is_wanted in zip(strays, texts, are_wanted[1:], strict=True):
            if is_wanted:
                side = "after" if stray.time > usual_time else "before"
                done.bad_rows.reject(
                    f"{stray.where}: the time {text} is far {side} all the others. Mend it, or "
                    "check its unit. If it is right, give --literal."
                )
                done.rows -= 1
        self._stray_rows = np.array([each.row for each in strays])

        # What the strays seemed to show is void. So are the places, since a run from one would
        # not see the strays before it.
        self.states = {}
        self.first_disorder = None
        self._latest = self._latest_before
        done.unit = TimeUnit(done.unit.stated, done.start.times)
        for parsed in filter(None, self):
            self._note_times(parsed)

    def _parsed_again(self) -> Iterator[Parsed]:
        left = self._count
        start = self.done.start._replace(times=self.done.time_findings)
        with ExitStack() as exits:
            for parsed in filter(None, self._new_pass(exits, start, True).chunks()):
                yield parsed[:left]
                left -= len(parsed)
                if left <= 0:
                    return
        if left:
            name = self.done.input.name
            raise InputError(f"{name} shrank while it was being read. Run on a copy.")
