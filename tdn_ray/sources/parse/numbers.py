"""The columns that say how long an interaction lives, and how likely it is to work."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.parse.times import as_text, parse_numbers
from tdn_ray.sources.table import Cells


def parse_lifetimes(cells: Cells, places: Array, bad_rows: BadRows) -> Array:
    steps = np.minimum(parse_numbers(cells), FOREVER)
    good = (steps >= 1) & (steps == np.floor(steps))
    fault = "is not a whole number of steps from 1, or inf. Mend it."
    bad_rows.add(places, ~good, lambda row: f"the lifetime {_shown(cells, row)} {fault}")
    return np.where(good, steps, 1).astype(np.int64)


def parse_chances(
    cells: Cells, places: Array, bad_rows: BadRows, kinds: Mapping[str, float] | None
) -> Array:
    """Given the chances of `kinds`, the cells are those and not numbers."""
    if kinds:
        found = pc.index_in(pc.utf8_trim_whitespace(as_text(cells)), pa.array(list(kinds)))
        chances = np.array([*kinds.values(), np.nan])[found.fill_null(len(kinds)).to_numpy()]
        what, fault = "kind", f"is none of {', '.join(kinds)}. Give it a --chance VALUE=P too."
    else:
        chances, what = parse_numbers(cells).astype(np.float64), "chance"
        fault = "is not a number from 0 to 1. Mend it, or for kinds of row give --chance VALUE=P."
    good = (chances >= 0) & (chances <= 1)
    bad_rows.add(places, ~good, lambda row: f"the {what} {_shown(cells, row)} {fault}")
    return chances


def _shown(cells: Cells, row: int) -> str:
    return quoted(as_text(cells)[row].as_py())
