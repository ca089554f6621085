"""The groups of rows under `--by`. A row's are held as one label: their names, joined."""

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

BETWEEN_GROUPS = "\udfff"  # half of a character, so no text has it
_BETWEEN = BETWEEN_GROUPS.encode(errors="surrogatepass")


class Memberships(NamedTuple):
    """An entry for each group of each row, in the order of the rows."""

    rows: Array
    groups: Array  # places in `names`
    names: LabelColumn  # distinct


def memberships_in(column: LabelColumn) -> Memberships:
    lists = pc.split_pattern(column.keys.to_arrow(), _BETWEEN)
    coded = lists.flatten().dictionary_encode()
    names = LabelColumn(byte_strings.from_arrow(coded.dictionary))
    return Memberships(pc.list_parent_indices(lists).to_numpy(), coded.indices.to_numpy(), names)


def joined_by_row(names: pa.Array, rows: Array, count: int) -> pa.Array:
    """For each of `count` rows its distinct names, as one key. Their `rows` must not fall."""
    coded = names.dictionary_encode()
    pairs = rows.astype(np.int64) * len(coded.dictionary) + coded.indices.to_numpy()
    firsts = np.sort(np.unique(pairs, return_index=True)[1])
    offsets = rows[firsts].searchsorted(np.arange(count + 1)).astype(np.int32)
    lists = pa.ListArray.from_arrays(offsets, names.take(firsts).cast(pa.binary()))
    return pc.binary_join(lists, pa.scalar(_BETWEEN))


def as_group(value: object) -> str:
    """As it would be read from a table."""
    try:
        name = unicodedata.normalize("NFC", str(as_label(value)).strip())
        return str(as_label(name.encode().decode()))
    except (InputError, UnicodeError):
        raise InputError(f"{value!r} is not a group. Use non-empty text, or an integer.") from None


def as_groups(value: object, separator: str | None) -> str:
    """Of one event, from a name or several."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    names = [*value] if is_several else [] if value is None else [value]  # type: ignore[misc]
    if separator:
        between = None if separator == " " else separator  # a space stands for any whitespace
        parts = (x.split(between) if isinstance(x, str) else [x] for x in names)
        names = [name for each in parts for name in each if str(name).strip()]
    if not names:
        raise InputError("An interaction has no group. Give it one, as in group='physics'.")
    return BETWEEN_GROUPS.join(dict.fromkeys(map(as_group, names)))


def not_grouped() -> InputError:
    return InputError("This tracker has no groups. Make it with by=COLUMN, or give no group.")
