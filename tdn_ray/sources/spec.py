"""The spec of a table: all that has been decided about how to read it.

`detect` makes a spec before any row is parsed, and `parse` follows it. A column's *role* is what it
is read as, such as the source or the time. The *ends* of a row are its source and its target.
The *sample* is the table's first rows.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from tdn_ray.sources.values.labels import LabelRule
from tdn_ray.sources.values.lists import Lists

MESSAGE_TIME = -1  # stands for a column: the timestamp of a row's message, in milliseconds


class Columns(NamedTuple):
    """The column of each role, counted from 0.

    Attributes:
        time: the columns that are joined to give the time. With none, the rows' order is the time.
        zone: the column of each row's time zone.
        counts: the column of the number of interactions that each row stands for.
        group: the column of `--by`, which may have another role too.
        direction: the column that says Directed or Undirected.
        tested: the column of each condition of `--where`.
        signed: the columns with no role that may hold ratings. A negative number there would mean
            that the row is a vote against, and not influence.
    """

    source: int = 0
    target: int = 1
    time: tuple[int, ...] = ()
    zone: int | None = None
    lifetime: int | None = None
    chance: int | None = None
    counts: int | None = None
    group: int | None = None
    direction: int | None = None
    tested: tuple[int, ...] = ()
    signed: tuple[int, ...] = ()

    @property
    def ends(self) -> list[int]:
        return [self.source, self.target]

    @property
    def with_roles(self) -> list[int]:
        """All the columns that have a role."""
        others = (self.zone, self.direction, self.lifetime, self.chance, self.counts, self.group)
        return [*self.ends, *self.time, *(each for each in others if each is not None)]


class TimeKind(Enum):
    """What the cells of a time column are."""

    ROW_ORDER = auto()  # there is no time column, so the order of the rows is the time
    OPEN = auto()  # not yet known: the sample has no time, so the first row with one will decide
    NUMBERS = auto()
    DATES = auto()
    SPREADSHEET_DAYS = auto()
    CLOCKS = auto()  # times of day, in seconds
    DURATIONS = auto()  # in seconds

    @property
    def gives_dates(self) -> bool:
        return self in (TimeKind.DATES, TimeKind.SPREADSHEET_DAYS)


class TimeRule(NamedTuple):
    """How the times are written.

    Attributes:
        format: as for `strptime`, if the dates are in none of the usual spellings.
        is_set: whether a cell is a set of times, as Gephi writes them.
        has_intervals: whether such a set has intervals, and not separate times. None if unknown.
    """

    kind: TimeKind = TimeKind.ROW_ORDER
    format: str | None = None
    is_set: bool = False
    has_intervals: bool | None = None


class TimeFindings(NamedTuple):
    """What the whole input has shown of its times. A sample may leave these open.

    Attributes:
        day_first: whether a date such as 1/2/2024 has its day first.
        least, most: the earliest and the latest of the times so far.
        first_in_unit: the units that the times seem to count since 1970. Each comes with the first
            row that suggests it, as in ("ms", "line 2 (1700000000000)").
        year_first: whether a date such as 23/05/30 has its year first.
        earliest: the first time that any set of times names, as it is written.
    """

    day_first: bool | None = None
    least: float = float("inf")
    most: float = float("-inf")
    first_in_unit: tuple[tuple[str, str], ...] = ()
    year_first: bool = False
    earliest: str | None = None

    def for_next_input(self) -> "TimeFindings":
        """Return the findings that hold for an input which follows this one.

        The evidence for the unit of time is left out, so that the next input's unit is inferred
        anew and a change of unit is noticed.
        """
        return TimeFindings(day_first=self.day_first, least=self.least, year_first=self.year_first)


class ReadSpec(NamedTuple):
    """How to turn one table's cells into interactions.

    Attributes:
        header: the names of the columns, or None.
        labels: the rule for the column of each end.
        lists: which texts are lists, in each column that may have several values in a cell.
        separators: the text between the labels in a cell, by column.
        is_swapped: whether the source is the column that the table has for its targets.
        target_prefix: put before each target's label if targets and sources are different kinds of
            thing, so that user 7 and item 7 are two nodes. Otherwise it is empty.
        has_tidy_cells: whether the format has trimmed its cells and composed their accents.
        reason: the evidence for a direction that the user did not give.
    """

    header: tuple[str, ...] | None
    columns: Columns
    time: TimeRule
    labels: Mapping[int, LabelRule]
    lists: Mapping[int, Lists]
    separators: Mapping[int, str]
    is_undirected: bool
    is_swapped: bool
    target_prefix: str
    has_tidy_cells: bool
    reason: str | None

    def name_of(self, column: int) -> str:
        """Return what a message calls this column."""
        if column == MESSAGE_TIME:
            return "the message's timestamp"
        return repr(self.header[column]) if self.header else f"column {column + 1}"
