"""A running checksum of the interactions read, by which a resumed run knows its input."""

import zlib

import numpy as np

from tdn_ray.model.interactions import NO_TIME_COLUMN, Interactions, TimeScale
from tdn_ray.model.labels import INTEGER_MARK, LabelColumn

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


def _joined(labels: LabelColumn) -> bytes:
    """Each label's text, and then a zero byte."""
    keys = labels.keys
    ended = np.insert(keys.used_bytes(), keys.offsets[1:] - keys.offsets[0], 0)
    return ended.tobytes().replace(INTEGER_MARK, b"")
