"""Delimited text. Arrow splits it; where there are quotes, the csv module does."""

import csv
import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.formats.dialect import COMMENT, COMMENT_MARKS, Layout
from tdn_ray.sources.options import DELIMITERS, WHITESPACE
from tdn_ray.sources.table import Chunk, Table
from tdn_ray.sources.transport.decoding import IDLE, LONGEST_LINE, Lines
from tdn_ray.sources.values.cells import matching
from tdn_ray.sources.values.shapes import is_missing, is_number, is_time, mostly
from tdn_ray.system.notices import counted

_SPACES = " \t\r\v\f\x1c\x1d\x1e\x1f"  # those of ASCII that a line may have
_WITNESSES = 3
_SWALLOWED = "a stray quote has made one label of several rows. Double it, in a quoted field."
_UNCLOSED = (
    "a quote opens and is never closed. Close it, or double it inside a quoted field. If quotes "
    "are just text here, give --quote none."
)
_ESCAPED = (
    "a quote has a backslash before it. If that is how quotes are written here, give --quote "
    "'\\\"'."
)
_LIKE_A_ROW = (
    "this may be a comment or a row. If it is a row, put quotes round its first field. If it is a "
    "comment, give --literal."
)
_TWO_WAYS = (
    "a quote may open a field of several lines, or those lines may be rows. If they are one field, "
    "give --quote '\"'. If quotes are just text here, give --quote none."
)


class _Split(NamedTuple):
    rows: pa.ListArray
    places: Array
    opens_with_quote: Array
    has_quotes: bool
    # One look at the whole text often saves a look at each field.
    may_have_spaces: bool = True
    may_have_comments: bool = True


class DelimitedText(Table):
    has_tidy_labels = True

    def __init__(
        self,
        layout: Layout,
        above: list[str],
        body: Iterator[Lines],
        bad_rows: BadRows,
        is_live: bool,
    ) -> None:
        self.names, self.width, self.preamble = layout.names, layout.width, tuple(above)
        self.sample = [(row + [""] * self.width)[: self.width] for row in layout.rows]
        self._dialect, self._body, self._bad_rows = layout.dialect, body, bad_rows
        self._delimiter = layout.dialect.delimiter
        are_longer = mostly(len(row) > layout.width for row in layout.rows)
        self._has_short_header = bool(layout.names) and are_longer
        self._is_ragged, self._is_live = layout.is_ragged, is_live
        self._unfinished = IDLE  # a quoted row that goes on in the next lines

    def describe(self) -> str:
        known = (name for name, each in DELIMITERS.items() if each == self._delimiter)
        header = "a header" if self.names else "no header"
        return f"{next(known, repr(self._delimiter))}-separated text with {header}"

    @property
    def is_between_rows(self) -> bool:
        return not self._unfinished.text

    def is_whole_row(self, line: str) -> bool:
        if not self._dialect.has_quotes(line):
            return self._is_row(self._plain_fields(line))
        is_even = line.count(self._dialect.quote) % 2 == 0
        return self._is_unquoted_row(line) or (is_even and self._is_row(self._dialect.split(line)))

    def is_other_header(self, line: str) -> bool:
        if not self.names:
            return False
        fields = self._dialect.split(line.lstrip("#% "))
        return fields != self.names and len(set(fields) & set(self.names)) > 1

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        for lines in self._body:
            if not lines.text:
                yield None
            elif self._unfinished.text or self._dialect.has_quotes(lines.text):
                yield self._chunk(self._split_quoted(lines, is_last=False), columns, ends)
            else:
                yield self._chunk(self._split_plain(lines), columns, ends)
        if self._unfinished.text:
            yield self._chunk(self._split_quoted(IDLE, is_last=True), columns, ends)

    def _split_plain(self, lines: Lines) -> _Split:
        texts = pc.split_pattern(pa.array([lines.text[:-1]]), "\n").flatten()
        if self._delimiter == WHITESPACE:
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
        else:
            rows = pc.split_pattern(texts, self._delimiter)
        places = lines.first + np.arange(len(rows))
        spaces = _SPACES.replace(self._delimiter, "")
        return _Split(
            rows,
            places,
            opens_with_quote=np.zeros(len(rows), bool),
            has_quotes=False,
            may_have_spaces=not lines.text.isascii() or any(each in lines.text for each in spaces),
            may_have_comments=any(mark in lines.text for mark in COMMENT_MARKS),
        )

    def _split_quoted(self, lines: Lines, is_last: bool) -> _Split:
        text = self._unfinished.text + lines.text
        first = self._unfinished.first if self._unfinished.text else lines.first
        self._unfinished = IDLE
        if self._delimiter == WHITESPACE:
            text = text.replace("\t", " ")
        texts = [line + "\n" for line in self._dialect.standard(text).split("\n")[:-1]]
        csv.field_size_limit(max(csv.field_size_limit(), 3 * LONGEST_LINE))
        rows, places, start = [], [], 0
        while start < len(texts):
            reader, skipped = self._dialect.reader(_from(texts, start)), start
            try:
                for row in reader:
                    beyond = skipped + reader.line_num
                    if beyond > start + 1 or len(row) != self.width:
                        self._check_quotes(texts[start:beyond], first + start, len(row))
                    rows.append(row)
                    places.append(first + start)
                    start = beyond
            except csv.Error as error:
                is_open = "end of data" in str(error) and not is_last
                if (
                    is_open
                    and not self._is_stray(texts[start], _from(texts, start + 1), is_closed=False)
                    and len(tail := "".join(texts[start:])) < LONGEST_LINE
                ):
                    self._unfinished = Lines(tail, first + start)
                    break
                if self._is_unquoted_row(texts[start], needs_time=False):
                    rows.append(self._plain_fields(texts[start]))
                    places.append(first + start)
                else:
                    is_escaped = '\\"' in texts[start] and self._dialect.stated_quote is None
                    self._bad_rows.add_one(first + start, _ESCAPED if is_escaped else _UNCLOSED)
                start += 1
        return _Split(
            pa.array(rows, pa.list_(pa.string())),
            np.array(places, np.int64),
            np.array(
                [texts[place - first].lstrip().startswith(self._dialect.quote) for place in places],
                bool,
            ),
            has_quotes=True,
        )

    def _is_comment(self, fields: list[str], place: int, columns: list[int]) -> bool:
        """For a line that begins as one, and has a row's width. Free text may begin with a mark."""
        if not self._is_row(fields[: self.width]):
            return True
        if self.names and 0 not in (*columns, *self._times):
            return False
        unmarked = fields[0].strip().lstrip("#% ")
        is_struck_out = is_number(unmarked) or any(unmarked in row for row in self.sample)
        if self._times and not is_struck_out:
            self._bad_rows.doubt_one("comments", place, _LIKE_A_ROW)
        return True

    def _check_quotes(self, lines: list[str], place: int, width: int) -> None:
        """Raises `csv.Error` unless these lines are one record, as their quotes have it."""
        first, *others = lines
        if width != self.width and self._is_unquoted_row(first):
            raise csv.Error
        # The closing line of a whole record may look like a row, which is no sign of a stray quote.
        is_whole = width == self.width and not self._is_unquoted_row(first, needs_time=False)
        if self._is_stray(first, others[:-1] if is_whole else others, is_closed=True):
            # Lines that are whole rows, each with its time, are no field's text.
            if self._dialect.may_be_unquoted and width == self.width and not self._times:
                self._bad_rows.doubt_one("quotes", place, _TWO_WAYS)
            raise csv.Error
        is_wide = (
            self._dialect.stated_quote is None and len(self._plain_fields(first)) >= self.width
        )
        if is_wide and any(self._is_row(self._plain_fields(x), has_gaps=True) for x in others):
            self._bad_rows.doubt_one("quotes", place, _TWO_WAYS)

    def _is_stray(self, first: str, others: Iterable[str], is_closed: bool) -> bool:
        """Whether a quote that is open over these lines quotes nothing.

        The next few settle that, since a live input cannot wait.
        """
        if self._is_unquoted_row(first, needs_time=False):
            witnesses = [*itertools.islice(filter(str.strip, others), _WITNESSES)]
            is_enough = is_closed or len(witnesses) == _WITNESSES
            return is_enough and bool(witnesses) and all(map(self._is_unquoted_row, witnesses))
        rows = filter(self.is_whole_row, others) if self._is_live else ()
        return (
            next(itertools.islice(rows, 0 if self._times else _WITNESSES - 1, None), None)
            is not None
        )

    def _is_unquoted_row(self, line: str, needs_time: bool = True) -> bool:
        if not self._dialect.may_be_unquoted:
            return False
        fields = self._plain_fields(line)
        return self._is_row(fields, has_gaps=True) if needs_time else len(fields) == self.width

    def _plain_fields(self, line: str) -> list[str]:
        fields = line.split() if self._delimiter == WHITESPACE else line.split(self._delimiter)
        while len(fields) > self.width and not fields[-1].strip():
            fields.pop()
        return fields

    def _is_row(self, fields: list[str], has_gaps: bool = False) -> bool:
        """By its width and its last number or date. With gaps, that is the last that is there."""
        if not (len(fields) == self.width or (self._is_ragged and len(fields) > self.width)):
            return False
        cells = (fields[each].strip() for each in reversed(self._times))
        last = next((cell for cell in cells if not (has_gaps and is_missing(cell))), "")
        return not self._times or is_time(last)

    @cached_property
    def _remedy(self) -> str:
        """For a row of another width."""
        if self._has_short_header:
            return (
                "The header is shorter than the rows. To take its names for those of the first "
                "columns, give --source and --target as numbers."
            )
        return "Mend the row, and put quotes round any field that holds the delimiter."

    @cached_property
    def _times(self) -> list[int]:
        """The columns that hold numbers or dates."""
        columns = enumerate(zip(*self.sample, strict=True))
        return [column for column, cells in columns if mostly(map(is_time, cells))]

    def _chunk(self, split: _Split, columns: list[int], ends: Sequence[int]) -> Chunk:
        rows = split.rows
        places = split.places
        fields = pc.utf8_trim_whitespace(rows.values) if split.may_have_spaces else rows.values
        offsets = rows.offsets.to_numpy()
        starts, counts = offsets[:-1], np.diff(offsets)
        # How many fields before each are not empty, to tell blank rows and trailing separators.
        filled = np.concatenate(([0], np.cumsum(pc.binary_length(fields).to_numpy() > 0)))
        is_row = filled[offsets[1:]] > filled[starts]
        has_more = filled[offsets[1:]] > filled[starts + np.minimum(counts, self.width)]
        misfits = is_row & ((counts < self.width) | (has_more & (not self._is_ragged)))
        comments = np.zeros_like(is_row)
        if split.may_have_comments:
            comments[is_row] = matching(fields.take(starts[is_row]), COMMENT)
        comments &= misfits | ~split.opens_with_quote  # or it is a label that was quoted to keep it
        for row in np.flatnonzero(comments & ~misfits).tolist():
            comments[row] = self._is_comment(rows[row].as_py(), places[row], columns)
        is_row &= ~comments
        self._bad_rows.add(
            places,
            misfits & is_row,
            lambda row: (
                f"{counted(counts[row], 'field')} where the table has {self.width}. {self._remedy}"
            ),
        )
        starts, places = starts[is_row & ~misfits], places[is_row & ~misfits]
        cells = {column: fields.take(starts + column) for column in columns}
        if split.has_quotes and self._delimiter != WHITESPACE:
            for labels in (cells[each] for each in ends):
                has_rows = pc.and_(
                    *(pc.match_substring(labels, x) for x in ("\n", self._delimiter))
                )
                self._bad_rows.add(
                    places, has_rows.to_numpy(zero_copy_only=False), lambda _: _SWALLOWED
                )
        if self.names and len(columns) > 1:
            repeats = pc.and_(*(pc.equal(cells[each], self.names[each]) for each in columns[:2]))
            cause = "the header again. Remove it from the middle of the file."
            self._bad_rows.add(places, repeats.to_numpy(zero_copy_only=False), lambda _: cause)
        return Chunk(cells, places)


def _from(lines: list[str], first: int) -> Iterator[str]:
    """With no copy, and no walk past the earlier ones."""
    return map(lines.__getitem__, range(first, len(lines)))
