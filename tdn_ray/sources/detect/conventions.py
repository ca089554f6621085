"""What a table says of itself, by the conventions of KONECT, Matrix Market, Gephi and SNAP.

A *preset* is a value of `--preset`, which names a well-known layout of columns. A *timeset* is a
cell in which Gephi writes all the times or intervals of one edge, such as `<[2001.0, 2005.0]>`.
A table's *preamble* is the lines above its rows, and its *sample* is its first rows.
"""

import re
from pathlib import PurePath
from typing import NamedTuple

from tdn_ray.sources.table import Table

MATRIX_MARKET = r"(?i)%+ ?matrixmarket"  # begins the first line of such a file
_TIMESET_NAMES = ("timeset", "interval", "time interval")
_HIGGS_ACTIONS = ("RT", "MT", "RE")  # a retweet, a mention and a reply


class Conventions(NamedTuple):
    """What a table's comments or special columns say about how to read it.

    Attributes:
        preset: the `--preset` that fits the table.
        stated_rows: the number of rows that the table says it has.
        direction_column: the column that says Directed or Undirected, counted from 0.
        timeset_column: the column of timesets, counted from 0.
        has_intervals: whether the timesets hold intervals, and not separate times. None if there
            are no timesets, or if nothing shows which they hold.
    """

    preset: str | None = None
    is_undirected: bool = False
    is_bipartite: bool = False
    has_no_times: bool = False
    stated_rows: int | None = None
    direction_column: int | None = None
    timeset_column: int | None = None
    has_intervals: bool | None = None


def conventions_of(table: Table) -> Conventions:
    """Read a table's opening comment, or else the columns that Gephi would have written."""
    first_line = table.preamble[0].lower() if table.preamble else ""
    if konect := re.match(r"%\s*(a?sym|bip)\b", first_line):
        kind = konect[1]  # symmetric, asymmetric or bipartite
        return Conventions(preset="konect", is_undirected=kind == "sym", is_bipartite=kind == "bip")
    if re.match(MATRIX_MARKET, first_line):
        return _matrix_market(first_line, size_line=table.preamble[-1])
    return _gephi(table)


def preset_of(table: Table, name: str) -> str | None:
    """Return the preset that a table's shape and its file's `name` suggest, if any.

    This is for SNAP's files, which have no header and do not say which way their edges run.
    """
    if table.names or not table.sample:
        return None
    file_name = PurePath(name).name
    if table.width == 4 and all(row[3] in _HIGGS_ACTIONS for row in table.sample):
        return "higgs"
    if table.width == 3 and file_name.startswith("sx-"):  # as in sx-stackoverflow-c2q.txt
        return "stackexchange"
    if table.width in (3, 5) and "checkins" in file_name.lower():
        return "checkins"
    return None


def _matrix_market(first_line: str, size_line: str) -> Conventions:
    """Read the header of a Matrix Market file, in which each entry of the matrix is an edge.

    `first_line` names the symmetry. `size_line` has the numbers of rows, columns and entries.
    """
    sizes = size_line.lstrip("%").split()
    shape = sizes[:-1]  # the numbers of rows and of columns
    entries = sizes[-1] if sizes else ""
    return Conventions(
        is_undirected="general" not in first_line,  # any other word there names a symmetry
        is_bipartite=len(set(shape)) > 1,  # it is not square
        has_no_times=True,
        stated_rows=int(entries) if entries.isdecimal() else None,
    )


def _gephi(table: Table) -> Conventions:
    """Find Gephi's column `Type`, which has the edges' directions, and its column of timesets."""
    names = [name.casefold() for name in table.names or []]
    types = _values_under("type", names, table)
    # A row whose type is blank is read as directed. So blanks may be in a column of directions,
    # but a table that has any is not wholly undirected.
    has_directions = any(types) and types <= {"directed", "undirected", ""}
    timeset_column, has_intervals = _find_timesets(names, table)
    return Conventions(
        is_undirected=types == {"undirected"},
        direction_column=names.index("type") if has_directions else None,
        timeset_column=timeset_column,
        has_intervals=has_intervals,
    )


def _find_timesets(names: list[str], table: Table) -> tuple[int | None, bool | None]:
    """Return the `timeset_column` and `has_intervals` of `Conventions`, or two Nones."""
    for name in _TIMESET_NAMES:
        cells = _values_under(name, names, table)
        if any(cell.startswith(("<", "[", "(")) for cell in cells):  # as a timeset begins
            is_named_as_intervals = "interval" in name
            has_intervals = True if is_named_as_intervals else _has_intervals(cells)
            return names.index(name), has_intervals
    return None, None


def _values_under(name: str, names: list[str], table: Table) -> set[str]:
    """Return the sample's cells in the column `name`, in lower case. A missing column has none."""
    if name not in names:
        return set()
    column = names.index(name)
    return {row[column].lower() for row in table.sample}


def _has_intervals(cells: set[str]) -> bool | None:
    """Return whether timesets hold intervals, or None if they do not show it.

    Gephi writes one interval just as it writes two separate times.
    """
    # Only intervals are parted by semicolons, have open ends, reach to infinity, or lack the `<`.
    if any(re.search(r"[;()]|inf|^\[", cell) for cell in cells):
        return True
    are_all_pairs = all(cell.count(",") == 1 for cell in cells if cell)
    return None if are_all_pairs else False
