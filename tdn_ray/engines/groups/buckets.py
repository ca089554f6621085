"""Sharing groups out among hosts.

A *host* holds some groups in one process. A group's name decides its *bucket*, and hosts own whole
buckets. So the process that shares the groups out keeps an owner for each bucket, and nothing for
each group.
"""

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
_WORTH_MOVING = 0.9  # moves must bring the busiest host's load below this share of what it was
_EDGES_A_PORTION = 1 << 18


def buckets_of(names: LabelColumn) -> Array:
    """Return each group's bucket."""
    checksums = np.fromiter(map(zlib.crc32, names.keys.to_list()), np.int64, len(names))
    # A checksum's own low bits would put similar names in the same few buckets. Multiplying by a
    # large odd number, and dropping the low bits, mixes in the other bits.
    return (checksums * 0x4F1BBCDD >> 24) % BUCKETS


class BucketHost(GroupHost):
    """A host that is asked about whole buckets."""

    def loads(self) -> Array:
        """Return each bucket's live edges and its seconds of work, and start timing afresh."""
        census = self.census()
        buckets = buckets_of(census.names)
        loads = np.empty(BUCKETS, LOAD)
        loads["edges"] = np.bincount(buckets, census.edges, BUCKETS)
        loads["seconds"] = np.bincount(buckets, census.seconds, BUCKETS)
        return loads

    def pack(self, buckets: Array, is_leaving: bool) -> list[bytes]:
        """Return these buckets' groups as bytes. If `is_leaving`, drop them from this host."""
        names = self.names()
        wanted = names[np.isin(buckets_of(names), buckets)]
        packed = list(map(pack_groups, self.saved(wanted, is_leaving)))
        return_free_memory()
        return packed

    def unpack(self, parts: list[bytes]) -> None:
        """Take on the groups that `pack` gave."""
        for part in parts:
            self.adopt(unpack_groups(part))


class Shares:
    """Keeps track of which host owns each bucket, and of how the load could be evened out.

    A bucket's load is its share of all the edges plus its share of all the work.
    """

    def __init__(self, hosts: int) -> None:
        self.owners = np.full(BUCKETS, NONE)  # NONE until a bucket gets its first edge
        self._host_count = hosts
        self._loads = np.zeros(BUCKETS, LOAD)

    def owners_for(self, names: LabelColumn, new_edges: Array) -> Array:
        """Return the host that owns each of these groups, and count their new edges as load.

        `new_edges` has a count for each group. A bucket with no owner yet is given to the host that
        has the fewest edges.
        """
        buckets = buckets_of(names)
        edges = self._loads["edges"]
        np.add.at(edges, buckets, new_edges)
        unowned = np.unique(buckets[self.owners[buckets] == NONE])
        if len(unowned):
            edges_of_host = self._sums_by_host(edges)
            largest_first = unowned[np.argsort(-edges[unowned])]
            for bucket in largest_first.tolist():
                host = edges_of_host.argmin()
                self.owners[bucket] = host
                edges_of_host[host] += edges[bucket]
        return self.owners[buckets]

    def note(self, loads: list[Array]) -> None:
        """Take in the loads that each host has measured.

        The counts of edges replace the old ones. The old seconds are halved and added to the new,
        so that recent work counts most.
        """
        new_seconds = sum(each["seconds"] for each in loads)
        self._loads["edges"] = sum(each["edges"] for each in loads)
        self._loads["seconds"] = self._loads["seconds"] / 2 + new_seconds

    def better_owners(self) -> Array | None:
        """Return an owner for each bucket that evens out the load, or None if that gains little.

        Buckets go one by one from the busiest host to the idlest, for as long as that helps.
        """
        loads = _as_fractions(self._loads["edges"]) + _as_fractions(self._loads["seconds"])
        owners = self.owners.copy()
        load_of_host = self._sums_by_host(loads)
        worst_before = load_of_host.max()
        while True:
            busiest = load_of_host.argmax()
            idlest = load_of_host.argmin()
            gap = load_of_host[busiest] - load_of_host[idlest]
            # By bucket: how far moving it would lower the larger of those two hosts' loads. The
            # busiest loses the bucket's load, but the idlest gains it and may become the larger.
            savings = np.minimum(loads, gap - loads)
            savings[owners != busiest] = 0
            bucket = savings.argmax()
            if savings[bucket] <= worst_before / BUCKETS:  # too little to be worth a move
                break
            owners[bucket] = idlest
            load_of_host[busiest] -= loads[bucket]
            load_of_host[idlest] += loads[bucket]
        return owners if load_of_host.max() < _WORTH_MOVING * worst_before else None

    def in_portions(self, are_wanted: Array) -> Iterator[Array]:
        """Give the buckets in this mask a few at a time, so that messages stay small.

        A portion has about `_EDGES_A_PORTION` edges, or more if one of its buckets is large.
        """
        buckets = np.flatnonzero(are_wanted)
        portions = self._loads["edges"][buckets].cumsum() // _EDGES_A_PORTION
        return (buckets[portions == portion] for portion in np.unique(portions))

    def _sums_by_host(self, by_bucket: Array) -> Array:
        are_owned = self.owners != NONE
        sums = np.bincount(self.owners[are_owned], by_bucket[are_owned], self._host_count)
        return sums.astype(np.float64)  # they are integers while no bucket is owned


def _as_fractions(amounts: Array) -> Array:
    return amounts / max(amounts.sum(), 1e-9)
