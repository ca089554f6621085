"""Sharing groups out among hosts. They go in buckets, so nothing need be kept for each group."""

import zlib
from collections.abc import Iterator

import numpy as np

from tdn_ray.engines.groups.host import GroupHost
from tdn_ray.engines.groups.packing import pack_groups, unpack_groups
from tdn_ray.model.arrays import Array, fields
from tdn_ray.model.constants import NONE
from tdn_ray.model.labels import LabelColumn
from tdn_ray.system.machine import return_free_memory

BUCKETS = 1 << 12
LOAD = fields(edges=np.float64, seconds=np.float64)  # of a bucket
_WORTH_MOVING = 0.9  # the busiest host's load after the moves, over that before
_EDGES_A_PORTION = 1 << 18


def buckets_of(names: LabelColumn) -> Array:
    """A checksum's own low bits would put names that are much alike together."""
    sums = np.fromiter(map(zlib.crc32, names.keys.to_list()), np.int64, len(names))
    return (sums * 0x4F1BBCDD >> 24) % BUCKETS


class BucketHost(GroupHost):
    """A host that is asked about whole buckets."""

    def loads(self) -> Array:
        """Its seconds are those since it was last asked."""
        (names, edges, seconds), loads = self.census(), np.empty(BUCKETS, LOAD)
        buckets = buckets_of(names)
        loads["edges"], loads["seconds"] = (
            np.bincount(buckets, x, BUCKETS) for x in (edges, seconds)
        )
        return loads

    def pack(self, buckets: Array, is_leaving: bool) -> list[bytes]:
        names = self.names()
        packed = [
            *map(pack_groups, self.saved(names[np.isin(buckets_of(names), buckets)], is_leaving))
        ]
        return_free_memory()
        return packed

    def unpack(self, parts: list[bytes]) -> None:
        for part in parts:
            self.adopt(unpack_groups(part))


class Shares:
    """Which host has each bucket. A load is half a share of the work, and half of the edges."""

    def __init__(self, hosts: int) -> None:
        self._hosts, self.owners = hosts, np.full(BUCKETS, NONE)
        self._loads = np.zeros(BUCKETS, LOAD)

    def owners_for(self, names: LabelColumn, edges: Array) -> Array:
        """Of groups that are getting so many edges. A new bucket goes where there are fewest."""
        buckets, held = buckets_of(names), self._loads["edges"]
        np.add.at(held, buckets, edges)
        if len(new := np.unique(buckets[self.owners[buckets] == NONE])):
            totals = self._by_host(held)
            for bucket in new[np.argsort(-held[new])].tolist():
                self.owners[bucket] = host = totals.argmin()
                totals[host] += held[bucket]
        return self.owners[buckets]

    def note(self, loads: list[Array]) -> None:
        """Give what each host has measured."""
        self._loads["edges"] = sum(each["edges"] for each in loads)
        self._loads["seconds"] = self._loads["seconds"] / 2 + sum(each["seconds"] for each in loads)

    def better_owners(self) -> Array | None:
        """None unless they are worth the moves."""
        edges, seconds = (
            self._loads[x] / max(self._loads[x].sum(), 1e-9) for x in ("edges", "seconds")
        )
        loads = edges + seconds
        owners, totals = self.owners.copy(), self._by_host(loads)
        before = totals.max()
        while True:
            busiest, idlest = totals.argmax(), totals.argmin()
            savings = np.minimum(loads, totals[busiest] - totals[idlest] - loads)
            savings[owners != busiest] = 0
            if savings[best := savings.argmax()] <= before / BUCKETS:
                return owners if totals.max() < _WORTH_MOVING * before else None
            owners[best] = idlest
            totals[[busiest, idlest]] += -loads[best], loads[best]

    def in_portions(self, are_wanted: Array) -> Iterator[Array]:
        """These buckets, a few at a time, so that no message is much larger than one bucket."""
        buckets = np.flatnonzero(are_wanted)
        portions = self._loads["edges"][buckets].cumsum() // _EDGES_A_PORTION
        return (buckets[portions == each] for each in np.unique(portions))

    def _by_host(self, by_bucket: Array) -> Array:
        return np.bincount(self.owners + 1, by_bucket, self._hosts + 1)[1:]
