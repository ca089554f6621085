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
from tdn_ray.model.interactions import NO_INTERACTIONS, decode_rows, encode_rows
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.pieces import pack_records, unpack_edges
from tdn_ray.session.state import Position, SessionState
from tdn_ray.sources.meaning.times import TimeFindings
from tdn_ray.system.notices import InputError, RunError

VERSION = 3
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
    content = _from_version_2(content) if version < 3 else content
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


def _from_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """Or from version 1, which lacks some keys. Both have the session's at the top."""
    no_rows, run = encode_rows(NO_INTERACTIONS), old["run"]
    position = {"last_change": old["position"]["horizon"]} | old["position"]
    position["last_answer"] = position.pop("last_report")
    session = {"node_lists": {}, "waiting": no_rows} | old | {"position": position}
    if not run:
        events = {"kind": "events"} | (old.get("events") or {})
        for name in ("ready", "held", "doubted") if "ready" in events else ():
            events[name] = [[*event, None, None] for event in events[name]]  # no chance or group
        return {"source": events, "session": session, "sinks": {}}

    # The input kept the waiting rows, with any provisional ones last.
    read, waiting = run["input"], decode_rows(run["input"]["waiting"])
    unfinished = read.get("unfinished")
    fed = len(waiting) - (unfinished["rows"] if unfinished else 0)
    session["waiting"] = encode_rows(waiting[:fed])
    source = {
        "kind": "input",
        "given": position["interactions"] + fed,
        "progress": read,
        "provisional": unfinished and {"rows": encode_rows(waiting[fed:]), "before": unfinished},
        "was_stopped": read.get("was_stopped", False),
        "carried": read.get("carried", no_rows),
        "ends": run.get("ends"),
        "time_unit": run["options"].pop("time_unit"),
        "times": run.get("times") or TimeFindings()._asdict(),
        "resume": run.get("resume"),
    }
    options = {"per_seed": False, "split_output": None} | run["options"]
    records = {"options": options, "mark": run["output"], "last_seeds": run["output"]["last_seeds"]}
    return {"source": source, "session": session, "sinks": {"records": records}}


def _checksum(version: int, body: bytes) -> bytes:
    """It covers the version, so that damage is never taken for a newer format."""
    return hashlib.sha256(b"%d\n" % version + body).digest()


def _pack_long_integer(value: int) -> msgpack.ExtType:
    return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
