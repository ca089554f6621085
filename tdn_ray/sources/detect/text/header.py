"""Finding a table's header and its first row, below any titles and comments."""

from typing import NamedTuple

from tdn_ray.sources.formats.dialect import Dialect, Layout
from tdn_ray.sources.options import WHITESPACE, ReadOptions
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.shapes import is_missing, is_time, mostly

_MOST_TITLE_LINES = 30


class Records(NamedTuple):
    """The first records of a text, by the number of their first line. None is a comment."""

    texts: dict[int, str]
    fields: dict[int, list[str]]  # of those that are not blank
    width: int  # of most


def find_header(
    lines: list[str], records: Records, dialect: Dialect, options: ReadOptions
) -> Layout:
    """Return the layout that these records make in this dialect."""
    header = None if options.header is False else _named_header(records, options)
    if header is not None:
        return _below_header(header, records, dialect, options)
    start = _first_row(records, default=len(lines))
    rows = [fields for number, fields in records.fields.items() if number >= start]
    if rows and _starts_with_header(rows, records.width, options):
        return _below_header(start, records, dialect, options)
    # numpy and SNAP write the header as the last comment.
    above = dialect.split(lines[start - 1].lstrip("#% ")) if start else []
    is_header = len(above) == records.width and _is_header_comment(above, rows, dialect)
    names = above if is_header and options.header is None else None
    return Layout(dialect, names, start, rows, records.width)


def names_both_ends(fields: list[str], rows: list[list[str]]) -> bool:
    """Whether these are names for a source and a target. Above `user2,user3`, `user1` is none."""
    if ends := words.numbered_ends(fields):
        stem = fields[ends[0]][:-1].lower()
        if not any(cell.lower().startswith(stem) for row in rows for cell in row):
            return bool(rows)
    are_usual = words.columns_named("source", fields) and words.columns_named("target", fields)
    return bool(are_usual or words.ends_by_words(fields) or _are_roles(fields))


def _are_roles(fields: list[str]) -> bool:
    """Such as `caller,callee` or `author,parent_author`."""
    ranks = [words.influence_rank(field) for field in fields]
    are_people = len(fields) == 2 and all(map(words.may_name_nodes, fields))
    has_digits = any(character.isdigit() for field in fields for character in field)
    return bool(words.paired_ends(fields)) or (are_people and any(ranks) and not has_digits)


def _below_header(header: int, records: Records, dialect: Dialect, options: ReadOptions) -> Layout:
    text = records.texts[header]
    rows = [fields for number, fields in records.fields.items() if number > header]
    names = dialect.split(text.lstrip("#% "))
    if _has_row_names(names, rows, text):
        names = ["", *names]
    # Nothing shows which columns lack a name, unless the header's last fields are empty.
    has_unnamed = len(dialect.fields(text)) >= records.width or _has_numbered_ends(options)
    if has_unnamed:
        names += [""] * (records.width - len(names))
    return Layout(dialect, names, header + text.count("\n") + 1, rows, len(names))


def _starts_with_header(rows: list[list[str]], width: int, options: ReadOptions) -> bool:
    if options.header is not None:
        return options.header
    if _has_numbered_ends(options) and 1 < len(rows[0]) < width:
        rows = [row[: len(rows[0])] for row in rows]
    return _heads(rows)


def _has_numbered_ends(options: ReadOptions) -> bool:
    return all(str(each).isdecimal() for each in (options.source, options.target))


def _is_header_comment(comment: list[str], rows: list[list[str]], dialect: Dialect) -> bool:
    """A sentence too may have the name of a time, among words or phrases."""
    is_list = dialect.delimiter != WHITESPACE and all(len(each.split()) < 3 for each in comment)
    has_time = is_list and words.columns_named("time", comment) and not any(map(is_time, comment))
    return names_both_ends(comment, rows) or bool(has_time)


def _has_row_names(names: list[str], rows: list[list[str]], header: str) -> bool:
    """R's `write.table` numbers the rows in a column that has no name. A subset skips some."""
    numbers = [row[0] for row in rows if len(row) == len(names) + 1 and row[0].isdigit()]
    is_counting = len(rows) > 1 and numbers == [str(each + 1) for each in range(len(rows))]
    return is_counting or (header.startswith('"') and 0 < len(rows) == len(set(numbers)))


def _named_header(records: Records, options: ReadOptions) -> int | None:
    """Find the line above the data that has names we know, or names that the user has given."""
    table = records.fields
    wanted = {name.casefold() for name in (*options.column_names(), *options.header_words)}
    has_times = any(is_time(field) for fields in table.values() for field in fields)
    for number, fields in list(table.items())[:_MOST_TITLE_LINES]:
        if any(map(is_time, fields)):
            if len(fields) >= max(records.width, 3):
                return None
            continue
        below = [row for line, row in table.items() if line > number]
        has_wanted = len(fields) > 1 and wanted & {field.casefold() for field in fields}
        if has_wanted or names_both_ends(fields, below):
            return number
        if len(fields) == records.width and not has_times and fields[0][:1] not in "#%":
            return None  # this is a row, so a later `i j` is one too
    return None


def _first_row(records: Records, default: int) -> int:
    """Skip `#` lines that are unlike the rows, and any title that stands above a header."""
    numbers = list(records.fields)
    rows = list(records.fields.values())
    for position, fields in enumerate(rows[:_MOST_TITLE_LINES]):
        rest = rows[position:]
        if fields[0].startswith(("#", "%")) and (len(fields) != records.width or _heads(rest)):
            continue
        if fields[0].startswith(("##", "%%")) and mostly(row[0].isdigit() for row in rest):
            continue  # among numbers, it is no hashtag
        whole = (each for each in range(position, len(rows)) if len(rows[each]) == records.width)
        following = next(whole, position)
        # Without a header below it, a line of another width is a bad row and not a title.
        return numbers[following if _heads(rows[following:]) else position]
    return default


def _heads(rows: list[list[str]]) -> bool:
    """Whether the first row is a header: it has words where the others have numbers or dates."""
    if len(rows) < 2:
        return False
    first = rows[0]
    others = [row for row in rows[1:] if len(row) == len(first)]
    if first == ["", *map(str, range(len(first) - 1))]:  # a pandas frame with unnamed columns
        return True
    named = first if first[0] else first[1:]
    while named and not named[-1]:
        named = named[:-1]
    if any(is_missing(name) or name[0].isdigit() or is_time(name) for name in named):
        return False
    if {field for row in others for field in row} & set(named):
        return False
    columns = list(zip(*others, strict=True))[: len(named) + (not first[0])]
    return any(mostly(map(is_time, column)) for column in columns)
