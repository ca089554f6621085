"""The checkpoint format, as in docs/reference/checkpoint-format.md. It holds no pickle."""

import hashlib
from dataclasses import asdict
from typing import Any, NamedTuple

import msgpack
import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.rows.snapshot import Stretch
from tdn_ray.engines.snapshots import Snapshot
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.model.interactions import decode_rows, encode_rows
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.pieces import pack_records, unpack_edges
from tdn_ray.run.migrations import migrated
from tdn_ray.run.stored_logs import LogPacker, unpack_frames
from tdn_ray.session.state import Position, SavedRows, SessionState
from tdn_ray.system.log_files import TEMPORARY, LogFolder
from tdn_ray.system.notices import InputError, RunError

VERSION = 5
MOST_BYTES = 2**32 - 1  # of the body: msgpack has no longer string of bytes

_NAME = "tdn-ray checkpoint"
_LONG_INTEGER = 1  # a msgpack extension type: the decimal digits of an integer beyond 64 bits


class Checkpoint(NamedTuple):
    """The snapshots of a run's source, session and sinks, all taken at the same moment."""

    source: dict[str, Any]
    session: SessionState
    sinks: dict[str, Any]


def encode(checkpoint: Checkpoint, log_folder: LogFolder = TEMPORARY) -> bytes:
    """Return the bytes of a checkpoint's file, or raise if the checkpoint is too large.

    The file is an *envelope* with the format's name, its version, a checksum and the packed *body*.
    It only names the files of a log that are in `log_folder`, and those are first made durable.
    """
    logs = LogPacker(log_folder)
    session = _encode_session(checkpoint.session, logs)
    for segment in logs.named.values():
        segment.file.sync()
    edge_bytes = sum(map(len, session["edges"].values())) + logs.copied_bytes
    if edge_bytes > MOST_BYTES:  # check first, or msgpack might fail on one column of the edges
        raise _too_large(checkpoint)
    content = checkpoint._asdict() | {"session": session, "log_files": list(logs.named)}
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


def decode(data: bytes, name: str, log_folder: LogFolder = TEMPORARY) -> Checkpoint:
    """Read a checkpoint of this version or an earlier one. The data must pass `is_whole`.

    `name` is what messages call the data, such as the path of its file. If a file that it names in
    `log_folder` is missing or damaged, this raises a `LogError`.
    """
    content = _body_of(data, name)
    session = _decode_session(content["session"], log_folder)
    return Checkpoint(content["source"], session, content["sinks"])


def log_files_in(data: bytes, name: str) -> list[str]:
    """Return the names of the log's files that a checkpoint needs. It must pass `is_whole`."""
    return _body_of(data, name)["log_files"]


def _body_of(data: bytes, name: str) -> dict[str, Any]:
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
    return migrated(content, version)


def _too_large(checkpoint: Checkpoint) -> RunError:
    count = len(checkpoint.session.engine.graph.arrivals)  # 0 if the edges are in a log
    edges = f"{count:,} live edges" if count else "live edges"
    return RunError(
        f"The {edges} do not fit in a checkpoint, which holds at most 4 GiB. Any earlier one is "
        "whole. Use shorter lifetimes, or no checkpoint."
    )


def _encode_session(saved: SessionState, logs: LogPacker) -> dict[str, Any]:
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
        "groups": _encode_groups(saved, logs) if saved.settings.is_grouped else None,
        "rows": _encode_saved_rows(saved.rows, logs),
    }


def _encode_saved_rows(saved: SavedRows, logs: LogPacker) -> dict[str, Any]:
    stretches = [
        logs.pack(frames) | {"row_count": row_count, "last_expiry": last_expiry}
        for frames, row_count, last_expiry in saved.stretches
    ]
    return {"stretches": stretches, "labels": list(map(logs.pack, saved.labels))}


def _encode_groups(saved: SessionState, logs: LogPacker) -> dict[str, Any]:
    return {
        "saved": list(map(logs.pack, saved.groups.saved)),
        "pieces": list(map(logs.pack, saved.groups.pieces)),  # played since "saved"
        "listed": saved.live_groups.tolist(),  # the groups that were live at the last answer
    }


def _decode_session(stored: dict[str, Any], log_folder: LogFolder) -> SessionState:
    labels = stored["labels"]
    label_ids = np.arange(len(labels), dtype=np.int32)  # a stored id is a place in `labels`
    graph = GraphSnapshot(stored["now"], label_ids, unpack_edges(stored["edges"]))
    groups = stored.get("groups")  # None unless it was saved under --by
    lists = NodeLists(**stored["node_lists"])
    saved = SessionState(
        settings=Settings.stored_as(stored["settings"], node_lists=lists, is_grouped=bool(groups)),
        position=Position(**stored["position"]),
        labels=labels,
        engine=Snapshot(graph, stored["state"]),
        waiting=decode_rows(stored["waiting"]),
        rows=_decode_saved_rows(stored["rows"], log_folder),
    )
    if not groups:
        return saved
    saved_groups = tuple(unpack_frames(part, log_folder) for part in groups["saved"])
    pieces = tuple(unpack_frames(part, log_folder) for part in groups["pieces"])
    return saved._replace(
        groups=GroupsSnapshot(graph.now, saved_groups, pieces),
        live_groups=LabelColumn.of(groups["listed"]),
    )


def _decode_saved_rows(stored: dict[str, Any], log_folder: LogFolder) -> SavedRows:
    stretches = tuple(
        Stretch(unpack_frames(part, log_folder), part["row_count"], part["last_expiry"])
        for part in stored["stretches"]
    )
    labels = tuple(unpack_frames(part, log_folder) for part in stored["labels"])
    return SavedRows(stretches, labels)


def _checksum(version: int, body: bytes) -> bytes:
    """Return the checksum. It covers the version, so damage is never taken for a newer format."""
    return hashlib.sha256(b"%d\n" % version + body).digest()


def _pack_long_integer(value: int) -> msgpack.ExtType:
    """Pack an integer that is too long for msgpack, which calls this for what it cannot pack."""
    return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
