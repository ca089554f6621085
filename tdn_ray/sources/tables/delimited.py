"""Delimited text. Arrow splits it; where there are quotes, the csv module does."""

import csv
import itertools
import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.bytes.decoding import IDLE, LONGEST_LINE, Lines
from tdn_ray.sources.meaning.vocabulary import is_time, mostly
from tdn_ray.sources.options import DELIMITERS, WHITESPACE
from tdn_ray.sources.table import Chunk, Table
from tdn_ray.sources.tables.layout import COMMENT, DOUBLE_COLON, Layout, split_line
from tdn_ray.system.notices import counted

_SWALLOWED = "a stray quote has made one label of several rows. Double it, in a quoted field."
_UNCLOSED = "a quote opens and is never closed. Close it, or double it inside a quoted field."


class _Split(NamedTuple):
    rows: pa.ListArray
    places: Array
    opens_with_quote: Array
    has_quotes: bool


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
        self._delimiter, self._body, self._bad_rows = layout.delimiter, body, bad_rows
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
        if line.count('"') % 2:
            return False
        fields = line.split(self._delimiter)
        if len(fields) != self.width or '"' in line:
            fields = [] if self._delimiter == DOUBLE_COLON else split_line(line, self._delimiter)
        is_wide = len(fields) == self.width or (self._is_ragged and len(fields) > self.width)
        return is_wide and (not self._times or is_time(fields[self._times[-1]].strip()))

    def is_other_header(self, line: str) -> bool:
        if not self.names:
            return False
        fields = split_line(line.lstrip("#% "), self._delimiter)
        return fields != self.names and len(set(fields) & set(self.names)) > 1

    def chunks(self, columns: list[int]) -> Iterator[Chunk | None]:
        for lines in self._body:
            if not lines.text:
                yield None
            elif self._unfinished.text or ('"' in lines.text and self._delimiter != DOUBLE_COLON):
                yield self._chunk(self._split_quoted(lines, is_last=False), columns)
            else:
                yield self._chunk(self._split_plain(lines), columns)
        if self._unfinished.text:
            yield self._chunk(self._split_quoted(IDLE, is_last=True), columns)

    def _split_plain(self, lines: Lines) -> _Split:
        texts = pc.split_pattern(pa.array([lines.text[:-1]]), "\n").flatten()
        if self._delimiter == WHITESPACE:
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
        else:
            rows = pc.split_pattern(texts, self._delimiter)
        places = lines.first + np.arange(len(rows))
        return _Split(rows, places, np.zeros(len(rows), bool), has_quotes=False)

    def _split_quoted(self, lines: Lines, is_last: bool) -> _Split:
        text = self._unfinished.text + lines.text
        first = self._unfinished.first if self._unfinished.text else lines.first
        self._unfinished = IDLE
        if self._delimiter == WHITESPACE:
            text = text.replace("\t", " ")
        # The csv module allows spaces before a quoted field, but not after it.
        text = re.sub(rf'" +(?=[{re.escape(self._delimiter)}\n])', '"', text)
        texts = [line + "\n" for line in text.split("\n")[:-1]]
        csv.field_size_limit(max(csv.field_size_limit(), 3 * LONGEST_LINE))
        rows, places, start = [], [], 0
        while start < len(texts):
            rest, skipped = itertools.islice(texts, start, None), start
            reader = csv.reader(rest, delimiter=self._delimiter, skipinitialspace=True, strict=True)
            try:
                for row in reader:
                    if self._swallows_rows(texts[start + 1 : skipped + reader.line_num]):
                        raise csv.Error
                    rows.append(row)
                    places.append(first + start)
                    start = skipped + reader.line_num
            except csv.Error as error:
                tail = "".join(texts[start:]) if "end of data" in str(error) else ""
                may_close = tail and not is_last and len(tail) < LONGEST_LINE
                if may_close and not self._swallows_rows(texts[start + 1 :]):
                    self._unfinished = Lines(tail, first + start)
                    break
                self._bad_rows.add_one(first + start, _UNCLOSED)
                start += 1
        return _Split(
            pa.array(rows, pa.list_(pa.string())),
            np.array(places, np.int64),
            np.array([texts[place - first].lstrip().startswith('"') for place in places], bool),
            has_quotes=True,
        )

    def _swallows_rows(self, lines: list[str]) -> bool:
        """Whether a quote that is open over these lines is a stray. A live input cannot wait."""
        if not (lines and self._is_live):
            return False
        rows = (line for line in lines if self.is_whole_row(line[:-1]))
        return next(itertools.islice(rows, 0 if self._times else 2, None), None) is not None

    @cached_property
    def _times(self) -> list[int]:
        """The columns that hold numbers or dates."""
        columns = enumerate(zip(*self.sample, strict=True))
        return [column for column, cells in columns if mostly(map(is_time, cells))]

    def _chunk(self, split: _Split, columns: list[int]) -> Chunk:
        rows, places, opens_with_quote, has_quotes = split
        fields, offsets = pc.utf8_trim_whitespace(rows.values), rows.offsets.to_numpy()
        starts, counts = offsets[:-1], np.diff(offsets)
        # How many fields before each are not empty, to tell blank rows and trailing separators.
        filled = np.concatenate(([0], np.cumsum(pc.binary_length(fields).to_numpy() > 0)))
        is_row = filled[offsets[1:]] > filled[starts]
        has_more = filled[offsets[1:]] > filled[starts + np.minimum(counts, self.width)]
        misfits = is_row & ((counts < self.width) | (has_more & (not self._is_ragged)))
        comments = np.zeros_like(is_row)
        firsts = fields.take(starts[is_row])
        comments[is_row] = pc.match_substring_regex(firsts, COMMENT).to_numpy(zero_copy_only=False)
        if self._delimiter != WHITESPACE:
            comments &= misfits | ~opens_with_quote  # or it is a label that was quoted to keep it
        is_row &= ~comments
        self._bad_rows.add(
            places,
            misfits & is_row,
            lambda row: (
                f"{counted(counts[row], 'field')} where the table has {self.width}. Mend the row, "
                "and put quotes round any field that holds the delimiter."
            ),
        )
        starts, places = starts[is_row & ~misfits], places[is_row & ~misfits]
        cells = {column: fields.take(starts + column) for column in columns}
        if has_quotes and self._delimiter != WHITESPACE:
            for labels in (cells[each] for each in columns[:2]):
                has_rows = pc.and_(
                    *(pc.match_substring(labels, x) for x in ("\n", self._delimiter))
                )
                self._bad_rows.add(
                    places, has_rows.to_numpy(zero_copy_only=False), lambda _: _SWALLOWED
                )
        if self.names:
            repeats = pc.and_(*(pc.equal(cells[each], self.names[each]) for each in columns[:2]))
            cause = "the header again. Remove it from the middle of the file."
            self._bad_rows.add(places, repeats.to_numpy(zero_copy_only=False), lambda _: cause)
        return Chunk(cells, places)
