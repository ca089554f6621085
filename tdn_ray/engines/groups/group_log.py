"""The groups' state on disk: the groups as they were last saved, and every piece since.

A *piece* is the edges of some whole steps. Logging one costs little, and saving all the groups may
cost much. So they are saved again only when playing the pieces after a failure would take long, or
when most of the edges in the log have expired.
"""

import math
from collections.abc import Iterable

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_piece
from tdn_ray.model.groups import GroupPiece
from tdn_ray.system.log_files import Frames, LogFile

SAVE_SECONDS = 60  # a save is due after this much work on the pieces
_PIECE_OVERHEAD_EDGES = 64  # a piece in the log counts as this many edges more than it has


class GroupLog:
    """Keeps a `GroupsSnapshot` up to date, in files."""

    def __init__(self, settings: Settings, snapshot: GroupsSnapshot, spare_edges: int = 0) -> None:
        """A save is also due once the log has `spare_edges` more than twice the live edges."""
        self._spare_edges = spare_edges
        self._is_memoryless = settings.traits.is_memoryless
        self._folder = snapshot.folder
        self._saved = self._kept(snapshot.saved)
        self._earlier_pieces = self._kept(snapshot.pieces)
        self._file: LogFile | None = None  # for the pieces from here on
        self._new_pieces: tuple[Frames, ...] = ()  # nothing, or all that is in that file
        self._edge_count = 0  # the edges that the snapshot came with are not counted
        self._live_edge_count = 0  # until a piece's outcome gives the number
        # Infinity makes a save due at once. Otherwise a run that is resumed often would never save.
        self._unsaved_seconds = math.inf if snapshot.saved or snapshot.pieces else 0

    @property
    def is_save_due(self) -> bool:
        is_mostly_expired = self._edge_count > 2 * self._live_edge_count + self._spare_edges
        return is_mostly_expired or self._unsaved_seconds > SAVE_SECONDS

    def add(self, piece: GroupPiece, seconds: float, live_edge_count: int) -> None:
        """Log as much of a piece as a replay needs. The piece took `seconds` to play.

        A replay needs all the piece's edges. It needs none of the answer steps, unless the
        algorithm's state depends on when it last answered, and then it needs the last.
        """
        self._live_edge_count = live_edge_count
        steps = piece.answer_steps
        kept = piece._replace(answer_steps=steps[:0] if self._is_memoryless else steps[-1:])
        if not kept.size:
            return
        self._file = self._file or self._folder.new_file()
        self._new_pieces = (self._file.append(pack_piece(kept)),)
        self._edge_count += len(piece.edges) + _PIECE_OVERHEAD_EDGES
        self._unsaved_seconds += seconds

    def save(self, packed_groups: Iterable[bytes]) -> None:
        """Replace all that is in the log with the groups as they are now."""
        self._saved = self._folder.written(
            packed_groups
        )  # if this fails, the old log is still whole
        self._earlier_pieces = ()
        self._file = None
        self._new_pieces = ()
        self._edge_count = self._live_edge_count
        self._unsaved_seconds = 0

    def snapshot(self, now: int) -> GroupsSnapshot:
        pieces = self._earlier_pieces + self._new_pieces
        return GroupsSnapshot(now, self._saved, pieces, self._folder)

    def _kept(self, log: tuple[Frames, ...]) -> tuple[Frames, ...]:
        """Return these frames, or a copy in a new file if they are not safe where they are."""
        if all(map(self._folder.can_keep, log)):
            return log
        return self._folder.written(frame for frames in log for frame in frames)
