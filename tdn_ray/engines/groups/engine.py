"""What a session with groups needs from an engine, and the engine that runs in process."""

import time
from abc import abstractmethod
from collections import deque
from functools import cache

import numpy as np

from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.engine import Demand, Engine, Outlook, PieceSizer
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.host import GroupHost
from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_groups, unpack_groups, unpack_piece
from tdn_ray.engines.local import PIECE_SECONDS, all_shards, one_edge_for
from tdn_ray.model.groups import GroupOutcome, GroupPiece, LabelledEdges, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import NO_ATTRIBUTES


class GroupEngine(Engine[GroupPiece, GroupOutcome, GroupsSnapshot]):
    @abstractmethod
    def copy_of(self, group: str) -> SavedGroups | None:
        """No piece may be in hand. Some of the group's edges may have expired since."""


class LocalGroupEngine(GroupEngine):
    largest_piece = 1 << 16

    _host: GroupHost
    _pieces: deque[GroupPiece]
    _now: int

    def __init__(self, settings: Settings, execution: Execution, snapshot: GroupsSnapshot) -> None:
        self._settings, self._assignment = settings, all_shards(settings, execution)
        self._sizer = PieceSizer(self.largest_piece, PIECE_SECONDS)
        self.restore(snapshot)

    def demand(self) -> Demand | None:
        return None if self._pieces else Demand(self._sizer.size)

    def submit(self, piece: GroupPiece, outlook: Outlook) -> None:
        self._pieces.append(piece)

    def collect(self) -> GroupOutcome:
        started, piece = time.perf_counter(), self._pieces.popleft()
        outcome, self._now = self._host.process(piece), max(self._now, piece.last_step)
        self._sizer.note(piece.size, time.perf_counter() - started)
        return outcome

    def copy_of(self, group: str) -> SavedGroups | None:
        return self._host.copy_of(group)

    def snapshot(self) -> GroupsSnapshot:
        parts = self._host.saved(self._host.names())
        return GroupsSnapshot(self._now, tuple(map(pack_groups, parts)))

    def restore(self, snapshot: GroupsSnapshot) -> None:
        self._pieces, self._now = deque(), snapshot.now
        self._host = GroupHost(self._settings, self._assignment)
        for part in snapshot.saved:
            self._host.adopt(unpack_groups(part))
        for piece in snapshot.pieces:
            self._host.process(unpack_piece(piece))


@cache
def compile_group_kernels(kernels: KernelSet) -> None:
    """Those that groups need beside their algorithm's, by using them."""
    settings, names = kernels.simplest_settings(), LabelColumn.of(["a", "b"])
    edges = LabelledEdges(names[:1], names[1:], one_edge_for(settings), NO_ATTRIBUTES.reshape(0, 2))
    piece = GroupPiece(names[:1], np.zeros(1, np.int32), edges, np.array([1]), 1)
    GroupHost(settings, all_shards(settings, Execution())).process(piece)
