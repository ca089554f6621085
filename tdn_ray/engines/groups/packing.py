"""Groups and their pieces as bytes, for checkpoints and for recovery. They hold no pickle.

A *piece* is the edges of some whole steps, with the steps at which answers are due.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import msgpack
import numpy as np

from tdn_ray.model.groups import GROUP_HEAD, GroupPiece, LabelledEdges, SavedGroups
from tdn_ray.model.labels import pack_column, unpack_column
from tdn_ray.model.pieces import ATTRIBUTES, pack_records, unpack_edges, unpack_records
from tdn_ray.system.log_files import TEMPORARY, Frames, LogFolder


class GroupsSnapshot(NamedTuple):
    """The groups as they were saved at some step, and the pieces from there until `now`.

    To restore it, load `saved` and play `pieces` again. In this form, a snapshot can be taken
    without asking Ray's actors for anything, and its parts may stay on disk.
    The frames of `saved` are from `pack_groups`, and those of `pieces` from `pack_piece`. An engine
    that goes on from here keeps its log in `folder`.
    """

    now: int = 0
    saved: tuple[Frames, ...] = ()
    pieces: tuple[Frames, ...] = ()
    folder: LogFolder = TEMPORARY

    def each_saved(self) -> Iterator[SavedGroups]:
        """Read the saved groups, a few at a time."""
        return map(unpack_groups, chain.from_iterable(self.saved))

    def each_piece(self) -> Iterator[GroupPiece]:
        return map(unpack_piece, chain.from_iterable(self.pieces))


def pack_groups(saved: SavedGroups) -> bytes:
    return msgpack.packb(
        {
            "names": pack_column(saved.names),
            # each group's step, and its numbers of nodes and edges
            "heads": pack_records(saved.heads),
            "states": saved.states,  # of each group's algorithm
            "labels": pack_column(saved.labels),
            "attributes": pack_records(saved.attributes),
            "edges": pack_records(saved.arrivals),
        }
    )


def unpack_groups(packed: bytes) -> SavedGroups:
    stored = msgpack.unpackb(packed)
    return SavedGroups(
        unpack_column(stored["names"]),
        unpack_records(stored["heads"], GROUP_HEAD),
        stored["states"],
        unpack_column(stored["labels"]),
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
            "names": pack_column(piece.names),
            "groups": piece.groups.astype("<i4").tobytes(),
            "sources": pack_column(edges.sources),
            "targets": pack_column(edges.targets),
            "attributes": pack_records(edges.attributes),
            "edges": pack_records(edges.arrivals),
            "answer_steps": piece.answer_steps.tolist(),
            "last_step": piece.last_step,
        }
    )
    return packer.getbuffer()


def unpack_piece(packed: bytes) -> GroupPiece:
    stored = msgpack.unpackb(packed)
    edges = LabelledEdges(
        unpack_column(stored["sources"]),
        unpack_column(stored["targets"]),
        unpack_edges(stored["edges"]),
        unpack_records(stored["attributes"], ATTRIBUTES).reshape(-1, 2),
    )
    return GroupPiece(
        names=unpack_column(stored["names"]),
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
