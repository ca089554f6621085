"""Finding the table in the first lines of a text: its delimiter, its header and where it starts."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from tdn_ray.sources.detect.conventions import MATRIX_MARKET, refuse_other_formats
from tdn_ray.sources.formats.dialect import Dialect
from tdn_ray.sources.options import DELIMITERS, WHITESPACE, ReadOptions
from tdn_ray.sources.values.names import (
    columns_named,
    ends_by_words,
    is_missing,
    is_time,
    mostly,
    numbered_ends,
)
from tdn_ray.system.notices import InputError

_MOST_TITLE_LINES = 30
# A mark that stands apart begins a comment. One that is joined to a word may be a hashtag.
COMMENT = r"^(?:[#%]+(?:\s|$)|```)"
_MOST_LINES_A_RECORD = 100
DOUBLE_COLON = "::"


class Layout(NamedTuple):
    dialect: Dialect
    names: list[str] | None
    start: int  # how many lines come before the first row
    rows: list[list[str]]
    width: int
    is_ragged: bool = False  # the last column may run on over more fields
    doubts: tuple[str, ...] = ()


LayoutFinder: TypeAlias = Callable[[list[str], ReadOptions], Layout]


def without_hint(lines: list[str]) -> tuple[list[str], str | None]:
    """Excel may name the delimiter in a first line. Returns the lines with that one blank."""
    hint = re.fullmatch('"?sep=(.)"?', lines[0]) if lines else None
    return (["", *lines[1:]], hint[1]) if hint else (lines, None)


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
    lines, hinted = without_hint(lines)
    refuse_other_formats(lines)
    given = options.delimiter or hinted
    for rule in (_matrix_market,) if given else (_matrix_market, _movielens, _jodie):
        if layout := rule(lines):
            return layout
    delimiters = [given] if given else DELIMITERS.values()
    return max(
        (_layout(lines, Dialect(each, options.quote), options) for each in delimiters), key=_merit
    )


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
    rows = [line.split(DOUBLE_COLON) for line in lines if line]
    return Layout(Dialect(DOUBLE_COLON, "none"), None, 0, rows, max(map(len, rows)))


def _jodie(lines: list[str]) -> Layout | None:
    if not lines or not lines[0].endswith(",comma_separated_list_of_features"):
        return None
    names, *rows = (line.split(",") for line in lines if line)
    return Layout(Dialect(","), names, 1, rows, len(names), is_ragged=True)


def _records(lines: list[str], dialect: Dialect) -> Iterator[tuple[int, str]]:
    """Each with its first line's number. A quoted field may run over several lines."""
    number = 0
    while number < len(lines):
        length = 1
        if not re.match(COMMENT, lines[number].lstrip()):
            if dialect.has_quotes(lines[number]):
                length = dialect.lines_in_record(lines[number : number + _MOST_LINES_A_RECORD])
            yield number, "\n".join(lines[number : number + length])
        number += length


def _merit(layout: Layout) -> tuple[bool, bool, bool, int]:
    """Of equals the first wins, and whitespace, which splits names and dates, is the last."""
    rows = [row for row in layout.rows if len(row) == layout.width]
    has_time = layout.width > 2 and mostly(any(map(is_time, row)) for row in rows)
    is_named = _names_both_ends(layout.names or [], layout.rows)
    return layout.width > 1, is_named, has_time, len(rows) + (layout.names is not None)


def _layout(lines: list[str], dialect: Dialect, options: ReadOptions) -> Layout:
    texts = dict(_records(lines, dialect))
    table = {number: row for number, text in texts.items() if (row := dialect.split(text))}
    widths = Counter(len(fields) for fields in reversed(table.values()))
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    header = None if options.header is False else _named_header(table, width, options)
    if header is None:
        start = _first_row(table, width, default=len(lines))
        rows = [fields for number, fields in table.items() if number >= start]
        is_short = _has_numbered_ends(options) and rows and 1 < len(rows[0]) < width
        cut = [row[: len(rows[0])] for row in rows] if is_short else rows
        if options.header or (options.header is None and _heads(cut)):
            header = start if rows else None
    if header is not None:
        rows = [fields for number, fields in table.items() if number > header]
        names = dialect.split(texts[header].lstrip("#% "))
        names = ["", *names] if _has_row_names(names, rows, texts[header]) else names
        layout = Layout(dialect, names, header + texts[header].count("\n") + 1, rows, len(names))
        return _with_short_header(layout, width, options) if len(names) < width else layout
    # numpy and SNAP write the header as the last comment.
    above = dialect.split(lines[start - 1].lstrip("#% ")) if start else []
    is_header = len(above) == width and _names_columns(above, rows, dialect)
    is_header &= options.header is None
    return Layout(dialect, above if is_header else None, start, rows, width)


def _with_short_header(layout: Layout, width: int, options: ReadOptions) -> Layout:
    """Nothing shows which columns lack a name, so the ends must be given by number."""
    names = layout.names or []
    if _has_numbered_ends(options):
        doubt = "its names are taken for those of the first columns."
        layout = layout._replace(names=names + [""] * (width - len(names)), width=width)
    else:
        doubt = "to read such rows, give --source and --target as numbers."
    return layout._replace(doubts=(f"the header is shorter than the rows, so {doubt}",))


def _has_numbered_ends(options: ReadOptions) -> bool:
    return all(str(each).isdecimal() for each in (options.source, options.target))


def _names_columns(comment: list[str], rows: list[list[str]], dialect: Dialect) -> bool:
    """A sentence too may have the name of a time, among words or phrases."""
    is_list = dialect.delimiter != WHITESPACE and all(len(each.split()) < 3 for each in comment)
    has_time = is_list and columns_named("time", comment) and not any(map(is_time, comment))
    return _names_both_ends(comment, rows) or bool(has_time)


def _names_both_ends(fields: list[str], rows: list[list[str]]) -> bool:
    """Above such rows as `user2,user3`, the fields `user1,user2` are a row too."""
    if ends := numbered_ends(fields):
        stem = fields[ends[0]][:-1].lower()
        if not any(cell.lower().startswith(stem) for row in rows for cell in row):
            return bool(rows)
    are_usual = columns_named("source", fields) and columns_named("target", fields)
    return bool(are_usual or ends_by_words(fields))


def _has_row_names(names: list[str], rows: list[list[str]], header: str) -> bool:
    """R's `write.table` numbers the rows in a column that has no name. A subset skips some."""
    numbers = [row[0] for row in rows if len(row) == len(names) + 1 and row[0].isdigit()]
    is_counting = len(rows) > 1 and numbers == [str(each + 1) for each in range(len(rows))]
    return is_counting or (header.startswith('"') and 0 < len(rows) == len(set(numbers)))


def _named_header(table: dict[int, list[str]], width: int, options: ReadOptions) -> int | None:
    """The line above the data that has names we know, or names that the user has given."""
    wanted = {name.casefold() for name in options.column_names()}
    has_times = any(is_time(field) for fields in table.values() for field in fields)
    for number, fields in list(table.items())[:_MOST_TITLE_LINES]:
        if any(map(is_time, fields)):
            if len(fields) >= max(width, 3):
                break
        elif _names_both_ends(fields, [y for x, y in table.items() if x > number]) or (
            len(fields) > 1 and wanted & {f.casefold() for f in fields}
        ):
            return number
        elif len(fields) == width and not has_times and fields[0][:1] not in "#%":
            break  # this is a row, so a later `i j` is one too
    return None


def _first_row(table: dict[int, list[str]], width: int, default: int) -> int:
    """Skip `#` lines that are unlike the rows, and any title that stands above a header."""
    numbers, rows = list(table), list(table.values())
    for position, fields in enumerate(rows[:_MOST_TITLE_LINES]):
        if fields[0].startswith(("#", "%")) and (len(fields) != width or _heads(rows[position:])):
            continue
        if fields[0].startswith(("##", "%%")) and mostly(
            row[0].isdigit() for row in rows[position:]
        ):
            continue  # among numbers, it is no hashtag
        following = next((p for p in range(position, len(rows)) if len(rows[p]) == width), position)
        # Without a header below it, a line of another width is a bad row and not a title.
        return numbers[following if _heads(rows[following:]) else position]
    return default


def _heads(rows: list[list[str]]) -> bool:
    """Whether the first row is a header: it has words where the others have numbers or dates."""
    if len(rows) < 2:
        return False
    first, others = rows[0], [row for row in rows[1:] if len(row) == len(rows[0])]
    if first == ["", *map(str, range(len(first) - 1))]:  # a pandas frame with unnamed columns
        return True
    named = first[1:] if not first[0] else first
    if any(is_missing(name) or name[0].isdigit() or is_time(name) for name in named):
        return False
    if {field for row in others for field in row} & set(named):
        return False
    return any(mostly(map(is_time, column)) for column in zip(*others, strict=True))
