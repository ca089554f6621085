"""Reading an input in time order: sorted if it is a file, and policed if it is a pipe."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tdn_ray.inputs.kept_rows import KeptRows
from tdn_ray.inputs.meaning.instants import TimeSpan
from tdn_ray.inputs.meaning.late import LateRows, running_peaks
from tdn_ray.inputs.meaning.projection import projected
from tdn_ray.inputs.meaning.sorting import sorted_by_time
from tdn_ray.inputs.options import ReadOptions
from tdn_ray.inputs.parsing import AmbiguousDatesError, Parsed, ParsePass
from tdn_ray.inputs.source import InputSource
from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.model.notices import InputError, log


@dataclass
class _Scan:
    """What a first pass over a whole input has shown."""

    done: ParsePass
    first_disorder: str | None  # the place of the first row that is earlier than one before it
    kept: KeptRows


class Reader:
    """Reads an input in time order.

    What can be read twice is first checked from end to end, so that its faults, its order and its
    way of writing dates are known before any answer is given. A pipe is taken as it comes.
    """

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        *,
        needs_lifetimes: bool = False,
        may_grow: bool = False,
    ) -> None:
        """`may_grow` says that a later run may read on where this one ends."""
        self._needs_lifetimes, self._may_grow = needs_lifetimes, may_grow
        self.data, self.options, self.input = data, options, InputSource(data, options)
        self.findings: dict[str, str] = {}
        self._span = TimeSpan(options.since, options.until)
        self.late_rows = LateRows(options.late)
        self._reading: ParsePass | None = None  # the pass that counts: the first whole one
        self._has_concluded = False

    @property
    def bad_row_count(self) -> int:
        return self._reading.bad_rows.skipped if self._reading else 0

    @property
    def rows_read(self) -> int:
        return self._reading.rows + self.bad_row_count if self._reading else 0

    @property
    def ends(self) -> list[int] | None:
        """The columns of the source and the target, once a row has been read."""
        return self._reading.ends if self._reading else None

    @property
    def target_prefix(self) -> str:
        """What is put before each target's label, once a row has been read."""
        return self._reading.target_prefix if self._reading else ""

    @property
    def has_assumed_ends(self) -> bool:
        """Whether neither a header nor an option has said which those are."""
        is_given = self.options.source is not None or self.options.target is not None
        return not (is_given or (self._reading and self._reading.has_header))

    def with_lifetimes(self) -> "Reader":
        return Reader(self.data, self.options, needs_lifetimes=True, may_grow=self._may_grow)

    @property
    def expected_rows(self) -> int | None:
        """How many rows `batches` will give, if that can be known. Checks the whole input."""
        if not self.input.can_reread:
            return None
        scan = self._scan
        if self.options.project is not None:
            return None
        if self._span.is_whole or not scan.kept.is_whole:  # then it may be too many
            return scan.done.rows
        return sum(int(self._span.holds(each.time, scan.done.scale).sum()) for each in scan.kept)

    def batches(self) -> Iterator[Interactions]:
        batches = self._from_file() if self.input.can_reread else self._from_pipe()
        if not self._span.is_whole:
            batches = self._span.kept(batches)
        if self.options.project is None:
            return batches
        window = parse_amount(self.options.project, "--project")
        return projected(batches, window, self.options.project_cap)

    def repeatable(self) -> Callable[[], Iterable[Interactions]]:
        """`batches`, for those who call it several times. A pipe is kept in memory for them."""
        if self.expected_rows is not None:
            return self.batches
        kept = list(filter(None, self.batches()))
        return lambda: kept

    def conclude(self) -> None:
        """Give the totals, once. A reading that is broken off must ask for them."""
        if self._has_concluded or not self._reading:
            return
        self._has_concluded = True
        if self._reading.times.has_mixed_units:
            log.warning(f"Note that {self._reading.times.doubt}.")
        if self.bad_row_count:
            log.warning(f"Bad rows skipped in {self.input.name}: {self.bad_row_count:,}.")
        if self.late_rows.count:
            log.warning(f"Late rows in {self.input.name}: {self.late_rows.count:,}.")

    def _new_pass(
        self, exits: ExitStack, day_first: bool | None = None, quiet: bool = False
    ) -> ParsePass:
        return ParsePass(
            self.input,
            self.options,
            exits,
            needs_lifetimes=self._needs_lifetimes,
            may_grow=self._may_grow,
            day_first=day_first,
            quiet=quiet,
        )

    @cached_property
    def _scan(self) -> _Scan:
        try:
            scan = self._scan_with(None)
        except AmbiguousDatesError:
            with ExitStack() as exits:
                day_first = self._new_pass(exits, quiet=True).find_day_first()
            if day_first is None:
                raise
            scan = self._scan_with(day_first)
        self._reading, self._has_concluded = scan.done, False
        self._announce(scan.done)
        self.conclude()
        if scan.first_disorder:
            self.findings["order"] = (
                f"not in time order (first at {scan.first_disorder}), so it is sorted"
            )
            log.warning(f"{self.input.name} is {self.findings['order']}.")
        return scan

    def _scan_with(self, day_first: bool | None) -> _Scan:
        with ExitStack() as exits:
            scan, latest = _Scan(self._new_pass(exits, day_first), None, KeptRows()), None
            for parsed in scan.done.pieces():
                if parsed is None or not len(parsed.time):
                    continue
                peaks = running_peaks(parsed.time, latest)
                latest, late = peaks[-1], parsed.time < peaks
                if not scan.first_disorder and late.any():
                    bad_rows = scan.done.bad_rows
                    part = f" of {bad_rows.name}" if self.input.parts[1:] else ""
                    scan.first_disorder = f"{bad_rows.place_name} {parsed.places[late][0]}{part}"
                scan.kept.add(parsed)
        return scan

    def _from_file(self) -> Iterator[Interactions]:
        scan = self._scan
        batches = map(
            scan.done.interactions, scan.kept if scan.kept.is_whole else self._again(scan)
        )
        yield from sorted_by_time(batches) if scan.first_disorder else batches

    def _again(self, scan: _Scan) -> Iterator[Parsed]:
        """The rows that were checked, and none that have been added since."""
        left = scan.done.rows
        with ExitStack() as exits:
            again = self._new_pass(exits, scan.done.times.day_first, quiet=True)
            for parsed in filter(None, again.pieces()):
                yield parsed.part(slice(left))
                left -= len(parsed.time)
                if left <= 0:
                    return
        raise InputError(f"{self.input.name} shrank while it was being read. Run on a copy.")

    def _from_pipe(self) -> Iterator[Interactions]:
        with ExitStack() as exits:
            reading, latest = self._new_pass(exits), None
            self._reading, self._has_concluded = reading, False
            for parsed in reading.pieces():
                if parsed is None or not len(parsed.time):
                    yield NO_INTERACTIONS
                    continue
                if latest is None:
                    self._announce(reading)
                peaks = running_peaks(parsed.time, latest)
                latest = peaks[-1]
                yield from self._on_time(reading, parsed, peaks)
            self.conclude()

    def _on_time(self, reading: ParsePass, parsed: Parsed, peaks: Array) -> Iterator[Interactions]:
        cause = "this row is earlier than one before it, and a stream cannot be sorted."
        return self.late_rows.in_order(
            reading.interactions(parsed),
            peaks,
            lambda row: reading.bad_rows.at(parsed.places[row], cause),
            "give it as a file, without --follow",
        )

    def _announce(self, reading: ParsePass) -> None:
        self.findings = reading.findings()
        found = "; ".join(f"{topic}: {finding}" for topic, finding in self.findings.items())
        log.info(f"Reading {self.input.name} ({found}).")
