"""A text as a table: telling its format from its first lines, and keeping our place in it."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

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

_MOST_SAMPLE_CHARACTERS = 1 << 22
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*[,;|\t](?:[^"]|"")*"')


class TextPosition(NamedTuple):
    file: FilePosition
    decoder: DecoderState
    head: str  # the lines by which the format was told, so that it is told alike again


class TextInput:
    def __init__(
        self, options: ReadOptions, layout_of: LayoutFinder, bad_rows: BadRows, is_live: bool
    ) -> None:
        self._options, self._layout_of = options, layout_of
        self._bad_rows, self._is_live = bad_rows, is_live
        self.head = ""

    def table(self, body: Iterator[Lines], head: str | None, **dialect: Any) -> Table:
        """Give the `head` of an earlier reading, if these lines do not start at the top."""
        text, body = ("", body) if head else self._opening(body)
        lines, name = _first_lines(head or text), self._bad_rows.name
        comments = sum(1 for _ in itertools.takewhile(lambda line: line[:1] in "#%", lines))
        lines = lines[: comments + SAMPLE_ROWS]
        self.head = "".join(f"{line}\n" for line in lines)
        if line_format := objects.line_format_of(lines, name):
            body = itertools.chain([Lines(text, 1)], body)
            return objects.ObjectLines(line_format, lines, body, self._bad_rows, self._options)
        options = replace(self._options, **dialect)
        try:
            layout = self._layout_of(lines, options)
        except OtherFormatError as error:
            raise InputError(f"{name} {error}") from None
        if text:
            first = Lines(text.split("\n", layout.start)[-1], layout.start + 1)
            body = itertools.chain([first], body)
        table = DelimitedText(layout, lines[: layout.start], body, self._bad_rows, self._is_live)
        table.has_quoted_lines = mostly(
            bool(_QUOTED_LINE.fullmatch(line)) for line in lines[layout.start :] if line
        )
        return table

    def _opening(self, body: Iterator[Lines]) -> tuple[str, Iterator[Lines]]:
        """Enough text to tell the format by, and the lines after it."""
        text = ""
        for lines in body:
            text += lines.text
            head = _first_lines(text)
            if len(head) >= 10 * SAMPLE_ROWS or len(text) > _MOST_SAMPLE_CHARACTERS:
                break
            if self._bad_rows.must_stop:  # the line at fault may be endless
                break
            if not lines.text and self._shows_a_row(head):
                return text, itertools.chain([IDLE], body)
        return text, body

    def _shows_a_row(self, head: list[str]) -> bool:
        """A live input must not wait for a sample, but a lone line of words may be a header."""
        if objects.is_json(head, self._bad_rows.name):
            return True
        try:
            layout = self._layout_of(head, self._options)
        except OtherFormatError:
            return True
        may_be_header = len(layout.rows) == 1 and not layout.names and self._options.header is None
        if may_be_header and layout.width > 2 and self._options.time != "none":
            return any(map(is_time, layout.rows[0]))
        return any(len(row) == layout.width for row in layout.rows)


def _first_lines(text: str) -> list[str]:
    return text.split("\n", 10 * SAMPLE_ROWS)[:-1]
