"""Groups and their pieces as bytes, for checkpoints and for recovery. They hold no pickle.

A *piece* is the edges of some whole steps, with the steps at which answers are due.
"""

from typing import Any, NamedTuple, SupportsBytes

import msgpack
import numpy as np

from tdn_ray.model.arrays import starts_of
from tdn_ray.model.byte_strings import byte_strings
from tdn_ray.model.groups import GROUP_HEAD, GroupPiece, LabelledEdges, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import ATTRIBUTES, pack_records, unpack_edges, unpack_records


class GroupsSnapshot(NamedTuple):
    """The groups as they were saved at some step, and the pieces from there until `now`.

    To restore it, load `saved` and play `pieces` again. In this form, a snapshot can be taken
    without asking Ray's actors for anything, and its parts may stay on disk.
    `saved` is from `pack_groups`, and `pieces` from `pack_piece`.
    """

    now: int = 0
    saved: tuple[SupportsBytes, ...] = ()
    pieces: tuple[SupportsBytes, ...] = ()


def pack_groups(saved: SavedGroups) -> bytes:
    return msgpack.packb(
        {
            "names": _pack_labels(saved.names),
            # each group's step, and its numbers of nodes and edges
            "heads": pack_records(saved.heads),
            "states": saved.states,  # of each group's algorithm
            "labels": _pack_labels(saved.labels),
            "attributes": pack_records(saved.attributes),
            "edges": pack_records(saved.arrivals),
        }
    )


def unpack_groups(packed: SupportsBytes) -> SavedGroups:
    stored = msgpack.unpackb(bytes(packed))
    return SavedGroups(
        _unpack_labels(stored["names"]),
        unpack_records(stored["heads"], GROUP_HEAD),
        stored["states"],
        _unpack_labels(stored["labels"]),
        unpack_records(stored["attributes"], ATTRIBUTES),
        unpack_edges(stored["edges"]),
    )


def pack_piece(piece: GroupPiece) -> memoryview:
    """Return a piece as bytes. Its `figures`, the extras asked for with answers, are left out."""
    edges = piece.edges
    # The buffer is sized in advance, and returned with no copy. Growing it and copying out of it
    # would take twenty times as long as filling it.
    packer = msgpack.Packer(autoreset=False, buf_size=_estimated_bytes(piece))
    packer.pack(
        {
            "names": _pack_labels(piece.names),
            "groups": piece.groups.astype("<i4").tobytes(),
            "sources": _pack_labels(edges.sources),
            "targets": _pack_labels(edges.targets),
            "attributes": pack_records(edges.attributes),
            "edges": pack_records(edges.arrivals),
            "answer_steps": piece.answer_steps.tolist(),
            "last_step": piece.last_step,
        }
    )
    return packer.getbuffer()


def unpack_piece(packed: SupportsBytes) -> GroupPiece:
    stored = msgpack.unpackb(bytes(packed))
    edges = LabelledEdges(
        _unpack_labels(stored["sources"]),
        _unpack_labels(stored["targets"]),
        unpack_edges(stored["edges"]),
        unpack_records(stored["attributes"], ATTRIBUTES).reshape(-1, 2),
    )
    return GroupPiece(
        names=_unpack_labels(stored["names"]),
        groups=np.frombuffer(stored["groups"], "<i4"),
        edges=edges,
        answer_steps=np.array(stored["answer_steps"], np.int64),
        last_step=stored["last_step"],
    )


def _estimated_bytes(piece: GroupPiece) -> int:
    """Return about how long a piece is when packed. Too low an estimate costs only time."""
    edges = piece.edges
    records = edges.arrivals.nbytes + edges.attributes.nbytes
    labels = sum(each.keys.size for each in (piece.names, edges.sources, edges.targets))
    groups_and_label_lengths = 16 * piece.size  # an edge's group, and up to three lengths, as int32
    field_names = 512
    return records + labels + groups_and_label_lengths + field_names


def _pack_labels(labels: LabelColumn) -> dict[str, Any]:
    lengths = np.diff(labels.keys.offsets).astype("<i4")
    return {"lengths": lengths.tobytes(), "data": labels.keys.used_bytes().data}


def _unpack_labels(stored: dict[str, Any]) -> LabelColumn:
    offsets = starts_of(np.frombuffer(stored["lengths"], "<i4"))
    return LabelColumn(byte_strings(offsets, np.frombuffer(stored["data"], np.uint8)))
