"""The checkpoint format, which docs/long-streams.md describes. It holds no pickle."""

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
from tdn_ray.model.notices import InputError
from tdn_ray.model.pieces import ARRIVAL
from tdn_ray.runs.session_state import Position, SessionState

VERSION = 2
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


class Checkpoint(NamedTuple):
    session: SessionState
    run: RunState | None = None


def encode(checkpoint: Checkpoint) -> bytes:
    saved, run = checkpoint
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
    }
    body = msgpack.packb(content, default=_pack_long_integer, unicode_errors="surrogatepass")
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
    return Checkpoint(session, content["run"] and RunState(**content["run"]))


def encode_rows(rows: Interactions) -> dict[str, Any]:
    is_date, tick, doubt = rows.scale
    columns = {name: getattr(rows, name).tolist() for name in _ROW_COLUMNS}
    return columns | {"scale": [is_date, tick and str(tick), doubt], "undirected": rows.undirected}


def decode_rows(content: dict[str, Any]) -> Interactions:
    source, target, time, lifetime = (content[name] for name in _ROW_COLUMNS)
    is_date, tick, doubt = content["scale"]
    return Interactions(
        LabelColumn.of(source),
        LabelColumn.of(target),
        np.array(time),
        np.array(lifetime, np.int64),
        TimeScale(is_date, tick and Fraction(tick), doubt),
        content["undirected"],
    )


def _encode_position(position: Position) -> dict[str, Any]:
    return {_STORED_NAMES.get(name, name): value for name, value in asdict(position).items()}


def _decode_position(stored: dict[str, Any]) -> Position:
    names = {stored_name: name for name, stored_name in _STORED_NAMES.items()}
    return Position(**{names.get(name, name): value for name, value in stored.items()})


def _checksum(version: int, body: bytes) -> bytes:
    """It covers the version, so that damage is never taken for a newer format."""
    return hashlib.sha256(b"%d\n" % version + body).digest()


def _pack_long_integer(value: int) -> msgpack.ExtType:
    return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
