"""How a delimited text parts its fields and quotes them, and where its table lies.

A *record* is a line, or several lines if a quoted field runs over them.
"""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from statistics import mode
from typing import TYPE_CHECKING, NamedTuple

from tdn_ray.sources.options import WHITESPACE

if TYPE_CHECKING:
    from _csv import Reader

# A mark that stands apart begins a comment. One that is joined to a word may be a hashtag.
COMMENT = r"^(?:[#%]+(?:\s|$)|```)"
COMMENT_MARKS = "#%`"
_OFTEN_UNQUOTED = "\t|"  # text seldom holds these, so many programs write them with no quoting
_MOST_LINES_JUDGED = 4  # of a record, to tell whether its lines are really rows


class Dialect(NamedTuple):
    """The delimiter, and the quote as `--quote` gives it.

    `stated_quote` is one of these:
        None: the option was not given, so the double quote is assumed.
        "none": no character quotes.
        A character: that is the quote, and it is doubled inside a field.
        A backslash and a character: that is the quote, and a backslash escapes it inside a field.
    """

    delimiter: str
    stated_quote: str | None = None

    @property
    def quote(self) -> str:
        """The character that quotes a field, or an empty text if there is none."""
        if self.stated_quote is None:
            return '"'
        return "" if self.stated_quote == "none" else self.stated_quote[-1]

    @property
    def has_backslashes(self) -> bool:
        """Whether a quote inside a field has a backslash before it."""
        return self.stated_quote == f"\\{self.quote}"

    @property
    def may_be_unquoted(self) -> bool:
        """Whether the text may have been written with no quoting, so that a quote is just text."""
        return self.stated_quote is None and self.delimiter in _OFTEN_UNQUOTED

    def has_quotes(self, text: str) -> bool:
        return bool(self.quote) and self.quote in text

    def reader(self, lines: Iterable[str], is_strict: bool = True) -> "Reader":
        """Return the csv module's reader for some lines, which have been through `standardised`."""
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            skipinitialspace=True,
            strict=is_strict,
        )

    def fields(self, record: str) -> list[str]:
        """Return a record's fields, with no quotes or spaces round them."""
        if self.delimiter == WHITESPACE:
            fields = re.findall(r"[^ \t]+", record)
        else:
            fields = record.split(self.delimiter)
        if self.has_quotes(record):
            if self.delimiter == WHITESPACE:  # the csv module takes only one delimiter, the space
                record = record.replace("\t", " ").strip()
            # If quotes may be just text, be strict: any fault in them then raises, and the fields
            # from the plain split above are kept.
            reader = self.reader([self.standardised(record + "\n")], is_strict=self.may_be_unquoted)
            with suppress(csv.Error):  # reading the row will say what is wrong with it
                fields = next(reader, [])
        return [field.strip() for field in fields]

    def split(self, record: str) -> list[str]:
        """Return a record's fields, less any empty ones at its end."""
        return without_empty_end(self.fields(record))

    def standardised(self, text: str) -> str:
        """Return the text as the csv module needs it: quotes doubled, and no space after one."""
        quote = re.escape(self.quote)
        if self.has_backslashes:
            # An escaped quote is doubled. An escaped backslash stays, and so escapes no quote.
            replacements = {self.quote: 2 * self.quote, "\\": "\\\\"}
            text = re.sub(rf"\\([\\{quote}])", lambda escape: replacements[escape[1]], text)
        spaces_after_closing_quote = rf"(?<={quote}) +(?=[{re.escape(self.delimiter)}\n])"
        return re.sub(spaces_after_closing_quote, "", text)

    def lines_in_record(self, lines: list[str]) -> int:
        """Return how many lines the record that begins at `lines[0]` takes up."""
        texts: Iterable[str] = lines
        if self.delimiter == WHITESPACE:  # the csv module takes only one delimiter, the space
            texts = (line.replace("\t", " ") for line in lines)
        reader = self.reader(self.standardised(f"{text}\n") for text in texts)
        try:
            next(reader)
        except csv.Error:  # a quote that is never closed, which reading the row will report
            return 1
        line_count = reader.line_num
        if line_count > 1 and self.may_be_unquoted and self._begin_with_rows(lines, line_count):
            return 1  # the quote is just text
        return line_count

    def _begin_with_rows(self, lines: list[str], line_count: int) -> bool:
        """Return whether the first `line_count` lines look like separate rows.

        They do if each has as many delimiters as most lines have. Only the first few are judged.
        """
        delimiter_counts = [line.count(self.delimiter) for line in lines]
        usual = mode(delimiter_counts)
        judged = delimiter_counts[: min(line_count, _MOST_LINES_JUDGED)]
        return usual > 0 and all(count == usual for count in judged)


class Layout(NamedTuple):
    """Where a table lies in a text, and how it is written, as the text's first lines show."""

    dialect: Dialect
    names: list[str] | None  # of the columns, if there is a header
    start: int  # how many lines come before the first row
    rows: list[list[str]]  # the fields of the rows among those first lines
    width: int  # the number of columns
    is_ragged: bool = False  # the last column may run on over more fields


def is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line.lstrip()))


def without_comment_marks(line: str) -> str:
    return line.lstrip("#% ")


def without_empty_end(fields: list[str]) -> list[str]:
    """Return the fields up to the last that is not empty."""
    length = len(fields)
    while length and not fields[length - 1]:
        length -= 1
    return fields[:length]


def ends_in_open_quote(error: csv.Error) -> bool:
    """Return whether the csv module's only complaint is that the lines ended inside quotes."""
    return "end of data" in str(error)
