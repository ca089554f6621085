"""The checkpoint format, as in docs/reference/checkpoint-format.md. It holds no pickle."""

import hashlib
from dataclasses import asdict
from typing import Any, NamedTuple

import msgpack
import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.model.interactions import decode_rows, encode_rows
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.pieces import pack_records, unpack_edges
from tdn_ray.run.migrations import migrated
from tdn_ray.session.state import Position, SessionState
from tdn_ray.system.notices import InputError, RunError

VERSION = 4
MOST_BYTES = 2**32 - 1  # of the body: msgpack has no longer string of bytes

_NAME = "tdn-ray checkpoint"
_LONG_INTEGER = 1  # a msgpack extension type: the decimal digits of an integer beyond 64 bits


class Checkpoint(NamedTuple):
    """Three snapshots, from between two turns of the loop."""

    source: dict[str, Any]
    session: SessionState
    sinks: dict[str, Any]


def encode(checkpoint: Checkpoint) -> bytes:
    content = checkpoint._asdict() | {"session": _encode_session(checkpoint.session)}
    body = b""
    if sum(map(len, content["session"]["edges"].values())) <= MOST_BYTES:
        body = msgpack.packb(content, default=_pack_long_integer, unicode_errors="surrogatepass")
    if not 0 < len(body) <= MOST_BYTES:
        count = len(checkpoint.session.engine.graph.arrivals)
        raise RunError(
            f"The {f'{count:,} ' * bool(count)}live edges do not fit in a "
            "checkpoint, which holds at most 4 GiB. Any earlier one is whole. Use shorter "
            "lifetimes, or no checkpoint."
        )
    return msgpack.packb(
        {"format": _NAME, "version": VERSION, "sha256": _checksum(VERSION, body), "body": body}
    )


def is_whole(data: bytes) -> bool:
    try:
        envelope = msgpack.unpackb(data)
        checksum = _checksum(envelope["version"], envelope["body"])
        return envelope["format"] == _NAME and envelope["sha256"] == checksum
    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
        return False


def decode(data: bytes, name: str) -> Checkpoint:
    """Read a checkpoint that `is_whole`."""
    envelope = msgpack.unpackb(data)
    version, body = envelope["version"], envelope["body"]
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, and this tdn-ray reads up to {VERSION}. "
            "Upgrade tdn-ray."
        )
    content = msgpack.unpackb(
        body, ext_hook=lambda _, digits: int(digits), unicode_errors="surrogatepass"
    )
    content = migrated(content, version)
    return Checkpoint(content["source"], _decode_session(content["session"]), content["sinks"])


def _encode_session(saved: SessionState) -> dict[str, Any]:
    graph, state = saved.engine
    return {
        "settings": saved.settings.as_options(),
        "node_lists": saved.settings.node_lists.stored(),
        "position": asdict(saved.position),
        "labels": saved.labels,
        "now": graph.now,
        "edges": pack_records(graph.arrivals),
        "state": state,
        "waiting": encode_rows(saved.waiting),
        "groups": _encode_groups(saved) if saved.settings.is_grouped else None,
    }


def _encode_groups(saved: SessionState) -> dict[str, Any]:
    _, parts, pieces = saved.groups
    listed = saved.listed_groups.tolist()
    return {"saved": [*map(bytes, parts)], "pieces": [*map(bytes, pieces)], "listed": listed}


def _decode_session(stored: dict[str, Any]) -> SessionState:
    labels, arrivals = stored["labels"], unpack_edges(stored["edges"])
    graph = GraphSnapshot(stored["now"], np.arange(len(labels), dtype=np.int32), arrivals)
    lists, groups = NodeLists(**stored["node_lists"]), stored.get("groups")
    settings = Settings(**stored["settings"], node_lists=lists, is_grouped=bool(groups))
    position, snapshot = Position(**stored["position"]), Snapshot(graph, stored["state"])
    saved = SessionState(settings, position, labels, snapshot, decode_rows(stored["waiting"]))
    if not groups:
        return saved
    parts = GroupsSnapshot(graph.now, tuple(groups["saved"]), tuple(groups["pieces"]))
    return saved._replace(groups=parts, listed_groups=LabelColumn.of(groups["listed"]))


def _checksum(version: int, body: bytes) -> bytes:
    """It covers the version, so that damage is never taken for a newer format."""
    return hashlib.sha256(b"%d\n" % version + body).digest()


def _pack_long_integer(value: int) -> msgpack.ExtType:
    return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
