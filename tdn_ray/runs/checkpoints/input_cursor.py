"""A run's place in its input, and finding that place again."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, concatenate, in_time_order
from tdn_ray.runs.checkpoints.continuation import Continuation
from tdn_ray.runs.checkpoints.fingerprint import NOTHING_YET, Fingerprint, agree, extended
from tdn_ray.runs.checkpoints.format import decode_rows, encode_rows
from tdn_ray.runs.checkpoints.read_progress import ReadProgress
from tdn_ray.sources.reading.live_order import OrderState
from tdn_ray.sources.reading.reader import Reader
from tdn_ray.system.notices import InputError, log

_NOTICEABLE_SKIP = 1_000_000  # interactions


class OtherInputError(InputError):
    """The input does not begin as the checkpoint's did. The message is the cause alone."""


class InputCursor:
    """It keeps the rows that have been read and not yet taken, so no input need give them twice.

    Provisional rows are among them: an unended last line, and rows that the reader still held. No
    checkpoint has taken those. If the same input comes again, they are read anew.
    """

    def __init__(self, stored: dict[str, Any] | None, taken: int, reader: Reader) -> None:
        self._reader, self._name = reader, reader.input.name
        self._progress = ReadProgress.decoded(stored) if stored else ReadProgress()
        waiting, carried = (_rows_in(stored, name) for name in ("waiting", "carried"))
        self._waiting, self._waiting_from = deque([waiting]), taken
        self._continuation = Continuation(reader, carried)
        self.revision = 0
        self.new_input = NO_INTERACTIONS  # a continuation's first rows, until they are accepted
        self._order = OrderState()  # the reader's, after the last rows accepted
        # The progress before provisional rows, and how many they are.
        self._provisional: tuple[ReadProgress, int] | None = None
        if stored and (unfinished := stored.get("unfinished")):
            self._provisional = ReadProgress.decoded(unfinished), unfinished["rows"]
        self.read_before = self.interactions_read  # by the runs before this one

    @property
    def progress(self) -> ReadProgress:
        return self._progress

    @property
    def interactions_read(self) -> int:
        """Of every input so far."""
        others = len(self._continuation.carried) + len(self._held_by_reader())
        return self._waiting_from + sum(map(len, self._waiting)) + others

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
            return self.reopen_after(0, NOTHING_YET, batches)
        if not continues:
            raise self._other_input()
        if head:
            self._go_on_with(head[0])
        return batches

    def reopen_after(
        self, count: int, fingerprint: Fingerprint, batches: Iterator[Interactions]
    ) -> Iterator[Interactions]:
        """`reopen`, for the same input as before, less its first `count` interactions."""
        if self._provisional:
            self._progress = self._provisional[0]
            self._take_out_provisional()
        return self._skip_read(batches, self._progress.interactions - count, fingerprint)

    def accept(self, read: Interactions, taken: int) -> Interactions:
        """Note the next rows of the input, and return what is to be tracked of them."""
        while self._waiting and self._waiting_from + len(self._waiting[0]) <= taken:
            self._waiting_from += len(self._waiting.popleft())
        self.revision += bool(read) or self._order is not self._reader.order
        self._order = self._reader.order
        if not read:
            return read
        before = ReadProgress(last=self._progress.last) if self.new_input else self._progress
        rows = self._continuation.on_time(read, self._progress.last)
        if not read.is_provisional:
            rows = self._continuation.with_carried(rows)
        self._progress, self.new_input = before.after(read, rows), NO_INTERACTIONS
        self._provisional = (before, len(rows)) if read.is_provisional else None
        self._waiting.append(rows)
        return NO_INTERACTIONS if read.is_provisional else rows

    def waiting(self, taken: int) -> Interactions:
        """Less any provisional rows."""
        rows = concatenate(self._waiting)[taken - self._waiting_from :]
        return rows[: len(rows) - self._provisional[1]] if self._provisional else rows

    def held_back(self) -> Interactions:
        """What is to be tracked after the last save, because more input could change it."""
        carried, provisional = self._continuation.carried, self._provisional_rows()
        return in_time_order([carried, provisional]) if carried else provisional

    def stored(self, taken: int) -> dict[str, Any]:
        progress, provisional = self._progress, self._provisional
        waiting = concatenate([self.waiting(taken), self._provisional_rows()])
        if held := self._held_by_reader():  # a pipe cannot give them again
            progress, provisional = progress.after(held, held), (progress, len(held))
            waiting = concatenate([waiting, held])
        stored = progress.encoded() | {"waiting": encode_rows(waiting), "was_stopped": bool(held)}
        if provisional:
            stored["unfinished"] = provisional[0].encoded() | {"rows": provisional[1]}
        if carried := self._continuation.carried:
            stored["carried"] = encode_rows(carried)
        return stored

    def _held_by_reader(self) -> Interactions:
        if self._provisional or self.new_input:
            return NO_INTERACTIONS
        return self._reader.held_rows(self._order).without_self_loops()

    def _provisional_rows(self) -> Interactions:
        count = self._provisional[1] if self._provisional else 0
        return self._waiting[-1][-count:] if count else NO_INTERACTIONS

    def _take_out_provisional(self) -> Interactions:
        if rows := self._provisional_rows():
            self._waiting.append(self._waiting.pop()[: -len(rows)])
        self._provisional, self.revision = None, self.revision + 1
        return rows

    def _go_on_with(self, opening: Interactions) -> None:
        """The last input is over, so its provisional rows will not change."""
        continuation, last = self._continuation, self._progress.last
        continuation.check_follows(opening, last)
        if self._provisional:
            last = self._provisional[0].last
            held = continuation.without_leaps(self._take_out_provisional(), opening)
            continuation.carried = in_time_order([continuation.carried, held])
        if continuation.carried and not self._reader.options.delay:
            self._waiting.append(continuation.carried)
            last, continuation.carried = continuation.carried[-1:], NO_INTERACTIONS
        if self._reader.late_rows.policy == "error":
            continuation.on_time(opening, last)
        self._progress, self.new_input = self._progress._replace(last=last), opening

    def _skip_read(
        self, batches: Iterator[Interactions], count: int, seen: Fingerprint
    ) -> Iterator[Interactions]:
        left, has_told, rest = count, False, NO_INTERACTIONS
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


def _rows_in(stored: dict[str, Any] | None, name: str) -> Interactions:
    return decode_rows(stored[name]) if stored and name in stored else NO_INTERACTIONS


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
