"""The source of a run with `--checkpoint`: it keeps its place in an input, and finds it again."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    Interactions,
    concatenate,
    decode_rows,
    encode_rows,
    in_time_order,
)
from tdn_ray.model.options import changed_options
from tdn_ray.sources.reader import Reader, ReaderState
from tdn_ray.sources.resume.continuation import Continuation
from tdn_ray.sources.resume.place import (
    NOTHING_YET,
    Fingerprint,
    ReadProgress,
    ResumePoint,
    agree,
    decode_times,
    extended,
)
from tdn_ray.sources.resume.repeats import (
    check_does_not_overlap,
    check_is_no_earlier_input,
    not_before,
)
from tdn_ray.sources.resume.rules import (
    ReadingRules,
    changed_dates,
    changed_meanings,
    meaning_since,
    rules_of,
)
from tdn_ray.sources.source import END, Batch, InputSource
from tdn_ray.sources.spec import TimeFindings
from tdn_ray.sources.stages.live_order import OrderState, WallClock
from tdn_ray.system.notices import InputError, SettingsError, log

KIND = "input"  # of its snapshots
_NOTICEABLE_SKIP = 1_000_000  # interactions
_START_AFRESH = "start afresh with another --checkpoint folder and other output files"


class _Provisional(NamedTuple):
    """Rows that may read differently once the input has grown. They wait for the last batch.

    They are an unended last line, or rows that a live input still held. If the same input comes
    again, they are read anew.
    """

    rows: Interactions
    before: ReadProgress


class ResumableSource(InputSource):
    def __init__(
        self,
        reader: Reader,
        settings: Settings,
        limit: int | None,
        stored: dict[str, Any] | None,
        continues: bool,
    ) -> None:
        """If it `continues`, the input may hold only what came after the `stored` snapshot's.

        Unless its options are literal, it then asks about rows that look like earlier ones.
        """
        super().__init__(reader, reader.batches, settings, limit)
        self._stored, self._continues = stored, continues and not reader.options.rotated
        self._given, self._progress = 0, ReadProgress()  # of all inputs, and of the latest
        self._provisional: _Provisional | None = None
        self._continuation = Continuation(reader, is_timed=settings.step is not None)
        self._is_literal = reader.options.literal
        self._rules: ReadingRules | None = None  # by which the rows so far were read
        self._has_noted_rules = False
        self._times = TimeFindings()
        self._point: ResumePoint | None = None
        self._moved_to: float | None = None  # by the wall clock, in this run or an earlier one
        if stored:
            self._restore(stored)
        self._read_ahead: deque[Batch] = deque()  # in finding its place
        self._order = OrderState()  # the reader's, after the last batch. A signal may cut it short.
        self._has_given = self._is_new_input = self._carried_rows_are_due = False
        self.seconds_spent = 0.0  # in keeping its place
        reader.input.may_have_gap, reader.on_state = continues, self._note_state

    @property
    def interactions_read(self) -> int:
        """Of every input so far."""
        kept = self._continuation.carried, self._provisional_rows, self._held_by_reader()
        return self._given + sum(map(len, kept))

    def changed_options(self) -> list[str]:
        """Those that differ from the snapshot's, and must not."""
        options, changes = self._reader.options, []
        if self._stored:
            unit = self._stored["time_unit"]
            if options.time_unit and not unit:  # later rows may need what the first ones showed
                tick = self._progress.last.scale.tick
                unit = next((name for name, seconds in SECONDS_IN.items() if seconds == tick), None)
            changes = changed_options({"time_unit": unit}, {"time_unit": options.time_unit})
        if self._point and options.rotated:  # its top may be long gone
            changes += changed_options(
                self._point.options, meaning_since(self._point.options, options)
            )
        return changes

    def open(self) -> None:
        """Go past what was read. Raises unless the input is the snapshot's, or follows it."""
        clock = self._reader.wall_clock or WallClock()
        clock.last_read = (self._stored or {}).get("wall_clock")
        self._check_dates(TimeFindings())
        self._find_place(clock)
        clock.is_stopped, clock.moves_stream = False, True

    def _find_place(self, clock: WallClock) -> None:
        reader, point = self._reader, self._point
        if self._continues and reader.options.project is not None:
            raise SettingsError("--project needs the earlier rows too. Give the whole input again.")
        is_usable = point and point.options == meaning_since(point.options, reader.options)
        is_within_limit = self._progress.interactions <= self._limit
        if point and is_usable and is_within_limit and reader.start_at(point.reader):
            clock.is_stopped = True
            super().open()
            self.interactions, self.self_loops = point.interactions, point.self_loops
            self._skip_read(point.interactions, point.fingerprint)
            return
        self._point, clock.moves_stream = None, False  # or the rows that come again would be late
        reader.assume(self._times.for_next_input())
        super().open()
        if not self._progress.interactions:
            return
        finished = self._provisional.before if self._provisional else self._progress
        begins_alike = self._begins_with(finished.first or self._progress.first)
        if self._read_ahead and (self._progress.earlier or not begins_alike):
            self._check_meanings()  # a checksum vouches only for the rows that come again
        self._check_dates(reader.time_findings)
        if begins_alike or not (finished.interactions or self._continues):
            self._skip_read(0, NOTHING_YET)
        elif not self._continues:
            raise self._other_input()
        elif self._read_ahead:
            self._go_on_with(self._read_ahead[0].rows)

    def next_batch(self) -> Batch | None:
        if self._carried_rows_are_due:
            batch, self._carried_rows_are_due = Batch(self._continuation.carried), False
            self._continuation.carried = NO_INTERACTIONS
        elif (read := self._next_read()) is None:
            return None
        else:
            started = time.perf_counter()
            batch = read._replace(rows=self._accept(read.rows))
            if batch.watermark is not None:
                self._moved_to = max(batch.watermark, self._moved_to or 0)
                batch = batch._replace(rows=self._continuation.carried_until(batch.watermark))
            self.seconds_spent += time.perf_counter() - started
        self._given += len(batch.rows)
        return batch

    def last_batch(self) -> Batch:
        carried, provisional = self._continuation.carried, self._provisional_rows
        return Batch(in_time_order([carried, provisional]) if carried else provisional, END, 0)

    def snapshot(self) -> dict[str, Any]:
        progress, provisional = self._progress, self._provisional
        if held := self._held_by_reader():  # a pipe cannot give them again
            progress, provisional = progress.after(held, held), _Provisional(held, progress)
        return {
            "kind": KIND,
            "is_literal": not self._reader.options.infers,
            "given": self._given,
            "progress": progress.encoded(),
            "provisional": provisional
            and {"rows": encode_rows(provisional.rows), "before": provisional.before.encoded()},
            "was_stopped": bool(held),
            "carried": encode_rows(self._continuation.carried),
            "rules": self._rules and self._rules._asdict(),
            "time_unit": self._reader.options.time_unit,
            "times": self._times._asdict(),
            "moved_to": self._moved_to,
            "wall_clock": self._reader.wall_clock and self._reader.wall_clock.last_read,
            "resume": self._point and self._point.encoded(),
        }

    def _restore(self, stored: dict[str, Any]) -> None:
        self._given, self._progress = stored["given"], ReadProgress.decoded(stored["progress"])
        if provisional := stored["provisional"]:
            before = ReadProgress.decoded(provisional["before"])
            self._provisional = _Provisional(decode_rows(provisional["rows"]), before)
        self._continuation.carried = decode_rows(stored["carried"])
        self._rules = ReadingRules(**stored["rules"]) if stored["rules"] else None
        self._times = decode_times(stored["times"])
        self._moved_to = stored.get("moved_to")
        self._point = ResumePoint.decoded(stored["resume"]) if stored["resume"] else None

    @property
    def _provisional_rows(self) -> Interactions:
        return self._provisional.rows if self._provisional else NO_INTERACTIONS

    def _held_by_reader(self) -> Interactions:
        if self._provisional or self._is_new_input:
            return NO_INTERACTIONS
        return self._reader.held_rows(self._order).without_self_loops()

    def _next_read(self) -> Batch | None:
        return self._read_ahead.popleft() if self._read_ahead else super().next_batch()

    def _accept(self, read: Interactions) -> Interactions:
        """Note the next rows of the input, and return what is to be tracked of them for now."""
        before = self._progress.for_next_input() if self._is_new_input else self._progress
        if before.is_at_boundary:
            self._check_overlap(read)
        self._order, self._has_given = self._reader.order, True
        if not read:
            return read
        rows = self._continuation.on_time(self._after_the_clock(read), self._progress.last)
        if not read.is_provisional:
            rows = self._continuation.with_carried(rows)
        self._progress, self._is_new_input = before.after(read, rows), False
        self._provisional = _Provisional(rows, before) if read.is_provisional else None
        self._times = self._reader.time_findings
        if not self._has_noted_rules:
            rules = rules_of(self._reader)
            self._rules = self._rules.followed_by(rules) if self._rules else rules
            self._has_noted_rules = True
        return NO_INTERACTIONS if read.is_provisional else rows

    def _check_meanings(self) -> None:
        if self._rules:
            self._refuse(changed_meanings(self._rules, rules_of(self._reader, self._rules)))

    def _check_dates(self, found_now: TimeFindings) -> None:
        if not self._rules:
            return
        options = self._reader.options
        self._refuse(changed_dates(self._rules, self._times, options, found_now))
        last = self._progress.last
        if last and options.time_format and not last.scale.is_date:
            self._refuse([f"times that are numbers (now time-format {options.time_format})"])

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"The checkpoint's rows were read with {', '.join(changes)}. Read "
                f"{self._reader.input.name} the same way, or {_START_AFRESH}."
            )

    def _check_overlap(self, rows: Interactions) -> None:
        if self._is_literal:
            return
        if self._reader.late_rows.policy == "drop":
            rows = not_before(rows, self._progress.last)
        check_does_not_overlap(self._reader.input.name, rows, self._progress)

    def _check_repeats(self, opening: Interactions) -> None:
        """Ask if a new input may have rows that were counted before."""
        drops_late_rows = self._reader.late_rows.policy == "drop"
        is_dropped = drops_late_rows and not not_before(opening[:1], self._progress.last)
        if not (self._is_literal or is_dropped):
            name = self._reader.input.name
            check_is_no_earlier_input(name, self._progress.earlier, self._first_rows)
        self._check_overlap(opening)

    def _after_the_clock(self, rows: Interactions) -> Interactions:
        """A reader that starts afresh does not know how far an earlier run's clock had come."""
        if self._moved_to is None or rows.time[0] >= self._moved_to:
            return rows
        cause = (
            f"{self._reader.input.name} has a row from before the time that --realtime had reached."
        )
        earliest = np.full(len(rows), self._moved_to)
        [rows] = self._reader.late_rows.on_time(rows, earliest, lambda _: cause, "give later rows")
        return rows

    def _note_state(self, state: ReaderState) -> None:
        """Until a batch is given, the reader is behind our place or ahead of it."""
        if not self._has_given or self._provisional:
            return
        known = self._point and (
            self._point.reader.reading.text,
            self._point.reader.order.watermark,
        )
        if known != (state.reading.text, state.order.watermark):
            count, fingerprint, *_ = self._progress
            options = self._reader.options.meaning()
            self._point = ResumePoint(state, options, count, fingerprint, self.self_loops)

    def _begins_with(self, opening: Interactions) -> bool:
        """Read just enough to tell, as far as the input goes."""
        shared = self._first_rows(1)
        while shared:
            prints = extended(NOTHING_YET, shared), extended(NOTHING_YET, opening[: len(shared)])
            if not agree(*prints, opening.scale):
                return False
            longer = self._first_rows(min(len(shared) + 1, len(opening)))
            if len(longer) == len(shared):
                return True
            shared = longer
        return False

    def _first_rows(self, count: int) -> Interactions:
        """Return so many of the input's first rows, or all that it has. They are given later."""
        while sum(len(each.rows) for each in self._read_ahead) < count:
            batch = super().next_batch()
            if batch is None:
                break
            if batch.rows:
                self._read_ahead.append(batch)
        return concatenate(each.rows[:count] for each in self._read_ahead)[:count]

    def _skip_read(self, skipped: int, seen: Fingerprint) -> None:
        """The input is the same as before, and the reader has `skipped` its first interactions."""
        if self._provisional:
            self._progress, self._provisional = self._provisional.before, None
        count = left = self._progress.interactions - skipped
        has_told, rest = False, Batch()
        while left and (batch := self._next_read()) is not None:
            is_waiting = not batch.rows and batch.rows_to_come is None
            if not has_told and (count > _NOTICEABLE_SKIP or is_waiting):
                log.info(f"Waiting to check the {count:,} interactions that were read before.")
                has_told = True
            seen, rest = extended(seen, batch.rows[:left]), batch._replace(rows=batch.rows[left:])
            left -= len(batch.rows[:left])
        if left or not agree(seen, self._progress.fingerprint, self._progress.first.scale):
            raise self._other_input()
        self._read_ahead.appendleft(rest)

    def _go_on_with(self, opening: Interactions) -> None:
        """The last input is over, so its provisional rows will not change."""
        continuation, last = self._continuation, self._progress.last
        continuation.check_follows(opening, last)
        if self._provisional:
            (rows, before), self._provisional = self._provisional, None
            held, last = continuation.without_leaps(rows, opening), before.last
            continuation.carried = in_time_order([continuation.carried, held])
        if continuation.carried and not self._reader.options.delay:
            self._carried_rows_are_due, last = True, continuation.carried[-1:]
        if self._reader.late_rows.policy == "error":
            continuation.on_time(opening, last)
        self._progress = self._progress._replace(last=last)
        self._check_repeats(opening)
        self._is_new_input = True
        log.info(f"Taking {self._reader.input.name} as a new input, which follows the last.")

    def _other_input(self) -> InputError:
        self._check_meanings()  # which can say more
        return InputError(
            f"{self._reader.input.name} does not begin with the {self._progress.interactions:,} "
            f"interactions that the checkpoint's run read. {self._remedy_for_other_input()}"
        )

    def _remedy_for_other_input(self) -> str:
        if self.is_full:
            return "--limit counts from the top of the input. Raise it."
        if self._reader.options.rotated:
            return (
                "If the checkpoint is from before --rotated was given, run once without that on "
                "the file that was being read. If not, give the same log, or "
                f"{_START_AFRESH}."
            )
        if "order" in self._reader.description:
            return (
                "Sorting may have put new rows among the old. If so, read it as it comes, from "
                "a pipe or with --follow, and pass --late drop or --late now. If not, give "
                f"the same input, or {_START_AFRESH}."
            )
        if self._continues:
            return (
                "It opens as that input did, so it cannot be one that continues it. Give that "
                "input whole, or only the rows that came after it."
            )
        return (
            "Give the same input, read the same way; or --continues, if it holds only what came "
            f"after them; or {_START_AFRESH}."
        )


def without_its_input(stored: dict[str, Any]) -> tuple[Interactions, int]:
    """Of a snapshot: the rows that ended its input, and how many interactions it had read."""
    provisional = stored["provisional"]
    last = decode_rows(provisional["rows"]) if provisional else NO_INTERACTIONS
    carried = decode_rows(stored["carried"])
    has_ended = not (stored["was_stopped"] or carried)
    return last if has_ended else NO_INTERACTIONS, stored["given"] + len(last) + len(carried)
