"""The checkpoint format, which docs/checkpoint-format.md describes. It holds no pickle."""

import hashlib
from dataclasses import asdict
from fractions import Fraction
from typing import Any, NamedTuple

import msgpack
import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Snapshot
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.model.interactions import Interactions, TimeScale
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.pieces import ARRIVAL
from tdn_ray.runs.session_state import Position, SessionState
from tdn_ray.system.notices import InputError, RunError

VERSION = 2
MOST_BYTES = 2**32 - 1  # of the body: msgpack has no longer string of bytes
_NAME = "tdn-ray checkpoint"
_EDGE_COLUMNS = {"source": "<i4", "target": "<i4", "born": "<i8", "expiry": "<i8"}
_ROW_COLUMNS = ("source", "target", "time", "lifetime")
_STORED_NAMES = {"last_answer": "last_report"}  # of the fields of a Position, where they differ
_LONG_INTEGER = 1  # a msgpack extension type: the decimal digits of an integer beyond 64 bits


class RunState(NamedTuple):
    """A run's place in its input and its output. `Tracker.save` writes none."""

    options: dict[str, Any]  # those besides the settings that must stay the same
    input: dict[str, Any]
    output: dict[str, Any]
    ends: list[int] | None = None  # the columns of the source and the target
    times: dict[str, Any] | None = None  # what has been learnt about the time column
    resume: dict[str, Any] | None = None  # a place in a plain file to read on from


class Checkpoint(NamedTuple):
    session: SessionState
    run: RunState | None = None
    events: dict[str, Any] | None = None  # what `Tracker.add` has in hand


def encode(checkpoint: Checkpoint) -> bytes:
    saved, run, events = checkpoint
    graph, state = saved.snapshot
    edges = {
        name: graph.arrivals[name].astype(kind).tobytes() for name, kind in _EDGE_COLUMNS.items()
    }
    content = {
        "settings": saved.settings.as_options(),
        "node_lists": saved.settings.node_lists.stored(),
        "position": _encode_position(saved.position),
        "labels": saved.labels,
        "now": graph.now,
        "edges": edges,
        "state": state,
        "run": run and run._asdict(),
        "events": events,
    }
    body = b""
    if sum(map(len, edges.values())) <= MOST_BYTES:
        body = msgpack.packb(content, default=_pack_long_integer, unicode_errors="surrogatepass")
    if not 0 < len(body) <= MOST_BYTES:
        raise RunError(
            f"The {len(graph.arrivals):,} live edges do not fit in a checkpoint, which holds at "
            "most 4 GiB. Any earlier one is whole. Use shorter lifetimes, or no checkpoint."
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
    columns = {
        name: np.frombuffer(content["edges"][name], kind) for name, kind in _EDGE_COLUMNS.items()
    }
    arrivals = np.empty(len(columns["born"]), ARRIVAL)
    for column, values in columns.items():
        arrivals[column] = values
    labels = content["labels"]
    graph = GraphSnapshot(content["now"], np.arange(len(labels), dtype=np.int32), arrivals)
    lists = NodeLists(**content.get("node_lists", {}))  # version 1 has none
    settings = Settings(**content["settings"], node_lists=lists)
    position = _decode_position(content["position"])
    session = SessionState(settings, position, labels, Snapshot(graph, content["state"]))
    run = content["run"] and RunState(**content["run"])
    return Checkpoint(session, run, content.get("events"))


def encode_rows(rows: Interactions) -> dict[str, Any]:
    columns = {name: getattr(rows, name).tolist() for name in _ROW_COLUMNS}
    return columns | {"scale": encode_scale(rows.scale), "undirected": rows.undirected}


def decode_rows(content: dict[str, Any]) -> Interactions:
    source, target, time, lifetime = (content[name] for name in _ROW_COLUMNS)
    return Interactions(
        LabelColumn.of(source),
        LabelColumn.of(target),
        np.array(time, None if time else np.int64),
        np.array(lifetime, np.int64),
        decode_scale(content["scale"]),
        content["undirected"],
    )


def encode_scale(scale: TimeScale) -> list[Any]:
    return [scale.is_date, scale.tick and str(scale.tick), scale.doubt]


def decode_scale(content: list[Any]) -> TimeScale:
    is_date, tick, doubt = content
    return TimeScale(is_date, tick and Fraction(tick), doubt)


def _encode_position(position: Position) -> dict[str, Any]:
    return {_STORED_NAMES.get(name, name): value for name, value in asdict(position).items()}


def _decode_position(stored: dict[str, Any]) -> Position:
    names = {stored_name: name for name, stored_name in _STORED_NAMES.items()}
    stored = {"last_change": stored["horizon"]} | stored  # version 1 has none
    return Position(**{names.get(name, name): value for name, value in stored.items()})


def _checksum(version: int, body: bytes) -> bytes:
    """It covers the version, so that damage is never taken for a newer format."""
    return hashlib.sha256(b"%d\n" % version + body).digest()


def _pack_long_integer(value: int) -> msgpack.ExtType:
    return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
