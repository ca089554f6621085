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
        stem = fields[source_column][:-1].lower()  # `user`, from `user1`
        is_stem_in_rows = any(cell.lower().startswith(stem) for row in rows for cell in row)
        if not is_stem_in_rows:
            return bool(rows)  # with no rows below them, the fields may be a row themselves
    source_columns = column_names.columns_named("source", fields)
    if source_columns and column_names.columns_named("target", fields):
        return True
    return bool(column_names.ends_by_words(fields)) or _are_roles(fields)


def _are_roles(fields: list[str]) -> bool:
    """Return whether the fields are names such as `caller,callee` or `author,parent_author`."""
    if column_names.paired_ends(fields):
        return True
    are_people = len(fields) == 2 and all(map(column_names.may_name_nodes, fields))
    show_direction = any(column_names.influence_rank(field) != 0 for field in fields)
    # Fields with digits, such as `fan7,user2`, are likelier to be the nodes of a row.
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
    # If there are fewer names than columns, it is unclear which columns lack a name. The last
    # columns get blank names only in two cases: the header has empty fields for them, or the ends
    # are given by number, so that a misplaced name cannot pick the wrong end.
    has_field_for_each_column = len(dialect.fields(header)) >= records.width
    if has_field_for_each_column or _are_ends_given_by_number(options):
        names += [""] * (records.width - len(names))
    start = header_line + header.count("\n") + 1  # a header may run over several lines
    return Layout(dialect, names, start, rows, width=len(names))


def _takes_first_row_as_header(rows: list[list[str]], width: int, options: ReadOptions) -> bool:
    """Return what `--header` says, or else whether the first row looks like a header."""
    if options.header is not None:
        return options.header
    first_width = len(rows[0])
    # If the ends are given by number, a short header may name only the first columns. It is then
    # compared with those columns alone.
    may_be_short_header = 1 < first_width < width
    if _are_ends_given_by_number(options) and may_be_short_header:
        rows = [row[:first_width] for row in rows]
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
    row_numbers = [row[0] for row in rows if len(row) == len(names) + 1 and row[0].isdigit()]
    counting_from_one = [str(number) for number in range(1, len(rows) + 1)]
    if len(rows) > 1 and row_numbers == counting_from_one:
        return True
    # If R wrote only some of a table's rows, their numbers have gaps. It is then enough that every
    # row has a different number, and that the header is in quotes, as R writes it.
    has_own_number_each = bool(rows) and len(set(row_numbers)) == len(rows)
    return header.startswith('"') and has_own_number_each


def _line_with_known_names(records: Records, options: ReadOptions) -> int | None:
    """Find the line above the data that has names we know, or names that the user has given.

    The search goes down past titles. It gives None once it meets a row of data.
    """
    given_names = {name.casefold() for name in (*options.column_names(), *options.header_words)}
    table_has_times = any(is_time(field) for fields in records.fields.values() for field in fields)
    for number, fields in list(records.fields.items())[:_MOST_TITLE_LINES]:
        if any(map(is_time, fields)):
            if len(fields) >= max(records.width, _LEAST_FIELDS_WITH_A_TIME):
                return None  # the data has begun
            continue  # a short line with a number or a date may be a title
        has_given_name = any(field.casefold() in given_names for field in fields)
        if len(fields) > 1 and has_given_name:  # a line of one field may be a title
            return number
        if names_both_ends(fields, records.fields_from(number + 1)):
            return number
        # In a table with no numbers or dates, only its width shows that a line is a row. The search
        # must stop there, or a later row such as `i j` would be taken for the header.
        may_be_row = bool(fields[0]) and not fields[0].startswith(("#", "%"))
        if may_be_row and len(fields) == records.width and not table_has_times:
            return None
    return None


def _first_table_line(records: Records, default: int) -> int:
    """Return the line on which the table begins, below any comments and titles.

    Return `default` if only comments are found.
    """
    line_numbers = list(records.fields)
    rows = list(records.fields.values())
    for position in range(min(len(rows), _MOST_TITLE_LINES)):
        if not _starts_with_comment(rows[position:], records.width):
            title_count = _count_titles(rows[position:], records.width)
            return line_numbers[position + title_count]
    return default


def _count_titles(rows: list[list[str]], width: int) -> int:
    """Return how many of the first rows are titles.

    The rows above the first one that has the table's `width` are titles if that one is a header.
    If it is not, they are bad rows, and there are no titles.
    """
    for position, row in enumerate(rows):
        if len(row) == width:
            return position if _starts_with_header(rows[position:]) else 0
    return 0


def _starts_with_comment(rows: list[list[str]], width: int) -> bool:
    """Return whether the first row is a comment, such as `#exported`.

    A row of data may begin with the same mark, if its first node is a hashtag.
    """
    first = rows[0]
    if not first[0].startswith(("#", "%")):
        return False
    is_unlike_the_rows = len(first) != width or _starts_with_header(rows)
    if is_unlike_the_rows:
        return True
    # It has the shape of a row. Only a doubled mark, above ids that are numbers, shows a comment.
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
    last_named_column = first_named_column + len(names) - 1
    columns = list(zip(*others, strict=True))[: last_named_column + 1]
    return any(mostly(map(is_time, column)) for column in columns)
