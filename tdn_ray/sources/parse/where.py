"""Applies `--where`. It acts on unparsed cells, so a row that it leaves out may be malformed.

A `Chunk` is some rows of a table, by column. `Kinds` are a column's values as text, of which a cell
may have several. A row *matches* a condition if it has the condition's value, even under `!=`, or
if it meets the condition's comparison. A condition that no row matches is probably mistyped.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.conditions import Condition
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.kinds import Kinds, kinds_in
from tdn_ray.sources.parse.numbers import shown_cell
from tdn_ray.sources.table import Chunk
from tdn_ray.sources.values.cells import as_mask, may_be_thousands, parse_numbers, rows_where

# For the complaint about a value that matches nothing.
_COUNTED_ROWS = 2000  # the values of about so many rows of each chunk are counted
_KEPT_VALUES = 50  # only the commonest keep their counts
_SHOWN_VALUES = 8

_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


class RowFilter:
    """Keeps the rows that meet the conditions, and notes any condition that no row matches."""

    def __init__(self, options: ReadOptions, bad_rows: BadRows) -> None:
        self.left_out = 0  # how many rows have been left out
        self._options = options
        self._conditions = options.conditions
        self._bad_rows = bad_rows
        # The conditions that no row has matched yet. One that leaves out empty cells is not among
        # them, since it is no mistake even if no cell is empty.
        self._unmatched = [
            condition for condition in self._conditions if not _leaves_out_empty_cells(condition)
        ]
        # The commonest values of each column that has an unmatched condition.
        self._commonest: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def kept(self, chunk: Chunk, columns: Sequence[int], is_tidy: bool, group: int | None) -> Chunk:
        """Return the rows to keep, and add the number of the others to `left_out`.

        A row must meet every condition, except that of several = on one column, one is enough.

        Args:
            columns: the column that each condition tests.
            is_tidy: whether the format has trimmed the cells already.
            group: the column of `--by`, if there is one.
        """
        if not self._conditions:
            return chunk
        kinds = self._read_columns(chunk, columns, is_tidy, group)
        keep = np.ones(len(chunk.places), bool)
        # For each column that is tested with =, a mask of the rows that have any wanted value.
        has_wanted_value: dict[int, Array] = {}
        for condition, column in zip(self._conditions, columns, strict=True):
            if condition.compares_numbers:
                matches = self._compared(condition, kinds[column], chunk, column)
                keep &= matches
            else:
                matches = kinds[column].rows_with(condition.value, len(keep))
                if condition.operator == "=":
                    has_wanted_value[column] = has_wanted_value.get(column, False) | matches
                else:  # the operator is !=
                    keep &= ~matches
            if condition in self._unmatched:
                self._note_matches(condition, matches, kinds[column])
        for matches in has_wanted_value.values():
            keep &= matches
        self.left_out += len(keep) - int(keep.sum())
        return rows_where(chunk, keep)

    def complaint(self) -> str | None:
        """Describe the first condition that no row has matched, unless there were no rows."""
        has_seen_rows = bool(self._commonest)
        if not (self._unmatched and has_seen_rows):
            return None
        condition = self._unmatched[0]
        wanted = "such a number" if condition.compares_numbers else quoted(condition.value)
        commonest = self._commonest[condition.column].most_common(_SHOWN_VALUES)
        shown = ", ".join(quoted(value) for value, _ in commonest)
        return (
            f"no row has {wanted} in column {condition.column}, for --where {condition}. Its "
            f"commonest values are {shown}."
        )

    def _read_columns(
        self, chunk: Chunk, columns: Sequence[int], is_tidy: bool, group: int | None
    ) -> dict[int, Kinds]:
        """Return the tested columns as text.

        The `group` column is read as `--by` reads it. If there is no such column,
        `--split-groups` splits every tested column.
        """
        splits_all = group is None and self._options.split_groups
        kinds = {}
        for column in set(columns):
            kinds[column] = kinds_in(chunk.cells[column], is_tidy)
            if column == group or splits_all:
                kinds[column] = kinds[column].as_groups(self._options)
        return kinds

    def _compared(self, condition: Condition, kinds: Kinds, chunk: Chunk, column: int) -> Array:
        """Return a mask of the rows that meet a comparison such as `rating>0`.

        An empty cell meets no comparison. Any other cell must be a number, or its row is noted as
        bad. `kinds` has the values of the chunk's `column`.
        """
        cells = chunk.cells[column]
        are_filled = as_mask(pc.not_equal(kinds.texts, ""))
        numbers = parse_numbers(pc.if_else(are_filled, kinds.texts, "0"))
        are_unclear = np.isnan(numbers)
        if numbers.dtype.kind == "f":  # some may be like 1,000, which is a thousand or is one
            has_comma = as_mask(pc.match_substring(kinds.texts, ","))
            are_unclear |= has_comma & may_be_thousands(kinds.texts)
        self._bad_rows.add(
            chunk.places,
            kinds.rows_with_any(are_unclear, len(cells)),
            lambda row: (
                f"{shown_cell(cells, row)} is not a plain number, and --where {condition} compares "
                "numbers. Mend it."
            ),
        )
        meets = _COMPARISONS[condition.operator](numbers, condition.number)
        return kinds.rows_with_any(meets & are_filled & ~are_unclear, len(cells))

    def _note_matches(self, condition: Condition, matches: Array, kinds: Kinds) -> None:
        """Strike off a condition that a row has matched, or else count its column's values."""
        if matches.any():
            self._unmatched = [other for other in self._unmatched if other != condition]
        elif len(matches):
            counts = self._commonest[condition.column] + kinds.counted(_COUNTED_ROWS)
            self._commonest[condition.column] = Counter(dict(counts.most_common(_KEPT_VALUES)))


def _leaves_out_empty_cells(condition: Condition) -> bool:
    return condition.operator == "!=" and not condition.value
