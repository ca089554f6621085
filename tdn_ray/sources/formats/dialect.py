"""How a delimited text parts its fields and quotes them."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from statistics import mode
from typing import Any, NamedTuple

from tdn_ray.sources.options import WHITESPACE

_OFTEN_UNQUOTED = "\t|"  # text seldom holds these, so many programs write them with no quoting


class Dialect(NamedTuple):
    delimiter: str
    stated_quote: str | None = None  # as `--quote` gives it

    @property
    def quote(self) -> str:
        """Empty if there is none."""
        return {None: '"', "none": ""}.get(self.stated_quote, self.stated_quote or "")

    @property
    def may_be_unquoted(self) -> bool:
        """If so, a quote is just text in a row that reads better without it."""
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

    def split(self, line: str) -> list[str]:
        """A line's fields, less any empty ones at its end."""
        is_spaced = self.delimiter == WHITESPACE
        fields = re.findall(r"[^ \t]+", line) if is_spaced else line.split(self.delimiter)
        if self.has_quotes(line):
            line = line.replace("\t", " ").strip() if is_spaced else line
            with suppress(csv.Error):  # reading the row will say what is wrong with it
                fields = next(self.reader([self.tightened(line + "\n")], self.may_be_unquoted), [])
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def tightened(self, text: str) -> str:
        """The csv module allows spaces before a quoted field, but not after it."""
        quote, delimiter = re.escape(self.quote), re.escape(self.delimiter)
        return re.sub(rf"(?<={quote}) +(?=[{delimiter}\n])", "", text)

    def lines_in_record(self, lines: list[str]) -> int:
        """In the one that begins with the first of these."""
        texts = (f"{x.expandtabs(1) if self.delimiter == WHITESPACE else x}\n" for x in lines)
        try:
            next(reader := self.reader(texts))
        except csv.Error:  # a quote that is never closed, which reading the row will report
            return 1
        if reader.line_num == 1 or not self.may_be_unquoted:
            return int(reader.line_num)
        counts = [line.count(self.delimiter) for line in lines]
        are_rows = counts[0] and set(counts[: reader.line_num][:4]) == {mode(counts)}
        return 1 if are_rows else int(reader.line_num)
