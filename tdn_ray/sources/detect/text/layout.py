"""Finding the table in the first lines of a text: its dialect, its header and where it starts."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from tdn_ray.sources.detect.conventions import MATRIX_MARKET
from tdn_ray.sources.detect.text.header import Records, find_header, names_both_ends
from tdn_ray.sources.detect.text.other_formats import refuse_by_opening, refuse_by_shape
from tdn_ray.sources.detect.text.sniffing import proposed_dialect
from tdn_ray.sources.formats.dialect import COMMENT, Dialect, Layout
from tdn_ray.sources.options import DELIMITERS, WHITESPACE, ReadOptions
from tdn_ray.sources.values.shapes import is_time, mostly
from tdn_ray.system.notices import InputError

_MOST_LINES_A_RECORD = 100
_DOUBLE_COLON = "::"

LayoutFinder: TypeAlias = Callable[[list[str], ReadOptions], Layout]


class _Merit(NamedTuple):
    """How well a dialect fits. An earlier field outweighs all the later ones."""

    has_columns: bool
    has_wanted_names: bool
    is_named_and_whole: bool  # its header names both ends, and every other record is a row
    has_time: bool
    is_named: bool
    whole_rows: int


def without_hint(lines: list[str]) -> tuple[list[str], str | None]:
    """Return the lines and the delimiter that Excel may name in the first, which is then blank."""
    hint = re.fullmatch('"?sep=(.)"?', lines[0]) if lines else None
    return (["", *lines[1:]], hint[1]) if hint else (lines, None)


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
    lines, hinted = without_hint(lines)
    refuse_by_opening(lines)
    given = options.delimiter or hinted
    for rule in (_matrix_market,) if given else (_matrix_market, _movielens, _jodie):
        if layout := rule(lines):
            return layout
    trials = [_tried(lines, dialect, options) for dialect in _dialects(lines, given, options)]
    _, layout = max(trials, key=lambda trial: trial[0])
    if options.source is None and options.target is None and not options.header_words:
        refuse_by_shape(layout)
    return layout


def _dialects(lines: list[str], given: str | None, options: ReadOptions) -> list[Dialect]:
    """Return those to try. Of equals the first wins, so that is the sniffer's proposal.

    The sniffer knows nothing of whitespace, and one bad row can mislead it. So the usual
    delimiters are tried too. Whitespace, which splits names and dates, is the last.
    """
    usual = [Dialect(each, options.quote) for each in ([given] if given else DELIMITERS.values())]
    proposal = None if given and options.quote else proposed_dialect(lines)
    if not proposal or proposal.delimiter not in [each.delimiter for each in usual]:
        return usual
    if options.quote or not options.infers:
        proposal = proposal._replace(stated_quote=options.quote)
    return [*dict.fromkeys([proposal, *usual])]


def _tried(lines: list[str], dialect: Dialect, options: ReadOptions) -> tuple[_Merit, Layout]:
    records = _records(lines, dialect)
    layout = find_header(lines, records, dialect, options)
    rows = [row for row in layout.rows if len(row) == layout.width]
    names = layout.names or []
    whole_rows = len(rows) + bool(names)
    is_named = names_both_ends(names, layout.rows)
    wanted = {name.casefold() for name in options.column_names()}
    merit = _Merit(
        has_columns=layout.width > 1,
        has_wanted_names=bool(wanted) and wanted <= {name.casefold() for name in names},
        is_named_and_whole=is_named and whole_rows >= len(records.fields),
        has_time=layout.width > 2 and mostly(any(map(is_time, row)) for row in rows),
        is_named=is_named,
        whole_rows=whole_rows,
    )
    return merit, layout


def _records(lines: list[str], dialect: Dialect) -> Records:
    """Split the records. Empty fields at the end of one count only as far as the table goes."""
    texts = dict(_record_texts(lines, dialect))
    whole = {number: dialect.fields(text) for number, text in texts.items()}
    filled = {number: _without_empty_end(row) for number, row in whole.items() if any(row)}
    widths = Counter(len(row) for row in reversed(filled.values()))
    usual = max(widths, key=lambda each: (widths[each], each), default=0)
    width = usual
    for wider in sorted(each for each in widths if each > usual):
        if 2 * sum(len(whole[number]) >= wider for number in filled) > len(filled):
            width = wider
    fields = {}
    for number, row in filled.items():
        is_full = usual <= len(row) < width <= len(whole[number])
        fields[number] = whole[number][:width] if is_full else row
    return Records(texts, fields, width)


def _without_empty_end(row: list[str]) -> list[str]:
    last = max(column for column, field in enumerate(row) if field)
    return row[: last + 1]


def _record_texts(lines: list[str], dialect: Dialect) -> Iterator[tuple[int, str]]:
    """Yield each with its first line's number. A quoted field may run over several lines."""
    number = 0
    while number < len(lines):
        length = 1
        if not re.match(COMMENT, lines[number].lstrip()):
            if dialect.has_quotes(lines[number]):
                length = dialect.lines_in_record(lines[number : number + _MOST_LINES_A_RECORD])
            yield number, "\n".join(lines[number : number + length])
        number += length


def _matrix_market(lines: list[str]) -> Layout | None:
    """The first line that is no comment gives the matrix's size."""
    if not lines or not re.match(MATRIX_MARKET, lines[0]):
        return None
    if "coordinate" not in lines[0].lower():
        raise InputError("This Matrix Market file is a dense array. Save it as a sparse matrix.")
    numbers = [number for number, line in enumerate(lines) if line.strip()[:1] not in "%"]
    if numbers and len(lines[numbers[0]].split()) == 2:  # some have it as their last comment
        numbers.insert(0, numbers[0] - 1)
    rows = [lines[number].split() for number in numbers[1:]]
    start = numbers[0] + 1 if numbers else len(lines)
    return Layout(Dialect(WHITESPACE), None, start, rows, len(rows[0]) if rows else 0)


def _movielens(lines: list[str]) -> Layout | None:
    if not mostly(bool(re.fullmatch(r"\d+(?:::[\d.]+){2,}", line)) for line in lines):
        return None
    rows = [line.split(_DOUBLE_COLON) for line in lines if line]
    return Layout(Dialect(_DOUBLE_COLON, "none"), None, 0, rows, max(map(len, rows)))


def _jodie(lines: list[str]) -> Layout | None:
    if not lines or not lines[0].endswith(",comma_separated_list_of_features"):
        return None
    names, *rows = (line.split(",") for line in lines if line)
    return Layout(Dialect(","), names, 1, rows, len(names), is_ragged=True)
