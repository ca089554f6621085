"""Lists of SieveADN instances, as users see them and as engines give them.

An instance sees the edges that live until its *expiry*, which is a step. Its *index* is the paper's
x: the steps that it has left, counting the present one. Its *value* is its best seeds' spread.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict

import numpy as np

from tdn_ray.model.arrays import Array, fields
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.node_lists import from_units

INSTANCE = fields(expiry=np.int64, value=np.int64)


class Instance(TypedDict):
    """One instance. The index and the expiry are None if it never expires."""

    index: int | None
    expiry: int | None
    value: int | float


def instance_records(values: Mapping[int, int]) -> Array:
    """Return an INSTANCE for each of these expiries and values, by rising expiry."""
    return np.array(sorted(values.items()), INSTANCE)


def by_answer(lists: Iterable[Array]) -> Array:
    """Return an array whose items are these arrays of INSTANCE, which can be indexed by rows."""
    return np.fromiter(lists, object)


def best_of_shards(shards: Sequence[Array]) -> Array:
    """Join the same instances from processes that each have some of their thresholds."""
    joined = shards[0].copy()
    joined["value"] = np.max([shard["value"] for shard in shards], axis=0)
    return joined


def for_each_lifetime(records: Array, step: int, longest: int) -> Array:
    """Return BasicReduction's instance for each lifetime up to `longest`, or to the longest live.

    `records` has only those at which some edge expires. Any other has seen the same edges as the
    next of those, or no edges if there is none.
    """
    is_endless = records["expiry"] == FOREVER  # a row may bring a lifetime without end
    last_expiry = max(step + longest - 1, int(records["expiry"][~is_endless].max(initial=0)))
    every = np.zeros(max(0, last_expiry - step + 1) if step else 0, INSTANCE)
    every["expiry"] = step + np.arange(len(every))
    next_places = records["expiry"].searchsorted(every["expiry"])
    every["value"] = np.append(records["value"], 0)[next_places]
    return np.concatenate((every, records[is_endless]))


def listed(records: Array, step: int, decimals: int) -> list[Instance]:
    """Return instances as users see them at a step."""
    instances: list[Instance] = []
    for expiry, units in records.tolist():
        value = from_units(units, decimals)
        if expiry == FOREVER:
            instances.append({"index": None, "expiry": None, "value": value})
        else:
            instances.append({"index": expiry - step + 1, "expiry": expiry, "value": value})
    return instances
