"""Finds a table's header and its first row, below any titles and comments.

A *record* is a line, or several lines if a quoted field runs over them. It may turn out to be a
title, the header or a row. Lines are numbered from 0. The *ends* are the source and the target.
A *dialect* is a delimiter and a way of quoting. A *layout* is a dialect, with the columns' names
and the line on which the rows start. A *width* is a number of fields.
"""

from typing import NamedTuple

from tdn_ray.sources.formats.dialect import Dialect, Layout, without_comment_marks
from tdn_ray.sources.options import WHITESPACE, ReadOptions
from tdn_ray.sources.values import column_names
from tdn_ray.sources.values.shapes import is_missing, is_time, mostly

_MOST_TITLE_LINES = 30
_MOST_WORDS_IN_A_NAME = 2
_LEAST_FIELDS_WITH_A_TIME = 3  # a source, a target and the time


class Records(NamedTuple):
    """The first records of a text, less the comments, by the number of their first line."""

    texts: dict[int, str]
    fields: dict[int, list[str]]  # only for the records that are not blank
    width: int  # the table's number of columns

    def fields_from(self, first_line: int) -> list[list[str]]:
        """Return the fields of each record from this line on."""
        return [fields for number, fields in self.fields.items() if number >= first_line]


def find_header(
    lines: list[str], records: Records, dialect: Dialect, options: ReadOptions
) -> Layout:
    """Return the layout that these records make in this dialect.

    The header is a line with names that we know, or else a first row that is unlike the others, or
    else the last comment above the rows. There may be none.
    """
    if options.header is not False:
        header_line = _line_with_known_names(records, options)
        if header_line is not None:
            return _layout_with_header(header_line, records, dialect, options)
    start = _first_table_line(records, default=len(lines))
    rows = records.fields_from(start)
    if rows and _takes_first_row_as_header(rows, records.width, options):
        return _layout_with_header(start, records, dialect, options)
    names = None
    if start > 0 and options.header is None:  # numpy and SNAP write the header as the last comment
        comment = dialect.split(without_comment_marks(lines[start - 1]))
        if len(comment) == records.width and _is_header_comment(comment, rows, dialect):
            names = comment
    return Layout(dialect, names, start, rows, records.width)


def names_both_ends(fields: list[str], rows: list[list[str]]) -> bool:
    """Return whether some of these fields, above these rows, name a source and a target."""
    if numbered := column_names.numbered_ends(fields):
        # `user1,user2` is no header above a row such as `user2,user3`.
        source_column, _ = numbered
        stem = fields[source_column][:-1].lower()
        rows_are_alike = any(cell.lower().startswith(stem) for row in rows for cell in row)
        if not rows_are_alike:
            return bool(rows)
    has_source = column_names.columns_named("source", fields)
    if has_source and column_names.columns_named("target", fields):
        return True
    return bool(column_names.ends_by_words(fields)) or _are_roles(fields)


def _are_roles(fields: list[str]) -> bool:
    """Return whether the fields are names such as `caller,callee` or `author,parent_author`."""
    if column_names.paired_ends(fields):
        return True
    are_people = len(fields) == 2 and all(map(column_names.may_name_nodes, fields))
    show_direction = any(column_names.influence_rank(field) != 0 for field in fields)
    have_digits = any(character.isdigit() for field in fields for character in field)
    return are_people and show_direction and not have_digits


def _layout_with_header(
    header_line: int, records: Records, dialect: Dialect, options: ReadOptions
) -> Layout:
    """Return the layout of a table whose header starts on this line."""
    header = records.texts[header_line]
    rows = records.fields_from(header_line + 1)
    names = dialect.split(without_comment_marks(header))
    if _has_row_names(names, rows, header):
        names = ["", *names]
    # If there are fewer names than columns, nothing shows which columns lack one. Those are taken
    # to be the last columns only if the header has empty fields for them, or if the ends are given
    # by number.
    if len(dialect.fields(header)) >= records.width or _are_ends_given_by_number(options):
        names += [""] * (records.width - len(names))
    start = header_line + header.count("\n") + 1
    return Layout(dialect, names, start, rows, width=len(names))


def _takes_first_row_as_header(rows: list[list[str]], width: int, options: ReadOptions) -> bool:
    """Return what `--header` says, or else whether the first row looks like a header."""
    if options.header is not None:
        return options.header
    first_width = len(rows[0])
    if _are_ends_given_by_number(options) and 1 < first_width < width:
        rows = [row[:first_width] for row in rows]  # it may name only the first columns
    return _starts_with_header(rows)


def _are_ends_given_by_number(options: ReadOptions) -> bool:
    return str(options.source).isdecimal() and str(options.target).isdecimal()


def _is_header_comment(comment: list[str], rows: list[list[str]], dialect: Dialect) -> bool:
    """Return whether a comment's fields name both ends, or list names of which one is a time's."""
    if names_both_ends(comment, rows):
        return True
    # A sentence too may have a word such as "date", so the comment must look like a list.
    are_short = all(len(field.split()) <= _MOST_WORDS_IN_A_NAME for field in comment)
    if dialect.delimiter == WHITESPACE or not are_short or any(map(is_time, comment)):
        return False
    return bool(column_names.columns_named("time", comment))


def _has_row_names(names: list[str], rows: list[list[str]], header: str) -> bool:
    """Return whether the rows begin with numbers that the header does not name, as R's do.

    `header` is the header's text as it is written, with any quotes.
    """
    numbers = [row[0] for row in rows if len(row) == len(names) + 1 and row[0].isdigit()]
    counting = [str(number) for number in range(1, len(rows) + 1)]
    if len(rows) > 1 and numbers == counting:
        return True
    # A subset of R's rows skips some numbers. R is then known by the quotes round its names.
    has_own_number_each = bool(rows) and len(set(numbers)) == len(rows)
    return header.startswith('"') and has_own_number_each


def _line_with_known_names(records: Records, options: ReadOptions) -> int | None:
    """Find the line above the data that has names we know, or names that the user has given."""
    given_names = {name.casefold() for name in (*options.column_names(), *options.header_words)}
    table_has_times = any(is_time(field) for fields in records.fields.values() for field in fields)
    for number, fields in list(records.fields.items())[:_MOST_TITLE_LINES]:
        if any(map(is_time, fields)):
            if len(fields) >= max(records.width, _LEAST_FIELDS_WITH_A_TIME):
                return None  # the data has begun
            continue  # a short line with a number or a date may be a title
        has_given_name = any(field.casefold() in given_names for field in fields)
        if len(fields) > 1 and has_given_name:
            return number
        if names_both_ends(fields, records.fields_from(number + 1)):
            return number
        may_be_row = fields[0] and not fields[0].startswith(("#", "%"))
        if may_be_row and len(fields) == records.width and not table_has_times:
            return None  # this is a row, so a later line such as `i j` is a row too
    return None


def _first_table_line(records: Records, default: int) -> int:
    """Return the line on which the table begins, below any comments and titles.

    Return `default` if only comments are found.
    """
    line_numbers = list(records.fields)
    rows = list(records.fields.values())
    for position in range(min(len(rows), _MOST_TITLE_LINES)):
        if _starts_with_comment(rows[position:], records.width):
            continue
        # Lines of another width are titles if a header follows. If not, they are bad rows.
        for later in range(position, len(rows)):
            if len(rows[later]) == records.width:
                if _starts_with_header(rows[later:]):
                    return line_numbers[later]
                break
        return line_numbers[position]
    return default


def _starts_with_comment(rows: list[list[str]], width: int) -> bool:
    """Return whether the first row is a comment such as `#exported`, and no row with a hashtag."""
    first = rows[0]
    if not first[0].startswith(("#", "%")):
        return False
    if len(first) != width or _starts_with_header(rows):  # it is unlike the rows
        return True
    is_among_numbers = mostly(row[0].isdigit() for row in rows)
    return first[0].startswith(("##", "%%")) and is_among_numbers


def _starts_with_header(rows: list[list[str]]) -> bool:
    """Return whether the first row has words where the others have numbers or dates."""
    if len(rows) < 2:
        return False
    first = rows[0]
    if first == ["", *map(str, range(len(first) - 1))]:  # a pandas frame with unnamed columns
        return True
    # The first column may have no name, as an index has none. Nor need the last ones.
    first_named_column = 0 if first[0] else 1
    names = first[first_named_column:]
    while names and not names[-1]:
        names.pop()
    if any(is_missing(name) or name[0].isdigit() or is_time(name) for name in names):
        return False
    others = [row for row in rows[1:] if len(row) == len(first)]
    values = {field for row in others for field in row}
    if any(name in values for name in names):  # a word that recurs below is a value
        return False
    columns = list(zip(*others, strict=True))[: first_named_column + len(names)]
    return any(mostly(map(is_time, column)) for column in columns)
