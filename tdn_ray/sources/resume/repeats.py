"""Noticing that an input for `--continues` has rows that an earlier input had.

Two equal rows may be one interaction sent twice, or two interactions. Only the user can say which.
"""

from collections.abc import Callable, Iterable

import numpy as np

from tdn_ray.model.interactions import Interactions
from tdn_ray.model.times import NO_TIME_COLUMN
from tdn_ray.sources.resume.place import Opening, ReadProgress, opening_of
from tdn_ray.system.notices import InputError

_REMEDY = "If these are new interactions all the same, give --literal."


def check_is_no_earlier_input(
    name: str, earlier: tuple[Opening, ...], first_rows: Callable[[int], Interactions]
) -> None:
    """Raise if an input opens as an earlier one did. `first_rows(n)` returns its first n rows."""
    first_row_checksum = opening_of(first_rows(1)).first_row
    for opening in earlier:
        if opening.first_row != first_row_checksum:
            continue
        rows = first_rows(opening.length)
        # An input too short to compare in full is refused too, since its first row has matched.
        if len(rows) < opening.length or opening_of(rows) == opening:
            raise InputError(
                f"{name} opens as an earlier input did, so its rows may have been counted "
                f"already. Give the input that comes next. {_REMEDY}"
            )


def check_does_not_overlap(name: str, rows: Interactions, progress: ReadProgress) -> None:
    """Raise if an input's first rows are among the last that were accepted.

    If the rows have times, it is enough that the first is among them. If they have none, the input
    must open with the same run of rows with which the earlier input ended.
    """
    if not rows:
        return
    recent = _identities(progress.recent)
    opening = _identities(rows[: len(recent)])
    if rows.scale == NO_TIME_COLUMN:
        lengths = range(1, len(opening) + 1)
        overlaps = any(recent[-length:] == opening[:length] for length in lengths)
    else:
        [first] = _identities(rows[:1])
        overlaps = first in recent or first in _identities(progress.first_at_last_time)
    if overlaps:
        raise InputError(
            f"{name} begins with a row from {rows.source.tolist()[0]!r} to "
            f"{rows.target.tolist()[0]!r} that was also at the end of the input before it. If the "
            f"two overlap, leave out the rows that were sent before. {_REMEDY}"
        )


def not_before(rows: Interactions, last: Interactions) -> Interactions:
    """Return the rows that are not before the row `last`, which `--late drop` would keep."""
    if not last or rows.scale == NO_TIME_COLUMN:
        return rows
    late_count = int(np.searchsorted(rows.time, last.time[0]))
    return rows[late_count:]


def _identities(rows: Interactions) -> list[tuple[object, ...]]:
    """Return what makes each row the same as another. A row number in place of a time does not."""
    columns: list[Iterable[object]] = [map(str, rows.source), map(str, rows.target)]
    if rows.scale != NO_TIME_COLUMN:
        columns.append(rows.time.tolist())
    if rows.group is not None:
        columns.append(rows.group)
    return list(zip(*columns, strict=True))
