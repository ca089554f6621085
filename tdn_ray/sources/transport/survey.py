"""Comparing the files of a rotated log with the ledger, to find what is unread and what is lost.

A *part* is the log itself, or a file that rotation has made of it. The *current* part is the one
that the latest bytes came from. A *copy* is a file that holds only what another has, and so must
not be read. A file's *head* is its first HEAD_BYTES. Only an archive has a *stamp*, which
identifies it. A *gap* is the loss of rows that were never read. The *listing* is the status of each
file that the pattern of --rotated matches.

The *ledger* has a *reading* for each part: a short record of the bytes that have been read from its
top. For the current part it also has `read`, a fuller fingerprint of those bytes. A *plain run*
is one without --rotated, whose checkpoint knows of only one part.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tdn_ray.sources.transport.ledger import Ledger, Part, Reading, probe_file
from tdn_ray.sources.transport.log_files import (
    FileStatus,
    OpenPart,
    is_half_packed,
    named_source,
    rotated_files,
    status_of,
)
from tdn_ray.system.notices import InputError, log
from tdn_ray.system.prefix import HEAD_BYTES

_COPYING_NANOSECONDS = 60 * 10**9  # at most, from the end of a rotation's copy to the truncation


class Survey(NamedTuple):
    """The files of a log at one moment."""

    listing: set[FileStatus]  # all that the pattern matched
    rotated: list[Part]
    log_file: Part | None  # the log itself

    @property
    def parts(self) -> list[Part]:
        if self.log_file:
            return [*self.rotated, self.log_file]
        return self.rotated

    @property
    def waiting(self) -> list[Part]:
        """The rotated parts that have something unread."""
        return [part for part in self.rotated if part.has_unread]


class _Packing(NamedTuple):
    """An archive that is being made of a source, and so changes in all but its name and inode."""

    archive: Path
    inode: int
    source: FileStatus


class Surveyor:
    """Makes surveys, and brings the ledger up to date with each.

    Attributes:
        has_new_gap: whether a survey has given up the rest of the current part as lost. The
            caller clears it.
        emptied_at: when the log was seen to be emptied while it was the current part, by the
            filesystem's clock, in nanoseconds. The caller sets it, and the next survey clears it.
    """

    def __init__(
        self,
        path: Path,
        pattern: str,
        ledger: Ledger,
        opening_time: Callable[[bytes], float | None],
        may_have_gap: bool,
    ) -> None:
        """Survey the log at `path`, whose rotated parts match `pattern`.

        `opening_time` gives the time of the first rows in a file's head, or None. With
        `may_have_gap`, the first survey only warns if the current part is gone.
        """
        self._path = path
        self._pattern = pattern
        self._ledger = ledger
        self._opening_time = opening_time
        self._may_have_gap = may_have_gap
        self.has_new_gap = False
        self.emptied_at: int | None = None
        # The rest is from the last survey.
        self._parts: dict[FileStatus, Part] = {}
        self._unread_parts: list[Part] = []
        self._half_packed: set[_Packing] = set()

    def listing(self) -> set[FileStatus]:
        return rotated_files(self._pattern, self._path)

    def survey(self, open_file: OpenPart | None) -> Survey | None:
        """Find how much has been read of each of the log's files.

        `open_file` is the current part's file, if that is open. It may have been deleted. Returns
        None if files were renamed meanwhile, since one may then have been overlooked. Raises if
        rows have been lost, or cannot be told from those that were read.
        """
        survey = self._gather_parts()
        if _paths_and_inodes(self.listing()) != _paths_and_inodes(survey.listing):
            return None
        self._check_unread_parts_remain(survey)
        self._mark_what_is_read(survey, open_file)
        is_gone = not open_file and self._is_current_part_gone(survey)
        if is_gone:
            self._do_without_current_part(survey)
        if self._ledger.is_from_plain_run:
            self._pass_over_older_parts(survey)
        if is_gone:  # only now, since the step above compares other parts with the current one
            self._ledger.leave_part()
        self._may_have_gap = False  # --continues does not excuse a later loss
        self.emptied_at = None
        for part in survey.parts:
            self._check_is_not_altered(part)
            # Later surveys skip a settled part. A file that equals the current part is not settled,
            # since the current part may grow and leave that file as a mere copy of its start.
            part.is_settled = not part.has_unread and not self._ledger.is_current(part)
        self._unread_parts = [part for part in survey.parts if part.has_unread]
        return survey

    def _gather_parts(self) -> Survey:
        """Return a survey with a `Part` for each file, not yet compared with the ledger.

        Unfinished archives are left out. The parts are remembered, so that a file that is unchanged
        at the next survey keeps its `Part`.
        """
        # Look at the log before listing the others. Whatever rotation has taken from the log by
        # then is sure to be in the listing.
        log_file = None
        if log_status := status_of(self._path):
            log_file = Part(log_status)
        listing = self.listing()
        parts = {}
        half_packed = set()
        for status in sorted(listing):
            if status in self._parts:
                parts[status] = self._parts[status]
                continue
            if source := named_source(status.path):
                packing = _Packing(status.path, status.inode, source)
                # An archive may grow for minutes, and is not unpacked again each time.
                if packing in self._half_packed or is_half_packed(status, source):
                    half_packed.add(packing)
                    continue
            parts[status] = Part(status)
        self._parts = parts
        self._half_packed = half_packed
        return Survey(listing, list(parts.values()), log_file)

    def _check_unread_parts_remain(self, survey: Survey) -> None:
        """Raise if a part that had unread rows at the last survey is no longer in any file."""
        heads = [self._ledger.read.head, *(part.head for part in survey.parts)]
        for part in self._unread_parts:
            if part.status in self._parts:  # the file is unchanged
                continue
            if any(head.startswith(part.head) for head in heads):  # renamed, packed or being read
                continue
            raise InputError(
                f"The part of {self._path} that was in {part.path} has gone before it was read. "
                "Restore it, or widen --rotated. If you start again without it, its rows are "
                "left out."
            )

    def _mark_what_is_read(self, survey: Survey, open_file: OpenPart | None) -> None:
        """Set each part's `reading` and `has_unread`, and note any copies in the ledger."""
        ledger = self._ledger
        for part in survey.parts:
            if part.is_settled:
                continue
            if ledger.knows_archive(part):
                part.has_unread = False
                continue
            part.reading = ledger.longest_reading_in(part)
            part.has_unread = part.has_more_than(part.length_read)
            if part.stamp and part.reading and not part.has_unread:
                # The archive has been read in full. Its stamp saves unpacking it again.
                ledger.note_copy(part.reading, part.stamp)
        # A file that seems to have unread bytes may be only a copy of what has been read.
        for part in survey.waiting:
            if (
                self._is_known_copy(part)
                or self._is_copy_of_open_file(part, open_file)
                or self._is_copy_of_listed_file(part, survey)
            ):
                self._mark_as_copy(part)

    def _is_known_copy(self, part: Part) -> bool:
        """Return whether the ledger says that this file holds nothing unread."""
        for reading in self._ledger.with_head_of(part):
            if reading.is_copy:
                # The file is known to be longer than `length_read`, so a shorter copy cannot match.
                if reading.length > part.length_read and _holds_exactly(part, reading):
                    return True
            else:
                is_from_format_3 = reading.tail is None  # such checkpoints stored no tails
                if is_from_format_3 and _is_covered_by_old_reading(part, reading):
                    return True
        return False

    def _is_copy_of_listed_file(self, part: Part, survey: Survey) -> bool:
        """Return whether all of this file is within what has been read of another."""
        for other in survey.parts:
            if not other.head.startswith(part.head):
                continue
            # Only what has been read of `other` counts. This also rules out `part` itself.
            if other.has_unread and not part.fits_in(other.length_read):
                continue
            # Both begin alike. Check that `other` also has this file's last bytes, in their place.
            if other.probe_at(part.whole.length).tail == part.whole.tail:
                return True
        return False

    def _is_copy_of_open_file(self, part: Part, open_file: OpenPart | None) -> bool:
        """Return whether all of this file is within what has been read of the current part.

        The comparison is with the open file, since a deleted current part is not in the listing.
        """
        read = self._ledger.read
        if not open_file or open_file.is_packed:  # an open archive cannot be read again
            return False
        if not read.head.startswith(part.head) or not part.fits_in(read.length):
            return False
        return probe_file(open_file, part.whole.length).tail == part.whole.tail

    def _mark_as_copy(self, part: Part) -> None:
        self._ledger.note_copy(part.whole, part.stamp)
        part.has_unread = False

    def _is_current_part_gone(self, survey: Survey) -> bool:
        """Return whether no file holds all that has been read of the current part."""
        if not self._ledger.read.length:  # no part is current
            return False
        reading = self._ledger.current
        return not any(part.begins_with(reading) for part in survey.parts)

    def _do_without_current_part(self, survey: Survey) -> None:
        """Report that the current part is gone, and mark any copies of its start as read.

        Nothing is reported if the log was rotated by copying and truncating, which leaves just such
        a copy. Otherwise this raises, or only warns if a gap is allowed.
        """
        read = self._ledger.read
        copies = []  # the files that hold only the start of that part
        for part in survey.rotated:
            begins_alike = part.head and read.head.startswith(part.head)
            if begins_alike and part.whole.length < read.length:
                copies.append(part)
        for part in survey.parts:  # the part may not be gone, but rewritten
            if part not in copies:
                self._check_is_not_altered(part)
        if not any(map(self._was_made_for_truncation, copies)):
            self._report_gone(copies)
        for part in copies:
            self._mark_as_copy(part)

    def _was_made_for_truncation(self, copy: Part) -> bool:
        """Return whether this copy was made just before the log was seen to be emptied.

        Such a copy lacks only the rows that were written between the copying and the truncation.
        If no truncation was seen, the copy may just as well be an old one whose original is gone.
        """
        if self.emptied_at is None:
            return False
        return copy.status.modified > self.emptied_at - _COPYING_NANOSECONDS

    def _report_gone(self, copies: list[Part]) -> None:
        """Say that the current part is gone: in an error, or a warning if a gap is allowed."""
        cause = (
            f"The part of {self._path} that was being read is gone: no file that --rotated "
            f"{self._pattern} matches holds all that was read of it."
        )
        if copies:
            cause += f" {copies[0].path} is only a copy of its start."
        if not self._may_have_gap:
            raise InputError(
                f"{cause} Restore the part or widen the glob. To go on without any rows that it "
                "had left, pass --continues once."
            )
        log.warning(f"{cause} Going on without any rows that it had left.")
        self.has_new_gap = True

    def _check_is_not_altered(self, part: Part) -> None:
        """Raise if a file begins like a part that has been read, but lacks its later bytes."""
        # Less than a whole head is too little to show that the file is the same part.
        if not part.has_unread or len(part.head) < HEAD_BYTES:
            return
        if any(each.length > part.length_read for each in self._ledger.with_head_of(part)):
            raise InputError(
                f"{part.path} begins like a part of {self._path} that has been read, but has been "
                "cut short or rewritten. Restore it, or move it away and pass --continues once."
            )

    def _pass_over_older_parts(self, survey: Survey) -> None:
        """Go on from a plain run, by counting as read the parts older than the file it read."""
        for part in survey.waiting:
            if not part.reading and self._is_older_than_current_part(part, survey):
                self._ledger.note(part.whole._replace(stamp=part.stamp))
                part.has_unread = False
                log.info(f"Leaving out {part.path}, which is from before this run began.")
        self._ledger.is_from_plain_run = False

    def _is_older_than_current_part(self, part: Part, survey: Survey) -> bool:
        """Return whether a part comes before the current one.

        The times of their first rows decide, if both have any. Otherwise the files' modification
        times do. If no rotated file is the current part, every rotated part then counts as older.
        """
        current_opening = self._opening_time(self._ledger.read.head)
        opening = self._opening_time(part.head)
        if current_opening is not None and opening is not None:
            return opening < current_opening
        current_files = filter(self._ledger.is_current, survey.rotated)
        return all(part.status.modified < file.status.modified for file in current_files)


def _paths_and_inodes(files: set[FileStatus]) -> set[tuple[Path, int]]:
    return {(each.path, each.inode) for each in files}


def _holds_exactly(part: Part, reading: Reading) -> bool:
    """Return whether a file has a reading's length and tail. Their heads are known to match.

    A reading from an old checkpoint has no tail, so only its length is compared.
    """
    return part.whole.length == reading.length and reading.tail in (part.whole.tail, None)


def _is_covered_by_old_reading(part: Part, reading: Reading) -> bool:
    """Return whether a run that wrote checkpoints of format 3 was done with this file.

    `reading` comes from such a checkpoint, and the file is known to have the same head.
    """
    if reading.length < part.length_read:  # a longer reading has superseded this one
        return False
    # That run noted an archive that it skipped by a reading of just the head.
    if part.stamp and reading.length == HEAD_BYTES:
        return True
    # That run kept no note of long copies, so any file that is no longer than the reading counts.
    return not part.has_more_than(reading.length)
