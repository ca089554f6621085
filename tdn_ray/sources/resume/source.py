"""The source of a run with `--checkpoint`: it keeps its place in an input, and finds it again.

A resumed run finds its place in one of three ways. A plain file is read on from the snapshot's
resume *point*. Any other input that begins as the snapshot's did is read from the top, and the rows
that were read before are checked and skipped. Under `--continues`, an input that begins otherwise
is taken as a new one, which follows the last.

Two kinds of row have been read and not yet given. *Provisional* rows ended an input, and may read
differently once it has grown. *Carried* rows ended an earlier input, and wait to be put in order
with the first rows of this one.

The reader of a live input also *holds* rows, until `--lateness` has passed or later rows have
confirmed a leap in time. A *watermark* is a time before which no more rows are to come.
"""

import time
from collections import deque
from fractions import Fraction
from typing import Any, NamedTuple, Self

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
    decode_times,
    fingerprint_after,
    fingerprints_agree,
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
from tdn_ray.sources.source import END, Batch, SavedSource
from tdn_ray.sources.spec import TimeFindings
from tdn_ray.sources.stages.live_order import OrderState, WallClock
from tdn_ray.system.notices import InputError, SettingsError, log

KIND = "input"  # of its snapshots
_NOTICEABLE_SKIP = 1_000_000  # interactions. Skipping more takes long enough to need a notice.
_START_AFRESH = "start afresh with another --checkpoint folder and other output files"


class _Provisional(NamedTuple):
    """Rows that may read differently once the input has grown. They wait for the last batch.

    They come from a last line with no line end, or are rows that a live input still held. If the
    same input comes again, they are read anew.
    """

    rows: Interactions
    before: ReadProgress  # the progress without them

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        return cls(decode_rows(stored["rows"]), ReadProgress.decoded(stored["before"]))

    def encoded(self) -> dict[str, Any]:
        return {"rows": encode_rows(self.rows), "before": self.before.encoded()}


class ResumableSource(SavedSource):
    """Gives each row of any input but a topic once, across any number of runs."""

    def __init__(
        self,
        reader: Reader,
        settings: Settings,
        limit: int | None,
        stored: dict[str, Any] | None,
        continues: bool,
    ) -> None:
        """Go on from the `stored` snapshot, if there is one.

        If the input `continues`, it may hold only the rows that came after the snapshot's input.
        Without --literal, the source then refuses first rows that seem to repeat earlier ones.
        """
        super().__init__(reader, reader.batches, settings, limit)
        self._stored = stored
        # For a rotated log, --continues means only that a missing part is excused.
        self._continues = continues and not reader.options.rotated
        self._is_literal = reader.options.literal

        # What a snapshot stores.
        self._given_count = 0  # of interactions, from all the inputs
        self._progress = ReadProgress()  # in the latest input
        self._provisional: _Provisional | None = None
        self._continuation = Continuation(reader, has_time_slices=settings.step is not None)
        self._rules: ReadingRules | None = None  # by which the rows so far were read
        self._time_findings = TimeFindings()
        self._point: ResumePoint | None = None
        self._realtime_watermark: float | None = None  # the latest that the wall clock has set
        if stored:
            self._restore(stored)

        # What lasts only for this run.
        self._read_ahead: deque[Batch] = deque()  # read in finding the place, and not yet given
        # What the reader held after the last batch. A signal may leave `reader.order` ahead of it.
        self._reader_order = OrderState()
        self._has_accepted_a_batch = False
        self._has_noted_rules = False
        # Whether this input follows the snapshot's, while `_progress` still describes the old one.
        self._is_new_input = False
        self._carried_rows_are_due = False

        reader.input.may_have_gap = continues
        reader.on_state = self._note_state

    @property
    def interactions_read(self) -> int:
        """How many interactions have been read, in every input so far."""
        not_given = [self._continuation.carried, self._provisional_rows, self._held_by_reader()]
        return self._given_count + sum(map(len, not_given))

    def changed_options(self) -> list[str]:
        """Describe the options that differ from the snapshot's, and must not."""
        options = self._reader.options
        changes = []
        if self._stored:
            unit = self._stored["time_unit"]
            # A run may newly give --time-unit, if it names the unit that was inferred before.
            if options.time_unit and not unit:
                unit = _unit_named(self._progress.last.scale.tick)
            changes += changed_options({"time_unit": unit}, {"time_unit": options.time_unit})
        # A rotated log cannot be checked from its top, which may be long gone.
        # So its resume point must stay usable, which it does only while these options are the same.
        if self._point and options.rotated:
            then = self._point.options
            changes += changed_options(then, meaning_since(then, options))
        return changes

    def open(self) -> None:
        """Go past what was read. Raises unless the input is the snapshot's, or follows it."""
        clock = self._reader.wall_clock or WallClock()  # without --realtime, a stand-in
        clock.last_read = self._stored.get("wall_clock") if self._stored else None
        self._check_dates(found_now=TimeFindings())  # nothing has been read yet
        if self._continues and self._reader.options.project is not None:
            raise SettingsError("--project needs the earlier rows too. Give the whole input again.")
        # Under --realtime, the rows that come again must not be late for the time that has passed.
        # So until they are skipped, the wall clock is either stopped or kept from advancing the
        # stream's watermark.
        point = self._point
        if point and self._try_to_start_at(point):
            clock.is_stopped = True
            self._read_on_from(point)
        else:
            self._point = None
            clock.moves_stream = False
            self._read_from_top()
        clock.is_stopped = False
        clock.moves_stream = True

    def _try_to_start_at(self, point: ResumePoint) -> bool:
        """Send the reader to a resume point, and return whether it can go on from there."""
        if point.options != meaning_since(point.options, self._reader.options):
            return False
        if self._progress.interaction_count > self._limit:
            return False  # --limit now ends the input before the place
        return self._reader.start_at(point.reader_state)

    def _read_on_from(self, point: ResumePoint) -> None:
        """Start reading at a resume point, and skip any rows after it that were read before."""
        super().open()
        self.interactions = point.interaction_count
        self.self_loops = point.self_loop_count
        self._skip_rows_read_before(point.interaction_count, point.fingerprint)

    def _read_from_top(self) -> None:
        """Open the input at its top, and decide by its first rows whether it is the snapshot's.

        If it is, skip the rows that were read before. If not, it must be a new input under
        --continues, or else this raises.
        """
        self._reader.assume(self._time_findings.for_next_input())
        super().open()
        if not self._progress.interaction_count:
            return  # nothing was read before
        # Provisional rows may read differently now, so they identify the input only if it had no
        # others.
        without_provisional = self._provisional.before if self._provisional else self._progress
        begins_alike = self._begins_with(without_provisional.first or self._progress.first)
        has_rows = bool(self._read_ahead)
        had_earlier_inputs = bool(self._progress.earlier)
        if has_rows and (had_earlier_inputs or not begins_alike):
            # Some earlier rows will not come again, so no checksum can show that they read alike.
            self._check_meanings()
        self._check_dates(found_now=self._reader.time_findings)
        had_only_provisional_rows = not without_provisional.interaction_count
        # If all the earlier rows were provisional, the same input may begin differently by now.
        is_same_input = begins_alike or (had_only_provisional_rows and not self._continues)
        if is_same_input:
            self._skip_rows_read_before(skipped=0, fingerprint=NOTHING_YET)
            return
        if not self._continues:
            raise self._other_input_error()
        if not has_rows:
            return  # an empty input adds nothing, so the progress stays that of the last input
        self._begin_new_input(self._read_ahead[0].rows)

    def next_batch(self) -> Batch | None:
        """Return the next batch to be tracked, and move the place past it."""
        if self._carried_rows_are_due:
            batch = Batch(self._continuation.carried)
            self._continuation.carried = NO_INTERACTIONS
            self._carried_rows_are_due = False
        else:
            input_batch = self._next_input_batch()
            if input_batch is None:
                return None
            started = time.perf_counter()
            rows = self._accept(input_batch.rows)
            if input_batch.watermark is not None:  # the input is idle, and the wall clock has moved
                self._realtime_watermark = max(input_batch.watermark, self._realtime_watermark or 0)
                # An idle batch has no rows of its own. It gives the carried rows that are now due.
                rows = self._continuation.pop_carried(until=input_batch.watermark)
            batch = input_batch._replace(rows=rows)
            self.seconds_spent += time.perf_counter() - started
        self._given_count += len(batch.rows)
        return batch

    def last_batch(self) -> Batch:
        """Return the carried and provisional rows, and complete the last step."""
        rows = self._provisional_rows
        if self._continuation.carried:
            rows = in_time_order([self._continuation.carried, rows])
        return Batch(rows, watermark=END, rows_to_come=0)

    def snapshot(self) -> dict[str, Any]:
        """Return the place, under the keys that docs/reference/checkpoint-format.md describes."""
        progress = self._progress
        provisional = self._provisional
        held = self._held_by_reader()
        if held:  # a pipe cannot give these rows again, so they are stored as if it had ended
            provisional = _Provisional(held, before=progress)
            progress = progress.after(read=held, accepted=held)
        wall_clock = self._reader.wall_clock
        return {
            "kind": KIND,
            "is_literal": not self._reader.options.infers,
            "given": self._given_count,
            "progress": progress.encoded(),
            "provisional": provisional.encoded() if provisional else None,
            "was_stopped": bool(held),
            "carried": encode_rows(self._continuation.carried),
            "rules": self._rules._asdict() if self._rules else None,
            "time_unit": self._reader.options.time_unit,
            "times": self._time_findings._asdict(),
            "moved_to": self._realtime_watermark,
            "wall_clock": wall_clock.last_read if wall_clock else None,
            "resume": self._point.encoded() if self._point else None,
        }

    def _restore(self, stored: dict[str, Any]) -> None:
        self._given_count = stored["given"]
        self._progress = ReadProgress.decoded(stored["progress"])
        if stored["provisional"]:
            self._provisional = _Provisional.decoded(stored["provisional"])
        self._continuation.carried = decode_rows(stored["carried"])
        self._rules = ReadingRules(**stored["rules"]) if stored["rules"] else None
        self._time_findings = decode_times(stored["times"])
        self._realtime_watermark = stored.get("moved_to")
        self._point = ResumePoint.decoded(stored["resume"]) if stored["resume"] else None

    @property
    def _provisional_rows(self) -> Interactions:
        return self._provisional.rows if self._provisional else NO_INTERACTIONS

    def _held_by_reader(self) -> Interactions:
        """Return the interactions that a live input holds for --lateness, or has in doubt.

        It returns none if there are provisional rows, since those include the held ones. It also
        returns none for a new input that has not given a row yet.
        """
        if self._provisional or self._is_new_input:
            return NO_INTERACTIONS
        return self._reader.held_rows(self._reader_order).without_self_loops()

    def _next_input_batch(self) -> Batch | None:
        """Return the input's next batch, which may have been read ahead."""
        return self._read_ahead.popleft() if self._read_ahead else super().next_batch()

    def _accept(self, read: Interactions) -> Interactions:
        """Add the rows just `read` to the progress, and return the rows that can be tracked now.

        The --late policy is applied, and carried rows that are due are merged in. Provisional rows
        are kept back for the last batch.
        """
        before = self._progress.for_next_input() if self._is_new_input else self._progress
        if before.is_at_boundary:  # no row of this input has been accepted since the last input
            self._check_overlap(read)
        self._reader_order = self._reader.order
        self._has_accepted_a_batch = True
        if not read:
            return read
        rows = self._on_time_by_wall_clock(read)
        rows = self._continuation.on_time(rows, self._progress.last)
        if not read.is_provisional:
            rows = self._continuation.with_carried(rows)
        self._progress = before.after(read, accepted=rows)
        self._is_new_input = False
        self._provisional = _Provisional(rows, before) if read.is_provisional else None
        self._time_findings = self._reader.time_findings
        if not self._has_noted_rules:
            self._note_rules()
        return NO_INTERACTIONS if read.is_provisional else rows

    def _note_rules(self) -> None:
        """Add the rules by which this run reads rows to those of the runs before it."""
        rules = rules_of(self._reader)
        self._rules = self._rules.followed_by(rules) if self._rules else rules
        self._has_noted_rules = True

    def _check_meanings(self) -> None:
        """Raise if this run's options or columns give rows another meaning than they had."""
        if self._rules:
            rules_now = rules_of(self._reader, earlier=self._rules)
            self._refuse_any(changed_meanings(self._rules, rules_now))

    def _check_dates(self, found_now: TimeFindings) -> None:
        """Raise if this run would read the earlier rows' times differently."""
        if not self._rules:
            return
        options = self._reader.options
        self._refuse_any(changed_dates(self._rules, self._time_findings, options, found_now))
        last = self._progress.last
        # A time format would turn into dates the times that were read as numbers.
        if last and options.time_format and not last.scale.is_date:
            self._refuse_any([f"times that are numbers (now time-format {options.time_format})"])

    def _refuse_any(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"The checkpoint's rows were read with {', '.join(changes)}. Read "
                f"{self._reader.input.name} the same way, or {_START_AFRESH}."
            )

    def _check_overlap(self, rows: Interactions) -> None:
        """Raise if a new input's first rows repeat the last of the input before it."""
        if self._is_literal:
            return
        if self._reader.late_handler.policy == "drop":
            rows = not_before(rows, self._progress.last)
        check_does_not_overlap(self._reader.input.name, rows, self._progress)

    def _check_repeats(self, opening: Interactions) -> None:
        """Raise if a new input that opens with these rows may have rows that were counted."""
        drops_late_rows = self._reader.late_handler.policy == "drop"
        # A first row that is dropped as late is not counted twice, even if it is a repeat.
        is_first_row_dropped = drops_late_rows and not not_before(opening[:1], self._progress.last)
        if not is_first_row_dropped and not self._is_literal:
            name = self._reader.input.name
            check_is_no_earlier_input(name, self._progress.earlier, self._first_rows)
        self._check_overlap(opening)

    def _on_time_by_wall_clock(self, rows: Interactions) -> Interactions:
        """Apply the --late policy to any rows from before the time that --realtime has reached.

        A reader that starts afresh does not know how far an earlier run's clock had come.
        """
        if self._realtime_watermark is None or rows.time[0] >= self._realtime_watermark:
            return rows
        cause = (
            f"{self._reader.input.name} has a row from before the time that --realtime had reached."
        )
        earliest = np.full(len(rows), self._realtime_watermark)
        [rows] = self._reader.late_handler.on_time(
            rows, earliest, lambda _: cause, "give later rows"
        )
        return rows

    def _note_state(self, state: ReaderState) -> None:
        """Make a state of the reader the resume point, if it has moved since the last one."""
        # The point pairs the reader's state with `_progress`, so the two must be at the same row.
        # They are not while the place is being found, or while there are provisional rows.
        if not self._has_accepted_a_batch or self._provisional:
            return
        if self._point and _is_same_place(self._point.reader_state, state):
            return
        self._point = ResumePoint(
            reader_state=state,
            options=self._reader.options.meaning(),
            interaction_count=self._progress.interaction_count,
            fingerprint=self._progress.fingerprint,
            self_loop_count=self.self_loops,
        )

    def _begins_with(self, opening: Interactions) -> bool:
        """Return whether the input has rows, and they match `opening` until either runs out.

        It reads one more row at a time, since a live input may be slow to give the next.
        """
        rows = self._first_rows(1)
        if not rows:
            return False
        while True:
            found = fingerprint_after(NOTHING_YET, rows)
            expected = fingerprint_after(NOTHING_YET, opening[: len(rows)])
            if not fingerprints_agree(found, expected, opening.scale):
                return False
            longer = self._first_rows(min(len(rows) + 1, len(opening)))
            if len(longer) == len(rows):  # the input or `opening` has no further row
                return True
            rows = longer

    def _first_rows(self, count: int) -> Interactions:
        """Return the input's first `count` rows, or all that it has. They stay in `_read_ahead`."""
        while sum(len(each.rows) for each in self._read_ahead) < count:
            batch = super().next_batch()
            if batch is None:
                break
            if batch.rows:
                self._read_ahead.append(batch)
        return concatenate(each.rows[:count] for each in self._read_ahead)[:count]

    def _skip_rows_read_before(self, skipped: int, fingerprint: Fingerprint) -> None:
        """Pass over the interactions that were read before. Raises unless they are the same.

        The reader has passed the first `skipped` of them already, and `fingerprint` is of those.
        """
        if self._provisional:  # these rows are not skipped, but read anew
            self._progress = self._provisional.before
            self._provisional = None
        to_skip = self._progress.interaction_count - skipped
        left = to_skip
        has_logged = False
        rest = Batch()  # the part of the last batch that is new, and so must still be given
        while left:
            batch = self._next_input_batch()
            if batch is None:
                break
            # An idle input gives an empty batch, with no estimate of the rows to come.
            is_idle = not batch.rows and batch.rows_to_come is None
            if not has_logged and (to_skip > _NOTICEABLE_SKIP or is_idle):
                log.info(f"Waiting to check the {to_skip:,} interactions that were read before.")
                has_logged = True
            read_before = batch.rows[:left]
            rest = batch._replace(rows=batch.rows[left:])
            fingerprint = fingerprint_after(fingerprint, read_before)
            left -= len(read_before)
        scale = self._progress.first.scale
        if left or not fingerprints_agree(fingerprint, self._progress.fingerprint, scale):
            raise self._other_input_error()
        self._read_ahead.appendleft(rest)

    def _begin_new_input(self, opening: Interactions) -> None:
        """Take an input that opens with these rows as a new one, after the snapshot's input.

        The old input's provisional rows become carried rows. Raises if the new input cannot follow
        the old one, or seems to repeat its rows.
        """
        continuation = self._continuation
        last = self._progress.last  # the row that the new ones must not be before
        continuation.check_follows(opening, last)
        if self._provisional:  # the last input is over, so these rows will not change
            provisional = self._provisional
            self._provisional = None
            held = continuation.without_leaps(provisional.rows, opening)
            continuation.carried = in_time_order([continuation.carried, held])
            last = provisional.before.last
        if continuation.carried and not self._reader.options.delay:
            # Without --lateness no new row may come before the carried rows, so they need not wait.
            self._carried_rows_are_due = True
            last = continuation.carried[-1:]
        if self._reader.late_handler.policy == "error":  # so that a late row stops the run at once
            continuation.on_time(opening, last)
        self._progress = self._progress._replace(last=last)
        self._check_repeats(opening)
        self._is_new_input = True
        log.info(f"Taking {self._reader.input.name} as a new input, which follows the last.")

    def _other_input_error(self) -> InputError:
        """Return the error for an input that is not the snapshot's."""
        self._check_meanings()  # which raises an error that says more, if it can
        count = self._progress.interaction_count
        return InputError(
            f"{self._reader.input.name} does not begin with the {count:,} "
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
        was_sorted = "order" in self._reader.description
        if was_sorted:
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


def last_rows_and_count(stored: dict[str, Any]) -> tuple[Interactions, int]:
    """Return the provisional rows of a snapshot, and how many interactions its run had read.

    It returns no rows if the run was stopped before the input's end, or still had carried rows.
    """
    provisional = NO_INTERACTIONS
    if stored["provisional"]:
        provisional = decode_rows(stored["provisional"]["rows"])
    carried = decode_rows(stored["carried"])
    interactions = stored["given"] + len(provisional) + len(carried)
    if stored["was_stopped"] or carried:
        return NO_INTERACTIONS, interactions
    return provisional, interactions


def _unit_named(tick: Fraction | None) -> str | None:
    """Return the name of the unit of time that is so many seconds long, if there is one."""
    for name, seconds in SECONDS_IN.items():
        if seconds == tick:
            return name
    return None


def _is_same_place(one: ReaderState, other: ReaderState) -> bool:
    is_same_position = one.pass_state.text == other.pass_state.text
    return is_same_position and one.order.watermark == other.order.watermark
