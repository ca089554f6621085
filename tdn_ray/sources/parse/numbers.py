"""Parses the columns of lifetimes, counts and chances.

Each function notes the cells that it cannot use in `bad_rows`, by their `places`, which are
line or row numbers. What it returns for those cells means nothing.

A row's *lifetime* is the number of steps for which it lasts, its *count* is how many interactions
it stands for, and its *chance* is the probability that it passes influence on.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.table import Cells
from tdn_ray.sources.values.cells import as_text, may_be_thousands, parse_numbers, text_at

_MOST_COUNT = 2**31 - 1  # a larger count is cut down to this, since more could not change a chance


def parse_lifetimes(cells: Cells, places: Array, bad_rows: BadRows) -> Array:
    """Return each row's lifetime in steps. `inf` becomes FOREVER."""
    steps = np.minimum(_whole_numbers(cells, "lifetime", places, bad_rows), FOREVER)
    good = steps >= 1
    fault = "is not a whole number of steps from 1, or inf. Mend it."
    bad_rows.add(places, ~good, lambda row: f"the lifetime {shown_cell(cells, row)} {fault}")
    return np.where(good, steps, 1).astype(np.int64)


def parse_counts(cells: Cells, places: Array, bad_rows: BadRows) -> Array:
    counts = _whole_numbers(cells, "count", places, bad_rows)
    good = (counts >= 0) & np.isfinite(counts)
    fault = "is not a whole number from 0 up. Mend it, or give --count none to ignore its column."
    bad_rows.add(places, ~good, lambda row: f"the count {shown_cell(cells, row)} {fault}")
    return np.where(good, np.minimum(counts, _MOST_COUNT), 1).astype(np.int64)


def parse_chances(
    cells: Cells, places: Array, bad_rows: BadRows, kinds: Mapping[str, float] | None
) -> Array:
    """Return each row's chance.

    `kinds` has the chance of each kind of row, such as `retweet`. If it is given, each cell names a
    kind. If not, the cells are the chances themselves.
    """
    if kinds:
        chances = _chances_by_kind(cells, kinds)
        what = "kind"
        fault = f"is none of {', '.join(kinds)}. Give it a --chance VALUE=P too."
    else:
        chances = parse_numbers(cells).astype(np.float64)
        what = "chance"
        fault = "is not a number from 0 to 1. Mend it, or for kinds of row give --chance VALUE=P."
    good = (chances >= 0) & (chances <= 1)
    bad_rows.add(places, ~good, lambda row: f"the {what} {shown_cell(cells, row)} {fault}")
    return chances


def shown_cell(cells: Cells, row: int) -> str:
    """Return one cell in quotes, for a message."""
    return quoted(text_at(cells, row))


def _chances_by_kind(cells: Cells, kinds: Mapping[str, float]) -> Array:
    """Return the chance of each cell's kind, or NaN where it is none of the `kinds`."""
    names = pc.utf8_trim_whitespace(as_text(cells))
    index = pc.index_in(names, pa.array(list(kinds))).fill_null(len(kinds))
    chances_then_nan = np.array([*kinds.values(), np.nan])
    return chances_then_nan[index.to_numpy()]


def _whole_numbers(cells: Cells, what: str, places: Array, bad_rows: BadRows) -> Array:
    """Return the numbers, with NaN for any that is not whole.

    A cell such as 1,000 is noted as bad, in a message that calls the number `what`.
    """
    numbers = parse_numbers(cells)
    if numbers.dtype.kind == "i":  # all are integers, so there is nothing to check
        return numbers
    fault = "seems to have a thousands separator. Write it in digits alone."
    bad_rows.add(
        places, may_be_thousands(cells), lambda row: f"the {what} {shown_cell(cells, row)} {fault}"
    )
    return np.where(numbers == np.floor(numbers), numbers, np.nan)
