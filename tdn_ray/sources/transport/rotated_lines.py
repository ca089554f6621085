"""Joining the parts of a rotated log into one text, without their repeated headers.

A *part* is the log itself, or a file that rotation has made of it. A table's *preamble* is the
lines above its first row, such as a header. An *unended* line is a part's last, if it lacks its
line end.
"""

from collections.abc import Iterator

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.table import Table
from tdn_ray.sources.transport.archives import FilePosition
from tdn_ray.sources.transport.decoding import Decoder, Lines
from tdn_ray.sources.transport.rotated_log import RotatedLog
from tdn_ray.system.notices import InputError


class RotatedLines:
    """Gives the lines of a log's parts, and names the right part in any bad row's message.

    Attributes:
        table: the table that these lines hold, by which rows are told from headers. The caller
            sets it once the first lines have been read.
    """

    table: Table | None = None

    def __init__(self, log: RotatedLog, decoder: Decoder, bad_rows: BadRows) -> None:
        self._log = log
        self._decoder = decoder
        self._bad_rows = bad_rows
        self._unended_text = ""  # the last line of the part before, if it had no line end
        self._unended_line_number = 0

    @property
    def position(self) -> FilePosition | None:
        """The place after the lines so far, or None while an earlier part's last line waits."""
        return None if self._unended_text else self._log.position

    @property
    def is_caught_up(self) -> bool:
        return self._log.is_caught_up

    def __iter__(self) -> Iterator[Lines]:
        """Yield the lines as they come. A `Lines` with no text says that there are none for now."""
        for buffer in self._log.buffers():
            if buffer.follows_gap:
                self._drop_unended_line()
            if buffer.first_line:  # it is given only when the bytes are from another part
                self._turn_to_part(buffer.first_line)
            # While an unended line waits, messages must still name the part that it is from.
            if not self._unended_text:
                self._bad_rows.name = self._log.name
            lines = self._decoder.decode(buffer.data)
            is_idle = not buffer.data
            if lines.text and self._unended_text:
                yield from self._with_unended_line(lines)
            elif lines.text or is_idle:
                yield self._without_header(lines)

    def _drop_unended_line(self) -> None:
        """Forget the start of a line whose rest has been lost along with its part."""
        self._decoder.drop_unended_line()
        self._unended_text = ""

    def _turn_to_part(self, first_line: int) -> None:
        """Go on at this line of another part, and keep any unended line of the part before."""
        unended, line_number = self._decoder.turn_to_file(first_line)
        self._unended_text += unended
        self._unended_line_number = line_number

    def _with_unended_line(self, lines: Lines) -> Iterator[Lines]:
        """Yield the last line of the part before, and then these first lines of the next.

        Rotation may have cut that line in two, or the line may just lack its line end. It is
        joined to the next line if the two make one whole row, or if there is no table to ask yet.
        """
        first, rest = lines.text.split("\n", 1)
        last = self._unended_text
        if not self.table or self.table.is_whole_row(last + first):
            last += first
            lines = Lines(rest, lines.first + 1)
        yield self._decoder.checked(last + "\n", self._unended_line_number)
        self._unended_text = ""
        self._bad_rows.name = self._log.name
        yield self._without_header(lines)

    def _without_header(self, lines: Lines) -> Lines:
        """Blank any lines at the top of a part that repeat the table's preamble.

        Raises if the part has a header with other columns.
        """
        if not self.table:
            return lines
        # Count how many of `lines` may be in the preamble. Each part's lines are numbered from 1.
        header_lines_left = len(self.table.preamble) + 1 - lines.first
        if header_lines_left <= 0:
            return lines
        *opening, rest = lines.text.split("\n", header_lines_left)
        for index, line in enumerate(opening):
            if line in self.table.preamble:
                opening[index] = ""
            elif self.table.is_other_header(line):
                raise InputError(
                    f"{self._bad_rows.name} has other columns than the part of the log before it. "
                    "Go on from it with --continues and without --rotated."
                )
        return Lines("\n".join([*opening, rest]), lines.first)
