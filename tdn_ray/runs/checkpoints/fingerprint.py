"""A running checksum of the interactions read, by which a resumed run knows its input."""

import zlib
from contextlib import suppress

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import NO_TIME_COLUMN, Interactions, TimeScale

Fingerprint = tuple[int, ...]
NOTHING_YET: Fingerprint = (0, 0, 0, 0)


def extended(fingerprint: Fingerprint, rows: Interactions) -> Fingerprint:
    """A CRC for each column, so that it does not matter how the rows come in batches."""
    if not len(rows):
        return fingerprint
    lifetimes = (-rows.lifetime - 1 if rows.undirected else rows.lifetime).astype("<i8")
    columns = (
        _joined(rows.source),
        _joined(rows.target),
        rows.time.astype("<f8").tobytes(),
        lifetimes.tobytes(),
    )
    return tuple(map(zlib.crc32, columns, fingerprint))


def agree(one: Fingerprint, other: Fingerprint, scale: TimeScale) -> bool:
    """Row numbers that stand in for times say nothing of the rows, so they are not compared."""
    if scale == NO_TIME_COLUMN:
        one, other = ((source, target, life) for source, target, _, life in (one, other))
    return one == other


def _joined(labels: Array) -> bytes:
    names = [*labels.tolist(), ""]
    with suppress(TypeError):
        return "\0".join(names).encode(errors="surrogatepass")
    return "\0".join(map(str, names)).encode(errors="surrogatepass")
