"""The names of the groups to which rows belong, under `--by`.

A row may be in several groups. They are held as one label: their names, joined by a separator that
no name can hold.
"""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import LabelColumn, as_label
from tdn_ray.system.notices import InputError

_BETWEEN_GROUPS = "\udfff"  # a lone surrogate, which no valid text has
_BETWEEN_GROUPS_BYTES = _BETWEEN_GROUPS.encode(errors="surrogatepass")


class Memberships(NamedTuple):
    """Which rows are in which groups, with an entry for each group of each row, in row order."""

    rows: Array  # by entry: the row's number
    groups: Array  # by entry: the group's place in `names`
    names: LabelColumn  # distinct


def memberships_in(column: LabelColumn) -> Memberships:
    """Split each row's joined names into its groups."""
    names_by_row = pc.split_pattern(column.keys.to_arrow(), _BETWEEN_GROUPS_BYTES)
    coded = names_by_row.flatten().dictionary_encode()
    return Memberships(
        rows=pc.list_parent_indices(names_by_row).to_numpy(),
        groups=coded.indices.to_numpy(),
        names=LabelColumn(byte_strings.from_arrow(coded.dictionary)),
    )


def joined_by_row(names: pa.Array, rows: Array, count: int) -> pa.Array:
    """Return one string of bytes for each of `count` rows: the row's distinct names, joined.

    `names[i]` belongs to the row `rows[i]`, and `rows` must be in order.
    """
    coded = names.dictionary_encode()
    # One number stands for each pair of a row and a name, so that repeats can be found.
    pairs = rows.astype(np.int64) * len(coded.dictionary) + coded.indices.to_numpy()
    _, first_of_each_pair = np.unique(pairs, return_index=True)
    kept = np.sort(first_of_each_pair)
    # Where each row's names begin among those that are kept, and where the last row's names end.
    row_starts = rows[kept].searchsorted(np.arange(count + 1)).astype(np.int32)
    names_by_row = pa.ListArray.from_arrays(row_starts, names.take(kept).cast(pa.binary()))
    return pc.binary_join(names_by_row, pa.scalar(_BETWEEN_GROUPS_BYTES))


def as_group(value: object) -> str:
    """Check one group's name from a program, and spell it as it would be read from a table."""
    try:
        text = str(as_label(value)).strip()
        name = unicodedata.normalize("NFC", text)
        name.encode()  # which refuses a lone surrogate, such as the separator
        as_label(name)  # which refuses a name that was all spaces
    except (InputError, UnicodeError):
        raise InputError(f"{value!r} is not a group. Use non-empty text, or an integer.") from None
    return name


def as_groups(value: object, separator: str | None) -> str:
    """Check the group or groups of one event, and join their distinct names into one label.

    `separator` is the user's own, at which a text is first split into several names.
    """
    names: list[object]
    if value is None:
        names = []
    elif isinstance(value, str | bytes) or not isinstance(value, Iterable):
        names = [value]
    else:
        names = list(value)
    if separator:
        names = _split_names(names, separator)
    if not names:
        raise InputError("An interaction has no group. Give it one, as in group='physics'.")
    distinct = dict.fromkeys(map(as_group, names))
    return _BETWEEN_GROUPS.join(distinct)


def _split_names(names: list[object], separator: str) -> list[object]:
    """Split each name that is text, and leave out the blank parts."""
    between = None if separator == " " else separator  # a space stands for any whitespace
    parts: list[object] = []
    for name in names:
        if isinstance(name, str):
            parts += name.split(between)
        else:
            parts.append(name)
    return [part for part in parts if str(part).strip()]


def not_grouped() -> InputError:
    """Return the error for a group that is given to a tracker without groups."""
    return InputError("This tracker has no groups. Make it with by=COLUMN, or give no group.")
