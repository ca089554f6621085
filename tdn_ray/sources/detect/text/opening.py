"""Opens a text as a table, in the format that its first lines show.

The *body* is all the lines, as they arrive. The *opening* is the text that is taken from the start
of the body to be looked at, and is put back afterwards. The *head* is the part of the opening by
which the format is told: any comments at the top, and then the sample of `SAMPLE_ROWS` lines.

A *live* input, such as a pipe, can be read only once. It is *idle* when it has nothing for now,
and the body then yields `IDLE`, which has no text.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.detect.text.layout import LayoutFinder
from tdn_ray.sources.detect.text.other_formats import OtherFormatError
from tdn_ray.sources.formats import objects
from tdn_ray.sources.formats.delimited import DelimitedText
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import SAMPLE_ROWS, Table
from tdn_ray.sources.transport.archives import FilePosition
from tdn_ray.sources.transport.decoding import IDLE, DecoderState, Lines
from tdn_ray.sources.values.shapes import is_time, mostly
from tdn_ray.system.notices import InputError

_MOST_LINES = 10 * SAMPLE_ROWS  # the most that are looked at. Many may be comments.
MOST_SAMPLE_CHARACTERS = 1 << 22
# A line that is in quotes from end to end, with a delimiter inside.
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*[,;|\t](?:[^"]|"")*"')


class TextPosition(NamedTuple):
    """A place in a text from which a later run can go on reading."""

    file: FilePosition
    decoder: DecoderState
    head: str  # the lines by which the format was told, so that it is told alike again


class TextInput:
    """Makes a table of a text's lines. It keeps the `head`, which a checkpoint stores."""

    def __init__(
        self,
        options: ReadOptions,
        layout_of: LayoutFinder,
        bad_rows: BadRows,
        is_live: bool,
        has_messages: bool = False,
    ) -> None:
        """`layout_of` finds the delimiter, the header and the first row in a head's lines.

        If it `has_messages`, each line is one, so no quoted field goes on in the next line.
        """
        self._has_messages = has_messages
        self.head = ""
        self._options = options
        self._layout_of = layout_of
        self._bad_rows = bad_rows
        self._is_live = is_live

    def table(
        self,
        body: Iterator[Lines],
        head: str | None,
        *,
        delimiter: str | None = None,
        quote: str | None = None,
    ) -> Table:
        """Return the table that the body holds, and keep its head in `self.head`.

        Give the `head` from an earlier run, if the body does not start at the top of the text. A
        `delimiter` or a `quote` takes the place of the option of that name.
        """
        opening = ""  # the text that has been taken from the body, and must be put back
        if not head:
            opening, body = self._take_opening(body)
        lines = _head_lines(head or opening)
        self.head = "".join(f"{line}\n" for line in lines)

        if line_format := objects.line_format_of(lines, self._bad_rows.name):
            body = itertools.chain([Lines(opening, first=1)], body)
            return objects.ObjectLines(line_format, lines, body, self._bad_rows, self._options)
        options = replace(
            self._options,
            delimiter=delimiter or self._options.delimiter,
            quote=quote or self._options.quote,
        )
        return self._delimited_table(lines, opening, body, options)

    def _delimited_table(
        self, lines: list[str], opening: str, body: Iterator[Lines], options: ReadOptions
    ) -> Table:
        """Return the table that the head's `lines` show, with the rows of the opening and body."""
        try:
            layout = self._layout_of(lines, options)
        except OtherFormatError as error:
            raise InputError(f"{self._bad_rows.name} {error}") from None
        if opening:  # put it back before the body, less the lines above the first row
            from_first_row = opening.split("\n", layout.start)[-1]
            body = itertools.chain([Lines(from_first_row, first=layout.start + 1)], body)
        table = DelimitedText(
            layout, lines[: layout.start], body, self._bad_rows, self._is_live, self._has_messages
        )
        table.has_quoted_lines = mostly(
            bool(_QUOTED_LINE.fullmatch(line)) for line in lines[layout.start :] if line
        )
        return table

    def _take_opening(self, body: Iterator[Lines]) -> tuple[str, Iterator[Lines]]:
        """Take enough text from the body to tell the format by. Return that text, and the rest.

        If this stops because the input is idle, the rest begins with `IDLE`, so that whoever reads
        the rest learns of the pause too.
        """
        text = ""
        for lines in body:
            text += lines.text
            whole_lines = _first_lines(text)
            if len(whole_lines) >= _MOST_LINES or len(text) > MOST_SAMPLE_CHARACTERS:
                break
            if self._bad_rows.must_stop:  # a bad line may never end, so do not wait for it
                break
            is_idle = not lines.text
            if is_idle and self.shows_format(whole_lines):  # more may be long in coming
                return text, itertools.chain([IDLE], body)
        return text, body

    def shows_format(self, head: list[str]) -> bool:
        """Return whether these few lines are enough to tell the format by.

        For a table, one line is enough if it is surely a row, and not a header.
        """
        if objects.is_json(head, self._bad_rows.name):
            return True
        try:
            layout = self._layout_of(head, self._options)
        except OtherFormatError:  # that is enough to refuse the text
            return True
        may_be_header = len(layout.rows) == 1 and not layout.names and self._options.header is None
        should_have_time = layout.width > 2 and self._options.time != "none"
        if may_be_header and should_have_time:  # a lone line is a sure row only if it has a time
            return any(map(is_time, layout.rows[0]))
        return any(len(row) == layout.width for row in layout.rows)


def _first_lines(text: str) -> list[str]:
    """Return the whole lines at the start of a text."""
    return text.split("\n", _MOST_LINES)[:-1]


def _head_lines(text: str) -> list[str]:
    """Return the comments and blank lines at the start of a text, and `SAMPLE_ROWS` lines more."""
    lines = _first_lines(text)
    comments = list(itertools.takewhile(lambda line: line[:1] in ("#", "%", ""), lines))
    return lines[: len(comments) + SAMPLE_ROWS]
