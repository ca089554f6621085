"""Asks DuckDB's *sniffer*, `sniff_csv`, for a text's *dialect*: its delimiter and its quoting."""

import csv
import re
from contextlib import closing
from functools import lru_cache

from tdn_ray.sources.formats.dialect import Dialect, ends_in_open_quote
from tdn_ray.sources.formats.sql import OFFLINE
from tdn_ray.sources.values.shapes import mostly
from tdn_ray.system.folders import TemporaryFolder

_DELIMITERS = ",;\t|"
# A quote after a backslash, or a single quote at the start of a field.
_UNUSUAL_QUOTES = re.compile(rf"""\\"|(?:^|[{_DELIMITERS}])'""", re.MULTILINE)
_QUERY = (
    "SELECT Delimiter, Quote, Escape FROM sniff_csv(?, all_varchar = true, ignore_errors = true)"
)


def proposed_dialect(lines: list[str]) -> Dialect | None:
    """Return the sniffer's proposal, or None if the lines leave it nothing to choose between."""
    text = "".join(f"{line}\n" for line in lines)
    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in text]
    # Importing DuckDB takes longer than reading most files does, so it is asked only if need be.
    if not delimiters:
        return None
    if len(delimiters) == 1 and not _UNUSUAL_QUOTES.search(text):
        return None
    proposal = _sniffed(text)
    if proposal is None:
        return None
    return _with_quote_checked(proposal, lines)


def _with_quote_checked(proposal: Dialect, lines: list[str]) -> Dialect:
    """Drop an unusual quote that the lines do not need, since a stray one misleads the sniffer."""
    usual = Dialect(proposal.delimiter)
    if proposal.quote == "'":
        between = re.escape(proposal.delimiter)
        quoted_field = re.compile(f"(?:^|{between})'[^']+'(?:$|{between})")
        is_needed = mostly(bool(quoted_field.search(line)) for line in lines if line)
    else:  # any other unusual quoting escapes a quote with a backslash
        is_needed = _is_well_quoted(proposal, lines) and not _is_well_quoted(usual, lines)
    return proposal if is_needed else usual


def _is_well_quoted(dialect: Dialect, lines: list[str]) -> bool:
    """Return whether the csv module can read the lines in this dialect."""
    texts = (dialect.standardised(f"{line}\n") for line in lines)
    try:
        list(dialect.reader(texts))
    except csv.Error as error:
        return ends_in_open_quote(error)  # the sample may end inside a field
    return True


@lru_cache(8)  # a live input's first lines are looked at again as more come
def _sniffed(text: str) -> Dialect | None:
    """Return the dialect that DuckDB finds, or None if it fails."""
    import duckdb

    try:
        with (
            closing(TemporaryFolder("tdn-ray-")) as folder,
            duckdb.connect(config=OFFLINE) as database,
        ):
            path = folder.path / "sample.csv"
            path.write_text(text, "utf-8")
            [(delimiter, quote, escape)] = database.execute(_QUERY, [str(path)]).fetchall()
    except (duckdb.Error, OSError):
        return None
    if quote in ('"', "'") and escape == "\\":  # a `Dialect` has the escape and the quote as one
        return Dialect(delimiter, f"\\{quote}")
    if quote == "'":
        return Dialect(delimiter, "'")
    return Dialect(delimiter)
