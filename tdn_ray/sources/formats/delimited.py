"""Delimited text as a table: picking its rows out of the lines, and their cells out of the rows.

A *record* is a line, or several lines if a quoted field runs over them. It may be a row, a comment
or a blank. Its *place* is the number of its first line. A *misfit* is a record whose number of
fields is not the table's width. In a *ragged* table, a row may have more fields than that. A *cell*
is a row's field in one column, and a *chunk* is the cells of some rows. The *ends* are the columns
that hold labels, such as the source and the target. A *doubt* is a note that a record can be read
in two ways. A comment's *mark* is the `#` or the like that begins it. The *sample* is the table's
first rows.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.formats.dialect import COMMENT, Layout, without_comment_marks
from tdn_ray.sources.formats.splitting import RowShape, SplitLines, Splitter
from tdn_ray.sources.options import DELIMITERS, WHITESPACE
from tdn_ray.sources.table import Chunk, Table
from tdn_ray.sources.transport.decoding import Lines
from tdn_ray.sources.values.cells import matching
from tdn_ray.sources.values.shapes import is_number, mostly
from tdn_ray.system.notices import counted

_SWALLOWED = "a stray quote has made one label of several rows. Double it, in a quoted field."
_HEADER_AGAIN = "the header again. Remove it from the middle of the file."
_LIKE_A_ROW = (
    "this may be a comment or a row. If it is a row, put quotes round its first field. If it is a "
    "comment, give --literal."
)
_MEND_THE_ROW = "Mend the row, and put quotes round any field that holds the delimiter."
_SHORT_HEADER = (
    "The header is shorter than the rows. To take its names for those of the first columns, give "
    "--source and --target as numbers."
)


class DelimitedText(Table):
    """A text such as CSV, read by a layout that has been found in its first lines."""

    has_tidy_labels = True

    def __init__(
        self,
        layout: Layout,
        preamble: list[str],
        body: Iterator[Lines],
        bad_rows: BadRows,
        is_live: bool,
        has_messages: bool = False,
    ) -> None:
        """Make a table of the `body`, which has the lines from the first row on.

        The `preamble` has the lines above those. An input `is_live` if its rows are used as they
        arrive. If it `has_messages`, no record goes on in the next line.
        """
        self.names = layout.names
        self.width = layout.width
        self.preamble = tuple(preamble)
        self.sample = [_cut_or_padded(row, layout.width) for row in layout.rows]
        self._dialect = layout.dialect
        self._is_ragged = layout.is_ragged
        self._body = body
        self._bad_rows = bad_rows
        self._shape = RowShape(layout, self.sample)
        self._splitter = Splitter(layout, self._shape, bad_rows, is_live, has_messages)
        are_rows_wider = mostly(len(row) > layout.width for row in layout.rows)
        self._advice_on_misfit = _SHORT_HEADER if layout.names and are_rows_wider else _MEND_THE_ROW

    def describe(self) -> str:
        delimiter = self._dialect.delimiter
        names = {character: name for name, character in DELIMITERS.items()}
        header = "a header" if self.names else "no header"
        return f"{names.get(delimiter, repr(delimiter))}-separated text with {header}"

    @property
    def is_between_rows(self) -> bool:
        return not self._splitter.has_unfinished_record

    def is_whole_row(self, line: str) -> bool:
        return self._shape.is_whole_row(line)

    def is_other_header(self, line: str) -> bool:
        """Return whether a line has several of the header's names, and yet differs from it."""
        if not self.names:
            return False
        fields = self._dialect.split(without_comment_marks(line))
        shared_names = set(fields) & set(self.names)
        return fields != self.names and len(shared_names) > 1  # a row may have one by chance

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        """Yield the cells of these columns as the lines come, and None while the input is idle."""
        for lines in self._body:
            if lines.text:
                yield self._chunk(self._splitter.split(lines), columns, ends)
            else:
                yield None
        if self._splitter.has_unfinished_record:
            yield self._chunk(self._splitter.finish(), columns, ends)

    def _chunk(self, split: SplitLines, columns: list[int], ends: Sequence[int]) -> Chunk:
        """Return the cells of these columns, for the records that are rows. Note any bad rows."""
        # The fields of all the records are in one array, in which each record has a start.
        fields = split.records.values
        if split.may_have_spaces:
            fields = pc.utf8_trim_whitespace(fields)
        offsets = split.records.offsets.to_numpy()
        are_rows = self._find_rows(split, fields, offsets, columns)
        starts = offsets[:-1][are_rows]
        cells = {column: fields.take(starts + column) for column in columns}
        chunk = Chunk(cells, split.places[are_rows])

        if split.has_quotes and self._dialect.delimiter != WHITESPACE:
            for end in ends:
                self._check_for_swallowed_rows(chunk.cells[end], chunk.places)
        self._check_for_header(chunk, columns)
        return chunk

    def _find_rows(
        self, split: SplitLines, fields: pa.Array, offsets: Array, columns: list[int]
    ) -> Array:
        """Return a mask of the records that are rows. Note each misfit that is no comment.

        Record `i` has the `fields` from `offsets[i]` up to `offsets[i + 1]`.
        """
        starts = offsets[:-1]
        field_counts = np.diff(offsets)
        # `filled_before[i]` counts the fields before field `i` that are not empty. So a range of
        # fields has some text if the count is higher at its end than at its start.
        are_filled = pc.binary_length(fields).to_numpy() > 0
        filled_before = np.concatenate(([0], np.cumsum(are_filled)))
        filled_by_end = filled_before[offsets[1:]]  # the count at the end of each record
        have_text = filled_by_end > filled_before[starts]  # for each record

        are_misfits = field_counts < self.width
        if not self._is_ragged:  # empty fields beyond the table's width do no harm
            first_extra_fields = starts + np.minimum(field_counts, self.width)
            are_misfits |= filled_by_end > filled_before[first_extra_fields]

        are_data = have_text
        if split.may_have_comments:
            are_marked = np.zeros_like(have_text)
            are_marked[have_text] = matching(fields.take(starts[have_text]), COMMENT)
            are_data = have_text & ~self._find_comments(split, are_marked, are_misfits, columns)

        self._bad_rows.add(
            split.places,
            are_data & are_misfits,
            lambda row: (
                f"{counted(field_counts[row], 'field')} where the table has {self.width}. "
                f"{self._advice_on_misfit}"
            ),
        )
        return are_data & ~are_misfits

    def _find_comments(
        self, split: SplitLines, are_marked: Array, are_misfits: Array, columns: list[int]
    ) -> Array:
        """Return a mask of the records that are comments, and note any doubts about them.

        Only a record that begins with a mark can be a comment. It surely is if it is also a misfit.
        """
        are_comments = are_marked & are_misfits
        # A first field in quotes is a label, which was quoted so as to keep it.
        are_in_doubt = are_marked & ~are_misfits & ~split.opens_with_quote
        for record in np.flatnonzero(are_in_doubt).tolist():
            fields = split.records[record].as_py()
            are_comments[record] = self._judge_comment(fields, split.places[record], columns)
        return are_comments

    def _judge_comment(self, fields: list[str], place: int, columns: list[int]) -> bool:
        """Return whether a record is a comment, given that it has both a mark and a row's width.

        If it is taken for a comment but may well be a row, note that doubt.
        """
        time_columns = self._shape.time_columns
        if not self._shape.fits(fields[: self.width]):
            return True  # it has no time where a row has one
        is_first_column_unused = 0 not in columns and 0 not in time_columns
        if self.names and is_first_column_unused:
            return False  # that column has free text, which may begin with a mark
        # A mark before a number or a known cell shows a row that was commented out. Otherwise a
        # record that has a row's time may be a row, whose first label begins with a mark.
        unmarked = without_comment_marks(fields[0].strip())
        is_row_commented_out = is_number(unmarked) or any(unmarked in row for row in self.sample)
        if time_columns and not is_row_commented_out:
            self._bad_rows.doubt_one("comments", place, _LIKE_A_ROW)
        return True

    def _check_for_swallowed_rows(self, labels: pa.Array, places: Array) -> None:
        """Note as bad any label that has both a line end and a delimiter in it.

        Such a label is most likely several rows, which a stray quote has joined.
        """
        has_line_end = pc.match_substring(labels, "\n")
        has_delimiter = pc.match_substring(labels, self._dialect.delimiter)
        has_rows = pc.and_(has_line_end, has_delimiter).to_numpy(zero_copy_only=False)
        self._bad_rows.add(places, has_rows, lambda _: _SWALLOWED)

    def _check_for_header(self, chunk: Chunk, columns: list[int]) -> None:
        """Note as bad any row that has the header's names in the first two of the `columns`."""
        # One name alone could be a label by chance.
        if not self.names or len(columns) < 2:
            return
        first, second = columns[:2]
        has_first_name = pc.equal(chunk.cells[first], self.names[first])
        has_second_name = pc.equal(chunk.cells[second], self.names[second])
        is_header = pc.and_(has_first_name, has_second_name).to_numpy(zero_copy_only=False)
        self._bad_rows.add(chunk.places, is_header, lambda _: _HEADER_AGAIN)


def _cut_or_padded(row: list[str], width: int) -> list[str]:
    padding = [""] * (width - len(row))
    return row[:width] + padding
