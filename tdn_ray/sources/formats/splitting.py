"""Splits the lines of a delimited text into fields: by Arrow, or with quotes by the csv module.

A *record* is a line, or several lines if a quoted field runs over them. It may turn out to be a
row, a comment or a blank. Its *place* is the number of its first line.

A *stray* quote is one that is just text. If it were taken to open a field, it would swallow the
rows after it. So a quote is judged stray if the lines after it look like rows. To read a line
*unquoted* is to take all its quotes as text. A *doubt* is a note that a record can be read in two
ways. An input is *live* if its rows are used as they arrive. The *sample* is a table's first rows.
"""

import csv
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.formats.dialect import COMMENT_MARKS, Layout, ends_in_open_quote
from tdn_ray.sources.options import WHITESPACE
from tdn_ray.sources.transport.decoding import IDLE, LONGEST_LINE, Lines
from tdn_ray.sources.values.shapes import is_missing, is_time, mostly

_SPACES = " \t\r\v\f\x1c\x1d\x1e\x1f"  # those of ASCII that a line may have
_ROWS_TO_SHOW_STRAY = 3  # so many rows after an open quote show that it is stray
_UNCLOSED = (
    "a quote opens and is never closed. Close it, or double it inside a quoted field. If quotes "
    "are just text here, give --quote none."
)
_ESCAPED = (
    "a quote has a backslash before it. If that is how quotes are written here, give --quote "
    "'\\\"'."
)
_TWO_WAYS = (
    "a quote may open a field of several lines, or those lines may be rows. If they are one field, "
    "give --quote '\"'. If quotes are just text here, give --quote none."
)


class SplitLines(NamedTuple):
    """Some lines, as records of fields."""

    records: pa.ListArray
    places: Array
    opens_with_quote: Array  # for each record
    has_quotes: bool
    # These are False if a search of the whole text found none, which saves checking each field.
    may_have_spaces: bool = True
    may_have_comments: bool = True


class RowShape:
    """Tells whether a line looks like one of a table's rows, by its width and by its time."""

    def __init__(self, layout: Layout, sample: list[list[str]]) -> None:
        self._dialect = layout.dialect
        self._width = layout.width
        self._is_ragged = layout.is_ragged
        self._sample = sample

    @cached_property
    def time_columns(self) -> list[int]:
        """The columns that hold numbers or dates."""
        columns = zip(*self._sample, strict=True)
        return [column for column, cells in enumerate(columns) if mostly(map(is_time, cells))]

    def fits(self, fields: list[str], allows_missing: bool = False) -> bool:
        """Return whether these fields look like a row's.

        There must be the right number of them, and the last of the `time_columns`, if there are
        any, must hold a time. With `allows_missing`, the last of those columns that has a value is
        checked instead.
        """
        is_too_wide = len(fields) > self._width and not self._is_ragged
        if len(fields) < self._width or is_too_wide:
            return False
        if not self.time_columns:
            return True
        for column in reversed(self.time_columns):
            cell = fields[column].strip()
            if not (allows_missing and is_missing(cell)):
                return is_time(cell)
        return False  # every time is missing

    def plain_fields(self, line: str) -> list[str]:
        """Split a line as if quotes were just text. Empty fields beyond the table are dropped."""
        delimiter = self._dialect.delimiter
        fields = line.split() if delimiter == WHITESPACE else line.split(delimiter)
        while len(fields) > self._width and not fields[-1].strip():
            fields.pop()
        return fields

    def is_whole_row(self, line: str) -> bool:
        """Return whether a line is a row by itself, whichever way its quotes are meant."""
        if not self._dialect.has_quotes(line):
            return self.fits(self.plain_fields(line))
        if self.is_row_unquoted(line):
            return True
        are_quotes_closed = line.count(self._dialect.quote) % 2 == 0
        return are_quotes_closed and self.fits(self._dialect.split(line))

    def is_row_unquoted(self, line: str) -> bool:
        """Return whether quotes may be just text in this dialect, and the line is then a row."""
        if not self._dialect.may_be_unquoted:
            return False
        return self.fits(self.plain_fields(line), allows_missing=True)

    def has_width_unquoted(self, line: str) -> bool:
        """Return whether quotes may be just text, and the line then has a row's width."""
        return self._dialect.may_be_unquoted and len(self.plain_fields(line)) == self._width


class Splitter:
    """Splits a text's lines as they come. It holds back a record whose quote is still open."""

    def __init__(
        self, layout: Layout, shape: RowShape, bad_rows: BadRows, is_live: bool, has_messages: bool
    ) -> None:
        """Start before the first line. If the text `has_messages`, each line is a whole record."""
        self._has_messages = has_messages
        self._dialect = layout.dialect
        self._width = layout.width
        self._shape = shape
        self._bad_rows = bad_rows
        self._is_live = is_live
        self._unfinished = IDLE  # the lines that are held back. `IDLE` has none.

    @property
    def has_unfinished_record(self) -> bool:
        return bool(self._unfinished.text)

    def split(self, lines: Lines) -> SplitLines:
        """Return the records that these lines complete."""
        if self._unfinished.text:
            joined = Lines(self._unfinished.text + lines.text, self._unfinished.first)
            return self._split_quoted(joined, is_last=False)
        if self._dialect.has_quotes(lines.text):
            return self._split_quoted(lines, is_last=False)
        return self._split_plain(lines)

    def finish(self) -> SplitLines:
        """Split the lines that were held back, once no more can come to close their quote."""
        return self._split_quoted(self._unfinished, is_last=True)

    def _split_plain(self, lines: Lines) -> SplitLines:
        """Split lines that have no quotes, all at once with Arrow. Each line is one record."""
        delimiter = self._dialect.delimiter
        text = lines.text
        texts = pc.split_pattern(pa.array([text.removesuffix("\n")]), "\n").flatten()
        if delimiter == WHITESPACE:
            records = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
        else:
            records = pc.split_pattern(texts, delimiter)
        spaces = _SPACES.replace(delimiter, "")
        return SplitLines(
            records,
            places=lines.first + np.arange(len(records)),
            opens_with_quote=np.zeros(len(records), bool),
            has_quotes=False,
            may_have_spaces=not text.isascii() or any(space in text for space in spaces),
            may_have_comments=any(mark in text for mark in COMMENT_MARKS),
        )

    def _split_quoted(self, lines: Lines, is_last: bool) -> SplitLines:
        """Split lines with the csv module. They must begin with any lines that were held back.

        A last record whose quote is still open may be held back anew, unless these lines are the
        input's last (`is_last`).
        """
        self._unfinished = IDLE
        text = lines.text
        if self._dialect.delimiter == WHITESPACE:  # the csv module takes one delimiter, the space
            text = text.replace("\t", " ")
        texts = [line + "\n" for line in self._dialect.standardised(text).split("\n")[:-1]]
        records, places = self._read_records(texts, lines.first, is_last)
        quote = self._dialect.quote
        first = lines.first
        opens_with_quote = [texts[place - first].lstrip().startswith(quote) for place in places]
        return SplitLines(
            pa.array(records, pa.list_(pa.string())),
            places=np.array(places, np.int64),
            opens_with_quote=np.array(opens_with_quote, bool),
            has_quotes=True,
        )

    def _read_records(
        self, lines: list[str], first_place: int, is_last: bool
    ) -> tuple[list[list[str]], list[int]]:
        """Return the records' fields, and their places.

        If a quote is still open when the lines run out, its record may be held back for more lines.
        After any other fault in a record's quotes, the record's first line is dealt with alone: it
        is read unquoted if it can be, or else is noted as a bad row. A new reader then starts on
        the next line.
        """
        # Raise the csv module's limit on a field's length, which is less than our longest line.
        csv.field_size_limit(max(csv.field_size_limit(), 3 * LONGEST_LINE))
        records = []
        places = []
        start = 0  # the index in `lines` of the next record's first line
        while start < len(lines):
            reader_start = start
            rest = iter([lines[start]]) if self._has_messages else _lines_from(lines, start)
            reader = self._dialect.reader(rest)
            try:
                for fields in reader:
                    end = reader_start + reader.line_num
                    spans_lines = end > start + 1
                    if spans_lines or len(fields) != self._width:  # a stray quote may cause either
                        self._check_quotes(lines[start:end], first_place + start, len(fields))
                    records.append(fields)
                    places.append(first_place + start)
                    start = end
            except csv.Error as error:
                place = first_place + start
                may_close_later = ends_in_open_quote(error) and not (is_last or self._has_messages)
                if may_close_later and self._try_to_hold_back(lines, start, place):
                    break
                if self._shape.has_width_unquoted(lines[start]):
                    records.append(self._shape.plain_fields(lines[start]))
                    places.append(place)
                else:
                    self._note_bad_quote(lines[start], place)
                start += 1
        return records, places

    def _try_to_hold_back(self, lines: list[str], start: int, place: int) -> bool:
        """Keep the lines from `start` on, whose quote is open, and return whether they were kept.

        They are not kept if the quote is stray, or if they are too long for one record.
        """
        if self._is_stray(lines[start], _lines_from(lines, start + 1), is_closed=False):
            return False
        text = "".join(lines[start:])
        if len(text) >= LONGEST_LINE:
            return False
        self._unfinished = Lines(text, place)
        return True

    def _note_bad_quote(self, line: str, place: int) -> None:
        is_escaped = '\\"' in line and self._dialect.stated_quote is None
        self._bad_rows.add_one(place, _ESCAPED if is_escaped else _UNCLOSED)

    def _check_quotes(self, lines: list[str], place: int, field_count: int) -> None:
        """Check that the csv module was right to read these lines as one record.

        Raise `csv.Error` if it was not. Note a doubt if the lines can be read either way.
        """
        shape = self._shape
        first, *others = lines
        has_width = field_count == self._width
        if not has_width and shape.is_row_unquoted(first):  # it is a row only if read unquoted
            raise csv.Error

        # If the lines make a row only as one record, the last of them holds that row's final fields
        # and so may look like a row itself. That is no sign of a stray quote, so it is left out.
        is_whole = has_width and not shape.has_width_unquoted(first)
        evidence = others[:-1] if is_whole else others
        if self._is_stray(first, evidence, is_closed=True):
            # Lines with a time each are surely rows. With no times, they may be one field's text.
            if self._dialect.may_be_unquoted and has_width and not shape.time_columns:
                self._bad_rows.doubt_one("quotes", place, _TWO_WAYS)
            raise csv.Error

        # The lines stand as one record. That is doubtful if, read unquoted, the first is wide
        # enough for a row and another looks like a row, unless --quote has settled the matter.
        is_quote_a_guess = self._dialect.stated_quote is None
        if is_quote_a_guess and len(shape.plain_fields(first)) >= self._width:
            unquoted = map(shape.plain_fields, others)
            if any(shape.fits(fields, allows_missing=True) for fields in unquoted):
                self._bad_rows.doubt_one("quotes", place, _TWO_WAYS)

    def _is_stray(self, first: str, others: Iterable[str], is_closed: bool) -> bool:
        """Return whether a quote that opens in the `first` line, and spans the `others`, is stray.

        It is stray if enough of the `others` look like rows. A few must do, since a live input
        cannot wait for more. `is_closed` says that a closing quote has been found, so that the
        `others` are only lines inside the quotes.
        """
        shape = self._shape
        if shape.has_width_unquoted(first):
            # The text may have no quoting at all. If so, all the next lines are rows when unquoted.
            filled = (line for line in others if line.strip())
            next_lines = list(islice(filled, _ROWS_TO_SHOW_STRAY))
            needed = 1 if is_closed else _ROWS_TO_SHOW_STRAY
            return len(next_lines) >= needed and all(map(shape.is_row_unquoted, next_lines))
        if not self._is_live:  # so we can wait and see whether the quote is closed
            return False
        # A line with a time in the right column is strong evidence, so one is enough.
        needed = 1 if shape.time_columns else _ROWS_TO_SHOW_STRAY
        whole_rows = filter(shape.is_whole_row, others)
        return len(list(islice(whole_rows, needed))) == needed


def _lines_from(lines: list[str], first: int) -> Iterator[str]:
    """Iterate over `lines[first:]`, with no copy, and no walk past the earlier ones."""
    return map(lines.__getitem__, range(first, len(lines)))
