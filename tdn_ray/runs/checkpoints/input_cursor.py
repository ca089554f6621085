"""A run's place in its input, and finding that place again."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

from tdn_ray.inputs.meaning.late import LateRows, running_peaks
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.interactions import NO_INTERACTIONS, NO_TIME_COLUMN, Interactions, concatenate
from tdn_ray.model.notices import InputError, log
from tdn_ray.runs.checkpoints.fingerprint import NOTHING_YET, agree, extended
from tdn_ray.runs.checkpoints.format import decode_rows, encode_rows
from tdn_ray.runs.checkpoints.read_progress import ReadProgress

_NOTICEABLE_SKIP = 1_000_000  # interactions


class OtherInputError(InputError):
    """The input does not begin as the checkpoint's did. The message is the cause alone."""


class InputCursor:
    """It keeps the rows that have been read and not yet taken, so no input need give them twice.

    Provisional rows are among them, and no checkpoint has taken those. If the same input comes
    again, they are read anew.
    """

    def __init__(
        self, stored: dict[str, Any] | None, taken: int, name: str, late_rows: LateRows
    ) -> None:
        self._name, self._late_rows = name, late_rows
        self._progress = ReadProgress.decoded(stored) if stored else ReadProgress()
        waiting = decode_rows(stored["waiting"]) if stored else NO_INTERACTIONS
        self._waiting, self._waiting_from = deque([waiting]), taken
        self.interactions_read = taken + len(waiting)  # of every input so far
        self.revision = 0
        self.new_input = NO_INTERACTIONS  # a continuation's first rows, until they are accepted
        self.held_back = NO_INTERACTIONS  # provisional rows, to be tracked after the last save
        # The progress before provisional rows, and how many they are.
        self._provisional: tuple[ReadProgress, int] | None = None
        if stored and (unfinished := stored.get("unfinished")):
            self._provisional = ReadProgress.decoded(unfinished), unfinished["rows"]

    @property
    def time_unit(self) -> str | None:
        """That of the last row read, if it is known."""
        tick = self._progress.last.scale.tick
        return next((unit for unit, seconds in SECONDS_IN.items() if seconds == tick), None)

    @property
    def has_provisional_rows(self) -> bool:
        return self._provisional is not None

    def reopen(self, batches: Iterator[Interactions], continues: bool) -> Iterator[Interactions]:
        """The part of a stream, with no self-loops, that has not been read before."""
        if not self._progress.interactions:
            return batches
        finished = self._provisional[0] if self._provisional else self._progress
        head, begins_alike = _peek(batches, finished.first or self._progress.first)
        batches = chain(head, batches)
        had_no_whole_line = not finished.interactions
        if begins_alike or (had_no_whole_line and not continues):
            self._take_back_provisional()
            return self._skip_read(batches)
        if not continues:
            raise self._other_input()
        self._provisional = None  # that input is over, so its last line was whole
        if head:
            self._check_follows(head[0])
            self.new_input = head[0]
        return batches

    def accept(self, read: Interactions, taken: int) -> Interactions:
        """Note the next rows of the input, and return what is to be tracked of them."""
        while self._waiting and self._waiting_from + len(self._waiting[0]) <= taken:
            self._waiting_from += len(self._waiting.popleft())
        if not read:
            return read
        before = ReadProgress(last=self._progress.last) if self.new_input else self._progress
        rows = self._on_time(read)
        self._progress, self.new_input = before.after(read, rows), NO_INTERACTIONS
        self._provisional = (before, len(rows)) if read.is_provisional else None
        self._waiting.append(rows)
        self.interactions_read += len(rows)
        self.revision += 1
        if read.is_provisional:
            self.held_back, rows = rows, NO_INTERACTIONS
        return rows

    def waiting(self, taken: int) -> Interactions:
        return concatenate(self._waiting)[taken - self._waiting_from :]

    def stored(self, taken: int) -> dict[str, Any]:
        stored = self._progress.encoded() | {"waiting": encode_rows(self.waiting(taken))}
        if self._provisional:
            stored["unfinished"] = self._provisional[0].encoded() | {"rows": self._provisional[1]}
        return stored

    def _take_back_provisional(self) -> None:
        if self._provisional:
            (self._progress, rows), self._provisional = self._provisional, None
            waiting = self._waiting.pop()
            self._waiting.append(waiting[: len(waiting) - rows])
            self.interactions_read -= rows
            self.revision += 1

    def _skip_read(self, batches: Iterator[Interactions]) -> Iterator[Interactions]:
        count, seen, rest = self._progress.interactions, NOTHING_YET, NO_INTERACTIONS
        left, has_told = count, False
        while left and (rows := next(batches, None)) is not None:
            if not has_told and (count > _NOTICEABLE_SKIP or not rows):
                log.info(f"Waiting to check the {count:,} interactions that were read before.")
                has_told = True
            seen, rest = extended(seen, rows[:left]), rows[left:]
            left -= len(rows[:left])
        if left or not agree(seen, self._progress.fingerprint, self._progress.first.scale):
            raise self._other_input()
        return chain([rest], batches)

    def _other_input(self) -> OtherInputError:
        return OtherInputError(
            f"{self._name} does not begin with the {self._progress.interactions:,} interactions "
            "that the checkpoint's run read."
        )

    def _check_follows(self, rows: Interactions) -> None:
        last = self._progress.last
        ticks = {last.scale.tick, rows.scale.tick} - {None}
        kinds = {(each.scale.is_date, each.undirected) for each in (last, rows)}
        if len(ticks) > 1 or len(kinds) > 1:
            raise InputError(
                f"{self._name} differs from the input before it in its kind of time, or in "
                "direction. Write and read them the same way."
            )
        if self._late_rows.policy == "error":
            self._on_time(rows)

    def _on_time(self, rows: Interactions) -> Interactions:
        """Each input is in order, so only the first rows of a continuation can be late."""
        last = self._progress.last
        if not last or rows.scale == NO_TIME_COLUMN or rows.time[0] >= last.time[0]:
            return rows
        cause = f"{self._name} begins before the checkpoint's input ended."
        peaks = running_peaks(rows.time, last.time[0])
        [rows] = self._late_rows.in_order(rows, peaks, lambda _: cause, "give later rows")
        return rows


def _peek(
    batches: Iterator[Interactions], opening: Interactions
) -> tuple[list[Interactions], bool]:
    """Read just enough to tell whether a stream begins with these rows, as far as it goes."""
    head: list[Interactions] = []
    for rows in filter(None, batches):
        head.append(rows)
        shared = concatenate(each[: len(opening)] for each in head)[: len(opening)]
        prints = extended(NOTHING_YET, shared), extended(NOTHING_YET, opening[: len(shared)])
        if not agree(*prints, opening.scale):
            return head, False
        if len(shared) == len(opening):
            break
    return head, bool(head)
