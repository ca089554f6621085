"""Finds the table in the first lines of a text: its dialect, its header and where it starts.

A *record* is a line, or several lines if a quoted field runs over them. Lines are numbered from 0.
A *dialect* is a delimiter and a way of quoting. A *layout* is a dialect, with the columns' names
and the line on which the rows start. A *width* is a number of fields. The *ends* are the source and
the target. The *sniffer* is DuckDB's guesser of dialects.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from tdn_ray.sources.detect.conventions import MATRIX_MARKET
from tdn_ray.sources.detect.text.header import Records, find_header, names_both_ends
from tdn_ray.sources.detect.text.other_formats import refuse_by_opening, refuse_by_shape
from tdn_ray.sources.detect.text.sniffing import proposed_dialect
from tdn_ray.sources.formats.dialect import Dialect, Layout, is_comment, without_empty_end
from tdn_ray.sources.options import DELIMITERS, WHITESPACE, ReadOptions
from tdn_ray.sources.values.shapes import is_time, mostly
from tdn_ray.system.notices import InputError

_MOST_LINES_A_RECORD = 100
_DOUBLE_COLON = "::"

LayoutFinder: TypeAlias = Callable[[list[str], ReadOptions], Layout]


class _Merit(NamedTuple):
    """How well a dialect fits. An earlier field outweighs all the later ones."""

    has_columns: bool  # it gives more than one column
    has_wanted_names: bool  # its header has all the columns that the options name
    is_named_and_whole: bool  # its header names both ends, and all other records are whole rows
    has_time: bool  # most rows have a number or a date
    is_named: bool  # its header names both ends
    whole_row_count: int  # how many rows have the table's width, counting any header


class _Trial(NamedTuple):
    merit: _Merit
    layout: Layout


def without_hint(lines: list[str]) -> tuple[list[str], str | None]:
    """Return the lines, and the delimiter if the first is Excel's hint, such as `sep=;`.

    The hint's line is made blank, so that the others keep their numbers.
    """
    hint = re.fullmatch('"?sep=(.)"?', lines[0]) if lines else None
    if not hint:
        return lines, None
    return ["", *lines[1:]], hint[1]


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
    """Return the layout of a table of interactions, in the dialect that fits its lines best."""
    lines, hinted = without_hint(lines)
    refuse_by_opening(lines)
    given_delimiter = options.delimiter or hinted
    known_layout = _matrix_market(lines)
    if not known_layout and not given_delimiter:
        known_layout = _movielens(lines) or _jodie(lines)
    if known_layout:
        return known_layout
    dialects = _dialects_to_try(lines, given_delimiter, options)
    trials = [_try_dialect(lines, dialect, options) for dialect in dialects]
    layout = max(trials, key=lambda trial: trial.merit).layout
    # A table that looks like a matrix or an adjacency list is refused, unless the user has said how
    # to read it: by naming an end, or by a query, whose words are the `header_words`.
    if options.source is None and options.target is None and not options.header_words:
        refuse_by_shape(layout)
    return layout


def _dialects_to_try(
    lines: list[str], given_delimiter: str | None, options: ReadOptions
) -> list[Dialect]:
    """Return the dialects to try. The earlier wins a tie, so the sniffer's proposal is first.

    The sniffer knows nothing of whitespace, and one bad row can mislead it. So the usual
    delimiters are tried too. Whitespace, which splits names and dates, is the last.
    """
    delimiters = [given_delimiter] if given_delimiter else list(DELIMITERS.values())
    usual = [Dialect(delimiter, options.quote) for delimiter in delimiters]
    if given_delimiter and options.quote:  # nothing is left to guess
        return usual
    proposal = proposed_dialect(lines)
    if not proposal or proposal.delimiter not in delimiters:
        return usual
    if options.quote or not options.infers:  # the quote is given, or is not to be guessed
        proposal = proposal._replace(stated_quote=options.quote)
    return [proposal, *(dialect for dialect in usual if dialect != proposal)]


def _try_dialect(lines: list[str], dialect: Dialect, options: ReadOptions) -> _Trial:
    """Return the layout that the lines have in a dialect, and how well that fits."""
    records = _records(lines, dialect)
    layout = find_header(lines, records, dialect, options)
    rows = [row for row in layout.rows if len(row) == layout.width]
    names = layout.names or []
    whole_row_count = len(rows) + 1 if names else len(rows)
    is_named = names_both_ends(names, layout.rows)
    wanted = {name.casefold() for name in options.column_names()}
    merit = _Merit(
        has_columns=layout.width > 1,
        has_wanted_names=bool(wanted) and wanted <= {name.casefold() for name in names},
        is_named_and_whole=is_named and whole_row_count >= len(records.fields),
        has_time=layout.width > 2 and mostly(any(map(is_time, row)) for row in rows),
        is_named=is_named,
        whole_row_count=whole_row_count,
    )
    return _Trial(merit, layout)


def _records(lines: list[str], dialect: Dialect) -> Records:
    """Split the lines into records and fields, and find the table's width.

    Empty fields at the end of a record are dropped, unless they stand for the table's last columns.
    """
    texts = dict(_record_texts(lines, dialect))
    untrimmed = {}
    trimmed = {}  # without the empty fields at their ends
    for number, text in texts.items():
        row = dialect.fields(text)
        if any(row):
            untrimmed[number] = row
            trimmed[number] = without_empty_end(row)

    width_counts = Counter(map(len, trimmed.values()))
    # Of two widths that are equally common, the greater wins.
    commonest_width = max(width_counts, key=lambda width: (width_counts[width], width), default=0)
    # The last columns may be empty in most rows. They count if some row fills them, and most rows
    # have fields for them.
    table_width = commonest_width
    for wider in sorted(width for width in width_counts if width > commonest_width):
        wide_row_count = sum(len(row) >= wider for row in untrimmed.values())
        if 2 * wide_row_count > len(untrimmed):
            table_width = wider

    # Give a row back its empty fields for those last columns, if it was written with them.
    fields = {}
    for number, row in trimmed.items():
        lacks_only_last_columns = commonest_width <= len(row) < table_width
        if lacks_only_last_columns and len(untrimmed[number]) >= table_width:
            fields[number] = untrimmed[number][:table_width]
        else:
            fields[number] = row
    return Records(texts, fields, table_width)


def _record_texts(lines: list[str], dialect: Dialect) -> Iterator[tuple[int, str]]:
    """Yield the number of each record's first line, and its text. Comments are left out."""
    number = 0
    while number < len(lines):
        if is_comment(lines[number]):
            number += 1
            continue
        line_count = 1
        if dialect.has_quotes(lines[number]):  # a quoted field may run over several lines
            line_count = dialect.lines_in_record(lines[number : number + _MOST_LINES_A_RECORD])
        yield number, "\n".join(lines[number : number + line_count])
        number += line_count


def _matrix_market(lines: list[str]) -> Layout | None:
    """Return the layout of a Matrix Market file, or None if the text is not one."""
    if not lines or not re.match(MATRIX_MARKET, lines[0]):
        return None
    if "coordinate" not in lines[0].lower():
        raise InputError("This Matrix Market file is a dense array. Save it as a sparse matrix.")
    data_lines = [
        number
        for number, line in enumerate(lines)
        if line.strip() and not line.strip().startswith("%")
    ]
    if not data_lines:
        return Layout(Dialect(WHITESPACE), names=None, start=len(lines), rows=[], width=0)
    # The first data line usually has the matrix's three sizes, and is skipped. But some files have
    # the sizes in a comment. A first line of only two fields shows that, and is itself an entry.
    first = data_lines[0]
    is_first_an_entry = len(lines[first].split()) == 2
    start = first if is_first_an_entry else first + 1
    rows = [lines[number].split() for number in data_lines if number >= start]
    width = len(rows[0]) if rows else 0
    return Layout(Dialect(WHITESPACE), names=None, start=start, rows=rows, width=width)


def _movielens(lines: list[str]) -> Layout | None:
    """Return the layout of MovieLens's `1::1193::5::978300760`, or None if the text is not so."""
    if not mostly(bool(re.fullmatch(r"\d+(?:::[\d.]+){2,}", line)) for line in lines):
        return None
    rows = [line.split(_DOUBLE_COLON) for line in lines if line]
    dialect = Dialect(_DOUBLE_COLON, stated_quote="none")
    return Layout(dialect, names=None, start=0, rows=rows, width=max(map(len, rows)))


def _jodie(lines: list[str]) -> Layout | None:
    """Return the layout of JODIE's data sets, whose last name stands for many fields, or None."""
    if not lines or not lines[0].endswith(",comma_separated_list_of_features"):
        return None
    names, *rows = (line.split(",") for line in lines if line)
    return Layout(Dialect(","), names, start=1, rows=rows, width=len(names), is_ragged=True)
