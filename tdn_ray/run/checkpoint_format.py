"""The checkpoint format, as in docs/reference/checkpoint-format.md. It holds no pickle."""

import hashlib
from dataclasses import asdict
from typing import Any, NamedTuple

import msgpack
import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.snapshots import Snapshot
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
    """The snapshots of a run's source, session and sinks, all taken at the same moment."""

    source: dict[str, Any]
    session: SessionState
    sinks: dict[str, Any]


def encode(checkpoint: Checkpoint) -> bytes:
    """Return the bytes of a checkpoint's file, or raise if the checkpoint is too large.

    The file is an *envelope* with the format's name, its version, a checksum and the packed *body*.
    """
    session = _encode_session(checkpoint.session)
    edge_bytes = sum(map(len, session["edges"].values()))
    if edge_bytes > MOST_BYTES:  # check first, or msgpack might fail on one column of the edges
        raise _too_large(checkpoint)
    content = checkpoint._asdict() | {"session": session}
    body = msgpack.packb(content, default=_pack_long_integer, unicode_errors="surrogatepass")
    if len(body) > MOST_BYTES:
        raise _too_large(checkpoint)
    return msgpack.packb(
        {"format": _NAME, "version": VERSION, "sha256": _checksum(VERSION, body), "body": body}
    )


def is_whole(data: bytes) -> bool:
    """Whether these bytes are a checkpoint that has not been damaged."""
    try:
        envelope = msgpack.unpackb(data)
        checksum = _checksum(envelope["version"], envelope["body"])
        return envelope["format"] == _NAME and envelope["sha256"] == checksum
    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
        return False


def decode(data: bytes, name: str) -> Checkpoint:
    """Read a checkpoint of this version or an earlier one. The data must pass `is_whole`.

    `name` is what messages call the data, such as the path of its file.
    """
    envelope = msgpack.unpackb(data)
    version = envelope["version"]
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, and this tdn-ray reads up to {VERSION}. "
            "Upgrade tdn-ray."
        )
    content = msgpack.unpackb(
        envelope["body"], ext_hook=lambda _, digits: int(digits), unicode_errors="surrogatepass"
    )
    content = migrated(content, version)
    return Checkpoint(content["source"], _decode_session(content["session"]), content["sinks"])


def _too_large(checkpoint: Checkpoint) -> RunError:
    count = len(checkpoint.session.engine.graph.arrivals)  # 0 under --by
    edges = f"{count:,} live edges" if count else "live edges"
    return RunError(
        f"The {edges} do not fit in a checkpoint, which holds at most 4 GiB. Any earlier one is "
        "whole. Use shorter lifetimes, or no checkpoint."
    )


def _encode_session(saved: SessionState) -> dict[str, Any]:
    graph = saved.engine.graph
    return {
        "settings": saved.settings.as_options(),
        "node_lists": saved.settings.node_lists.stored(),
        "position": asdict(saved.position),
        "labels": saved.labels,
        "now": graph.now,  # the last step that the engine has played
        "edges": pack_records(graph.arrivals),
        "state": saved.engine.state,  # the algorithm's
        "waiting": encode_rows(saved.waiting),
        "groups": _encode_groups(saved) if saved.settings.is_grouped else None,
    }


def _encode_groups(saved: SessionState) -> dict[str, Any]:
    return {
        "saved": [bytes(part) for part in saved.groups.saved],
        "pieces": [bytes(piece) for piece in saved.groups.pieces],  # played since "saved"
        "listed": saved.live_groups.tolist(),  # the groups that were live at the last answer
    }


def _decode_session(stored: dict[str, Any]) -> SessionState:
    labels = stored["labels"]
    label_ids = np.arange(len(labels), dtype=np.int32)  # a stored id is a place in `labels`
    graph = GraphSnapshot(stored["now"], label_ids, unpack_edges(stored["edges"]))
    groups = stored.get("groups")  # None unless it was saved under --by
    lists = NodeLists(**stored["node_lists"])
    saved = SessionState(
        settings=Settings(**stored["settings"], node_lists=lists, is_grouped=bool(groups)),
        position=Position(**stored["position"]),
        labels=labels,
        engine=Snapshot(graph, stored["state"]),
        waiting=decode_rows(stored["waiting"]),
    )
    if not groups:
        return saved
    return saved._replace(
        groups=GroupsSnapshot(graph.now, tuple(groups["saved"]), tuple(groups["pieces"])),
        live_groups=LabelColumn.of(groups["listed"]),
    )


def _checksum(version: int, body: bytes) -> bytes:
    """Return the checksum. It covers the version, so damage is never taken for a newer format."""
    return hashlib.sha256(b"%d\n" % version + body).digest()


def _pack_long_integer(value: int) -> msgpack.ExtType:
    """Pack an integer that is too long for msgpack, which calls this for what it cannot pack."""
    return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
