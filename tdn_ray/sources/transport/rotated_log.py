"""Following a log across renaming, compression and copy-truncate, even those that we did not see.

A *part* is the log itself, or a file that rotation has made of it. The *current* part is the one
that the latest bytes came from. A file's *head* is its first HEAD_BYTES. Anything named `read` is a
`Prefix`: a fingerprint of the bytes that have been read from the top of a part.

A file is known by its content, and never by its name. The `Ledger` says how much has been read of
each part. Whenever the files change, the `Surveyor` compares them with the ledger, which gives a
*survey*. We then read the earliest part that has more, and come to the log itself last.

A rotated part is *waiting* if it has unread bytes. A *gap* is the loss of bytes that were never
read. A log is *young* while less than a head of it has been read. So few bytes may also begin the
next log, so they cannot show whether the file has been emptied and written again.
"""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from tdn_ray.sources.transport.archives import BUFFER_BYTES, FilePosition
from tdn_ray.sources.transport.arriving import IDLE_SECONDS, POLL_SECONDS
from tdn_ray.sources.transport.ledger import Ledger, Part
from tdn_ray.sources.transport.log_files import FileStatus, OpenPart, status_of
from tdn_ray.sources.transport.survey import Survey, Surveyor
from tdn_ray.system.notices import InputError, log
from tdn_ray.system.prefix import HEAD_BYTES, Prefix

PATIENCE_SECONDS = 5  # for a rotation that is under way, before a fault is taken to be real
# How long to wait for more bytes in a file that has been renamed. A writer goes on with such a file
# until it is told of the new one.
GRACE_SECONDS = 1
_RETRY_SECONDS = 10 * POLL_SECONDS  # between two tries while there seems to be a fault
_CACHED_OPENING_TIMES = 4096


class LogBuffer(NamedTuple):
    """Some bytes of a rotated log."""

    data: bytes = b""  # empty if there is nothing for now
    first_line: int | None = None  # their first line's number, given only on a change of part
    follows_gap: bool = False  # whether what came just before them is lost


class RotatedLog:
    """Gives each byte of a log's parts once, or raises an `InputError` that says why it cannot."""

    def __init__(
        self,
        path: Path,
        pattern: str,
        start: FilePosition | None,
        opening_time: Callable[[bytes], float | None],
        may_have_gap: bool,
    ) -> None:
        """Follow the log at `path`, whose rotated parts match `pattern`, from its top or `start`.

        `opening_time` gives the time of the first rows in some bytes, if it can. If the log
        `may_have_gap`, reading goes on even if the part that `start` is in has gone.
        """
        self._path = path
        self._opening_time = lru_cache(_CACHED_OPENING_TIMES)(opening_time)
        self._ledger = Ledger(start)
        self._surveyor = Surveyor(path, pattern, self._ledger, self._opening_time, may_have_gap)
        # The current part stays open until another has bytes, since a writer may go on with a
        # file that has been deleted.
        self._file: OpenPart | None = None
        self.name = str(path)  # of the file that the last buffer came from
        self.is_caught_up = False  # whether an empty buffer meant that no part has any more

    @property
    def position(self) -> FilePosition:
        return self._ledger.position

    def buffers(self) -> Iterator[LogBuffer]:
        """Yield the bytes as they come, and an empty buffer after each part and when idle.

        A rotation that is under way can look like a fault. So an error is raised only once it has
        lasted for `PATIENCE_SECONDS` with no change in the files.
        """
        if not self._path.exists():
            log.info(f"Waiting for {self._path} to appear.")
        # The files as they were at the latest error, or None if the last try had no error.
        files_at_fault: set[FileStatus] | None = None
        deadline = 0.0  # for that error to go away
        try:
            while True:
                try:
                    yield from self._read_on()
                    files_at_fault = None
                except InputError:
                    files = self._surveyor.listing()
                    if files != files_at_fault:
                        files_at_fault = files
                        deadline = time.monotonic() + PATIENCE_SECONDS
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(_RETRY_SECONDS)
                yield self._record_buffer(b"")
        finally:
            self._replace_open_file(None)

    def _read_on(self) -> Iterator[LogBuffer]:
        """Read one file for as long as it is the right one, or wait for any to change."""
        self._close_if_truncated()
        survey = self._surveyor.survey(self._file)
        if not survey:  # files were renamed meanwhile. The caller tries again.
            return
        if self._close_if_truncated():  # the survey relied on the open file, so it is void
            return
        part = None  # the part to turn to. None means staying with the open file, if any.
        if not self._moved_file_has_unread():  # such bytes must be read first
            part = self._next_part(survey)
        if part:
            has_entered = yield from self._enter(part, survey)
            if not has_entered:
                return
        is_log_next = part is not None and part is survey.log_file
        has_unread = part is not None and part.has_unread
        if is_log_next:
            yield from self._follow(survey)
        elif has_unread or self._moved_file_has_unread():
            yield from self._read_to_end()
        else:
            yield from self._wait_for_change(survey)

    def _close_if_truncated(self) -> bool:
        """Close the open file if it no longer holds what was read. Return whether it was closed.

        If that file is the log itself, the surveyor is told when it was emptied.
        """
        file = self._file
        if not file or file.still_has(self._ledger.read):
            return False
        if file.is_at(self._path):
            self._surveyor.emptied_at = file.modified
        self._replace_open_file(None)
        return True

    def _moved_file_has_unread(self) -> bool:
        """Return whether the open file has lost the log's name, and has unread bytes.

        If the file has been deleted, those bytes may be nowhere else.
        """
        file = self._file
        if not file or file.is_at(self._path):
            return False
        return file.has_grown_past(self._ledger.read)

    def _next_part(self, survey: Survey) -> Part | None:
        """Choose the part to read next: the earliest that is waiting, or else the log.

        None means that there is no reason to open a file.
        """
        ledger = self._ledger
        log_file = survey.log_file
        is_log_current = log_file is not None and ledger.is_current(log_file)
        waiting = survey.waiting
        if _ends_in_mid_line(ledger.read):
            # The rows of another part must not split the line, so stay with the current part.
            continuing = [part for part in waiting if ledger.is_current(part)]
            if continuing:
                waiting = continuing
            elif is_log_current:
                waiting = []
        if waiting:
            return self._earliest(waiting)
        if log_file and (log_file.has_unread or is_log_current):
            return log_file
        # The writer has not begun a new log, so it may still be adding to the old one. That file
        # must be open for us to notice.
        if self._file:
            return None
        for part in survey.rotated:
            is_archive = bool(part.stamp)
            if not is_archive and ledger.is_current(part):
                return part
        return None

    def _earliest(self, parts: list[Part]) -> Part:
        """Choose the part to read first. Names are no guide, since they may count up or down.

        The candidates are the part whose first rows have the earliest time, and all the parts whose
        rows show no time. The candidate that has been read furthest wins, or in a tie the oldest.
        """
        if len(parts) == 1:
            return parts[0]
        candidates = [part for part in parts if self._opening_time(part.head) is None]
        timed = [part for part in parts if self._opening_time(part.head) is not None]
        if timed:
            timed.sort(key=lambda part: (self._opening_time(part.head), part.status.modified))
            candidates.append(timed[0])
        return min(candidates, key=lambda part: (-part.length_read, part.status.modified))

    def _enter(self, part: Part, survey: Survey) -> Generator[LogBuffer, None, bool]:
        """Make a part the open and current one, and yield its first unread bytes.

        Returns whether that was done. It is not, and nothing changes, if the survey has turned out
        to be stale. Raises if the file is no longer as the survey or the ledger says.
        """
        ledger = self._ledger
        is_current = ledger.is_current(part)
        with ExitStack() as close_unless_kept:
            file = part.open()
            close_unless_kept.callback(file.close)
            if is_current and file.surely_begins_with(ledger.read):
                read = ledger.read
                lines_read = 0  # not needed, since the part's lines are being counted already
            else:
                read, lines_read = _skip(file, part.length_read)
            data = file.read_at(read.length) if part.has_unread else b""
            # If a young log has been copied and emptied since the survey, only the copy shows it.
            is_young_log = part is survey.log_file and read.length < HEAD_BYTES
            if is_young_log and self._have_files_changed(survey):
                return False
            has_lost_unread = part.has_unread and not data
            if not file.still_has(read) or has_lost_unread:
                raise part.changed()
            if is_current:
                _check_is_not_rewritten(part, read, ledger.read)
            else:
                _check_line_is_whole(part, read, data)
            close_unless_kept.pop_all()
        self._replace_open_file(file)
        self.name = str(part.path)
        if not is_current:
            ledger.make_current(part.reading, read)
            yield self._record_buffer(data, first_line=lines_read + 1)
        elif data:
            yield self._record_buffer(data)
        return True

    def _read_to_end(self) -> Iterator[LogBuffer]:
        """Read the open file, which is not the log, to its end."""
        file = self._file
        ledger = self._ledger
        assert file
        try:
            while data := file.read_at(ledger.read.length):
                if not file.still_has(ledger.read):  # it was truncated, so a new survey is needed
                    return
                yield self._record_buffer(data)
        except InputError:
            # An archive that is still being written must be opened anew.
            self._replace_open_file(None)
            raise
        if file.is_packed:  # note its stamp, so that no survey has to unpack it again
            ledger.note_copy(ledger.current, file.stamp)

    def _follow(self, survey: Survey) -> Iterator[LogBuffer]:
        """Read the log as it grows, until it has been rotated or the other files change.

        If rotated parts are waiting, it is read only until it stands at the end of a line.
        """
        file = self._file
        ledger = self._ledger
        assert file
        has_parts_waiting = bool(survey.waiting)
        last_in_use = time.monotonic()  # when the file last had the log's name, or gave bytes
        next_empty_buffer = last_in_use  # when one is due, if no bytes come
        next_listing = last_in_use + IDLE_SECONDS  # when to look at the other files again
        while not has_parts_waiting or _ends_in_mid_line(ledger.read):
            now = time.monotonic()
            is_the_log = file.is_at(self._path)
            data = file.read_at(ledger.read.length)
            if not file.still_has(ledger.read):  # it was truncated, so `data` is not to be trusted
                return
            # If a young log has been copied and emptied, only the new copy shows it.
            is_young = bool(data) and ledger.read.length < HEAD_BYTES
            if is_the_log and (is_young or now >= next_listing):
                if self._have_files_changed(survey):
                    return
                next_listing = now + IDLE_SECONDS
            if data or is_the_log:
                last_in_use = now
            elif now > last_in_use + GRACE_SECONDS:  # it was renamed, and its writer has left it
                return
            if data:
                next_empty_buffer = now  # so one is yielded as soon as the bytes run out
                yield self._record_buffer(data)
            elif now >= next_empty_buffer:
                next_empty_buffer = now + IDLE_SECONDS
                is_only_part = is_the_log and not has_parts_waiting
                is_caught_up = is_only_part and not self._have_files_changed(survey)
                yield self._record_buffer(b"", is_caught_up=is_caught_up)
            else:
                time.sleep(POLL_SECONDS)

    def _wait_for_change(self, survey: Survey) -> Iterator[LogBuffer]:
        """Wait until any file changes, and yield an empty buffer every `IDLE_SECONDS` meanwhile.

        This is for when the log is empty or missing, and no other file has anything unread.
        """
        log_status = survey.log_file.status if survey.log_file else None
        next_listing = time.monotonic()
        while status_of(self._path) == log_status and not self._moved_file_has_unread():
            if time.monotonic() < next_listing:
                time.sleep(POLL_SECONDS)
                continue
            if self._have_files_changed(survey):
                return
            next_listing = time.monotonic() + IDLE_SECONDS
            yield self._record_buffer(b"", is_caught_up=True)

    def _have_files_changed(self, survey: Survey) -> bool:
        """Return whether the rotated files differ from those of this survey."""
        return self._surveyor.listing() != survey.listing

    def _record_buffer(
        self, data: bytes, first_line: int | None = None, is_caught_up: bool = False
    ) -> LogBuffer:
        """Add these bytes to the ledger, and return the buffer in which to yield them.

        It also sets `is_caught_up`, and moves any news of a gap from the surveyor to the buffer.
        """
        if data:
            self._ledger.read = self._ledger.read.after(data)
        self.is_caught_up = is_caught_up
        follows_gap = self._surveyor.has_new_gap
        self._surveyor.has_new_gap = False
        return LogBuffer(data, first_line, follows_gap)

    def _replace_open_file(self, file: OpenPart | None) -> None:
        """Close the open file, and keep this one in its place."""
        if self._file:
            self._file.close()
        self._file = file


def _skip(file: OpenPart, length: int) -> tuple[Prefix, int]:
    """Go through a file's first `length` bytes. Return their fingerprint and line feed count."""
    read = Prefix()
    lines = 0
    while data := file.read_at(read.length, min(BUFFER_BYTES, length - read.length)):
        read = read.after(data)
        lines += data.count(b"\n")
    return read, lines


def _ends_in_mid_line(read: Prefix) -> bool:
    tail = read.tail.rstrip(b"\0")  # in UTF-16, a zero may follow the line feed
    return bool(tail) and not tail.endswith((b"\n", b"\r"))


def _check_is_not_rewritten(part: Part, found: Prefix, read_before: Prefix) -> None:
    if found != read_before:
        raise InputError(
            f"{part.path} has been rewritten, and is no longer what was read. Restore it, "
            "or move it away and pass --continues once."
        )


def _check_line_is_whole(part: Part, read: Prefix, data: bytes) -> None:
    """Refuse to return to a part that we left in mid-line, if its new `data` continues that line.

    The start of the line has been taken as a row already.
    """
    if _ends_in_mid_line(read) and not data.lstrip(b"\0").startswith((b"\n", b"\r")):
        raise InputError(
            f"{part.path} ended in the middle of a line, and the rest of that line came after the "
            "run had gone on to the next part. Start again with a new --checkpoint folder. To go "
            "on without the part's last rows, move it away."
        )
