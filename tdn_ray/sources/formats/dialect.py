"""How a delimited text parts its fields and quotes them, and where its table lies."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from statistics import mode
from typing import Any, NamedTuple

from tdn_ray.sources.options import WHITESPACE

# A mark that stands apart begins a comment. One that is joined to a word may be a hashtag.
COMMENT = r"^(?:[#%]+(?:\s|$)|```)"
COMMENT_MARKS = "#%`"
_OFTEN_UNQUOTED = "\t|"  # text seldom holds these, so many programs write them with no quoting


class Dialect(NamedTuple):
    """The delimiter, and the quote as `--quote` gives it.

    A backslash before that quote says that one inside a field is written so, and is not doubled.
    """

    delimiter: str
    stated_quote: str | None = None

    @property
    def quote(self) -> str:
        """The character, or an empty text if there is none."""
        if self.stated_quote is None:
            return '"'
        return "" if self.stated_quote == "none" else self.stated_quote[-1]

    @property
    def has_backslashes(self) -> bool:
        return self.stated_quote == f"\\{self.quote}"

    @property
    def may_be_unquoted(self) -> bool:
        """Whether a quote is just text in a row that reads better without it."""
        return self.stated_quote is None and self.delimiter in _OFTEN_UNQUOTED

    def has_quotes(self, text: str) -> bool:
        return bool(self.quote) and self.quote in text

    def reader(self, lines: Iterable[str], is_strict: bool = True) -> Any:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            skipinitialspace=True,
            strict=is_strict,
        )

    def fields(self, line: str) -> list[str]:
        is_spaced = self.delimiter == WHITESPACE
        fields = re.findall(r"[^ \t]+", line) if is_spaced else line.split(self.delimiter)
        if self.has_quotes(line):
            if is_spaced:
                line = line.replace("\t", " ").strip()
            with suppress(csv.Error):  # reading the row will say what is wrong with it
                fields = next(self.reader([self.standard(line + "\n")], self.may_be_unquoted), [])
        return [field.strip() for field in fields]

    def split(self, line: str) -> list[str]:
        """Return a line's fields, less any empty ones at its end."""
        fields = self.fields(line)
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def standard(self, text: str) -> str:
        """Return the text as the csv module needs it: quotes doubled, and no space after one."""
        quote = re.escape(self.quote)
        if self.has_backslashes:
            doubled = {"\\": "\\\\", self.quote: 2 * self.quote}
            text = re.sub(rf"\\([\\{quote}])", lambda found: doubled[found[1]], text)
        return re.sub(rf"(?<={quote}) +(?=[{re.escape(self.delimiter)}\n])", "", text)

    def lines_in_record(self, lines: list[str]) -> int:
        """Count the lines of the record that begins with the first of these."""
        is_spaced = self.delimiter == WHITESPACE
        texts = (self.standard(f"{line.expandtabs(1) if is_spaced else line}\n") for line in lines)
        reader = self.reader(texts)
        try:
            next(reader)
        except csv.Error:  # a quote that is never closed, which reading the row will report
            return 1
        if reader.line_num == 1 or not self.may_be_unquoted:
            return int(reader.line_num)
        counts = [line.count(self.delimiter) for line in lines]
        are_rows = counts[0] and set(counts[: reader.line_num][:4]) == {mode(counts)}
        return 1 if are_rows else int(reader.line_num)


class Layout(NamedTuple):
    """A table in a text, with the rows of its first lines."""

    dialect: Dialect
    names: list[str] | None
    start: int  # how many lines come before the first row
    rows: list[list[str]]
    width: int
    is_ragged: bool = False  # the last column may run on over more fields
